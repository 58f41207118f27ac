"""The scikit-learn estimator."""

import os
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .. import __version__, defaults
from ..errors import InputError
from . import baseline, held_out, points
from .checks import check_settings
from .dataset import Dataset, check_outcome
from .metrics import harrell_c
from .pipeline import Pipeline
from .predictor import Predictor
from .saving import read_model, write_model


class Binacox(TransformerMixin, BaseEstimator):
    """Find the features that predict survival and their cut-points, and learn a risk score.

    ``X`` is an ``(n, p)`` array, tensor or DataFrame. Text and category columns become indicators, and a missing value
    goes to the median's bin. ``y`` is a DataFrame with ``time`` and ``event``, and optionally ``weight``, ``strata``
    and ``entry``; or scikit-survival's structured array.

    A fit gives two models. The *risk score* predicts best, and may use every feature. The *points* model uses only the
    confirmed cut-points.

    Args:
        gamma: the strength of the penalty, or ``"cv"``. With a number, the risk score is the penalised optimum, and
            only the features that it uses can get cut-points.
        selection: ``"refined"``, or ``"paper"`` for the published procedure, which confirms nothing by a test.
        alpha: about the chance of any cut-point when no feature has an effect.
        min_group: the smallest group between cut-points: a share of the rows if under 1, or else a count.
        max_cut_points: the most for one feature.
        subdivisions: positions in each bin where a cut-point may lie. 1 keeps cut-points on ``bin_edges_``.
        n_cuts: the most inner bin edges of a feature.
        edges: ``"quantile"``, ``"uniform"``, or given edges as a list for each feature or a dict by name. Cut-points
            stay on given edges.
        penalty_weights: a factor on gamma: a dict by name, ``(p,)``, ``(p, n_cuts)`` or ``"paper"``.
        covariates: columns to adjust for, as unpenalised linear terms.
        ties: ``"breslow"`` or ``"efron"``.
        screening: None, or a method of :func:`screen` that keeps ``n_screened`` features, anew in each fold.
        n_folds: of the cross-validation.
        n_resamples: subsamples for the cut-points' frequencies and the risk score.
        solver: of the final penalised fit: ``"newton"``, or ``"proximal"`` for ProximalGradient under Lightning.
        tol: of that fit's optimality test, as a share of gamma.
        lr: a fixed step for ``"proximal"``; None finds it.
        trainer: arguments of its Lightning ``Trainer``, and ``ckpt_path`` to resume.
        device: where the heavy work runs; by default where ``X`` is. The fitted model is on the CPU.
        n_jobs: threads for folds and subsamples; None is all cores. Results do not depend on it.
        progress: show progress bars on a terminal.

    Attributes:
        cut_points_: a sorted array for each feature that has any. A row is above a cut-point if its value is greater.
        cut_point_table_: a row for each, with its groups, hazard ratio, frequency and position interval.
        candidates_: weaker cut-points that recur in subsamples. They are leads, not findings.
        covariate_table_: the covariates' hazard ratios per unit, adjusted for the cut-points.
        points_table_: the points model; ``log_risk_per_point_`` converts it.
        gamma_: the strength.
        bin_edges_, bin_weights_: by feature, the inner edges and the penalised optimum at ``gamma_``.
        risk_weights_: by feature, the risk score's weights on the same bins.
        cv_results_: the held-out loss at each strength, or None.
        notes_: what was done to the data, and warnings.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, truth = simulate(n=400, p=3, n_cut_points=1, sparsity=0.4)
        >>> model = Binacox().fit(X, y)
        >>> sorted(model.cut_points_) == sorted(truth["feature"])
        True
    """

    def __init__(
        self,
        gamma: float | str = "cv",
        *,
        selection: str = defaults.SELECTION,
        alpha: float = defaults.ALPHA,
        min_group: float = defaults.MIN_GROUP,
        max_cut_points: int | None = None,
        subdivisions: int = defaults.SUBDIVISIONS,
        n_cuts: int = defaults.N_CUTS,
        edges: Any = "quantile",
        penalty_weights: Any = None,
        covariates: Sequence[str] | None = None,
        ties: str = defaults.TIES,
        screening: str | None = None,
        n_screened: int = defaults.N_SCREENED,
        n_folds: int = defaults.N_FOLDS,
        n_resamples: int = defaults.N_RESAMPLES,
        solver: str = "newton",
        tol: float = defaults.TOL,
        lr: float | None = None,
        trainer: Mapping[str, Any] | None = None,
        device: torch.device | str | None = None,
        n_jobs: int | None = None,
        random_state: int = defaults.SEED,
        progress: bool = False,
    ) -> None:
        self.gamma = gamma
        self.selection = selection
        self.alpha = alpha
        self.min_group = min_group
        self.max_cut_points = max_cut_points
        self.subdivisions = subdivisions
        self.n_cuts = n_cuts
        self.edges = edges
        self.penalty_weights = penalty_weights
        self.covariates = covariates
        self.ties = ties
        self.screening = screening
        self.n_screened = n_screened
        self.n_folds = n_folds
        self.n_resamples = n_resamples
        self.solver = solver
        self.tol = tol
        self.lr = lr
        self.trainer = trainer
        self.device = device
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any) -> Self:
        settings = self.get_params()
        check_settings(**settings)
        binning = ("n_cuts", "edges", "penalty_weights", "covariates", "ties", "device")
        state = Pipeline(Dataset.prepare(X, y, **{name: settings[name] for name in binning}), settings).run()
        versions = {name: version(name) for name in ("torch", "numpy", "numba", "lifelines")}
        return self._adopt({**state, "versions": {"binacox_torch": __version__, **versions}})

    def predict(self, X: Any, *, model: str = "risk") -> np.ndarray:
        """``(n,)`` log-risks, higher for riskier rows, from the ``"risk"`` score or the ``"points"`` model."""
        return self._fitted.log_risk(self._fitted.inputs.read(X), model)

    def predict_survival_function(
        self, X: Any, times: Sequence[float] | np.ndarray | None = None, *, model: str = "risk", strata: Any = None
    ) -> pd.DataFrame:
        """``(n, len(times))`` chances of surviving past each time; by default, each event time of the training rows.

        It is NaN past their last follow-up. A stratified model needs each row's stratum, of shape ``(n,)``.
        """
        log_risk = self.predict(X, model=model)
        curves = self._fitted.state["baselines"][model]
        moments = baseline.event_times(curves) if times is None else np.atleast_1d(np.asarray(times))
        if moments.ndim != 1 or moments.dtype.kind not in "iuf" or not (moments >= 0).all():
            raise InputError(
                f"times is {times!r}; give a list of numbers, 0 or more, in the unit of the training times."
            )
        chances = baseline.survival(curves, log_risk, moments, strata)
        return pd.DataFrame(chances, X.index if isinstance(X, pd.DataFrame) else None, moments)

    def transform(self, X: Any) -> np.ndarray:
        """``(n, len(cut_points_))`` risk groups: for each feature, how many of its cut-points lie under the value."""
        return self._fitted.group_numbers(self._fitted.inputs.read(X))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The columns of :meth:`transform`."""
        check_is_fitted(self)
        return np.array(list(self.cut_points_), dtype=object)

    def score(self, X: Any, y: Any) -> float:
        """Harrell's C of the risk score, within strata. On the training rows it is optimistic."""
        return harrell_c(self.predict(X), check_outcome(X, y))

    def validate(self, X: Any, y: Any) -> held_out.Validation:
        """Test the model on rows that it has not seen, where intervals and p-values mean what they say.

        Returns:
            ``cut_points``, with each one's adjusted hazard ratio, 95% interval and ``p``, and the unadjusted
            ``logrank_p``; and ``metrics``, with Harrell's C, Uno's C and the integrated Brier score of both models.
        """
        rows = self._fitted.inputs.read(X)
        outcome = check_outcome(X, y)
        return held_out.Validation(
            held_out.cut_point_tests(self._fitted, rows, outcome, self.ties),
            held_out.metrics(self._fitted, rows, outcome),
        )

    def check_hazards(self, X: Any, y: Any) -> pd.DataFrame:
        """lifelines' test of proportional hazards, with a row for each cut-point and covariate.

        A small ``p`` means that the hazard ratio changes over follow-up, so the one reported is an average.
        """
        return held_out.proportional_hazards_tests(self._fitted, self._fitted.inputs.read(X), check_outcome(X, y))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model. It holds no row of the data, but its edges and times are observed values."""
        write_model(path, {**self.get_params(), "trainer": None, "device": None}, self._fitted.state)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model that this or an earlier release saved. No code in the file is run."""
        settings, state = read_model(path)
        return cls(**settings)._adopt(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.target_tags.required = True
        return tags

    @property
    def _fitted(self) -> Predictor:
        check_is_fitted(self)
        return self._predictor

    def _adopt(self, state: dict[str, Any]) -> Self:
        """All that a fit shows comes from its saved form, so a loaded model is the same as a fresh one."""
        self._predictor = fitted = Predictor(state)
        names = fitted.inputs.features
        small = state["points"]
        sizes = state["layer"]["n_bins"].tolist()

        def by_name(table: torch.Tensor, less: int) -> dict[str, np.ndarray]:
            rows = zip(names, table.numpy().copy(), sizes, strict=True)
            return {name: row[: size - less] for name, row, size in rows}

        self.gamma_ = state["summary"]["gamma"]
        self.notes_ = list(state["notes"])
        self.bin_edges_ = by_name(state["layer"]["edges"], 1)
        self.bin_weights_ = by_name(state["layer"]["weight"], 0)
        self.risk_weights_ = by_name(state["risk"]["weight"], 0)
        self.cut_points_ = {names[j]: np.array(cuts) for j, cuts in zip(small["features"], small["cuts"], strict=True)}
        tables = {name: pd.DataFrame(columns) for name, columns in state["tables"].items()}
        self.cut_point_table_ = tables["cut_points"]
        self.candidates_ = tables["candidates"]
        self.covariate_table_ = tables["covariates"]
        self.cv_results_ = tables.get("cv")
        self.points_table_ = points.points_table(small, fitted.inputs)
        self.log_risk_per_point_ = small["unit"]
        self.feature_names_in_ = np.array(fitted.inputs.encoding.columns, dtype=object)
        self.n_features_in_ = len(self.feature_names_in_)
        return self
