"""The criterion and each move of the search, against brute force on small problems."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from statsmodels.duration.hazard_regression import PHReg
from test_independence import QUICK, composite

from binacox_torch import Binacox, simulate
from binacox_torch.core.design import Design
from binacox_torch.core.jumps import Jumps, Steps
from binacox_torch.core.problem import Problem
from binacox_torch.data.outcome import as_outcome
from binacox_torch.method.cuts.compiled.segmentation import Limits, best_cuts
from binacox_torch.method.cuts.compiled.tails import critical_values, process_of, processes_of
from binacox_torch.method.cuts.criterion import Criterion
from binacox_torch.method.cuts.descent import Descent
from binacox_torch.method.inference.regression import sample_of
from binacox_torch.study.variants import STAGES


class Small:
    """Three correlated features of four bins: 512 sets of cuts, each of which statsmodels can fit."""

    def __init__(self, seed, truth):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=(3, 400)) + 0.7 * rng.normal(size=400)
        self.bins = (values.argsort().argsort() // 100).astype(np.uint8)
        self.columns = np.array([self.bins[jump // 3] > jump % 3 for jump in range(9)], float).T
        self.time = rng.exponential(size=400) / np.exp(self.columns[:, list(truth)] @ list(truth.values()))
        sample = sample_of(as_outcome(pd.DataFrame({"time": self.time, "event": True})), "breslow")
        problem = Problem(Design(self.bins, np.full(3, 4), 3), np.zeros((0, 400)), sample)
        self.criterion = Criterion(0.05, 3, 0.05, 3)
        self.processes = processes_of(np.full((3, 4), 100.0), 20.0)
        self.descent = Descent(problem, self.criterion)

    def deviance(self, jumps):
        if not len(jumps):
            return 2 * np.log(np.arange(1, 401)).sum()
        return -2 * PHReg(self.time, self.columns[:, list(jumps)]).fit().llf

    def value(self, jumps):
        counts = np.bincount(np.array(jumps, int) // 3, minlength=3)
        return self.deviance(jumps) + self.criterion.price(self.processes, counts)


def steps(*jumps):
    return Steps(Jumps.of(*np.divmod(np.array(jumps, int), 3)), np.zeros(len(jumps)), np.zeros(0))


def numbers(model):
    return tuple(3 * model.steps.jumps.features + model.steps.jumps.edges)


@pytest.mark.parametrize("width", [2, 10, 255])
def test_critical_values_match_a_simulated_brownian_bridge(width):
    rows = np.arange(width + 1) * 10.0
    share = rows[(rows >= 0.05 * rows[-1]) & (rows <= 0.95 * rows[-1])] / rows[-1]
    walk = np.random.default_rng(0).normal(size=(20_000, width)).cumsum(1) / np.sqrt(width)
    bridge = walk[:, np.rint(share * width).astype(int) - 1] - share * walk[:, -1:]
    limit = critical_values(np.array([0.02]), np.array([process_of(rows, 0.05 * rows[-1])]))
    assert 0.014 < ((bridge**2 / (share * (1 - share))).max(1) > limit).mean() < 0.024


def test_the_price_is_the_sum_of_the_critical_values_at_the_stated_levels():
    first = [0.05 * 1 / 12, 0.05 * 2 / 12, 0.05 * 0.2]
    further = [0.05 * 1 / 4, 0.05 * 2 / 5]
    price = Criterion(0.05, 12, 0.05, 9).price(np.zeros((4, 2)), np.array([1, 0, 3, 1]))
    assert price == pytest.approx(chi2.isf(first + further, 1).sum(), abs=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_a_feature_gets_the_best_of_all_subsets_of_its_cuts(seed):
    rng = np.random.default_rng(seed)
    by_bin = np.stack([rng.poisson(10 * rng.choice([0.4, 1, 2], 8)), np.full(8, 10), rng.integers(5, 30, 8)])
    totals = np.pad(by_bin.cumsum(1), ((0, 0), (1, 0))).astype(float)

    def net(cuts):
        observed, expected, rows = np.diff(totals[:, [0, *cuts, 8]]) + np.array([[0.5], [0.5], [0]])
        gain = 2 * observed @ np.log(observed / expected) - 3 * len(cuts) - 2 * bool(cuts)
        return gain if rows.min() >= 20 else -np.inf

    best = max((cuts for k in range(3) for cuts in itertools.combinations(range(1, 8), k)), key=net)
    bounds, gain = best_cuts(totals, np.arange(9), Limits(20.0, 2, 0.5), 5.0, 3.0)
    assert tuple(bounds[1:-1]) == best
    assert gain == pytest.approx(net(best) - net(()))


def test_a_model_has_the_value_of_its_deviance_and_price():
    small = Small(0, {1: 0.8, 5: -0.7})
    sets = [(), (1,), (1, 5), (0, 1, 5, 7)]
    ours = np.array([small.descent.fitted(steps(*jumps)).value for jumps in sets])
    theirs = np.array([small.value(jumps) for jumps in sets])
    np.testing.assert_allclose(ours - ours[0], theirs - theirs[0], atol=0.1)


@pytest.mark.parametrize(
    ("start", "move"), [((1,), "add"), ((0, 5), "move"), ((1, 5, 7), "drop"), ((1, 8), "exchange")]
)
def test_a_descent_makes_the_one_move_that_brute_force_would(start, move):
    small = Small(0, {1: 1.0, 5: -0.9})
    neighbours = [own for k in range(4) for own in itertools.combinations(range(9), k) if len({*own} ^ {*start}) <= 2]
    best = min(neighbours, key=small.value)
    assert best == (1, 5), move
    assert numbers(small.descent.descended(steps(*start))) == best


@pytest.mark.parametrize("seed", range(4))
def test_dropping_is_backward_elimination_by_likelihood_ratios(seed):
    small = Small(seed, {0: 0.9, 2: -0.8, 4: 0.6})
    jumps = list(range(9))
    while jumps:
        counts = np.bincount(np.array(jumps) // 3, minlength=3)
        costs = small.criterion.costs(small.processes, np.count_nonzero(counts), len(jumps) - np.count_nonzero(counts))
        whole = small.deviance(jumps)
        ratios = np.array([small.deviance([other for other in jumps if other != jump]) - whole for jump in jumps])
        margins = ratios / [costs[int(counts[jump // 3] > 1), jump // 3] for jump in jumps]
        if margins.min() >= 1:
            break
        del jumps[margins.argmin()]
    assert numbers(small.descent.dropped(steps(*range(9)))) == tuple(jumps)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_reaches_the_least_criterion_of_all_sets(seed):
    rng = np.random.default_rng(seed)
    small = Small(seed, dict(zip(rng.permutation(9)[:3].tolist(), [0.8, -0.7, 0.5], strict=True)))
    least = min(
        small.descent.fitted(steps(*own)).value for k in range(10) for own in itertools.combinations(range(9), k)
    )
    assert small.descent.best(steps(), rng).value == pytest.approx(least, abs=0.1)


def test_annealing_gets_past_the_minimum_where_a_descent_stops():
    X, y, _ = simulate(400, 30, random_state=0)
    bins = (X.rank().to_numpy().T.copy() - 1) // 10
    sample = sample_of(as_outcome(y), "breslow")
    problem = Problem(Design(bins.astype(np.uint8), np.full(30, 40), 39), np.zeros((0, 400)), sample)
    descent = Descent(problem, Criterion(0.05, 30, 0.05, 9))
    assert descent.best(steps(), np.random.default_rng(0)).value < descent.best(steps(), None).value - 20


def test_the_finish_puts_a_cut_on_the_value_with_the_greatest_likelihood():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    y = pd.DataFrame({"time": rng.exponential(size=400) / np.exp(1.5 * (x > 0.3)), "event": True})
    near = x[abs(x - 0.3) < 0.2]
    deviances = {cut: -2 * PHReg(y["time"], 1.0 * (x > cut)).fit().llf for cut in near}
    (cut,) = Binacox(n_cuts=5, subdivisions=2, **QUICK).fit(x[:, None], y).cut_points_["x0"]
    assert deviances[cut] < min(deviances.values()) + 0.5  # a move holds the baseline hazard fixed


def test_the_swap_gives_a_composite_up_for_its_parts_which_the_criterion_would_not():
    X, y = composite(np.random.default_rng(1))
    with STAGES["no swap"].change():
        table = Binacox(**QUICK).fit(X, y).cut_point_table_
    assert "decoy" in set(table["feature"][~table["independent"]])
    assert set(Binacox(**QUICK).fit(X, y).cut_points_) == {"x0", "x1", "x2", "x3", "x4"}
