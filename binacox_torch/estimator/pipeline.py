"""The method on one page: from a binned cohort to the fitted whole."""

from dataclasses import asdict
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from .. import __version__
from ..errors import InputError
from ..evaluation.metrics import harrell_c
from ..inference.findings import findings, tuning
from ..inference.groups import Groups
from ..kernels.binning import MAX_CUTS
from ..model.baseline import Baseline
from ..model.cut_points import CutPoints
from ..model.fit import Fit, Summary
from ..model.points import PointsModel
from ..model.step_model import StepModel
from ..selection import paper
from ..selection.cross_validation import (
    SELECTION_TOL,
    CrossValidation,
    ScreenedSolver,
    cross_validate,
    default_grid,
    make_folds,
)
from ..selection.cut_points import CutFinder, Cuts
from ..selection.risk_score import BAGGING_STRENGTH, blended_score
from ..selection.screening import rank_features
from ..selection.search import Rules
from ..selection.stability import resample
from ..selection.workers import Workers
from ..solvers.problem import Problem, Steps
from .cautions import about_the_fit
from .cohort import BinnedCohort
from .settings import Settings

_SOFTWARE = ("torch", "numpy", "numba", "lifelines")


class Strength(NamedTuple):
    gamma: float
    validation: CrossValidation | None  # that chose it
    path: list[Steps]  # the fits on all rows down to it


class Pipeline:
    def __init__(self, cohort: BinnedCohort, settings: Settings) -> None:
        self.cohort = cohort
        self.problem = cohort.problem
        self.settings = settings
        self.workers = Workers.of(settings.n_jobs, settings.progress, cohort.rows.values.device)
        self.screen = None if settings.screening is None else self._screen
        self.folds = make_folds(self.problem, settings.n_folds, settings.random_state) if settings.is_tuned else []

    def run(self) -> Fit:
        cohort = self.cohort
        problem = self.problem
        settings = self.settings
        inputs = cohort.inputs
        binning = cohort.binning.to("cpu")
        shape = binning.edges.shape

        # The penalised fit
        finder = self._finder()
        solver = ScreenedSolver(problem, self.screen)
        gamma, validation, path = self._strength(solver)
        penalised = solver.solve(gamma, settings.tol) if settings.solver == "newton" else self._train(solver, gamma)
        residual = problem.residual(penalised, gamma, solver.features)

        # The cut-points, and how often they return
        cuts, positions, is_crowded = finder.settle(
            finder.find(problem, penalised, solver.features), settings.random_state
        )
        cut_points = CutPoints.of(cuts.features, cuts.values, binning.medians)
        groups = Groups(inputs, cohort.rows, cut_points, problem.risk_sets)
        strength = gamma * (BAGGING_STRENGTH if settings.is_tuned and settings.is_refined else 1)
        resamples = resample(
            problem, strength, finder, self.screen, settings.n_resamples, settings.random_state, self.workers
        )

        # The models that predict
        if validation is not None and settings.is_refined:
            table, slopes, held_out = blended_score(problem, solver.features, self.folds, validation, resamples)
        else:
            refitted = finder.on_bins(Cuts(cuts.grid, cuts.steps._replace(sizes=groups.sizes)), groups.slopes)
            steps = penalised if settings.is_refined else refitted
            table, slopes, held_out = steps.table(*shape), steps.slopes, None
        risk = StepModel.centred(table, slopes, binning)
        points = PointsModel.rounded(cut_points, groups.sizes, groups.slopes, inputs)
        log_risks = {
            "risk": risk.of_bins(problem.bins, problem.covariates, binning),
            "points": points.log_risk(cohort.rows, inputs),
        }

        missed_by = residual if residual > 2 * settings.tol else None
        cautions = about_the_fit(inputs, finder, penalised, groups, missed_by=missed_by, is_crowded=is_crowded)
        return Fit(
            inputs=inputs,
            binning=binning,
            penalised=StepModel.centred(penalised.table(*shape), penalised.slopes, binning),
            risk=risk,
            points=points,
            baselines={
                model: Baseline.fit(log_risk, cohort.outcome, settings.ties) for model, log_risk in log_risks.items()
            },
            findings=findings(inputs, cuts, positions, groups, resamples),
            tuning=None if validation is None else tuning(inputs, validation, path, shape),
            summary=Summary(
                n=len(problem.is_event),
                events=int(problem.is_event.sum()),
                weighted=cohort.outcome.weights is not None,
                delayed_entry=cohort.outcome.entry is not None,
                n_features=len(inputs.features),
                gamma=gamma,
                gamma_max=solver.gamma_max,
                objective=problem.objective(penalised, gamma),
                residual=residual,
                jumps=len(penalised.jumps),
                cut_points=len(cut_points),
                averaged=is_crowded,
                cv_c_index=None if held_out is None else float(harrell_c(held_out, cohort.outcome)),
            ),
            notes=cohort.notes + cautions,
            versions={"binacox_torch": __version__} | {name: version(name) for name in _SOFTWARE},
        )

    def _screen(self, problem: Problem) -> np.ndarray:
        assert self.settings.screening is not None
        return rank_features(problem, self.cohort.rows.values, self.settings.screening).top(self.settings.n_screened)

    def _strength(self, solver: ScreenedSolver) -> Strength:
        if not self.settings.is_tuned:
            return Strength(float(self.settings.gamma), None, [])
        grid = default_grid(solver.gamma_max)
        if self.settings.is_refined:
            validation = cross_validate(self.folds, grid, self.workers, screen=self.screen)
            chosen = validation.best
        else:
            validation = cross_validate(self.folds, grid, self.workers, screen=self.screen, score=paper.refit_loss)
            chosen = paper.one_standard_error(validation)
        path = [solver.solve(gamma, SELECTION_TOL) for gamma in validation.gammas[: chosen + 1]]
        return Strength(float(validation.gammas[chosen]), validation, path)

    def _train(self, solver: ScreenedSolver, gamma: float) -> Steps:
        from ..training.fit import train  # Lightning is slow to import, and only this solver needs it

        binning = self.cohort.binning.restricted(self.problem.on_device(solver.features))
        columns = asdict(self.cohort.outcome)
        outcome = {name: columns[name] for name in ("time", "event", "weights", "strata", "entry")}
        optimizer = {"lr": self.settings.lr, "tol": self.settings.tol}
        trainer = self.settings.trainer or {}
        steps = train(binning, solver.problem, outcome | {"ties": self.settings.ties}, gamma, optimizer, trainer)
        return self.problem.widened(steps, solver.features)

    def _finder(self) -> CutFinder:
        settings = self.settings
        cohort = self.cohort
        rows = int((self.problem.case_weights > 0).sum())
        share = settings.min_group if settings.min_group < 1 else settings.min_group / rows
        if share > 0.5:
            raise InputError(f"min_group is {settings.min_group}, so {rows} rows cannot make two groups. Lower it.")
        n_features = max(1, int((self.problem.n_bins > 1).sum()))
        return CutFinder(
            cohort.rows.values,
            cohort.binning,
            cohort.spacing,
            settings.subdivisions,
            Rules(settings.alpha, n_features, share, settings.max_cut_points or MAX_CUTS),
            refine=settings.is_refined,
            complete=settings.is_tuned,
        )
