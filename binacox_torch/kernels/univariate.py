"""One small Cox problem for each feature, all at once."""

import numpy as np
import torch
from torch import Tensor

from .lanes import LANES, zero_rows
from .risk import RiskMap, over_risk_sets, sweep
from .runtime import chunks, kernel, settle, split, use_numba


def expected_by_bin(bins: Tensor, weight: Tensor, risk_map: RiskMap) -> Tensor:
    """``(p, width)`` expected events in each bin, over the sum of weights, when a feature's weights act alone."""
    if not use_numba(bins):
        return torch.cat([_expected_by_tensors(bins[part], weight[part], risk_map) for part in chunks(*bins.shape)])
    expected = np.zeros(weight.shape)
    arrays = bins.numpy(), weight.exp().numpy(), risk_map.arrays, risk_map.weights
    split(_expected, len(bins), 4 * bins.shape[1], *arrays, expected)
    return torch.from_numpy(expected)


def _expected_by_tensors(bins: Tensor, weight: Tensor, risk_map: RiskMap) -> Tensor:
    index = bins.long()
    terms = risk_map.term_weight[:, None]
    risk = (weight.exp().gather(1, index) * risk_map.weight).T
    hazard = torch.where(terms > 0, terms / over_risk_sets(risk_map, risk), 0.0)
    return torch.zeros_like(weight).scatter_add(1, index, (risk * over_risk_sets(risk_map, hazard, transpose=True)).T)


@kernel
def _expected(
    start: int, stop: int, bins: np.ndarray, ratios: np.ndarray, arrays: tuple, weights: tuple, expected: np.ndarray
) -> None:
    n = bins.shape[1]
    weight, _, terms = weights
    risk = zero_rows(n)
    sums = zero_rows(n)
    hazard = zero_rows(n)
    slots = zero_rows(len(arrays[4]))
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        for lane in range(count):
            indexes = bins[first + lane]
            ratio = ratios[first + lane]
            for i in range(n):
                risk[i, lane] = weight[i] * ratio[indexes[i]]
        sweep(arrays, False, risk, slots, sums)
        for i in range(n):
            if terms[i] > 0:
                for lane in range(LANES):
                    hazard[i, lane] = terms[i] / sums[i, lane]
        sweep(arrays, True, hazard, slots, sums)
        for lane in range(count):
            indexes = bins[first + lane]
            row = expected[first + lane]
            for i in range(n):
                row[indexes[i]] += risk[i, lane] * sums[i, lane]


def net_concordance(bins: Tensor, width: int, risk_map: RiskMap) -> np.ndarray:
    """``(p,)`` sums, over events and the rows at risk with them, of the sign of their difference in bins."""
    if not use_numba(bins):
        parts = [_concordance_by_tensors(bins[part].T, width, risk_map) for part in chunks(*bins.shape)]
        return torch.cat(parts).cpu().numpy()
    put, put_scale, get, get_scale, segment = risk_map.arrays
    weight, event_weight, _ = risk_map.weights
    slots = np.concatenate([put, get]).ravel()
    rows = np.tile(np.arange(bins.shape[1]), len(put) + len(get))
    amounts = np.concatenate([put_scale * weight, get_scale * event_weight]).ravel()
    order = np.argsort(slots, kind="stable")  # within a slot, rows join before any event counts them
    order = order[amounts[order] != 0]
    walk = rows[order], amounts[order], order >= put.size, segment[slots[order]]
    signs = np.sign(np.subtract.outer(np.arange(width), np.arange(width))).astype(float)
    net = np.zeros(len(bins))
    split(_concordance, len(bins), 8 * len(order), bins.numpy(), walk, signs, net)
    return net


def _concordance_by_tensors(bins: Tensor, width: int, risk_map: RiskMap) -> Tensor:
    net = risk_map.weight.new_zeros(bins.shape[1])
    for index in range(width):
        balance = over_risk_sets(risk_map, (index - bins.double()).sign() * risk_map.weight[:, None])
        net = net + risk_map.event_weight @ (balance * (bins == index))
        settle(net)
    return net


@kernel
def _concordance(start: int, stop: int, bins: np.ndarray, walk: tuple, signs: np.ndarray, net: np.ndarray) -> None:
    rows, amounts, is_event, segments = walk
    balance = np.zeros(len(signs))  # for each bin: the weight at risk under it, less that over it
    for j in range(start, stop):
        indexes = bins[j]
        for k in range(len(rows)):
            if k == 0 or segments[k] != segments[k - 1]:
                balance[:] = 0.0
            index = indexes[rows[k]]
            amount = amounts[k]
            if is_event[k]:
                net[j] += amount * balance[index]
            else:
                for other in range(len(balance)):
                    balance[other] -= amount * signs[index, other]
