"""The findings of a screen of many outcomes, in one picture."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from .. import defaults
from ..errors import InputError
from .axes import BLUE, ORANGE, axes, label_rows, nothing, plain_text

_MOST = 40  # outcomes, and features, that can be read on a page
_COLOURS = LinearSegmentedColormap.from_list("ratio", [BLUE, "#f2f2f2", ORANGE])


def plot_outcomes(table: pd.DataFrame, *, alpha: float = defaults.ALPHA, ax: Axes | None = None) -> Axes:
    """A dot for each outcome and feature whose ``overall_q`` is at most ``alpha``, coloured by the corrected ratio.

    ``table`` comes from `screen` with many outcomes. It shows up to 40 outcomes, those with the most findings,
    and up to 40 features: each outcome's best, then each one's second best, and so on.

    Example:
        >>> from binacox_torch import screen, simulate
        >>> X, y, _ = simulate(n=300, p=5)
        >>> ax = plot_outcomes(screen(X, {"first half": y[:150], "second half": y[150:]}, "cut"))
    """
    if "overall_q" not in table:
        raise InputError('plot_outcomes takes the table of screen(X, {"name": y, ...}, "cut").')
    ax = axes(ax)
    found, counts, features = shown(table, alpha)
    if not len(found):
        return nothing(ax, f"No feature has an overall q of {alpha} or less.")
    logs = np.log(found["corrected_hazard_ratio"])
    reach = max(float(logs.abs().quantile(0.95)), 0.1)
    places = features.get_indexer(found["feature"]), counts.index.get_indexer(found["outcome"])
    dots = ax.scatter(*places, c=logs, cmap=_COLOURS, vmin=-reach, vmax=reach, s=90, edgecolors="#444", linewidths=0.4)
    label_rows(ax, [f"{plain_text(name, 34)} ({count:,})" for name, count in counts.items()])
    ax.set_xticks(range(len(features)), [plain_text(name, 24) for name in features], rotation=90)
    ax.set_xlim(-0.6, len(features) - 0.4)
    ax.grid(color="#e8e8e8", linewidth=0.5)
    ax.set_axisbelow(True)
    ax.set_title(f"Features with an overall q of {alpha} or less (count in brackets)", loc="left", fontsize=9)
    bar = ax.figure.colorbar(dots, cax=ax.inset_axes((1.03, 0, 0.025, 1)), extend="both")
    ticks = np.linspace(-reach, reach, 5)
    bar.set_ticks(ticks.tolist(), labels=[f"{ratio:.2f}" for ratio in np.exp(ticks)])
    bar.set_label("corrected hazard ratio,\nabove the cut-point to below")
    return ax


def shown(table: pd.DataFrame, alpha: float) -> tuple[pd.DataFrame, pd.Series, pd.Index]:
    """The findings that get a dot, the number of each outcome's findings, and the features."""
    is_found = table["overall_q"] <= alpha
    counts = is_found.groupby(table["outcome"], sort=False).sum().sort_values(ascending=False, kind="stable")[:_MOST]
    found = table[is_found & table["outcome"].isin(counts.index)]
    features = pd.Index(found.sort_values(["rank", "p"])["feature"].unique()[:_MOST])
    return found[found["feature"].isin(features)], counts, features
