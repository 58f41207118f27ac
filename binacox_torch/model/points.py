"""The small model as whole points that add up by hand."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .cut_points import CutPoints, group_labels, indicators
from .inputs import Inputs, Rows

_TOP_POINTS = 10  # of the strongest feature, unless the weakest step would then round to nothing


@dataclass(frozen=True, eq=False)
class PointsModel:
    """Each feature's safest group has 0 points, and a covariate has points for each of its units."""

    cuts: CutPoints
    points: list[list[int]]  # by feature, then by group
    covariate_points: list[float]
    unit: float  # the log-risk of one point

    @classmethod
    def rounded(cls, cuts: CutPoints, sizes: np.ndarray, slopes: np.ndarray, inputs: Inputs) -> Self:
        """From the ``(m,)`` log hazard ratios of the cuts, and the ``(q,)`` of the standardised covariates."""
        levels = [np.r_[0, sizes[cuts.owners == k].cumsum()] for k in range(len(cuts.features))]
        span = max([*map(np.ptp, levels), *abs(slopes), 1e-9])
        unit = float(np.clip(abs(sizes).min(initial=span), span / 50, span / _TOP_POINTS))
        points = [np.rint((own - own.min()) / unit).astype(int).tolist() for own in levels]
        return cls(cuts, points, [float(f"{slope:.2g}") for slope in slopes / inputs.scales / unit], unit)

    def totals(self, rows: Rows, inputs: Inputs) -> np.ndarray:
        units = rows.covariates.cpu().numpy() * inputs.scales + np.multiply(inputs.medians, _are_categories(inputs))
        of_covariates = (units * self.covariate_points).sum(1)
        groups = zip(self.points, self.cuts.groups(rows.values).T, strict=True)
        return of_covariates + sum(np.take(own, column) for own, column in groups)

    def log_risk(self, rows: Rows, inputs: Inputs) -> np.ndarray:
        return self.unit * self.totals(rows, inputs)

    def terms(self, rows: Rows) -> np.ndarray:
        """``(n, m)``: all that the model knows of each row."""
        return np.hstack([indicators(self.cuts.groups(rows.values), self.cuts.values), rows.covariates.numpy()])

    def table(self, inputs: Inputs, digits: int = 15) -> pd.DataFrame:
        rows: list[tuple[str, str, float]] = []
        for feature, cuts, points in zip(self.cuts.features, self.cuts.values, self.points, strict=True):
            labels = group_labels(cuts, inputs.is_category(feature), digits)
            rows += zip([inputs.features[feature]] * len(points), labels, points, strict=True)
        origins = zip(inputs.medians, _are_categories(inputs), strict=True)
        groups = ["yes" if is_category else f"each unit above {median:.10g}" for median, is_category in origins]
        rows += zip(inputs.covariates, groups, self.covariate_points, strict=True)
        return pd.DataFrame(rows, columns=["feature", "group", "points"])


def _are_categories(inputs: Inputs) -> list[bool]:
    return [inputs.encoding.sources[column] in inputs.encoding.levels for column in inputs.covariate_columns]
