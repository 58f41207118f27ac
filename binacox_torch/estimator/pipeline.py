"""The method on one page: from a binned cohort to the fitted whole."""

from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version

import numpy as np
import torch

from .. import __version__
from ..evaluation.metrics import harrell_c
from ..inference.examination import Examined, examine
from ..inference.findings import findings, tuning
from ..inference.gaps import gaps_of, learn_proxies
from ..kernels.binning import MAX_CUTS
from ..kernels.costs import Rules
from ..model.baseline import Baseline
from ..model.fit import Fit, Summary
from ..model.points import PointsModel
from ..model.step_model import StepModel
from ..selection import paper
from ..selection.cross_validation import CrossValidation, cross_validate, make_folds, start_folds
from ..selection.cut_points import CutFinder, Cuts
from ..selection.engine import Engine
from ..selection.fine_bins import FineBins, shares_under
from ..selection.lock_step import Lane, LockStep
from ..selection.ramps import fit_ramps
from ..selection.risk_score import bagging_strength, blended_score
from ..selection.screening import rank_features
from ..selection.stability import resample
from ..selection.workers import Workers, torch_threads
from ..solvers.problem import Problem, Steps
from ..training.devices import count_processes
from .cautions import about_the_fit
from .cohort import BinnedCohort
from .memory import explaining_memory
from .settings import Settings

_FEWEST_SHARED_CELLS = 10_000  # with fewer, tasks are so short that handing over the GIL costs what a core gains
_SOFTWARE = ("torch", "numpy", "numba", "scipy")


class Pipeline:
    def __init__(self, cohort: BinnedCohort, settings: Settings) -> None:
        self.cohort = cohort
        self.problem = cohort.problem
        self.settings = settings
        is_small = settings.n_jobs is None and self.problem.bins.size < _FEWEST_SHARED_CELLS
        self.workers = Workers.of(1 if is_small else settings.n_jobs, settings.progress)
        self.engine = Engine(self.problem, self.workers, cohort.device, self._screen if settings.screening else None)
        self.folds = make_folds(self.problem, settings.n_folds, settings.random_state) if settings.is_tuned else []
        with self.workers.at_work():
            self.inputs = replace(cohort.inputs, proxies=learn_proxies(self.engine, cohort.rows))
        self.finder = self._finder()

    def run(self) -> Fit:
        with self.workers.at_work(), explaining_memory():
            return self._run()

    def _run(self) -> Fit:
        cohort = self.cohort
        problem = self.problem
        settings = self.settings
        inputs = self.inputs
        binning = cohort.binning
        shape = binning.edges.shape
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
        (optimum,) = solver.solve(gamma, settings.tol)
        if ramps is not None and count_processes(settings.trainer or {}) > 1:
            ramps()  # no thread may be at work when Lightning forks
        penalised = optimum if settings.solver == "newton" else self._train(allowed[0], gamma)
        residual = problem.residual(penalised, gamma, allowed[0])

        # The cut-points, and meanwhile how often they return
        searched = self.workers.start(self._search, solver.lanes[0], penalised)
        strength = gamma * (bagging_strength(optimum, problem.n_cuts) if is_blended else 1)
        resamples = resample(self.engine, strength, optimum, self.finder, settings.n_resamples, settings.random_state)
        examined = searched()
        groups = examined.groups
        cuts = examined.settled.cuts

        # The models that predict
        if validation is not None and ramps is not None:
            table, slopes, held_out = blended_score(
                problem, len(inputs.scales), ramps(), self.folds, validation, resamples
            )
        else:
            refitted = self.finder.on_bins(Cuts(cuts.grid, cuts.steps._replace(sizes=groups.sizes)), groups.term_slopes)
            steps = penalised if settings.is_refined else refitted
            table = steps.table(*shape)
            slopes = steps.slopes
            held_out = None
        risk = StepModel.centred(table, slopes, binning)
        points = PointsModel.rounded(groups.cuts, groups.sizes, examined.slopes[:, 0], inputs)
        log_risks = {"risk": cohort.log_risk(risk), "points": points.log_risk(cohort.rows, inputs)}

        missed_by = residual if residual > 2 * settings.tol else None
        cautions = about_the_fit(self.finder, penalised, examined, cohort.rows, missed_by=missed_by)
        return Fit(
            inputs=inputs,
            binning=binning,
            penalised=StepModel.centred(penalised.table(*shape), penalised.slopes, binning),
            risk=risk,
            points=points,
            baselines={model: Baseline.fit(own, cohort.outcome, settings.ties) for model, own in log_risks.items()},
            findings=findings(examined, resamples),
            tuning=None if validation is None else tuning(inputs, validation, chosen, shape),
            summary=Summary(
                n=len(cohort.outcome.time),
                events=problem.sample.n_events,
                weighted=cohort.outcome.weights is not None,
                delayed_entry=cohort.outcome.entry is not None,
                n_features=len(inputs.features),
                gamma=gamma,
                gamma_max=gamma_max,
                objective=problem.objective(penalised, gamma),
                residual=residual,
                jumps=len(penalised.jumps),
                cut_points=len(groups.cuts),
                averaged=examined.settled.averaged,
                cv_c_index=None if held_out is None else float(harrell_c(held_out, cohort.outcome)),
            ),
            notes=cohort.notes + cautions,
            versions=dict(_versions()),
        )

    def _screen(self, problem: Problem) -> np.ndarray:
        assert self.settings.screening is not None
        return rank_features(problem, self.cohort.rows.values, self.settings.screening).top(self.settings.n_screened)

    def _cross_validate(self, solver: LockStep) -> tuple[CrossValidation, int]:
        if self.settings.is_refined:
            validation = cross_validate(self.engine, self.folds, solver)
            return validation, validation.best
        validation = cross_validate(self.engine, self.folds, solver, score=paper.refit_loss)
        return validation, paper.one_standard_error(validation)

    def _search(self, lane: Lane, penalised: Steps) -> Examined:
        settings = self.settings
        is_pinned = not settings.is_refined or self.cohort.spacing is None or settings.subdivisions == 1
        cuts = self.finder.find(lane, penalised)
        rows = self.cohort.rows
        return examine(
            self.engine, self.finder, cuts, self.inputs, rows, is_pinned=is_pinned, seed=settings.random_state
        )

    def _train(self, features: np.ndarray, gamma: float) -> Steps:
        from ..training.fit import train  # Lightning is slow to import, and only this solver needs it

        binning = self.cohort.binning.restricted(torch.from_numpy(features)).to(self.cohort.device)
        columns = asdict(self.cohort.outcome)
        outcome = {name: columns[name] for name in ("time", "event", "weights", "strata", "entry")}
        outcome["ties"] = self.settings.ties
        optimizer = {"lr": self.settings.lr, "tol": self.settings.tol}
        with torch_threads(self.workers.count):
            steps = train(
                binning, self.problem.restricted(features), outcome, gamma, optimizer, self.settings.trainer or {}
            )
        return self.problem.widened(steps, features)

    def _finder(self) -> CutFinder:
        settings = self.settings
        cohort = self.cohort
        binning = cohort.binning
        rows = int(np.count_nonzero(self.problem.sample.weights))
        share = settings.least_rows(rows) / rows
        n_features = max(1, int((self.problem.n_bins > 1).sum()))
        finest = (MAX_CUTS + 1) // (binning.n_cuts + 1)
        stride = int(min(settings.subdivisions, finest)) if settings.is_refined and cohort.spacing else 1
        return CutFinder(
            shares_under(binning.edges.numpy(), binning.counts.numpy()),
            FineBins(cohort.rows.values, binning, cohort.spacing, stride),
            gaps_of(self.inputs, cohort.rows),
            Rules(float(settings.alpha), n_features, float(share), int(settings.max_cut_points or MAX_CUTS)),
            refine=settings.is_refined,
            complete=settings.is_tuned,
        )


@cache
def _versions() -> dict[str, str]:
    return {"binacox_torch": __version__} | {name: version(name) for name in _SOFTWARE}
