"""How much of the risk score's held-out gain in Harrell's C, over 0.5, the small models keep."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ... import defaults
from ...analyses.evaluation.metrics import harrell_c
from ...analyses.evaluation.splits import make_splits
from ...data.outcome import as_outcome
from ...estimator.binacox import Binacox, fit_of
from ...report.axes import BLUE, GREY, ORANGE
from ..cohorts import load_cohort
from . import every


def tasks(data_folder: str | None, card_size: int, cohorts: list[str], splits: int) -> list[Any]:
    return every(data_folder=[data_folder], card_size=[card_size], split=range(splits), cohort=cohorts)


def measure(data_folder: str | None, card_size: int, split: int, cohort: str) -> list[dict[str, Any]]:
    frame, y = load_cohort(cohort, data_folder)
    X = frame.to_numpy()
    train, test = make_splits(y["event"].to_numpy(), "splits", split + 1, defaults.TEST_SIZE, defaults.SEED)[split]
    model = Binacox(card_size=card_size).fit(X[train], y.iloc[train], check_input=False)
    outcome = as_outcome(y.iloc[test])
    c: dict[str, float] = {own.model: harrell_c(own.log_risk, outcome) for own in fit_of(model).all_scores(X[test])}
    return [{"wide": X.shape[1] > len(X), **c}]


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Mean C by cohort, then over cohorts. A share is a ratio of mean gains, which a weak cohort cannot blow up."""
    cohorts = results.groupby("cohort", sort=False)[["wide", "risk", "card", "points"]].mean()
    wide = cohorts.pop("wide") > 0
    parts = {"more columns than rows": cohorts[wide], "fewer columns than rows": cohorts[~wide], "all": cohorts}
    table = pd.concat([cohorts, pd.DataFrame({name: own.mean() for name, own in parts.items() if len(own)}).T])
    for model in ("card", "points"):
        table[f"{model}_share"] = (table[model] - 0.5) / (table["risk"] - 0.5)
    return table.rename_axis("cohort").reset_index()


def draw(results: pd.DataFrame, figure: Figure) -> None:
    means = results.groupby("cohort")[["risk", "card", "points"]].mean().sort_values("risk")
    figure.set_size_inches(6, 1.2 + 0.2 * len(means))
    ax = figure.subplots()
    for model, marker, colour in (("points", "x", GREY), ("risk", "o", BLUE), ("card", "+", ORANGE)):
        ax.plot(means[model], means.index, marker, color=colour, label=model)
    ax.set_xlabel("held-out Harrell's C")
    ax.legend(frameon=False)
