"""One fit, from a binned cohort to the state that the estimator holds and saves."""

import copy
from collections.abc import Mapping
from dataclasses import asdict
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .. import defaults
from ..errors import InputError
from ..optim.problem import Problem, Steps
from ..selection import paper, stability
from ..selection.cross_validation import (
    SELECTION_TOL,
    CrossValidation,
    ScreenedSolver,
    cross_validate,
    default_grid,
    make_folds,
)
from ..selection.cut_points import CutFinder, Cuts
from ..selection.ramps import fit_ramps
from ..selection.risk_score import averaged, blend
from ..selection.screening import rank_features
from ..selection.search import Rules
from ..selection.workers import Workers
from .baseline import fit_baseline
from .dataset import Dataset
from .groups import Groups
from .metrics import harrell_c
from .points import group_numbers, make_points, total_points

_BAGGING_STRENGTH = 0.8  # of gamma_: averaging removes variance, so each fit can afford more
_TRACED = 10  # features whose weights are kept along the path


class Pipeline:
    """``settings`` are the estimator's parameters."""

    def __init__(self, data: Dataset, settings: Mapping[str, Any]) -> None:
        self.data, self.problem, self.settings = data, data.problem, SimpleNamespace(**settings)
        self.workers, self.notes = Workers.of(settings["n_jobs"], settings["progress"]), list(data.notes)
        self.screen = self._screen if settings["screening"] is not None else None
        self.is_tuned, self.is_refined = settings["gamma"] == "cv", settings["selection"] == "refined"
        self.folds = make_folds(self.problem, settings["n_folds"], settings["random_state"]) if self.is_tuned else []

    def run(self) -> dict[str, Any]:
        settings, problem, layer = self.settings, self.problem, self.data.layer
        solver = ScreenedSolver(problem, self.screen)
        validation = self._cross_validate(solver.gamma_max) if self.is_tuned else None
        path, gamma, chosen = [], settings.gamma, 0
        if validation is not None:
            chosen = validation.best if self.is_refined else paper.one_standard_error(validation)
            gamma = validation.gammas[chosen]
            path = [solver.solve(value, SELECTION_TOL) for value in validation.gammas[: chosen + 1]]
        gamma = float(gamma)
        penalised = solver.solve(gamma, settings.tol) if settings.solver == "newton" else self._train(solver, gamma)

        finder = self._finder()
        cuts = finder.find(problem, penalised, solver.features)
        blends = self.is_tuned and self.is_refined
        resampling = settings.n_resamples, settings.random_state, self.workers
        resamples = stability.resample(
            problem, gamma * (_BAGGING_STRENGTH if blends else 1), finder, self.screen, *resampling
        )
        groups, points = self._small_model(cuts)

        held_out = None
        if validation is not None and blends:
            table, slopes, held_out = self._blend(validation, solver.features, resamples)
        else:
            steps = (
                penalised
                if self.is_refined
                else finder.on_bins(cuts._replace(steps=cuts.steps._replace(sizes=groups.fit.steps.sizes)))
            )
            table, slopes = (
                steps.table(*layer.edges.shape),
                penalised.slopes if self.is_refined else groups.fit.steps.slopes,
            )
        fitted = copy.deepcopy(layer).requires_grad_(False)._set_weight(table)
        risk = (fitted(problem.bins.T) + problem.covariates @ problem.on_device(slopes)).cpu().numpy()
        risk_weight = fitted.weight.detach().cpu().clone()
        fitted._set_weight(penalised.table(*layer.edges.shape))
        objective = problem.point(problem.scores(penalised)).loss + gamma * float(fitted.penalty())

        inputs = self.data.inputs
        numbers = group_numbers(points, self.data.values.cpu(), layer._medians.cpu())
        added_up = points["unit"] * total_points(points, numbers, problem.covariates.cpu(), inputs)
        return {
            "inputs": inputs.state(),
            "layer": {name: tensor.cpu() for name, tensor in fitted.state_dict().items()},
            "penalised_slopes": penalised.slopes.tolist(),
            "risk": {"weight": risk_weight, "slopes": slopes.tolist()},
            "points": points,
            "baselines": {
                name: fit_baseline(score, self.data.outcome) for name, score in (("risk", risk), ("points", added_up))
            },
            "tables": {
                name: frame.to_dict("list")
                for name, frame in {
                    **self._findings(finder, cuts, groups, resamples),
                    **self._path_tables(validation, path),
                }.items()
            },
            "summary": {
                "n": len(risk),
                "events": int(problem.is_event.sum()),
                "n_features": len(inputs.features),
                "gamma": gamma,
                "gamma_max": solver.gamma_max,
                "objective": objective,
                "jumps": len(penalised.jumps),
                "cut_points": len(cuts.values),
                "cv_c_index": None if held_out is None else harrell_c(held_out, self.data.outcome),
            },
            "notes": self.notes,
        }

    def _screen(self, problem: Problem) -> np.ndarray:
        return rank_features(problem, self.data.values, self.settings.screening).top(self.settings.n_screened)

    def _cross_validate(self, gamma_max: float) -> CrossValidation:
        score: dict[str, Any] = {} if self.is_refined else {"score": paper.refit_loss}
        return cross_validate(self.folds, default_grid(gamma_max), self.workers, screen=self.screen, **score)

    def _train(self, solver: ScreenedSolver, gamma: float) -> Steps:
        from ..training.fit import train  # Lightning is slow to import, and only this solver needs it

        layer, outcome = self.data.layer, asdict(self.data.outcome) | {"ties": self.settings.ties}
        if self.screen is not None:
            layer = layer._restricted(self.problem.on_device(solver.features))
        optimizer = {"lr": self.settings.lr, "tol": self.settings.tol}
        steps = train(layer, solver.problem, outcome, gamma, optimizer, self.settings.trainer or {})
        return self.problem.widened(steps, solver.features)

    def _finder(self) -> CutFinder:
        settings, data, rows = self.settings, self.data, int((self.problem.case_weights > 0).sum())
        share = settings.min_group if settings.min_group < 1 else settings.min_group / rows
        if share > 0.5:
            raise InputError(f"min_group is {settings.min_group}, so {rows} rows cannot make two groups. Lower it.")
        rules = Rules(
            settings.alpha, max(1, int((self.problem.n_bins > 1).sum())), share, settings.max_cut_points or 255
        )
        return CutFinder(
            data.values, data.layer, data.spacing, settings.subdivisions, rules, self.is_refined, self.is_tuned
        )

    def _small_model(self, cuts: Cuts) -> tuple[Groups, dict[str, Any]]:
        features = np.unique(cuts.features)
        lists, index = [cuts.values[cuts.features == j].tolist() for j in features], self.problem.on_device(features)
        values, medians = self.data.values.index_select(1, index), self.data.layer._medians.index_select(0, index)
        groups = Groups(values, medians, lists, self.problem.covariates, self.problem.risk_sets)
        if groups.is_steadied:
            self.notes.append(
                "Warning: a group has too few events for a finite hazard ratio, or two groups nearly coincide. The "
                "cut-points' log hazard ratios were steadied by a normal prior with standard deviation 2."
            )
        return groups, make_points(groups, features.tolist(), lists, self.data.inputs)

    def _blend(
        self, validation: CrossValidation, features: np.ndarray, resamples: list[stability.Resample]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Start from half the ramps and half the penalised fits; the refined fits must earn their share."""
        parts = [fit_ramps(self.problem, features, self.folds, validation.features)]
        if len(resamples) >= defaults.N_FOLDS:  # with fewer, too many rows are never held out
            unseen = [sample.held_out for sample in resamples]
            parts.append(averaged(self.problem, [sample.penalised for sample in resamples], unseen))
            parts.append(averaged(self.problem, [sample.refined for sample in resamples], unseen))
        else:
            fits = [path[validation.best] for path in validation.fits]
            parts.append(averaged(self.problem, fits, [fold.held_out for fold in self.folds]))
        score, slopes = blend(self.problem, parts, [0.5, 0.5, 0.0][: len(parts)])
        return score.table, slopes, score.held_out

    def _findings(
        self, finder: CutFinder, cuts: Cuts, groups: Groups, resamples: list[stability.Resample]
    ) -> dict[str, pd.DataFrame]:
        names, ratios = self.data.inputs.features, ["hazard_ratio", "conditional_low", "conditional_high"]
        of_covariates, of_cuts = groups.hazard_ratios(self.data.inputs.scales)
        table = pd.DataFrame({"feature": [names[j] for j in cuts.features], "cut_point": cuts.values})
        table[["position_low", "position_high"]] = finder.position_intervals(cuts)
        table = pd.concat([table, groups.counts(), pd.DataFrame(of_cuts, columns=ratios)], axis=1)
        table["frequency"] = stability.frequencies(cuts, groups.fit.steps.sizes, resamples)
        table["line_fits_as_well"] = groups.line_fits_as_well()
        leads = [
            (names[j], cut, "above" if size > 0 else "below", share)
            for j, cut, size, share in stability.leads(cuts, resamples)
        ]
        return {
            "cut_points": table,
            "candidates": pd.DataFrame(leads, columns=["feature", "cut_point", "riskier", "frequency"]),
            "covariates": pd.DataFrame(
                of_covariates, pd.Index(self.data.inputs.covariates, name="covariate"), ratios
            ).reset_index(),
        }

    def _path_tables(self, validation: CrossValidation | None, path: list[Steps]) -> dict[str, pd.DataFrame]:
        if validation is None:
            return {}
        p, n_cuts = self.data.layer.edges.shape
        variation = np.array([np.bincount(fit.jumps // n_cuts, abs(fit.sizes), p) for fit in path])
        top = [j for j in np.argsort(-variation[-1], kind="stable")[:_TRACED] if variation[-1, j] > 0]
        jumps = np.mean([[len(fit.jumps) for fit in fits] for fits in validation.fits], axis=0)
        curve = {
            "gamma": validation.gammas,
            "loss": validation.mean,
            "excess_error": validation.excess_error(),
            "jumps": jumps,
        }
        return {
            "cv": pd.DataFrame(curve),
            "path": pd.DataFrame({self.data.inputs.features[j]: variation[:, j] for j in top}),
        }
