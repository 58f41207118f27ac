"""The method on one page: from a binned cohort to the fitted whole."""

from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import torch

from .. import __version__
from ..core.jumps import Jumps, Steps
from ..core.kernels.binning import MAX_CUTS
from ..core.lock_step import LockStep
from ..core.problem import Problem
from ..core.workers import torch_threads
from ..method.cross_validation import CrossValidation, cross_validate, make_folds, start_folds
from ..method.cuts import paper
from ..method.cuts.adjustment import with_adjustments
from ..method.cuts.changing import Changing, with_changing_cuts
from ..method.cuts.criterion import Criterion
from ..method.cuts.cut import Cut
from ..method.cuts.finder import Finder, PaperFinder
from ..method.cuts.grid import Grid
from ..method.cuts.resampling import resample
from ..method.inference.examination import Examined, examine
from ..method.inference.findings import findings, tuning
from ..method.prediction.ramps import fit_ramps
from ..method.prediction.risk_score import averaged, bagging_strength, blended_score, repeated_fits
from ..method.ranking import rank_features
from ..model.baseline import Baseline
from ..model.fit import Estimates, Summary
from ..model.points import PointsModel
from ..model.step_model import StepModel
from ..torch.training.devices import count_processes
from .cautions import about_the_fit
from .cohort import BinnedCohort
from .memory import explaining_memory
from .settings import Settings

_SOFTWARE = ("torch", "numpy", "numba", "scipy")


class Fitted(NamedTuple):
    estimates: Estimates
    out_of_sample: np.ndarray | None  # (n,) risk scores, each from fits that left its row out


class Pipeline:
    """Cuts that are ``given`` take the place of the search's."""

    def __init__(self, cohort: BinnedCohort, settings: Settings, given: list[Cut] | None = None) -> None:
        self._given = given
        self.cohort = cohort
        self.problem = cohort.problem
        self.settings = settings
        self.workers = cohort.workers(settings.n_jobs, settings.progress)
        self.folds = make_folds(self.problem, settings.n_folds, settings.random_state) if settings.is_tuned else []
        with self.workers.at_work():
            self.engine = cohort.engine(self.workers, self._screen if settings.screening else None)
            self.finder = self._finder()

    def run(self) -> Fitted:
        with self.workers.at_work(), explaining_memory():
            return self._run()

    def _run(self) -> Fitted:
        cohort = self.cohort
        problem = self.problem
        settings = self.settings
        finder = self.finder
        inputs = finder.inputs
        binning = cohort.binning
        seed = settings.random_state
        is_blended = settings.is_tuned and settings.is_refined

        # The penalised fit. The ramps of the risk score do not depend on it, so they run meanwhile.
        solver = start_folds(self.engine, self.folds)
        gamma_max = solver.gamma_max
        allowed = [lane.features for lane in solver.lanes]
        ramps = cache(self.workers.start(fit_ramps, self.engine, self.folds, allowed)) if is_blended else None
        validation = None
        if settings.is_tuned:
            validation, chosen = self._cross_validate(solver)
            gamma = float(validation.gammas[chosen])
            solver.go_back(validation.path[chosen])
        else:
            gamma = float(settings.gamma)
        if settings.solver == "newton":
            (penalised,) = solver.solve(gamma, settings.tol)
        else:
            if ramps is not None and count_processes(settings.trainer or {}) > 1:
                ramps()  # no thread may be at work when Lightning forks
            penalised = self._train(allowed[0], gamma, solver.lanes[0].solver.steps)
        objective, residual = self.engine.certify(penalised, gamma, allowed[0])

        # The cut-points, and meanwhile how often they return
        searched = self.workers.start(self._search, allowed[0], penalised)
        strength = gamma * (bagging_strength(problem, penalised) if is_blended else 1)
        resamples = resample(finder, strength, penalised, settings.n_resamples, seed)
        examined, changing = searched()
        groups = examined.groups

        # The models that predict
        repeats = repeated_fits(resamples, self.folds, [] if validation is None else validation.fits[chosen])
        out_of_sample: np.ndarray | None
        if ramps is not None:
            table, slopes, out_of_sample = blended_score(problem, len(inputs.scales), ramps(), repeats, resamples)
        else:
            refitted = finder.grid.on_bins(examined.found.tested.cuts, groups.term_slopes)
            steps = penalised if settings.is_refined else refitted
            table = problem.table(steps)
            slopes = steps.slopes
            out_of_sample = averaged(problem, repeats).held_out + slopes @ problem.terms if repeats else None
        risk = StepModel.of(table, slopes, binning)
        points = PointsModel.rounded(groups.cuts, groups.sizes, examined.slopes[:, 0], inputs)
        log_risks = {"risk": cohort.log_risk(risk), "points": points.log_risk(cohort.rows, inputs)}

        missed_by = residual if residual > 2 * settings.tol else None
        cautions = about_the_fit(finder, penalised, examined, cohort.outcome, missed_by=missed_by)
        estimates = Estimates(
            inputs=inputs,
            penalised=StepModel.of(problem.table(penalised), penalised.slopes, binning),
            risk=risk,
            points=points,
            baselines={model: Baseline.fit(own, cohort.outcome, settings.ties) for model, own in log_risks.items()},
            findings=findings(examined, [sample.cuts for sample in resamples], changing),
            tuning=None if validation is None else tuning(inputs, validation, chosen),
            summary=Summary(
                n=len(cohort.outcome.time),
                events=problem.sample.n_events,
                weighted=cohort.outcome.weights is not None,
                delayed_entry=cohort.outcome.entry is not None,
                n_features=len(inputs.features),
                gamma=gamma,
                gamma_max=gamma_max,
                objective=objective,
                residual=residual,
                jumps=len(penalised.jumps),
                cut_points=len(groups.cuts),
                averaged=False,
                cv_c_index=None,
            ),
            notes=cohort.notes + cautions,
            versions=dict(_versions()),
        )
        return Fitted(estimates, out_of_sample)

    def _search(self, features: np.ndarray, penalised: Steps) -> tuple[Examined, list[Changing] | None]:
        finder = self.finder
        if self._given is not None:
            return examine(finder, finder.judged(finder.finisher.as_they_are(self._given))), None
        found = finder.find(features, penalised, self.settings.random_state)
        if not self.settings.time_varying:
            return examine(finder, found), None
        tested, changing = with_changing_cuts(finder, found.tested, self.engine.distinct, self.cohort.outcome)
        return examine(finder, finder.judged(tested) if changing else found), changing

    def _screen(self, problem: Problem) -> np.ndarray:
        assert self.settings.screening is not None
        return rank_features(problem, self.cohort.rows.values, self.settings.screening).top(self.settings.n_screened)

    def _cross_validate(self, solver: LockStep) -> tuple[CrossValidation, int]:
        if self.settings.is_refined:
            validation = cross_validate(self.engine, self.folds, solver)
            return validation, validation.best
        validation = cross_validate(self.engine, self.folds, solver, score=paper.refit_loss)
        return validation, paper.one_standard_error(validation)

    def _train(self, features: np.ndarray, gamma: float, start: Steps) -> Steps:
        """From where the cross-validation left off."""
        from ..torch.training.fit import train  # Lightning is slow to import, and only this solver needs it

        design = self.problem.design.only(features)
        binning = self.cohort.binning.restricted(torch.from_numpy(features)).to(design.device)
        start = start._replace(jumps=Jumps.of(features.searchsorted(start.jumps.features), start.jumps.edges))
        columns = asdict(self.cohort.outcome)
        outcome = {name: columns[name] for name in ("time", "event", "weights", "strata", "entry")}
        outcome["ties"] = self.settings.ties
        optimizer = {"lr": self.settings.lr, "tol": self.settings.tol}
        with torch_threads(self.workers.count):
            problem = replace(self.problem, design=design)
            steps = train(binning, problem, start, outcome, gamma, optimizer, self.settings.trainer or {})
        return steps._replace(jumps=Jumps.of(features[steps.jumps.features], steps.jumps.edges))

    def _finder(self) -> PaperFinder:
        settings = self.settings
        cohort = self.cohort
        rows = int(np.count_nonzero(self.problem.sample.weights))
        share = settings.least_rows(rows) / rows
        n_features = settings.searched(int((self.problem.design.n_bins > 1).sum()))
        criterion = Criterion(settings.level, n_features, float(share), int(settings.max_cut_points or MAX_CUTS))
        is_pinned = cohort.has_given_edges | (settings.subdivisions == 1 or not settings.is_refined)
        grid = Grid(
            cohort.rows.values,
            self.problem.design,
            cohort.binning,
            settings.n_cuts,
            settings.spacing,
            settings.subdivisions,
            is_pinned,
        )
        if not settings.is_refined:
            return PaperFinder(self.engine, cohort.inputs, cohort.rows, grid, criterion)
        inputs = with_adjustments(cohort.inputs, cohort.rows, self.problem, settings.alpha)
        offered = np.full(len(is_pinned), settings.is_tuned)  # a given gamma is the user's choice of features
        return Finder(self.engine, inputs, cohort.rows, grid, criterion, offered)


@cache
def _versions() -> dict[str, str]:
    return {"binacox_torch": __version__} | {name: version(name) for name in _SOFTWARE}
