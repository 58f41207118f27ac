"""The Cox loss."""

import warnings

import torch
from torch import Tensor

from ... import defaults
from ...choices import Ties
from ...core.binning import as_tensor
from ...core.kernels.plain_loss import are_outcomes, plain_loss
from ...core.kernels.runtime import use_numba
from ...core.kernels.tracing import is_tracing
from ...core.matrix import Array
from ...core.risk_table import KnownLoss, RiskTable, vector

TINY_BATCH = 8  # under so many rows, a batch's own risk sets lose much of a step's height
_PATIENCE = 10  # tiny batches in a row before a warning; an epoch's short last batch is no fault
_tiny_batches = 0


def cox_loss(
    log_risk: Tensor,
    time: Array,
    event: Array,
    *,
    ties: Ties = defaults.TIES,
    weights: Array | None = None,
    strata: Array | None = None,
    entry: Array | None = None,
) -> Tensor:
    """The negative Cox partial log-likelihood, over the number of rows (the sum of ``weights``, if given).

    Each event adds a softmax cross-entropy: that row against its risk set, the rows still followed at its time. So only
    differences between scores matter. It is computed in float64, and is right at any span of scores. With no event it
    is 0.

    For many losses on the same rows, build ``RiskSets`` once. For small batches, use ``ScoreBank``.

    Args:
        log_risk: ``(n,)`` scores; higher is riskier.
        time: ``(n,)`` times of the event or of censoring (the end of follow-up without one), 0 or more.
        event: ``(n,)``, 1 or True for an event and 0 or False for censoring.
        ties: the rule for events at the same time, ``"breslow"`` or ``"efron"``. Efron's is better with many ties.
        weights: ``(n,)`` case weights, 0 or more.
        strata: ``(n,)`` labels; rows are compared only within their stratum.
        entry: ``(n,)`` times of delayed entry; a row is at risk on ``(entry, time]``.

    Returns:
        A scalar, in the dtype of ``log_risk`` but at least float32.

    Examples:
        >>> cox_loss(torch.zeros(2), torch.tensor([1.0, 2.0]), torch.tensor([1, 0]))
        tensor(0.3466)
    """
    time = as_tensor(time).to(log_risk.device)
    if log_risk.requires_grad and not is_tracing():
        _watch_batch_size(log_risk.numel())
    is_plain = weights is None and strata is None and entry is None and ties in ("breslow", "efron")
    if is_plain and use_numba(log_risk) and log_risk.shape == time.shape:
        time = vector("time", time, None)
        times = time.double().numpy()
        events = vector("event", event, time).double().numpy()
        if are_outcomes(times, events):  # otherwise the table names the fault
            scores = log_risk.detach().double().contiguous().numpy()
            loss, gradient = plain_loss(scores, times, events != 0, times.argsort(), ties == "efron")
            return KnownLoss.apply(
                log_risk, loss, torch.from_numpy(gradient), lambda: RiskTable.of(time, event, ties=ties).map
            )
    return RiskTable.of(time, event, ties=ties, weights=weights, strata=strata, entry=entry).loss(log_risk)


def _watch_batch_size(rows: int) -> None:
    global _tiny_batches
    _tiny_batches = _tiny_batches + 1 if rows < TINY_BATCH else 0
    if _tiny_batches == _PATIENCE:
        warnings.warn(
            f"Batches of under {TINY_BATCH} rows have tiny risk sets: effects shrink, and one row teaches nothing. "
            "Pool them with ScoreBank().loss in place of cox_loss.",
            stacklevel=3,
        )
