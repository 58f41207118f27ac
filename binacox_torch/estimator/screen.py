"""Univariate screening of a user's table."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, get_args

import pandas as pd
import torch

from .. import defaults
from ..choices import Adjustment, Screening, Ties
from ..core.workers import Workers, torch_threads
from ..data.on_disk import StrPath
from ..data.outcome import as_outcome
from ..errors import InputError
from ..method.ranking import rank_features
from ..model.inputs import Table
from ..model.outcome import Survival
from ..torch.training.devices import cpu_by_default
from .cautions import warn
from .cohort import BinnedCohort
from .cut_screen import CutScreen
from .many_outcomes import many_tables
from .memory import explaining_memory
from .rescaling import Rescale
from .settings import Settings

_METHODS = (*get_args(Screening), "cut")
_OF_CUT = ("adjustment", "min_group", "alpha", "n_searched")


@cpu_by_default()
def screen(
    X: Table | StrPath,
    y: Survival | Mapping[str, Survival],
    method: Screening | Literal["cut"] = defaults.SCREENING,
    *,
    n_cuts: int = defaults.N_CUTS,
    ties: Ties = defaults.TIES,
    device: torch.device | str | None = None,
    covariates: Sequence[str] | None = None,
    adjustment: Adjustment = defaults.ADJUSTMENT,
    min_group: float = defaults.MIN_GROUP,
    alpha: float = defaults.ALPHA,
    n_jobs: int | None = None,
    n_searched: int | None = None,
    progress: bool = False,
    resume: str | os.PathLike[str] | None = None,
    dask: str | None = None,
    cohort: str | None = None,
    rescale: Rescale = None,
) -> pd.DataFrame:
    """Rank the features by how well each alone goes with survival.

    To fit on the best features, use ``Binacox(screening=...)``, which screens again inside each fold.

    Args:
        X: ``(n, p)`` features, as for ``Binacox.fit``.
        y: their outcome, as for ``Binacox.fit``. For ``"cut"`` it may be a dict of outcomes by name. Each has its own
            rows: its table may lack some of the row labels of ``X``, and a row is left out where its time or event is
            missing, or its time is 0 or less.
        method: ``"binacox"``, the total variation of a fit on the feature alone; ``"cox"``, the z of the Cox score
            test of its raw values; ``"cindex"``, Harrell's C of its bins; or ``"cut"``, the z of the likelihood-ratio
            test of its best cut-point. A z over 0 or a C over 0.5 means that high values are risky.
        n_cuts: the most inner bin edges of a feature, which are the cut-points that are tried.
        ties: as for ``Binacox``.
        device: as for ``Binacox``. It takes the binning, and nearly all of ``"cut"``.
        covariates: for ``"cut"`` only, the columns to adjust for.
        adjustment: for ``"cut"`` only, as for ``Binacox``.
        min_group: for ``"cut"`` only, the smallest group: a share of the rows if under 1, or else a count.
        alpha: for ``"cut"`` only. The table does not depend on it; the command counts a ``q`` up to it as found.
        n_jobs: threads; None is all cores.
        n_searched: for ``"cut"`` only, as for ``Binacox``.
        progress: with many outcomes, show a progress bar on a terminal.
        resume: with many outcomes, a folder that keeps each one's table. The same call then makes only the others.
        dask: with many outcomes, the address of a Dask scheduler to run them on.
        cohort: as for ``Binacox``. Every method then compares rows within their cohorts.
        rescale: as for ``Binacox``.

    Returns:
        ``p`` rows, strongest first, with ``rank``, ``feature`` and ``statistic``. ``"cut"`` adds the cut-point, the
        groups and the hazard ratios, named as in ``cut_point_table_``, then a ``p`` that allows for the search and
        Benjamini and Hochberg's ``q``. A feature with no cut to test has empty cells. With cohorts it adds the number
        of ``cohorts`` that could test the cut, and the pooled ratios and the verdict of ``cut_point_table_``.

        With many outcomes there are ``p`` rows for each. The first column is ``outcome``, and the last is
        ``overall_q``, which allows for the tests of all outcomes.

    Examples:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=20)
        >>> best = screen(X, y, "cox").head(5)["feature"]
        >>> found = screen(X, y, "cut", covariates=["x0"]).query("q <= 0.05")
        >>> both = screen(X, {"all": y, "women": y[X["x1"] > 0]}, "cut")
    """
    if method not in _METHODS:
        raise InputError(f"method is {method!r}; use {' or '.join(map(repr, _METHODS))}.")
    settings = Settings(
        screening=None if method == "cut" else method,
        n_cuts=n_cuts,
        ties=ties,
        device=device,
        covariates=covariates,
        adjustment=adjustment,
        min_group=min_group,
        alpha=alpha,
        n_jobs=n_jobs,
        n_searched=n_searched,
        progress=progress,
        cohort=cohort,
        rescale=rescale,
    )
    if method != "cut":
        _refuse_settings_of_cut(settings)
    if isinstance(y, Mapping):
        if isinstance(X, str | os.PathLike):
            raise InputError("Many outcomes need X as a table. Read the file, or screen it for one outcome at a time.")
        if method != "cut":
            raise InputError(f"The method {method!r} takes one outcome, as a DataFrame. For many, use 'cut'.")
        with explaining_memory():
            table, notes = many_tables(X, y, settings, None if resume is None else Path(resume), dask)
        warn(notes, UserWarning)
        return table
    if resume is not None or dask is not None:
        raise InputError("resume and dask share out the outcomes, and there is only one. Leave them out.")
    workers = Workers.of(n_jobs, progress=False)
    with torch_threads(workers.count), explaining_memory():
        if method == "cut":
            cut_screen = CutScreen(X, y, settings)
            outcome, notes = cut_screen.adjustable(as_outcome(y))
            warn(notes, UserWarning)
            with workers.at_work():
                return cut_screen.table(outcome, workers)
        data = BinnedCohort.prepare(X, y, settings)
        order, statistic = rank_features(data.problem, data.rows.values, method)
    names = [data.inputs.features[j] for j in order]
    return pd.DataFrame({"rank": range(1, len(order) + 1), "feature": names, "statistic": statistic[order]})


def _refuse_settings_of_cut(settings: Settings) -> None:
    given = ["covariates"] if settings.covariate_names else []
    given += [name for name in _OF_CUT if getattr(settings, name) != getattr(Settings, name)]
    if given:
        raise InputError(f"The method {settings.screening!r} would ignore {given[0]}. Leave it out, or use 'cut'.")
