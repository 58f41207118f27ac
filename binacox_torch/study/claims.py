"""A default fit's claims, held against a truth drawn at random."""

import numpy as np
import pandas as pd

from ..defaults import ALPHA
from ..estimator.binacox import Binacox, fit_of
from ..estimator.screen import screen
from .truths import Truth

# Each rate is a ratio of two of the counts below, summed over data sets.
_RATES = {
    "causes_found": ("true_independent", "causes"),
    "false_among_independent": ("false_independent", "independent"),
    "false_among_all": ("false", "reported"),
    "decoy_claimed": ("claims_a_decoy", "has_decoys"),
    "false_among_thresholds": ("false_thresholds", "thresholds"),
    "steps_called_threshold": ("true_thresholds", "steps_found"),
    "found_over_screened": ("step_found", "step_screened"),
    "true_over_corrected": ("true_logs", "corrected_logs"),
    "corrected_covered": ("covered", "ratios"),
}
COUNTS = sorted({name for pair in _RATES.values() for name in pair})


def count_claims(truth: Truth, family: str, model: Binacox | None = None) -> dict[str, float]:
    """Of a fitted model, or else a default one. Features are counted by their column, and ratios by cut-point."""
    model = model or Binacox(n_resamples=0).fit(truth.X, truth.y, check_input=False)  # subsamples change no claim
    table = model.cut_point_table_
    columns = table["feature"].map(lambda name: column_of(name, truth))
    found = set(columns)
    steps = {name for name, shape in truth.shapes.items() if shape == "step"}
    thresholds = set(columns[table["shape"] == "threshold"])
    counts = count_findings(truth, found, set(columns[table["independent"]])) | {
        "steps_found": len(found & steps),
        "thresholds": len(thresholds),
        "true_thresholds": len(thresholds & steps),
        "false_thresholds": len(thresholds - steps),
    }
    if family == "few events":
        p = screen(truth.X, truth.y, "cut").set_index("feature")["p"].dropna()
        counts["step_found"] = len(found & steps)
        counts["step_screened"] = len(steps.intersection(p.index[p <= ALPHA / len(p)]))
    return counts | _count_ratios(model, truth)


def count_findings(truth: Truth, found: set[str], independent: set[str]) -> dict[str, float]:
    causes = set(truth.shapes)
    return {
        "causes": len(causes),
        "reported": len(found),
        "false": len(found - causes),
        "independent": len(independent),
        "true_independent": len(independent & causes),
        "false_independent": len(independent - causes),
        "has_decoys": bool(truth.decoys),
        "claims_a_decoy": bool(independent.intersection(truth.decoys)),
    }


def column_of(feature: str, truth: Truth) -> str:
    return feature if feature in truth.X else feature.partition("=")[0]


def _count_ratios(model: Binacox, truth: Truth) -> dict[str, float]:
    """The true ratio of a cut-point is what the reported model gives it on very many new outcomes."""
    table = model.cut_point_table_
    if table.empty:
        return {}
    true = model.validate(fit_of(model).encoding.without_unseen(truth.new_X), truth.new_y).cut_points["hazard_ratio"]
    table = table.assign(true=true).dropna(subset="true")
    direction = np.sign(np.log(table["hazard_ratio"]))
    return {
        "ratios": len(table),
        "true_logs": direction @ np.log(table["true"]),
        "corrected_logs": direction @ np.log(table["corrected_hazard_ratio"]),
        "covered": table["true"].between(table["corrected_low"], table["corrected_high"]).sum(),
    }


def rates(counts: pd.DataFrame) -> pd.DataFrame:
    """Of a table with a column for each count."""
    return pd.DataFrame(
        {rate: counts[part] / counts[whole].replace(0, np.nan) for rate, (part, whole) in _RATES.items()}
    )
