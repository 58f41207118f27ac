"""Tested cut-points and survival curves for a module that the user trained."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.base import clone
from torch import Tensor, nn

from ... import defaults
from ...choices import Ties
from ...core.matrix import as_matrix
from ...errors import InputError
from ...model.baseline import Baseline
from ...model.batching import evaluating, scores_of
from ...model.inputs import Table
from ...model.outcome import Survival, Times, check_outcome, check_times
from ...torch.nn.layer import BinacoxLayer
from ...torch.training.bags import Input, arguments_of
from ...torch.training.devices import cpu_by_default
from ..binacox import Binacox, fit_of
from .adjustment import tested_given
from .layer_tests import layer_tests
from .parts import OTHER, parts_of

Inputs = Input | Sequence[Input]
_COPY = 0.99  # the rank correlation above which an input is a feature itself, rescaled or rounded
_COMPARED_ROWS = 2000  # enough to tell such a copy, and quick to rank


class TrainedNetwork:
    """Survival curves and tested cut-points for any trained module that gives log-risks.

    A log-risk only ranks patients. The rows given here supply the baseline hazard that turns it into chances of
    survival, and the outcomes on which cut-points are tested.

    The module runs in ``eval()`` mode, on its own device, and is left as it was.

    Args:
        module: maps its inputs to ``(n,)`` or ``(n, 1)`` log-risks.
        inputs: an ``(n, ...)`` tensor, or several, which are its positional arguments. Among several, a list or
            Dataset of ``n`` tensors holds bags of any length: the module gets a list of each batch's, read then.
        y: the outcome of these rows: a DataFrame with the columns ``time`` and ``event``, as for ``Binacox``. For
            ``validate_layer`` and ``cut_points``, the module must not have been trained on them: it would have learnt
            their noise.
        ties: as for ``cox_loss``.

    Examples:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=3)
        >>> inputs = torch.tensor(X.to_numpy()).float()
        >>> trained = TrainedNetwork(nn.Linear(3, 1), inputs, y)
        >>> table = trained.cut_points(X, Binacox(n_resamples=0))
        >>> trained.predict_survival_function(inputs[:5], times=[2, 5]).shape
        (5, 2)
    """

    def __init__(self, module: nn.Module, inputs: Inputs, y: Survival, *, ties: Ties = defaults.TIES) -> None:
        self._module = module
        self._inputs = arguments_of(inputs)
        self._y = y
        self._ties = ties
        self._outcome = check_outcome(self._inputs[0], y)
        if not self._outcome.event.any():
            raise InputError("No row has an event, so there is nothing to learn. Check how the event is coded.")

    @cached_property
    def _baseline(self) -> Baseline:
        with _evaluating(self._module) as module:
            return Baseline.fit(scores_of(module, self._inputs), self._outcome, self._ties)

    def predict(self, inputs: Inputs) -> np.ndarray:
        """``(n,)`` log-risks of any rows, whose ``inputs`` have the form that the constructor takes."""
        with _evaluating(self._module) as module:
            return scores_of(module, arguments_of(inputs))

    def predict_survival_function(
        self, inputs: Inputs, times: Times = None, *, strata: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Each row's chance of surviving past each time.

        Args:
            inputs: of ``n`` rows, in the form that the constructor takes.
            times: ``k`` times in the unit of ``y``; by default, all its event times.
            strata: ``(n,)`` labels, if ``y`` has strata.

        Returns:
            An ``(n, k)`` table with a column for each time. It is NaN past the last follow-up in ``y``.
        """
        if self._outcome.competing is not None:
            raise InputError(
                "With a competing event, one minus survival is not the chance of the event, and the module models one "
                "cause only. Use binacox train, which models both."
            )
        moments = check_times(times, self._baseline.event_times)
        log_risk = self.predict(inputs)
        with cpu_by_default():
            return pd.DataFrame(self._baseline.survival(log_risk, moments, strata), columns=moments)

    def validate_layer(
        self,
        names: Iterable[str] | None = None,
        *,
        covariates: pd.DataFrame | None = None,
        layer: BinacoxLayer | None = None,
    ) -> pd.DataFrame:
        """Test the cut-points that the module's ``BinacoxLayer`` has learnt, where they are, on these rows.

        They are fitted together in one Cox model, so each ratio compares the groups next to a cut-point, given the
        others. The rest of the module is not adjusted for. The largest jumps are taken first, up to one for each ten
        events, and a jump with under a tenth of the rows between it and a larger one counts as part of that.

        Args:
            names: of the layer's ``p`` features, as for ``BinacoxLayer.cut_point_table``.
            covariates: ``(n, q)`` columns to adjust for, such as age or an encoder's score, for the same rows.
            layer: which one, if the module holds several.

        Returns:
            ``cut_point_table``, with the columns of ``Binacox.validate``'s tests, ``holm_p`` and a ``verdict``.
            ``holm_p`` is the larger of Wald's ``p`` and the likelihood ratio's, adjusted for the number of tests.
            The verdict is ``confirmed`` if that is at most 0.05 and the ratio goes the jump's way,
            ``reversed`` if it goes the other way, ``not confirmed``, or the reason for no test. With ``out_features``
            or ``per_feature`` either way confirms it; any other layer is taken to add to the log-risk.

        Examples:
            >>> from binacox_torch import simulate
            >>> X, y, _ = simulate(n=400, p=3)
            >>> layer = Binacox(n_resamples=0).fit(X[:200], y[:200]).to_layer()
            >>> table = TrainedNetwork(layer, torch.tensor(X[200:].to_numpy()), y[200:]).validate_layer(X.columns)
        """
        layers = [part for part in self._module.modules() if isinstance(part, BinacoxLayer) and layer in (None, part)]
        if len(layers) != 1:
            raise InputError(f"The module holds {len(layers)} such layers. Name one BinacoxLayer of it with layer=.")
        (layer,) = layers
        seen = []  # what the layer is given, after anything that the module does to its inputs

        def note(_: nn.Module, arguments: tuple[Tensor, ...], named: dict[str, Tensor]) -> None:
            seen.append([*arguments, *named.values()][0].cpu())

        with layer.register_forward_pre_hook(note, with_kwargs=True):
            self.predict(self._inputs)
        if sum(own.shape[:-1].numel() for own in seen) != len(self._outcome.time):
            raise InputError(
                "The module must call the layer on each row once, or its groups are not those of the rows."
            )
        values = torch.cat([own.reshape(-1, layer.in_features) for own in seen])
        if covariates is not None:
            check_outcome(covariates, self._y)
        with cpu_by_default():
            return layer_tests(layer, names, values, covariates, self._outcome, self._ties)

    def cut_points(self, X: Table, estimator: Binacox | None = None) -> pd.DataFrame:
        """Search the rows' ``(n, p)`` features ``X`` afresh for cut-points that pass a test, given the module's score.

        These are not the cut-points of a layer in the module, which ``validate_layer`` tests. They say which features
        matter beside what the module knows, so an untrained module gives those of a plain fit.

        The module may see all, some or none of the features; those that it sees are found among its inputs' columns.
        It scores the rows about 80 times, with those features swapped between them. A submodule that reads only other
        inputs, as an encoder of bags or images does, runs once for each row.

        Args:
            X: the features to cut, for the same rows as the constructor's, in the same order.
            estimator: gives the settings of the search, such as ``alpha`` and ``covariates``.

        Returns:
            A table like ``Binacox.cut_point_table_``. Its ``attrs["adjusted_for"]`` lists the parts of the score that
                added to the cut-points, which are ``"other inputs"``, ``"interactions"``, both or neither.
        """
        with _evaluating(self._module) as module:
            alone = (Binacox(ties=self._ties) if estimator is None else clone(estimator)).fit(X, self._y)
            inputs = fit_of(alone).inputs
            features = inputs.read(X).values[:, :]
            numbers = np.unique(inputs.sources, return_inverse=True)[1]
            blocks = [_blocks(argument, features, numbers) for argument in self._inputs]
            parts = parts_of(module, self._inputs, blocks, alone.random_state)
            if not isinstance(X, pd.DataFrame):
                X = pd.DataFrame(
                    as_matrix(X).numpy(force=True) if isinstance(X, Tensor) else X, columns=alone.feature_names_in_
                )
            tested = tested_given(parts, alone, X, self._outcome)
        table = tested.model.cut_point_table_
        table.attrs["adjusted_for"] = tested.parts
        return table


class _WithDefaultDevice(nn.Module):
    """The user's module under the default device that the user set, which the code around it must not have."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module
        self.default = torch.get_default_device()

    def forward(self, *arguments: Any) -> Tensor:
        with nullcontext() if self.default.type == "cpu" else self.default:
            return self.module(*arguments)


@contextmanager
def _evaluating(module: nn.Module) -> Iterator[nn.Module]:
    wrapped = _WithDefaultDevice(module)
    with evaluating(module), cpu_by_default():
        yield wrapped


def _blocks(tensor: Input, features: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """For each column of an input, the number of the feature that it is a copy of, or ``OTHER``."""
    if not isinstance(tensor, Tensor) or tensor.ndim > 2:
        return np.array([OTHER])
    columns = tensor.reshape(len(tensor), -1)[:_COMPARED_ROWS].double().numpy(force=True)
    features = features[:_COMPARED_ROWS]
    is_known = (~np.isnan(features)).astype(np.float32)  # the input may have any filling in the other rows
    counts = is_known.sum(0)[:, None].clip(1)
    ranks = _centred_ranks(features)
    ranks /= np.linalg.norm(ranks, axis=0).clip(1e-9)
    blocks = []
    for own in torch.from_numpy(_centred_ranks(columns)).split(500, dim=1):
        squares = is_known.T @ own.square().numpy() - (is_known.T @ own.numpy()) ** 2 / counts
        correlations = abs(ranks.T @ own.numpy()) / np.sqrt(squares.clip(0.1))
        blocks.append(np.where(correlations.max(0) > _COPY, numbers[correlations.argmax(0)], OTHER))
    return np.concatenate(blocks)


def _centred_ranks(matrix: np.ndarray) -> np.ndarray:
    """A missing value gets 0."""
    middle = ((~np.isnan(matrix)).sum(0) + 1) / 2
    return np.nan_to_num(rankdata(matrix, axis=0, nan_policy="omit") - middle).astype(np.float32)
