"""The tables of a fit."""

import numpy as np
import pandas as pd

from ..model.findings import CONDITIONAL, CORRECTED, Findings, Tuning
from ..model.inputs import Inputs
from ..selection import stability
from ..selection.cross_validation import CrossValidation
from .examination import Examined

_NAMED = 5  # stand-ins
_TRACED = 10  # features whose weights are kept along the path


def findings(examined: Examined, resamples: list[stability.Resample]) -> Findings:
    groups = examined.groups
    inputs = groups.inputs
    names = inputs.features
    cuts = examined.settled.cuts
    stand_ins = [examined.stand_ins[k] for k in groups.feature]
    table = pd.DataFrame(
        {
            "feature": [names[j] for j in cuts.features],
            "cut_point": examined.settled.values,
            **_columns(["position_low", "position_high"], examined.settled.intervals),
            **groups.counts(),
            **_columns(CONDITIONAL, groups.hazard_ratios()),
            "frequency": stability.frequencies(cuts, groups.sizes, resamples),
            "line_fits_as_well": np.array([examined.shapes[k].line_fits_as_well for k in groups.feature], bool),
            **_columns(CORRECTED, examined.corrected),
            "shape": [verdict for shape in examined.shapes for verdict in shape.verdicts],
            "stand_ins": [", ".join(names[j] for j in list(own)[:_NAMED]) for own in stand_ins],
            "group_frequency": stability.group_frequencies(cuts, groups.sizes, stand_ins, resamples),
        }
    )
    leads = [
        (names[j], cut, "above" if size > 0 else "below", share)
        for j, cut, size, share in stability.leads(cuts, resamples)
    ]
    candidates = pd.DataFrame(leads, columns=["feature", "cut_point", "riskier", "frequency"])
    with np.errstate(over="ignore"):
        per_unit = _columns(CONDITIONAL, np.exp(examined.slopes / np.c_[inputs.scales]))
    covariates = pd.DataFrame({"covariate": inputs.covariates, **per_unit, "nonlinear_p": groups.nonlinear_p()})
    pairs = zip(groups.cuts.features, examined.shapes, strict=True)
    points = [(names[j], *point) for j, shape in pairs for point in shape.curve.T.tolist()]
    return Findings(table, candidates, covariates, pd.DataFrame(points, columns=["feature", "value", "log_ratio"]))


def _columns(names: list[str], table: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(names, table.T, strict=True))


def tuning(inputs: Inputs, validation: CrossValidation, chosen: int, shape: tuple[int, ...]) -> Tuning:
    """``shape`` is ``(p, n_cuts)``."""
    curve = pd.DataFrame(
        {"gamma": validation.gammas, "loss": validation.mean, "excess_error": validation.excess_error()}
    )
    curve["jumps"] = np.mean([[len(fit.jumps) for fit in fits] for fits in validation.fits], axis=1)
    path = validation.path[: chosen + 1]
    variation = np.array([np.bincount(fit.jumps // shape[1], abs(fit.sizes), shape[0]) for fit in path])
    top = [j for j in np.argsort(-variation[-1], kind="stable")[:_TRACED] if variation[-1, j] > 0]
    return Tuning(curve, pd.DataFrame({inputs.features[j]: variation[:, j] for j in top}))
