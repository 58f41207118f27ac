"""As in the paper: screen to 50 genes by binacox, fit, and list the ten with the largest steps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...defaults import N_SCREENED
from ...estimator.binacox import Binacox
from ...estimator.screen import screen
from ...report.axes import BLUE
from ...report.tables import number
from ..cohorts import load_cohort
from ..logrank import CORRECTIONS, significant_cut_points
from . import every


def tasks(data_folder: str | None, cohorts: list[str]) -> list[Any]:
    return every(data_folder=[data_folder], cohort=cohorts)


def measure(data_folder: str | None, cohort: str) -> list[dict[str, Any]]:
    """The column "paper" screens once on all rows, as published; "binacox" is the default fit on all genes."""
    X, y = load_cohort(cohort, data_folder)
    screened = X[screen(X, y)["feature"].head(N_SCREENED)]
    published = Binacox(selection="paper", n_resamples=0).fit(screened, y)
    found: dict[str, Any] = {"paper": published.cut_points_, "binacox": Binacox(n_resamples=0).fit(X, y).cut_points_}
    found |= {method: significant_cut_points(screened, y, method) for method in CORRECTIONS}
    variation = {gene: float(abs(np.diff(weights)).sum()) for gene, weights in published.bin_weights_.items()}
    return [
        {"gene": gene, "total_variation": variation[gene]}
        | {method: ", ".join(map(number, cuts.get(gene, ()))) for method, cuts in found.items()}
        for gene in sorted(variation, key=lambda gene: -variation[gene])[:10]
    ]


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    return results


def draw(results: pd.DataFrame, figure: Figure) -> None:
    by_cohort = results.groupby("cohort", sort=False)
    figure.set_size_inches(4 * len(by_cohort), 3.5)
    for ax, (cohort, rows) in zip(figure.subplots(1, len(by_cohort), squeeze=False)[0], by_cohort, strict=True):
        ax.barh(rows["gene"][::-1], rows["total_variation"][::-1], color=BLUE)
        ax.set(title=cohort, xlabel="total variation of the weights", xlim=(0, None))
