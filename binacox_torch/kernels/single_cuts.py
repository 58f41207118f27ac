"""The likelihood ratio of every cut of each feature alone, against a null model whose log-risks stay as they are.

A cut enters the partial likelihood only through the share of each event's risk set that lies above it. All the cuts of
a feature are fitted together, so that the inner loops vectorise.
"""

import numpy as np

from .lanes import clear
from .likelihood import CoxPoint, RiskArrays
from .runtime import inner, kernel

_LARGEST_SIZE = 15.0  # of a log ratio; a group with no event would take it to infinity
_FACTORS = 32  # so many, of at most exp(_LARGEST_SIZE) each, multiply without overflow
_LEAST_OWN = 0.01  # a cut with less of its information apart from the covariates is one of them


@kernel
def fit_cuts(
    bins: np.ndarray, allowed: np.ndarray, sets: RiskArrays, null: CoxPoint, leanings: np.ndarray, n_rows: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Four ``(p, n_cuts)`` tables, which hold 0 for a cut that is not ``allowed`` or has no information.

    They are the signed root of the likelihood ratio, the log hazard ratio, its information, and how many times less
    information the cut has than it would without covariates and strata. The sums of ``(q, n)`` ``leanings`` over a
    group, squared, are the information that it shares with the covariates.
    """
    p, n_cuts = allowed.shape
    z = np.zeros((p, n_cuts))
    sizes = np.zeros((p, n_cuts))
    information = np.zeros((p, n_cuts))
    inflation = np.zeros((p, n_cuts))
    slots = np.empty((len(sets.carries), n_cuts))
    shares = np.empty((len(null.totals), n_cuts))
    total = sets.term_weight.sum()
    for j in range(p):
        _fill_shares(bins[j], sets, null, slots, shares)
        observed = _above(bins[j], sets.event_weight, n_cuts)
        size = sizes[j]
        expected, variance = _moments(shares, sets.term_weight, size)
        own = variance.copy()
        for q in range(len(leanings)):
            shared = _above(bins[j], leanings[q], n_cuts)
            for k in range(n_cuts):
                own[k] -= shared[k] ** 2
        for k in range(n_cuts):
            if allowed[j, k] and own[k] > _LEAST_OWN * variance[k] and n_rows * variance[k] > 1e-8:
                inflation[j, k] = expected[k] * (total - expected[k]) / total / own[k]
                odds = max(observed[k], 1e-30) / max(total - observed[k], 1e-30)
                size[k] = _within(np.log(odds * (total - expected[k]) / expected[k]), _LARGEST_SIZE)
        curvature = _maximise(shares, sets.term_weight, observed, inflation[j], 1e-7 / n_rows, size)
        normalisers = _log_normalisers(shares, sets.term_weight, size)
        for k in range(n_cuts):
            if inflation[j, k] > 0:
                deviance = 2 * n_rows * max(size[k] * observed[k] - normalisers[k], 0.0)
                z[j, k] = np.sign(size[k]) * np.sqrt(deviance * variance[k] / own[k])
                information[j, k] = n_rows * curvature[k]
    return z, sizes, information, inflation


@inner
def _fill_shares(bins: np.ndarray, sets: RiskArrays, null: CoxPoint, slots: np.ndarray, shares: np.ndarray) -> None:
    """``likelihood.to_terms``, for the risks above each edge."""
    n_cuts = shares.shape[1]
    clear(slots)
    clear(shares)
    for layer in range(len(sets.put)):
        for i in range(len(bins)):
            risk = sets.put_scale[layer, i] * null.risk[i]
            if risk != 0:
                _add(slots[sets.put[layer, i]], risk, bins[i])
    for slot in range(1, len(slots)):
        if sets.carries[slot]:
            for k in range(n_cuts):
                slots[slot, k] += slots[slot - 1, k]
    for layer in range(len(sets.get)):
        for t in range(len(shares)):
            scale = sets.get_scale[layer, t] / null.totals[t]
            slot = sets.get[layer, t]
            for k in range(n_cuts):
                shares[t, k] += scale * slots[slot, k]


@inner
def _add(row: np.ndarray, value: float, count: int) -> None:
    for k in range(count):
        row[k] += value


@inner
def _above(bins: np.ndarray, values: np.ndarray, n_cuts: int) -> np.ndarray:
    """The sums of ``(n,)`` values over the rows above each edge."""
    sums = np.zeros(n_cuts + 1)
    for i in range(len(bins)):
        sums[bins[i]] += values[i]
    for k in range(n_cuts, 0, -1):
        sums[k - 1] += sums[k]
    return sums[1:]


@inner
def _moments(shares: np.ndarray, weights: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the events above each edge, at the given log ratios."""
    ratios = _exp(sizes)
    mean = np.zeros(len(sizes))
    variance = np.zeros(len(sizes))
    for t in range(len(shares)):
        weight = weights[t]
        for k in range(len(sizes)):
            above = shares[t, k] * ratios[k]
            chance = above / (1 - shares[t, k] + above)
            mean[k] += weight * chance
            variance[k] += weight * chance * (1 - chance)
    return mean, variance


@inner
def _maximise(
    shares: np.ndarray, weights: np.ndarray, observed: np.ndarray, tried: np.ndarray, tol: float, sizes: np.ndarray
) -> np.ndarray:
    """Newton's method on the ``sizes`` where ``tried`` is above 0, in place. Returns their information."""
    steps = 0
    while True:
        mean, variance = _moments(shares, weights, sizes)
        gain = 0.0
        for k in range(len(sizes)):
            if tried[k] > 0:
                slope = observed[k] - mean[k]
                size = _within(sizes[k] + _within(slope / max(variance[k], 1e-30), 1.5), _LARGEST_SIZE)
                gain = max(gain, slope * (size - sizes[k]))
                sizes[k] = size
        steps += 1
        if gain < tol or steps == 30:
            return variance


@inner
def _log_normalisers(shares: np.ndarray, weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Sums over the events of the log of the factor by which the risk set grows. Events of one weight share a log."""
    ratios = _exp(sizes)
    sums = np.zeros(len(sizes))
    products = np.ones(len(sizes))
    for t in range(len(shares)):
        for k in range(len(sizes)):
            products[k] *= 1 + shares[t, k] * (ratios[k] - 1)
        if t + 1 == len(shares) or (t + 1) % _FACTORS == 0 or abs(weights[t + 1] / weights[t] - 1) > 1e-12:
            for k in range(len(sizes)):
                sums[k] += weights[t] * np.log(products[k])
                products[k] = 1.0
    return sums


@inner
def _exp(values: np.ndarray) -> np.ndarray:
    result = np.empty(len(values))
    for k in range(len(values)):
        result[k] = np.exp(values[k])
    return result


@inner
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def luck_of_positions(z: np.ndarray, gaps: np.ndarray, tried: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """``(p,)``: the mean noise in the best of each feature's cuts, whose noise is a Markov chain.

    A cut has the correlation ``exp(-gap)`` with the one tried before it. ``noise`` is ``(n_cuts, draws)``.
    """
    draws = noise.shape[1]
    luck = np.zeros(len(z))
    for j in range(len(z)):
        chain = np.zeros(draws)
        highest = np.zeros(draws)
        gained = np.zeros(draws)
        is_first = True
        for k in range(z.shape[1]):
            if tried[j, k]:
                kept = 0.0 if is_first else np.exp(-gaps[j, k])
                fresh = np.sqrt(1 - kept**2)
                observed = z[j, k]
                sign = np.sign(observed)
                is_first = False
                for d in range(draws):
                    chain[d] = kept * chain[d] + fresh * noise[k, d]
                    height = abs(observed + np.sqrt(2.0) * chain[d])
                    gained[d] = sign * chain[d] if height > highest[d] else gained[d]
                    highest[d] = max(highest[d], height)
        luck[j] = max(gained.sum() / draws, 0.0)
    return luck
