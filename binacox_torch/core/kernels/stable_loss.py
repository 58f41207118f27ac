"""The Cox loss at any span of scores: each sum of risks is kept relative to the highest score in it."""

import torch
from torch import Tensor

from .risk import RiskMap

LOWEST = -1e300  # the highest score of an empty set; finite, so that differences are never NaN


def stable_loss(risk_map: RiskMap, scores: Tensor) -> Tensor:
    """The loss of ``(n,)`` float64 scores under any risk sets, in differentiable tensor operations."""
    segment = risk_map.segment
    put = risk_map.put.flatten()
    mass = risk_map.put_scale * risk_map.weight
    placed = torch.where(mass > 0, scores, LOWEST).flatten()
    tops = scores.new_full(segment.shape, LOWEST).scatter_reduce(0, put, placed.detach(), "amax")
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
