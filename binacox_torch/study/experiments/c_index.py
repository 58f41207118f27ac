"""Held-out Harrell's C of binacox and its peers, on shared splits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ... import defaults
from ...analyses.evaluation.splits import make_splits
from ...core.kernels.pairs import concordance
from ...estimator.binacox import Binacox
from ...report.axes import BLUE, GREY
from ..cohorts import load_cohort
from ..peers import PEERS, peer_risk, top_columns
from . import check_methods, every


def tasks(data_folder: str | None, methods: list[str], cohorts: list[str], splits: int) -> list[Any]:
    check_methods(methods, ["binacox", "paper", *PEERS])
    return every(data_folder=[data_folder], cohort=cohorts, split=range(splits), method=methods)


def measure(data_folder: str | None, cohort: str, split: int, method: str) -> list[dict[str, Any]]:
    frame, y = load_cohort(cohort, data_folder)
    X = frame.to_numpy()
    time = y["time"].to_numpy()
    event = y["event"].to_numpy()
    train, test = make_splits(event, "splits", split + 1, defaults.TEST_SIZE, defaults.SEED)[split]
    if method == "binacox":
        model = Binacox().fit(X[train], y.iloc[train], check_input=False)
        risks = {
            method: model.predict(X[test]),
            "binacox points": model.predict(X[test], model="points"),
            "binacox card": model.predict(X[test], model="card"),
        }
    elif method == "paper":
        X = X[:, top_columns(X[train], y.iloc[train])]
        risks = {method: Binacox(selection="paper", n_resamples=0).fit(X[train], y.iloc[train]).predict(X[test])}
    else:
        risks = {method: peer_risk(method, X[train], y.iloc[train], X[test])}
    return [{"method": name, "c": concordance(risk, time[test], event[test])} for name, risk in risks.items()]


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean C by cohort and overall; and binacox's lead, with a standard error paired by split."""
    table = results.pivot_table("c", "method", "cohort", sort=False)
    table["mean"] = table.mean(axis=1)
    by_split = results.pivot_table("c", "split", "method")
    if "binacox" in by_split:
        leads = by_split.rsub(by_split["binacox"], axis=0)
        # Splits share rows, which the plain standard error ignores; this is Nadeau and Bengio's correction.
        inflation = np.sqrt(1 + len(leads) * defaults.TEST_SIZE / (1 - defaults.TEST_SIZE))
        table = table.assign(lead=leads.mean(), paired_se=leads.sem(), corrected_se=leads.sem() * inflation)
    return table.reset_index()


def draw(results: pd.DataFrame, figure: Figure) -> None:
    by_cohort = results.groupby("cohort", sort=False)
    figure.set_size_inches(1.5 + 2 * len(by_cohort), 3.5)
    axes = figure.subplots(1, len(by_cohort), sharey=True, squeeze=False)[0]
    for ax, (cohort, rows) in zip(axes, by_cohort, strict=True):
        for method, scores in list(rows.groupby("method", sort=False)["c"])[::-1]:
            ax.errorbar(scores.mean(), method, xerr=scores.std(), fmt="o", color=BLUE if method == "binacox" else GREY)
        ax.set(title=cohort, xlabel="C, mean and SD")
