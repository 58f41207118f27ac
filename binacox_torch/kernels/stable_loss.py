"""The Cox loss at any span of scores: each sum of risks is kept relative to the highest score in it."""

import numpy as np
import torch
from torch import Tensor

from .risk import RiskMap
from .runtime import kernel

_LOWEST = -1e300  # the highest score of an empty set; finite, so that differences are never NaN


def stable_loss(risk_map: RiskMap, scores: Tensor) -> Tensor:
    """The loss of ``(n,)`` float64 scores under any risk sets, in differentiable tensor operations."""
    segment = risk_map.segment
    put = risk_map.put.flatten()
    mass = risk_map.put_scale * risk_map.weight
    placed = torch.where(mass > 0, scores, _LOWEST).flatten()
    tops = scores.new_full(segment.shape, _LOWEST).scatter_reduce(0, put, placed.detach(), "amax")
    sums = torch.zeros_like(tops).index_add(0, put, mass.flatten() * (placed - tops[put]).exp())
    shift = 1
    while shift < len(scores):  # no segment is longer than the rows
        earlier = torch.where(segment[shift:] == segment[:-shift], tops[:-shift], -torch.inf)
        top = torch.maximum(tops[shift:], earlier)
        merged = sums[shift:] * (tops[shift:] - top).exp() + sums[:-shift] * (earlier - top).exp()
        sums = torch.cat([sums[:shift], merged])
        tops = torch.cat([tops[:shift], top])
        shift *= 2
    parts = tops[risk_map.get]
    top = parts.amax(0)
    totals = (risk_map.get_scale * sums[risk_map.get] * (parts - top).exp()).sum(0)
    dies = risk_map.term_weight > 0
    terms = risk_map.term_weight * torch.where(dies, totals, 1.0).log()
    return (terms + risk_map.event_weight * torch.where(dies, top - scores, 0.0)).sum()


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
    top = _LOWEST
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
