"""A network for each fold of the rows, so that every row has a score from one that never saw it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from sklearn.base import clone

from ...analyses.evaluation.splits import make_splits
from ...data.outcome import Outcome
from ...model.batching import scores_of
from ...model.network import Wiring
from ...model.outcome import subset
from ...torch.training.bags import Indexable, Selection
from ..binacox import Binacox, fit_of
from .learner import Examples, Learner, Learnt
from .parts import OTHER, Parts, parts_of


class Split(NamedTuple):
    train: np.ndarray
    validation: np.ndarray  # stop the training, and choose gamma
    scored: np.ndarray  # play no part in either


class CrossFit(NamedTuple):
    """The arrays are ``(n,)``, out of sample, and centred in each fold."""

    networks: list[Learnt]
    starts: np.ndarray  # the warm starts' scores, or zeros
    scores: np.ndarray  # what the networks add to them
    parts: Parts


def make_folds(outcome: Outcome, n_folds: int, validation: float, seed: int) -> list[Split]:
    folds = []
    for seen, scored in make_splits(outcome.event, "folds", n_folds, validation, seed, outcome.cluster):
        own = subset(outcome, seen)
        train, stopping = make_splits(own.event, "splits", 1, validation, seed, own.cluster)[0]
        folds.append(Split(seen[train], seen[stopping], scored))
    return folds


@dataclass(frozen=True)
class CrossFitter:
    X: pd.DataFrame
    outcome: Outcome
    wiring: Wiring
    estimator: Binacox  # fitted on all rows
    learner: Learner
    warm_start: bool
    tell: Callable[[str], None]

    def run(self, folds: Sequence[Split], gammas: Sequence[float]) -> CrossFit:
        """The first fold chooses among ``gammas``, and the others follow it."""
        features, inputs = self.wiring.read(self.X)
        covariates = fit_of(self.estimator).inputs.read(self.X).covariates.float()
        bags = self.wiring.read_bags(self.X)
        networks = []
        starts, scores, *parts = np.zeros((2 + len(Parts._fields), len(self.X)))
        for number, fold in enumerate(folds, 1):
            start = self._start(fold.train)
            tensors = features, inputs, covariates, torch.from_numpy(start).float()
            train, validation, scored = (self._sample(tensors, bags, rows) for rows in fold)
            seed = self.estimator.random_state + number
            learnt = self.learner.best(
                [self._learn(number, gammas, k, train, validation, seed) for k in range(len(gammas))]
            )
            gammas = [learnt.gamma]
            networks.append(learnt)

            model = learnt.model.to(self.learner.device)
            added = scores_of(
                model, (*scored.tensors[:-1], 0 * scored.tensors[-1], *scored.bags), self.learner.batch_size
            )
            scores[fold.scored] = added - added.mean()
            starts[fold.scored] = start[fold.scored] - start[fold.scored].mean()
            found = parts_of(
                model.network, (*scored.tensors[:2], *scored.bags), self._blocks(), seed, self.learner.batch_size
            )
            for part, own in zip(parts, found, strict=True):
                part[fold.scored] = own
            model.cpu()
        return CrossFit(networks, starts, scores, Parts(*parts))

    def _sample(self, tensors: Sequence[torch.Tensor], bags: Sequence[Indexable], rows: np.ndarray) -> Examples:
        unread = tuple(Selection(own, rows) for own in bags)
        return Examples(tuple(tensor[rows] for tensor in tensors), unread, subset(self.outcome, rows))

    def _learn(
        self, number: int, gammas: Sequence[float], choice: int, train: Examples, validation: Examples, seed: int
    ) -> Learnt:
        name = f"fold_{number}" + ("" if self.warm_start else "_cold")
        name += f"_gamma_{choice + 1}" if len(gammas) > 1 else ""
        learnt = self.learner.learn(name, train, validation, gammas[choice], seed)
        when = f"at epoch {learnt.epoch}" if learnt.epoch else "before any training"
        self.tell(
            f"Split {number}, gamma {learnt.gamma:.3g}: best {when}, with a validation loss of "
            f"{learnt.metrics['val_loss']:.4f} and C {learnt.metrics['val_c_index']:.3f}."
        )
        return learnt

    def _start(self, train: np.ndarray) -> np.ndarray:
        """All rows' scores from an estimator that saw only the network's training rows."""
        if not self.warm_start:
            return np.zeros(len(self.X))
        X = self.X[list(self.estimator.feature_names_in_)]
        model = clone(self.estimator).fit(X.iloc[train], subset(self.outcome, train), check_input=False)
        return model.predict(fit_of(model).inputs.encoding.without_unseen(X))

    def _blocks(self) -> list[np.ndarray]:
        """A column of the table moves as one: its indicators, and its copies among the features and the inputs."""
        wiring = self.wiring
        sources = wiring.encoding.sources
        numbers = {sources[column]: column for column in wiring.feature_columns}
        tables = [
            np.array([numbers.get(sources[column], OTHER) for column in columns], int)
            for columns in (wiring.feature_columns, wiring.input_columns)
        ]
        return tables if wiring.bags is None else [*tables, np.array([OTHER])]
