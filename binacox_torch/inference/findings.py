"""The tables of a fit."""

import numpy as np
import pandas as pd

from ..model.findings import Findings, Tuning
from ..model.inputs import Inputs
from ..selection import stability
from ..selection.cross_validation import CrossValidation
from ..selection.cut_points import Cuts
from .groups import Groups

_RATIOS = ["hazard_ratio", "conditional_low", "conditional_high"]
_TRACED = 10  # features whose weights are kept along the path


def findings(
    inputs: Inputs, cuts: Cuts, positions: np.ndarray, groups: Groups, resamples: list[stability.Resample]
) -> Findings:
    names = inputs.features
    of_covariates, of_cuts = groups.hazard_ratios()
    table = pd.DataFrame({"feature": [names[j] for j in cuts.features], "cut_point": cuts.values})
    table[["position_low", "position_high"]] = positions
    table = pd.concat([table, groups.counts(), pd.DataFrame(of_cuts, columns=_RATIOS)], axis=1)
    table["frequency"] = stability.frequencies(cuts, groups.sizes, resamples)
    table["line_fits_as_well"] = groups.line_fits_as_well()
    leads = [
        (names[j], cut, "above" if size > 0 else "below", share)
        for j, cut, size, share in stability.leads(cuts, resamples)
    ]
    covariates = pd.DataFrame(of_covariates, pd.Index(inputs.covariates, name="covariate"), _RATIOS)
    candidates = pd.DataFrame(leads, columns=["feature", "cut_point", "riskier", "frequency"])
    return Findings(table, candidates, covariates.reset_index())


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
