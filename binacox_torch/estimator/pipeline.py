"""One fit, from a binned cohort to the state that the estimator holds and saves."""

import copy
from collections.abc import Mapping
from dataclasses import asdict
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.binning import MAX_CUTS
from ..optim.problem import Problem, Steps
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
from .baseline import fit_baseline
from .cautions import about_the_fit
from .dataset import Dataset
from .findings import cut_point_tables, path_tables
from .groups import Groups
from .metrics import harrell_c
from .points import group_numbers, make_points, total_points


class Pipeline:
    """``settings`` are the estimator's parameters."""

    def __init__(self, data: Dataset, settings: Mapping[str, Any]) -> None:
        self.data = data
        self.problem = data.problem
        self.settings = SimpleNamespace(**settings)
        self.workers = Workers.of(settings["n_jobs"], settings["progress"], data.values.device)
        self.screen = None if settings["screening"] is None else self._screen
        self.is_tuned = settings["gamma"] == "cv"
        self.is_refined = settings["selection"] == "refined"
        self.folds = make_folds(self.problem, settings["n_folds"], settings["random_state"]) if self.is_tuned else []

    def run(self) -> dict[str, Any]:
        settings = self.settings
        problem = self.problem
        inputs = self.data.inputs
        shape = self.data.layer.edges.shape
        finder = self._finder()
        solver = ScreenedSolver(problem, self.screen)
        seed = settings.random_state
        gamma, validation, path = self._strength(solver)
        penalised = solver.solve(gamma, settings.tol) if settings.solver == "newton" else self._train(solver, gamma)

        cuts, positions, is_crowded = finder.settle(finder.find(problem, penalised, solver.features), seed)
        groups = self._groups(cuts)
        strength = gamma * (BAGGING_STRENGTH if self.is_tuned and self.is_refined else 1)
        resamples = resample(problem, strength, finder, self.screen, settings.n_resamples, seed, self.workers)

        if validation is not None and self.is_refined:
            table, slopes, held_out = blended_score(problem, solver.features, self.folds, validation, resamples)
        else:
            refitted = finder.on_bins(Cuts(cuts.grid, cuts.steps._replace(sizes=groups.sizes)), groups.slopes)
            steps = penalised if self.is_refined else refitted
            table = steps.table(*shape)
            slopes = steps.slopes
            held_out = None

        residual = problem.residual(penalised, gamma, solver.features)
        missed_by = residual if residual > 2 * settings.tol else None
        cautions = about_the_fit(inputs, finder, penalised, groups, missed_by=missed_by, is_crowded=is_crowded)
        tables = cut_point_tables(inputs, cuts, positions, groups, resamples) | path_tables(
            inputs, validation, path, shape
        )
        layer = copy.deepcopy(self.data.layer).requires_grad_(False)._set_weight(penalised.table(*shape))
        return {
            "inputs": inputs.state(),
            "layer": {name: tensor.cpu() for name, tensor in layer.state_dict().items()},
            "penalised_slopes": penalised.slopes.tolist(),
            **self._models(table, slopes, make_points(groups)),
            "tables": {name: frame.to_dict("list") for name, frame in tables.items()},
            "summary": {
                "n": len(problem.is_event),
                "events": int(problem.is_event.sum()),
                "weighted": self.data.outcome.weights is not None,
                "delayed_entry": self.data.outcome.entry is not None,
                "n_features": len(inputs.features),
                "gamma": gamma,
                "gamma_max": solver.gamma_max,
                "objective": problem.point(problem.scores(penalised)).loss + gamma * float(layer.penalty()),
                "residual": residual,
                "jumps": len(penalised.jumps),
                "cut_points": len(positions),
                "averaged": is_crowded,
                "cv_c_index": None if held_out is None else float(harrell_c(held_out, self.data.outcome)),
            },
            "notes": self.data.notes + cautions,
        }

    def _screen(self, problem: Problem) -> np.ndarray:
        return rank_features(problem, self.data.values, self.settings.screening).top(self.settings.n_screened)

    def _strength(self, solver: ScreenedSolver) -> tuple[float, CrossValidation | None, list[Steps]]:
        """gamma, the cross-validation that chose it, and the fits on all rows down to it."""
        if not self.is_tuned:
            return float(self.settings.gamma), None, []
        score: dict[str, Any] = {} if self.is_refined else {"score": paper.refit_loss}
        validation = cross_validate(
            self.folds, default_grid(solver.gamma_max), self.workers, screen=self.screen, **score
        )
        chosen = validation.best if self.is_refined else paper.one_standard_error(validation)
        path = [solver.solve(gamma, SELECTION_TOL) for gamma in validation.gammas[: chosen + 1]]
        return float(validation.gammas[chosen]), validation, path

    def _train(self, solver: ScreenedSolver, gamma: float) -> Steps:
        from ..training.fit import train  # Lightning is slow to import, and only this solver needs it

        layer = self.data.layer
        outcome = asdict(self.data.outcome) | {"ties": self.settings.ties}
        if self.screen is not None:
            layer = layer._restricted(self.problem.on_device(solver.features))
        optimizer = {"lr": self.settings.lr, "tol": self.settings.tol}
        steps = train(layer, solver.problem, outcome, gamma, optimizer, self.settings.trainer or {})
        return self.problem.widened(steps, solver.features)

    def _finder(self) -> CutFinder:
        settings = self.settings
        data = self.data
        rows = int((self.problem.case_weights > 0).sum())
        share = settings.min_group if settings.min_group < 1 else settings.min_group / rows
        if share > 0.5:
            raise InputError(f"min_group is {settings.min_group}, so {rows} rows cannot make two groups. Lower it.")
        n_features = max(1, int((self.problem.n_bins > 1).sum()))
        rules = Rules(settings.alpha, n_features, share, settings.max_cut_points or MAX_CUTS)
        return CutFinder(
            data.values, data.layer, data.spacing, settings.subdivisions, rules, self.is_refined, self.is_tuned
        )

    def _groups(self, cuts: Cuts) -> Groups:
        by_feature = {int(j): cuts.values[cuts.features == j].tolist() for j in np.unique(cuts.features)}
        data = self.data
        problem = self.problem
        return Groups(
            data.inputs, (data.values, problem.covariates), data.layer._medians, by_feature, problem.risk_sets
        )

    def _models(self, table: np.ndarray, slopes: np.ndarray, points: dict[str, Any]) -> dict[str, Any]:
        """The saved form of the risk score and of the points model, with their baseline hazards."""
        data = self.data
        problem = self.problem
        layer = copy.deepcopy(data.layer).requires_grad_(False)._set_weight(table)
        risk = (layer(problem.bins.T) + problem.covariates @ problem.on_device(slopes)).cpu().numpy()
        numbers = group_numbers(points, data.values, layer._medians)
        added_up = points["unit"] * total_points(points, numbers, problem.covariates.cpu(), data.inputs)
        return {
            "risk": {"weight": layer.weight.detach().cpu(), "slopes": slopes.tolist()},
            "points": points,
            "baselines": {"risk": fit_baseline(risk, data.outcome), "points": fit_baseline(added_up, data.outcome)},
        }
