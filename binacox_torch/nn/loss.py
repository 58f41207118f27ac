"""The Cox loss."""

import numpy as np
import torch
from torch import Tensor

from .. import defaults
from ..choices import Ties
from .bins import Array
from .risk_table import RiskTable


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

    It is computed in float64, and is finite while the scores span less than about 1,300. With no event it is 0.
    For many losses on the same rows, build :class:`RiskSets` once.

    Args:
        log_risk: ``(n,)`` scores; higher is riskier.
        time: ``(n,)`` times of the event or of censoring, 0 or more.
        event: ``(n,)``, 1 or True for an event and 0 or False for censoring.
        ties: ``"breslow"`` or ``"efron"``.
        weights: ``(n,)`` case weights, 0 or more.
        strata: ``(n,)`` labels; each stratum has its own baseline hazard.
        entry: ``(n,)`` times of delayed entry; a row is at risk on ``(entry, time]``.

    Returns:
        A scalar, in the dtype of ``log_risk`` but at least float32.

    Example:
        >>> cox_loss(torch.zeros(2), torch.tensor([1.0, 2.0]), torch.tensor([1, 0]))
        tensor(0.3466)
    """
    time = (time if isinstance(time, Tensor) else torch.from_numpy(np.array(time))).to(log_risk.device)
    return RiskTable.of(time, event, ties=ties, weights=weights, strata=strata, entry=entry).loss(log_risk)
