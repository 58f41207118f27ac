"""A trial's tables as short text cells, for the terminal and the page alike."""

import numpy as np
import pandas as pd

from ..analyses.benefit.sides import RISK
from ..analyses.evaluation.grouping import Grouping
from ..model.findings import HELD_OUT
from ..model.fit import Fit
from ..model.inputs import Table
from ..model.outcome import Survival
from ..model.treatment import SIDES
from .names import Names
from .tables import (
    interval_text,
    p_texts,
    ratio_text,
    ratio_texts,
    span_text,
    time_form,
)

CORRECTED = ["corrected_ratio", "corrected_low", "corrected_high"]
PLAIN = ["ratio", "low", "high"]


def by_side(markers: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Two rows for each marker, with a ``label`` and a ``side``, and without the side in the columns' names."""
    halves = []
    for k, side in enumerate(SIDES):
        labels = [names.sides(name, cut)[k] for name, cut in zip(markers["feature"], markers["cut_point"], strict=True)]
        half = markers.reset_index(drop=True).assign(label=labels, side=side)
        halves.append(half.rename(columns={name: name.removesuffix(f"_{side}") for name in half}))
    return pd.concat(halves).sort_index(kind="stable").reset_index(drop=True)


def arm_labels(fit: Fit, names: Names) -> list[str]:
    """The control first."""
    assert fit.treatment is not None
    return [f"{names.column(fit.treatment.column)} = {arm}" for arm in fit.treatment.arms]


def by_arm(fit: Fit, names: Names, title: str, rows: np.ndarray | bool, X: Table, y: Survival) -> Grouping:
    """Of the rows in a mask."""
    assert fit.treatment is not None
    arms = np.where(rows, fit.treatment.read(X, fit.inputs.encoding), -1)
    return Grouping.of(title, arm_labels(fit, names), arms, fit.check_outcome(X, y))


def overall(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    models = ["adjusted for prognosis" if adjusted else "unadjusted" for adjusted in table["adjusted"]]
    tests = {f"{names.ratio} (95%)": ratio_texts(table, HELD_OUT), "p": p_texts(table["p"])}
    return pd.DataFrame({"model": models, **_events(table), **tests})


def was_chosen(markers: pd.DataFrame) -> bool:
    """Whether the fit's figures allow for a choice. A lone marker with a fixed cut offered none."""
    is_plain = np.isclose(markers["corrected_ratio_above"], markers["ratio_above"], rtol=1e-12, atol=0)
    return not (is_plain & markers["position_low"].isna()).all()


def subgroups(markers: pd.DataFrame, names: Names) -> pd.DataFrame:
    if not was_chosen(markers):
        return plain(markers, names, CORRECTED)
    sides = by_side(markers, names)
    cells = {"side": sides["label"], **_events(sides), f"{names.ratio} (95%)*": ratio_texts(sides, CORRECTED)}
    cells["uncorrected"] = list(map(ratio_text, sides["ratio"]))
    return pd.DataFrame(cells | {"p": _once(p_texts(sides["p"])), "trend p": _once(p_texts(sides["trend_p"]))})


def plain(markers: pd.DataFrame, names: Names, columns: list[str] = PLAIN) -> pd.DataFrame:
    """Of cuts that these rows did not choose."""
    sides = by_side(markers, names)
    cells = {"side": sides["label"], **_events(sides), f"{names.ratio} (95%)": ratio_texts(sides, columns)}
    return pd.DataFrame(cells | {"p of this cut": _once(p_texts(sides["p"]))})


def absolute(table: pd.DataFrame, labels: dict[str, str], names: Names, *, corrected: bool) -> pd.DataFrame:
    """``labels`` name the sides. Each row has the risks at its time, and the restricted means up to it."""
    risks, means = (table[(table["measure"] == RISK) == own] for own in (True, False))
    cells = {"rows": risks["side"].map(labels).tolist(), names.with_unit("time"): list(map(names.time, risks["time"]))}
    amounts = ["control", "treated", "benefit", "low", "high"]
    means = means.assign(**means[amounts] / names.per)
    measures = (
        (risks, "risk", "risk reduction", -1, ".1%"),
        (means, "restricted mean", "time gained", 1, time_form(table["time"].max() / names.per)),
    )
    for own, measure, gain, sign, form in measures:
        cells[f"{measure}, control / treated"] = _texts(own[["control", "treated"]], form)
        if corrected:  # the arms are as observed, so their own difference stands beside them
            cells[gain] = _texts((sign * (own["treated"] - own["control"])).to_frame(), form)
        limits = own[["benefit", "low", "high"]].to_numpy(float)
        cells[f"corrected {gain} (95%)*" if corrected else f"{gain} (95%)"] = [
            interval_text(row, form) for row in limits
        ]
    return pd.DataFrame(cells)


def position(marker: pd.Series) -> str:
    return span_text(marker["position_low"], marker["position_high"])


def _events(table: pd.DataFrame) -> dict[str, list[str]]:
    return {
        f"events/n {arm}": [f"{events:.0f}/{n:.0f}" for events, n in table[[f"events_{arm}", f"n_{arm}"]].to_numpy()]
        for arm in ("control", "treated")
    }


def _texts(table: pd.DataFrame, form: str) -> list[str]:
    rows = table.to_numpy(float)
    return [" / ".join("-" if np.isnan(value) else f"{value:{form}}" for value in row) for row in rows]


def _once(texts: list[str]) -> list[str]:
    """Only on the first of a marker's two rows."""
    return [text if k % 2 == 0 else "" for k, text in enumerate(texts)]
