"""The tables of a fit."""

import numpy as np
import pandas as pd

from ...model.findings import CONDITIONAL, CORRECTED, Findings, Tuning
from ...model.inputs import Inputs
from ..cross_validation import CrossValidation
from ..cuts.changing import Changing
from ..cuts.cut import Cut
from .examination import Examined
from .ratios import counts, hazard_ratios, nonlinear_p
from .stability import Returns

_NAMED = 5  # stand-ins
_TRACED = 10  # features whose weights are kept along the path


def findings(examined: Examined, subsamples: list[list[Cut]], changing: list[Changing] | None) -> Findings:
    """``changing`` are the cuts that were found by their change over follow-up, if any such were sought."""
    groups = examined.groups
    inputs = groups.inputs
    names = inputs.features
    cuts = examined.found.tested.cuts
    returns = Returns(subsamples)
    stand_ins = [examined.stand_ins[k] for k in groups.feature]
    shapes = [examined.shapes[k] for k in groups.feature]
    table = pd.DataFrame(
        {
            "feature": [names[cut.feature] for cut in cuts],
            "cut_point": np.array([cut.value for cut in cuts]),
            "position_low": np.array([position.low for position in examined.positions]),
            "position_high": np.array([position.high for position in examined.positions]),
            **counts(groups),
            **_columns(CONDITIONAL, hazard_ratios(groups)),
            "frequency": np.array([returns.frequency(cut) for cut in cuts]),
            "line_fits_as_well": np.array([shape is not None and shape.line_fits_as_well for shape in shapes], bool),
            **_columns(CORRECTED, examined.corrected),
            "shape": examined.labels,
            "stand_ins": [", ".join(names[j] for j in list(own)[:_NAMED]) for own in stand_ins],
            "group_frequency": np.array(list(map(returns.frequency, cuts, stand_ins))),
            "independent": np.array([examined.found.verdicts[k].is_independent for k in groups.feature], bool),
        }
    )
    leads = [
        (names[cut.feature], cut.value, "above" if cut.size > 0 else "below", frequency)
        for cut, frequency in returns.leads(cuts)
    ]
    candidates = pd.DataFrame(leads, columns=["feature", "cut_point", "riskier", "frequency"])
    with np.errstate(over="ignore"):
        per_unit = _columns(CONDITIONAL, np.exp(examined.slopes / np.c_[inputs.scales]))
    covariates = pd.DataFrame({"covariate": inputs.covariates, **per_unit, "nonlinear_p": nonlinear_p(groups)})
    return Findings(table if changing is None else _with_changing(table, names, changing), candidates, covariates)


def _with_changing(table: pd.DataFrame, names: list[str], changing: list[Changing]) -> pd.DataFrame:
    """Such a cut was chosen for its change, so its average ratio needs no correction, and shows no shape."""
    table = table.assign(time_varying=False)
    for own in changing:
        row = table["feature"] == names[own.cut.feature]
        table.loc[row, ["position_low", "position_high", "time_varying"]] = own.low, own.high, True
        table.loc[row, ["frequency", "group_frequency", "independent"]] = np.nan, np.nan, False
        table.loc[row, CORRECTED] = table.loc[row, CONDITIONAL].to_numpy()
        table.loc[row & (table["shape"] != "category"), "shape"] = "unclear"
    return table


def _columns(names: list[str], table: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(names, table.T, strict=True))


def tuning(inputs: Inputs, validation: CrossValidation, chosen: int) -> Tuning:
    curve = pd.DataFrame(
        {"gamma": validation.gammas, "loss": validation.mean, "excess_error": validation.excess_error()}
    )
    curve["jumps"] = np.mean([[len(fit.jumps) for fit in fits] for fits in validation.fits], axis=1)
    path = validation.path[: chosen + 1]
    variation = np.array([np.bincount(fit.jumps.features, abs(fit.sizes), len(inputs.features)) for fit in path])
    top = [j for j in np.argsort(-variation[-1], kind="stable")[:_TRACED] if variation[-1, j] > 0]
    return Tuning(curve, pd.DataFrame({inputs.features[j]: variation[:, j] for j in top}))
