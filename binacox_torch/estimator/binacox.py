"""The scikit-learn estimator."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .. import defaults
from ..analyses.effects.curves import Vacancy, effect_curve
from ..analyses.effects.periods import Periods
from ..analyses.effects.terms import model_terms
from ..analyses.evaluation import held_out
from ..analyses.evaluation.metrics import harrell_c
from ..choices import Absent, Adjustment, ModelName, Screening, Selection, Solver, Ties
from ..data.checks.suspicions import suspicions
from ..data.on_disk import StrPath
from ..errors import InputError
from ..method.inference.hazards import proportional_hazards_tests
from ..model.batching import Scoring
from ..model.cohorts import split_off_cohorts
from ..model.fit import Fit
from ..model.inputs import Table
from ..model.outcome import Survival, Times, check_outcome, check_times
from ..model.saving import read_model, restored, saved_form, write_model
from ..torch.nn.layer import BinacoxLayer
from ..torch.training.devices import cpu_by_default, resolve_device
from .alignment import Aligned, Alignment
from .cautions import about_chance, about_testing, warn
from .cohort import BinnedCohort
from .effects import both, decisions, decisions_out_of_sample, reported_model
from .finish import finished
from .pipeline import Pipeline
from .rescaling import Rescale
from .rules import check_settings
from .settings import NamedEdges, NamedPenaltyWeights, Settings, settings_of
from .several_cohorts import about_the_collection
from .validation import about_horizon, validated


class Binacox(TransformerMixin, BaseEstimator):
    """Find the features that predict survival and their cut-points, and learn a risk score.

    Each feature is cut into bins, and a Cox model is fitted with a penalty on the jumps between neighbouring bins. A
    search then refines those jumps, and keeps as cut-points the ones that pass a test which allows for the search.

    A fit gives three models. The *risk score* predicts best, and may use every feature. The *points* model uses only
    the confirmed cut-points. The *card* imitates the risk score with whole points on a few columns.

    Args:
        gamma: the strength of the penalty, or ``"cv"``. With a number, the risk score is the penalised optimum, and
            only the features that it uses can get cut-points.
        selection: ``"refined"`` for that search, or ``"paper"`` for the published procedure, which tests nothing.
        alpha: about the chance of any cut-point when no feature has an effect.
        min_group: the smallest group between cut-points: a share of the rows if under 1, or else a count.
        max_cut_points: the most cut-points on one feature; None sets no limit.
        subdivisions: positions in each bin where a cut-point may lie. 1 keeps cut-points on ``bin_edges_``.
        n_cuts: the most inner bin edges of a feature.
        edges: ``"quantile"``, ``"uniform"``, or given edges as a list for each feature or a dict by name. Cut-points
            stay on given edges, and a single edge is a cut fixed in advance. One written as ``">=16"`` has 16 itself
            above it, and is kept as a number just under 16.
        penalty_weights: a factor on gamma: a dict by name, ``(p,)``, ``(p, n_cuts)`` or ``"paper"``.
        covariates: columns to adjust for, without a penalty.
        adjustment: ``"spline"`` lets a continuous covariate's effect curve; ``"linear"`` keeps it a straight line.
        ties: the rule for tied event times, ``"breslow"`` or ``"efron"``.
        screening: ``"binacox"``, ``"cox"`` or ``"cindex"`` to fit only the features that rank best in ``screen``,
            chosen anew in each fold. None fits all.
        n_screened: how many features the screening keeps.
        n_folds: the folds of the cross-validation that chooses ``gamma``.
        n_resamples: subsamples for the cut-points' frequencies and the risk score.
        card_size: the most columns on the score card, covariates included.
        solver: of the final penalised fit: ``"newton"``, or ``"proximal"`` for ProximalGradient under Lightning.
        tol: how far that fit's gradient may miss the conditions for an optimum, as a share of ``gamma``.
        lr: a fixed step for ``"proximal"``; None finds it.
        trainer: arguments of its Lightning ``Trainer``, and ``ckpt_path`` to resume.
        device: where the heavy work of ``fit`` and ``predict`` runs: ``"cpu"``, ``"gpu"``, ``"auto"`` or a torch
            device. By default it is the ``trainer``'s accelerator, or else where ``X`` is. The fitted model is kept on
            the CPU.
        n_jobs: threads for folds and subsamples; None is all cores, if the cohort is large enough to gain.
            Results do not depend on it.
        random_state: the seed of the folds, the subsamples and all other draws.
        progress: show progress bars on a terminal.
        n_searched: if you chose the columns of ``X`` by the outcome of these same rows, how many you chose them from.
            Tests and corrected ratios then allow for that many.
        treatment: the column of ``X`` with a trial's two arms. All is adjusted for it, and the fit also tests which
            markers change its effect.
        control: that column's value in the control arm. None serves if that is 0, False, "no", "control" or "placebo".
        markers: the names or ``*`` patterns of the columns to test for that, chosen in advance; None is all.
        times: at which to give the treatment's absolute benefit, and the default for ``validate``. None is the
            quartiles of the event times.
        cohort: the column of ``X`` that names each row's study or centre. Each has its own baseline hazard, and every
            cut-point is compared across them.
        rescale: with ``cohort``, ``"ranks"`` puts each numeric value at its percentile within its cohort, in the units
            of the largest. ``"features"`` spares the covariates, and a list names the columns. New rows are then
            ranked too, unless you pass ``rescale=[]``.
        periods: of follow-up, for ``period_table_``: a number of them with equal events, or the times between them.
        time_varying: also search for cut-points whose ratio changes over follow-up, and let the risk score's chances
            follow such changes. The two searches share ``alpha``.
        imputations: how many imputed data sets the cut-points are refitted on, for ``imputation_table_``. 20 is usual.
        labels: names to show for columns, in the plots, as ``{"pgr": "Progesterone receptor"}``.
        time_unit: that of the times, such as ``"days"``, for the plots.

    Attributes:
        cut_points_: a sorted array for each feature that has any. A row is above a cut-point if its value is greater.
        cut_point_table_: a row for each, with its groups, hazard ratio, shape, frequency and position interval.
            ``independent`` is False where the feature only marks a signal that other columns carry too.
            With cohorts it also has the pooled ratio, the interval for a new cohort, and a verdict ``across_cohorts``.
        cohort_table_: the groups and the hazard ratio of each cut-point in each cohort; None without cohorts.
        curve_table_: the ``description`` of each numeric finding's curve, with its bend or its ratio per unit.
        period_table_: each cut-point's hazard ratio in each period, with a test of change.
        imputation_table_: each one's ratio as fitted, on complete cases, and imputed; None without ``imputations``.
        model_table_: every term of the Cox model that the ratios come from. ``model_terms`` gives their values.
        fixed_cuts_: the plain hazard ratio and ``p`` of each cut fixed in advance, found or not; None without any.
        candidates_: weaker cut-points that recur in subsamples. They are leads, not findings.
        covariate_table_: the covariates' hazard ratios per unit, adjusted for the cut-points.
        points_table_: the points model: the points of each group between cut-points, and of each covariate.
        log_risk_per_point_: the log hazard ratio of one of those points.
        card_table_: the score card. It is a predictor: its steps are not findings.
        treatment_effect_: the treatment's hazard ratio in all rows, plain and adjusted; None without a treatment.
        benefit_table_: a row for each marker, best first, with its ``cut_point``, a ``p`` that allows for the whole
            search, whether it is ``found``, and the treatment's effect on each side.
        absolute_benefit_: each arm's risk and restricted mean, and their difference, by marker, side and time.
        gamma_: the strength of the penalty, as given or chosen.
        bin_edges_: by feature, the inner edges of its bins.
        bin_weights_: by feature, each bin's log hazard in the penalised optimum at ``gamma_``.
        risk_weights_: by feature, the risk score's weights on the same bins.
        cv_results_: the held-out loss at each strength, or None.
        notes_: what was done to the data, and warnings. ``fit`` also emits those, as ``FitWarning``.
        feature_names_in_: the columns of ``X``; those of an array are named ``x0``, ``x1`` and so on.
        n_features_in_: how many there are.

    Examples:
        >>> from binacox_torch import simulate
        >>> X, y, truth = simulate(n=400, p=3, n_cut_points=1, sparsity=0.4)
        >>> model = Binacox().fit(X, y)
        >>> sorted(model.cut_points_) == sorted(truth["feature"])
        True
        >>> model.predict(X).shape, model.transform(X).shape, model.card_points(X).shape
        ((400,), (400, 2), (400, 2))
        >>> model.predict_survival_function(X, times=[5, 10]).shape
        (400, 2)
    """

    curve_table_: pd.DataFrame | None
    period_table_: pd.DataFrame | None
    imputation_table_: pd.DataFrame | None
    model_table_: pd.DataFrame | None
    fixed_cuts_: pd.DataFrame | None
    cohort_table_: pd.DataFrame | None
    treatment_effect_: pd.DataFrame | None
    benefit_table_: pd.DataFrame | None
    absolute_benefit_: pd.DataFrame | None
    cv_results_: pd.DataFrame | None

    def __init__(
        self,
        gamma: float | Literal["cv"] = "cv",
        *,
        selection: Selection = defaults.SELECTION,
        alpha: float = defaults.ALPHA,
        min_group: float = defaults.MIN_GROUP,
        max_cut_points: int | None = None,
        subdivisions: int = defaults.SUBDIVISIONS,
        n_cuts: int = defaults.N_CUTS,
        edges: NamedEdges = "quantile",
        penalty_weights: NamedPenaltyWeights = None,
        covariates: Sequence[str] | None = None,
        adjustment: Adjustment = defaults.ADJUSTMENT,
        ties: Ties = defaults.TIES,
        screening: Screening | None = None,
        n_screened: int = defaults.N_SCREENED,
        n_folds: int = defaults.N_FOLDS,
        n_resamples: int = defaults.N_RESAMPLES,
        card_size: int = defaults.CARD_SIZE,
        solver: Solver = "newton",
        tol: float = defaults.TOL,
        lr: float | None = None,
        trainer: Mapping[str, Any] | None = None,
        device: torch.device | str | None = None,
        n_jobs: int | None = None,
        random_state: int = defaults.SEED,
        progress: bool = False,
        n_searched: int | None = None,
        treatment: str | None = None,
        control: str | float | None = None,
        markers: Sequence[str] | None = None,
        times: Times = None,
        cohort: str | None = None,
        rescale: Rescale = None,
        periods: Periods = defaults.PERIODS,
        time_varying: bool = False,
        imputations: int = 0,
        labels: Mapping[str, str] | None = None,
        time_unit: str | None = None,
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
        self.adjustment = adjustment
        self.ties = ties
        self.screening = screening
        self.n_screened = n_screened
        self.n_folds = n_folds
        self.n_resamples = n_resamples
        self.card_size = card_size
        self.solver = solver
        self.tol = tol
        self.lr = lr
        self.trainer = trainer
        self.device = device
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress
        self.n_searched = n_searched
        self.treatment = treatment
        self.control = control
        self.markers = markers
        self.times = times
        self.cohort = cohort
        self.rescale = rescale
        self.periods = periods
        self.time_varying = time_varying
        self.imputations = imputations
        self.labels = labels
        self.time_unit = time_unit

    @cpu_by_default()
    def fit(self, X: Table | StrPath, y: Survival, *, check_input: bool = True) -> Self:
        """Find the cut-points, and fit the three models.

        Args:
            X: an ``(n, p)`` array, tensor or DataFrame. Text and category columns become indicators, and a missing
                value goes to the median's bin. A matrix that is too large for the memory is given as the path of a
                Parquet, h5ad or ``.npy`` file, and stays on disk.
            y: a DataFrame of ``n`` rows with ``time`` and ``event``, and optionally ``weight``, ``strata``, ``entry``,
                ``cluster`` and ``competing``; or scikit-survival's structured array. With ``competing``, cut-points
                and ratios are those of the cause-specific hazard.
            check_input: warn of columns that look like an identifier or an outcome, of codes for missing values,
                and of cohorts that do not fit together.
        """
        settings = settings_of(self)
        cohort = BinnedCohort.prepare(X, y, settings)
        notes = []
        if check_input:
            notes += suspicions(cohort.as_read, cohort.inputs.encoding, cohort.outcome)
            notes += about_the_collection(X, y, settings)
        warn(notes, UserWarning)
        estimates, out_of_sample = Pipeline(cohort, settings).run()
        fit = finished(estimates, cohort, settings, out_of_sample)
        warn(about_chance(fit.summary) + fit.notes)
        return self._adopt(replace(fit, notes=notes + fit.notes))

    @cpu_by_default()
    def align(self, X: Table, *, rescale: Rescale = None, absent: Absent = "error", card_only: bool = False) -> Table:
        """Another cohort's ``(n, p)`` table in the training rows' columns and units, for any other method or plot.

        A ``FitWarning`` says what was changed, and names columns that are still far from their training values.

        Args:
            X: the new rows. A DataFrame's columns are matched by name, and an array's by position.
            rescale: ``"ranks"`` replaces each numeric value by the training value at its percentile in ``X``, which
                assumes a like case mix. ``"features"`` spares the covariates, and a list names the columns.
            absent: ``"missing"`` counts the columns that ``X`` lacks as missing values.
            card_only: only the score card's columns are needed.

        Examples:
            >>> from binacox_torch import simulate
            >>> X, y, _ = simulate(n=300, p=3)
            >>> model = Binacox(n_resamples=0).fit(X, y)
            >>> aligned = model.align(2**X, rescale="ranks")
            >>> bool(np.corrcoef(model.predict(aligned), model.predict(X))[0, 1] > 0.95)
            True
        """
        return _aligned(self, X, Alignment.of(rescale, absent, card_only)).X

    @cpu_by_default()
    def predict(
        self,
        X: Table,
        *,
        model: ModelName = "risk",
        rescale: Rescale = None,
        absent: Absent = "error",
        batch_size: int | None = None,
    ) -> np.ndarray:
        """``(n,)`` log-risks: the difference between two rows' values is their log hazard ratio.

        Args:
            X: ``(n, p)`` rows with the training columns. The card needs only its own.
            model: the ``"risk"`` score, the ``"points"`` model or the ``"card"``.
            rescale: as in ``align``.
            absent: as in ``align``.
            batch_size: rows that are scored at a time, on the estimator's ``device`` or else where ``X`` is. By
                default they are as many as take a few hundred megabytes.
        """
        check_settings(batch_size=batch_size)
        aligned = _aligned(self, X, Alignment.of(rescale, absent, model == "card"))
        return fit_of(self).scores(aligned.X, model, _scoring(self, batch_size)).log_risk

    @cpu_by_default()
    def predict_survival_function(
        self, X: Table, times: Times = None, *, model: ModelName = "risk", strata: ArrayLike | None = None
    ) -> pd.DataFrame:
        """``(n, len(times))`` chances of surviving past each time, from Breslow's baseline hazard.

        Args:
            X: ``(n, p)`` rows with the training columns.
            times: by default, each event time of the training rows. Chances are NaN past their last follow-up.
            model: as in ``predict``.
            strata: ``(n,)`` labels of the rows' strata, which a stratified model needs.
        """
        scores = fit_of(self).scores(_aligned(self, X, Alignment(card_only=model == "card")).X, model, _scoring(self))
        if scores.competing is not None:
            raise InputError(
                "The model has a competing event, so one minus survival is not the chance of the event. Use "
                "predict_cumulative_incidence."
            )
        moments = check_times(times, scores.baseline.event_times)
        return pd.DataFrame(scores.survival(moments, strata), _index(X), moments)

    @cpu_by_default()
    def predict_cumulative_incidence(
        self, X: Table, times: Times = None, *, model: ModelName = "risk", strata: ArrayLike | None = None
    ) -> pd.DataFrame:
        """``(n, len(times))`` chances of having had the event by each time, allowing for any competing event.

        The arguments are those of ``predict_survival_function``. If nothing competes, it is one minus survival.
        """
        scores = fit_of(self).scores(_aligned(self, X, Alignment(card_only=model == "card")).X, model, _scoring(self))
        moments = check_times(times, scores.baseline.event_times)
        return pd.DataFrame(scores.incidence(moments, strata), _index(X), moments)

    @cpu_by_default()
    def card_points(self, X: Table) -> pd.DataFrame:
        """``(n, 2)``: each row's total ``points`` on the score card, and its ``risk_group``."""
        fit = fit_of(self)
        totals = fit.card_totals(_aligned(self, X, Alignment(card_only=True)).X)
        return pd.DataFrame({"points": totals, "risk_group": fit.the_card.risk_group_of(totals)}, _index(X))

    @cpu_by_default()
    def card_groups(self, X: Table, y: Survival, times: Times = None) -> pd.DataFrame:
        """How the card's risk groups fare in these rows.

        The training rows would flatter it, so they are put into groups of the same sizes by their out-of-sample scores.

        Args:
            X: ``(n, p)`` rows, with the card's columns at least.
            y: their outcome, as in ``fit``.
            times: by default, the quartiles of the training rows' event times.

        Returns:
            A row for each ``risk_group`` and ``time``, with the ``predicted`` and ``observed`` chance of having had
            the event, and the group's ``median`` time to it.
        """
        fit = fit_of(self)
        outcome = fit.check_outcome(X, y)
        X = _aligned(self, X, Alignment(card_only=True)).X
        return held_out.risk_groups(fit, X, outcome, check_times(times, fit.baselines["risk"].quartiles))

    @cpu_by_default()
    def transform(self, X: Table) -> np.ndarray:
        """``(n, len(cut_points_))`` risk groups: for each feature, how many of its cut-points lie under the value."""
        fit = fit_of(self)
        return fit.points.cuts.groups(fit.inputs.read(_aligned(self, X, Alignment()).X).values)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The names of the columns of ``transform``: the features that have a cut-point."""
        check_is_fitted(self)
        return np.array(list(self.cut_points_), dtype=object)

    def score(self, X: Table, y: Survival) -> float:
        """Harrell's C of the risk score, within strata and cohorts. On the training rows it is optimistic."""
        return harrell_c(self.predict(X), check_outcome(X, y).in_cohorts(fit_of(self).cohorts_of(X)))

    @cpu_by_default()
    def validate(
        self,
        X: Table,
        y: Survival,
        *,
        rescale: Rescale = None,
        absent: Absent = "error",
        card_only: bool = False,
        times: Times = None,
        cohort: str | None = None,
    ) -> held_out.Validation:
        """Test the model on rows that it has not seen, where intervals and p-values mean what they say.

        Args:
            X: ``(n, p)`` new rows with the training columns.
            y: their outcome, as in ``fit``.
            rescale: as in ``align``.
            absent: as in ``align``.
            card_only: test the score card alone, which needs only its own columns. No cut-point is tested.
            times: by default the model's ``times``, or else the quartiles of the training rows' event times.
            cohort: the column of ``X`` that names each row's cohort. By default it is the model's, if ``X`` has it.

        Returns:
            A pair of tables. ``cut_points`` has each one's adjusted hazard ratio, 95% interval and ``p``, and the
            unadjusted ``logrank_p``, all NaN where a group is too small to test. After ``rescale`` it also has the
            training ``percentile``, and ``new_cut_point`` in the units of ``X``. Under a competing event it also has
            Fine and Gray's ``subdistribution_ratio``, and ``gray_p``. The ``verdict`` is ``confirmed``,
            ``compatible``, ``contradicted`` or ``untested``, and ``difference_p`` tests the new ratio against the
            fit's. ``metrics`` has each model's Harrell's C, Uno's C and calibration slope, with 95% intervals, and its
            integrated Brier score.

            The pair has further tables as attributes, which are None where they do not apply: each model's ``auc`` at
            ``times``, the features' ``added_value`` over the covariates, the ``restricted_means`` of the cut-points'
            groups, the tests of ``proportional_hazards``, the ``period_table``, the gaps in ``case_mix``, and a
            trial's ``treatment_effect``, ``benefit`` and ``absolute_benefit``. Several cohorts add ``cohort_table``,
            ``cohort_metrics`` and ``pooled_metrics``, and the pooled ratios in ``cut_points``.

        Examples:
            >>> from binacox_torch import simulate
            >>> X, y, _ = simulate(n=600, p=3)
            >>> model = Binacox(n_resamples=0).fit(X[:400], y[:400])
            >>> cut_points, metrics = model.validate(X[400:], y[400:])
            >>> metrics["model"].tolist()
            ['risk', 'points', 'card']
        """
        fit = fit_of(self)
        if cohort is not None:
            split_off_cohorts(X, cohort)  # refuses a column that is not there
        aligned = _aligned(self, X, Alignment.of(rescale, absent, card_only, cohort))
        outcome = fit.check_outcome(X, y)
        warn(about_testing(fit, aligned.X, outcome) + about_horizon(fit, outcome))
        moments = check_times(self.times if times is None else times, fit.baselines["risk"].quartiles)
        return validated(fit, aligned, outcome, self.ties, moments)

    @cpu_by_default()
    def check_hazards(self, X: Table, y: Survival) -> pd.DataFrame:
        """The score test of proportional hazards, with a row for each covariate and cut-point, and a global one.

        A small ``p`` means that the hazard ratio changes over follow-up, so the one reported is an average.
        ``adjusted_p`` allows for the number of terms, by Holm's method. ``X`` and ``y`` are as in ``fit``, and may be
        the training rows.
        """
        return proportional_hazards_tests(*reported_model(fit_of(self), X, y, self.ties))

    @cpu_by_default()
    def effect_curve(
        self,
        feature: str,
        X: Table | None = None,
        y: Survival | None = None,
        *,
        reference: float | None = None,
        values: ArrayLike | None = None,
        n_knots: int | None = None,
    ) -> pd.DataFrame:
        """The hazard ratio along a numeric column, from a restricted cubic spline beside the other findings.

        It is not corrected for the search, so a weak finding's curve is too steep on the training rows.

        Args:
            feature: any numeric feature or covariate. A saved model needs rows for all but the findings.
            X: ``(n, p)`` rows to fit the curve on, in place of the training rows.
            y: their outcome, as in ``fit``.
            reference: the value that has a ratio of 1; by default the median.
            values: at which to give the ratio; by default the 1st to the 99th percentile.
            n_knots: 3 to 7; by default 7, with 150 events or more. Fewer give a smoother curve, whose band misses more.

        Returns:
            A row for each ``value``, with its ``hazard_ratio``, the pointwise 95% limits ``low`` and ``high``, and the
            ``reference``. Its ``attrs["knots"]`` are the spline's.

        Examples:
            >>> from binacox_torch import simulate
            >>> model = Binacox(n_resamples=0).fit(*simulate(n=300, p=3)[:2])
            >>> model.effect_curve("x0", values=[-1, 0, 1], reference=0).shape
            (3, 5)
        """
        fit = fit_of(self)
        check_settings(n_knots=n_knots)
        curve = fit.findings.effect_curves.get(feature) if X is None and y is None and n_knots is None else None
        if curve is None:
            curve, _ = effect_curve(Vacancy(*reported_model(fit, X, y, self.ties), feature), n_knots)
        table = curve.table(values, reference)
        table.attrs["knots"] = curve.knots.tolist()
        return table

    @cpu_by_default()
    def model_terms(self, X: Table | None = None, y: Survival | None = None) -> pd.DataFrame:
        """``(n, m)`` values of the terms of ``model_table_``. A Cox regression on them gives that table.

        They are of the training rows. A saved model needs those as ``X`` and ``y``. Any terms that the table marks
        ``in_offset`` are added up in a last column, ``offset``, whose coefficient is held at 1.
        """
        return model_terms(reported_model(fit_of(self), X, y, self.ties)[0]).by_row(_index(X))

    @cpu_by_default()
    def decision_curves(
        self, X: Table | None = None, y: Survival | None = None, *, time: float | None = None
    ) -> pd.DataFrame:
        """The net benefit of treating the rows whose predicted chance of the event by ``time`` reaches a threshold.

        Args:
            X: ``(n, p)`` rows that the model has not seen. Without them, the training rows' out-of-sample scores serve.
            y: their outcome, as in ``fit``.
            time: by default, the upper quartile of the training rows' event times.

        Returns:
            A row for each ``model`` and ``threshold``, with the share ``treated`` and the ``net_benefit``. Beside the
            fit's models stand the ``covariates`` alone, if there are any, ``treat all`` and ``treat none``.

        Examples:
            >>> from binacox_torch import simulate
            >>> curves = Binacox().fit(*simulate(n=300, p=3)[:2]).decision_curves(time=5)
            >>> curves["model"].unique().tolist()
            ['risk', 'treat all', 'treat none']
        """
        fit = fit_of(self)
        times = check_times(None if time is None else [time], fit.baselines["risk"].quartiles[-1:])
        if X is None and y is None:
            return decisions_out_of_sample(fit, times, self.ties)
        X, y = both(X, y)
        X = _aligned(self, X, Alignment()).X
        outcome = fit.check_outcome(X, y)
        warn(about_testing(fit, X, outcome))
        return decisions(fit, fit.all_scores(X), fit.inputs.read(X), outcome, times)

    def to_layer(self) -> BinacoxLayer:
        """A trainable float64 copy of the risk score's steps, to start a larger model from.

        It maps the ``(n, p)`` features, as ``bin_edges_`` lists them, to ``predict`` up to a constant. Covariates
        and any network are not in it.
        """
        return deepcopy(fit_of(self).risk.layer)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a file, which ``Binacox.load`` reads.

        It holds no row of the data. Its edges and times are observed values, and it keeps the ranks of the training
        rows' out-of-sample scores.
        """
        write_model(path, {**self.get_params(), "trainer": None, "device": None}, fit_of(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, trust: bool = False) -> Self:
        """Read a model that this or an earlier release saved. No code that the file names is run.

        So a model from ``binacox train`` with a module of your own is refused, unless you ``trust`` the file.
        """
        settings, fit = read_model(path, trust=trust is True)
        return cls(**settings)._adopt(fit)

    # An array for each of 400,000 features takes a second to make, so these wait until they are asked for.
    @cached_property
    def bin_edges_(self) -> dict[str, np.ndarray]:
        return _by_feature(fit_of(self), fit_of(self).binning.edges)

    @cached_property
    def bin_weights_(self) -> dict[str, np.ndarray]:
        return _by_feature(fit_of(self), fit_of(self).penalised.weight)

    @cached_property
    def risk_weights_(self) -> dict[str, np.ndarray]:
        return _by_feature(fit_of(self), fit_of(self).risk.weight)

    @property
    def card_table_(self) -> pd.DataFrame:
        """The score card, with a row for each group of each of its columns, and that group's points."""
        return fit_of(self).the_card.table()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = []  # groups are whole numbers
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the fit in its saved form, and so names no private class."""
        state = dict(super().__getstate__())
        if "_fit" in state:
            state["_fit"] = saved_form(state["_fit"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = state.pop("_fit", None)
        if "_predictor" in state:  # pickled by the first release
            saved = {"binacox_model_format": 1, "state": state.pop("_predictor").state}
        super().__setstate__(vars(Settings()) | state)  # an argument that came later takes its default
        if saved is not None:
            self._fit = restored(saved, "This pickle", trust=True)  # a pickle can run any code already
            for name, table in _optional_tables(self._fit).items():  # these came later too
                setattr(self, name, getattr(self, name, table))

    def _adopt(self, fit: Fit) -> Self:
        """Show the fit as scikit-learn's attributes. They are copies, so an edit of one cannot change the model."""
        self._fit = fit
        names = fit.inputs.features
        cuts = fit.points.cuts
        for name in ("bin_edges_", "bin_weights_", "risk_weights_"):  # of an earlier fit
            self.__dict__.pop(name, None)
        self.gamma_ = fit.summary.gamma
        self.notes_ = about_chance(fit.summary) + fit.notes
        self.cut_points_ = {names[j]: np.array(own) for j, own in zip(cuts.features, cuts.values, strict=True)}
        self.cut_point_table_ = fit.findings.cut_points.copy()
        for name, table in _optional_tables(fit).items():
            setattr(self, name, None if table is None else table.copy())
        self.candidates_ = fit.findings.candidates.copy()
        self.covariate_table_ = fit.findings.covariates.copy()
        self.points_table_ = fit.points.table(fit.inputs)
        self.log_risk_per_point_ = fit.points.unit
        self.feature_names_in_ = np.array(fit.encoding.columns, dtype=object)
        self.n_features_in_ = len(self.feature_names_in_)
        return self


def _optional_tables(fit: Fit) -> dict[str, pd.DataFrame | None]:
    findings = fit.findings
    benefit = fit.benefit
    return {
        "curve_table_": findings.descriptions,
        "period_table_": findings.periods,
        "imputation_table_": findings.imputed,
        "model_table_": findings.terms,
        "fixed_cuts_": findings.fixed,
        "cohort_table_": fit.cohorts and fit.cohorts.table,
        "treatment_effect_": benefit and benefit.overall,
        "benefit_table_": benefit and benefit.markers,
        "absolute_benefit_": benefit and benefit.absolute,
        "cv_results_": fit.tuning and fit.tuning.curve,
    }


def _aligned(model: Binacox, X: Table, alignment: Alignment) -> Aligned:
    aligned = alignment.apply(fit_of(model), X)
    warn(aligned.notes, depth=1)
    return aligned


def _scoring(model: Binacox, batch_size: int | None = None) -> Scoring:
    """A pickle may come to a machine that lacks its device, and must still predict there."""
    try:
        return Scoring(resolve_device(model.device, model.trainer), batch_size)
    except InputError:
        return Scoring(None, batch_size)


def _by_feature(fit: Fit, table: torch.Tensor) -> dict[str, np.ndarray]:
    """A copy of each line of a table by edge or by bin, without its padding."""
    lengths = fit.binning.n_bins.numpy() + table.shape[1] - fit.binning.n_cuts - 1
    lines = zip(fit.inputs.features, table.numpy().copy(), lengths, strict=True)
    return {name: line[:length] for name, line, length in lines}


def _index(X: Table | None) -> pd.Index | None:
    return X.index if isinstance(X, pd.DataFrame) else None


def with_fit(model: Binacox, fit: Fit) -> Binacox:
    """An estimator with the same settings that shows another fit."""
    return type(model)(**model.get_params())._adopt(fit)


def fit_of(model: Binacox) -> Fit:
    """The typed whole behind a fitted estimator, for the rest of the package."""
    check_is_fitted(model)
    return model._fit
