"""The Cox loss of a batch with no weights, strata or late entry, in one pass and at any span of scores."""

import numpy as np

from .runtime import kernel
from .stable_loss import LOWEST


@kernel
def are_outcomes(time: np.ndarray, event: np.ndarray) -> bool:
    valid = True
    for i in range(len(time)):
        valid &= (time[i] >= 0) & (time[i] < np.inf) & ((event[i] == 0) | (event[i] == 1))
    return valid


@kernel
def plain_loss(scores: np.ndarray, time: np.ndarray, event: np.ndarray, order: np.ndarray, efron: bool) -> tuple:
    """The loss and its gradient with no weights, strata or late entry. ``order`` sorts the rows by time."""
    n = len(order)
    scores = scores[order]
    time = time[order]
    event = event[order]
    risk = np.empty(n)
    hazard = np.zeros(n)  # what each time adds, kept at its first row
    spared = np.zeros(n)  # the part of that which Efron's rule spares the tied events
    rescale = np.ones(n)
    top = LOWEST
    total = loss = 0.0
    stop = n
    while stop > 0:
        start = stop - 1
        highest = max(top, scores[start])
        while start > 0 and time[start - 1] == time[start]:
            start -= 1
            highest = max(highest, scores[start])
        if highest > top:
            rescale[stop - 1] = np.exp(top - highest)
            total *= rescale[stop - 1]
            top = highest
        deaths = 0
        dying = 0.0
        for i in range(start, stop):
            risk[i] = np.exp(scores[i] - top)
            total += risk[i]
            if event[i]:
                deaths += 1
                dying += risk[i]
                loss += top - scores[i]
        terms = deaths if efron else min(deaths, 1)
        for k in range(terms):
            left = total - dying * k / deaths
            loss += deaths / terms * np.log(left)
            hazard[start] += deaths / terms / left
            spared[start] += k / deaths / left
        stop = start
    gradient = np.empty(n)
    cumulative = relief = 0.0
    for i in range(n):
        if i == 0 or time[i] != time[i - 1]:
            cumulative += hazard[i]
            relief = spared[i]
        gradient[order[i]] = (risk[i] * (cumulative - relief * event[i]) - event[i]) / n
        cumulative *= rescale[i]
    return loss / n, gradient
