"""The penalised optimum along a path of strengths."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
import torch

from .. import defaults
from ..choices import Ties
from ..core.binning import standard_form
from ..core.jumps import Jumps, Steps
from ..core.lock_step import LockStep
from ..core.workers import Workers
from ..data.on_disk import StrPath
from ..errors import InputError
from ..method.cross_validation import cross_validate, default_grid, is_saturated, make_folds, start_folds
from ..model.inputs import Table
from ..model.outcome import Survival
from ..torch.nn.layer import BinacoxLayer, layer_on
from ..torch.training.devices import cpu_by_default
from .cohort import BinnedCohort
from .memory import explaining_memory
from .settings import NamedEdges, NamedPenaltyWeights, Settings


class BinacoxPath:
    """The result of ``binacox_path``.

    Attributes:
        gammas: ``(k,)`` strengths, strongest first.
        gamma_max: the weakest strength at which no penalised jump opens.
        n_jumps: ``(k,)`` counts of the jumps that are not 0.
        features: the names of the layer's ``p`` inputs.
        covariate_weights: a ``(k, q)`` frame of the covariates' log hazard ratios per unit.
        cv_loss: ``(k,)`` mean held-out losses if ``n_folds`` was given, or None.
    """

    def __init__(
        self, data: BinnedCohort, gamma_max: float, gammas: np.ndarray, fits: list[Steps], cv_loss: np.ndarray | None
    ) -> None:
        self._bins = layer_on(data.binning.to(data.problem.design.device))
        self._fits = fits
        self.gammas = gammas
        self.gamma_max = gamma_max
        self.cv_loss = cv_loss
        self.n_jumps = np.array([len(fit.jumps) for fit in fits])
        self.features = data.inputs.features
        slopes = np.array([fit.slopes for fit in fits]) / data.inputs.scales
        self.covariate_weights = pd.DataFrame(slopes, columns=data.inputs.covariates)

    def __len__(self) -> int:
        return len(self.gammas)

    def layer(self, k: int) -> BinacoxLayer:
        """A new float64 layer that holds the optimum at ``gammas[k]``."""
        table = self._fits[k].table(*self._bins.edges.shape)
        layer = deepcopy(self._bins)
        layer.weight.data = standard_form(torch.from_numpy(table).to(layer.edges.device), layer.counts, layer.n_bins)
        return layer

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for k, fit in enumerate(self._fits):
            if isinstance(fit.jumps, np.ndarray):  # releases up to 0.3 numbered the edges of all features in a row
                self._fits[k] = fit._replace(jumps=Jumps.of(*np.divmod(fit.jumps, self._bins.n_cuts)))


@cpu_by_default()
def binacox_path(
    X: Table | StrPath,
    y: Survival,
    gammas: Sequence[float] | np.ndarray | None = None,
    *,
    n_cuts: int = defaults.N_CUTS,
    edges: NamedEdges = "quantile",
    penalty_weights: NamedPenaltyWeights = None,
    covariates: Sequence[str] | None = None,
    ties: Ties = defaults.TIES,
    tol: float = defaults.TOL,
    n_folds: int | None = None,
    n_jobs: int | None = None,
    random_state: int = defaults.SEED,
    device: torch.device | str | None = None,
    progress: bool = False,
) -> BinacoxPath:
    """The penalised Cox fit at each of several strengths, as glmnet gives for the lasso. No cut-point is tested.

    Each fit starts from the one before, and is solved by proximal Newton steps. The arguments that are not listed here
    are those of ``Binacox``.

    Args:
        X: ``(n, p)`` features, as for ``Binacox.fit``.
        y: their outcome, as for ``Binacox.fit``.
        gammas: positive strengths, which are solved and returned strongest first. By default they fall from
            ``gamma_max`` by a tenth at a time, until the model has as many jumps as events or, with ``n_folds``, the
            held-out loss has clearly turned.
        n_folds: if given, the path is also cross-validated in so many folds.

    Returns:
        A path of ``k`` fits. It has their ``(k,)`` ``gammas``, ``n_jumps`` and, with ``n_folds``, mean held-out
        ``cv_loss``; the ``(k, q)`` ``covariate_weights``; the names of the ``features``; and ``gamma_max``, the
        weakest strength that leaves every feature flat. ``layer(i)`` is the fit at ``gammas[i]``, as a
        ``BinacoxLayer``.

    Examples:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=5)
        >>> path = binacox_path(X, y, n_folds=5)
        >>> layer = path.layer(path.cv_loss.argmin())
    """
    settings = Settings(
        n_cuts=n_cuts,
        edges=edges,
        penalty_weights=penalty_weights,
        covariates=covariates,
        adjustment="linear",
        ties=ties,
        tol=tol,
        n_folds=defaults.N_FOLDS if n_folds is None else n_folds,
        n_jobs=n_jobs,
        random_state=random_state,
        device=device,
    )
    data = BinnedCohort.prepare(X, y, settings)
    workers = Workers.of(n_jobs, progress)
    engine = data.engine(workers)
    grid = None if gammas is None else _checked(gammas)
    cv_loss = None
    fits = []
    with workers.at_work(), explaining_memory():
        if n_folds is not None:
            folds = make_folds(data.problem, n_folds, random_state)
            validation = cross_validate(engine, folds, start_folds(engine, folds), grid)
            grid = validation.gammas
            cv_loss = validation.mean
        solver = LockStep(engine, [data.problem])
        strengths = default_grid(solver.gamma_max) if grid is None else grid
        with workers.bar("Solving the path", len(strengths)) as bar:
            for gamma in strengths:
                fits += solver.solve(gamma, tol)
                bar.update()
                if grid is None and is_saturated(data.problem, fits[-1]):
                    break
    return BinacoxPath(data, solver.gamma_max, strengths[: len(fits)], fits, cv_loss)


def _checked(gammas: Any) -> np.ndarray:
    grid = np.asarray(gammas, dtype=np.float64)
    if grid.ndim != 1 or len(grid) == 0 or not ((grid > 0) & (grid < np.inf)).all():
        raise InputError(f"gammas is {gammas!r}; give a list of positive numbers, or None for the default grid.")
    return -np.sort(-grid)
