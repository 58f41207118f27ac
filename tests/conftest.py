from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


def pytest_addoption(parser):
    parser.addoption("--first-seed", type=int, default=10_000, help="of the slow tier, which any fresh seed passes")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def lazy():
    """A second device that computes on the CPU, but raises on mixed devices and on .numpy()."""
    import torch._lazy.ts_backend

    torch._lazy.ts_backend.init()
    return "lazy"


@pytest.fixture(params=["cpu", "lazy"])
def device(request):
    return request.getfixturevalue("lazy") if request.param == "lazy" else "cpu"


def make_cohort(n=300, p=5, seed=0, ties=True):
    """Steps in x0 (at 0) and x1 (at 0.5), with a discrete column and a mostly-zero one, so that bins are unequal."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    X[:, 2] = rng.integers(0, 4, n)
    X[:, 3] *= rng.random(n) < 0.3
    death = rng.exponential(size=n) / np.exp(1.5 * (X[:, 0] > 0) - 1.2 * (X[:, 1] > 0.5))
    censoring = rng.exponential(2.0, size=n)
    time = np.minimum(death, censoring)
    y = pd.DataFrame({"time": np.ceil(time * 20) if ties else time, "event": death <= censoring})
    return pd.DataFrame(X, columns=[f"x{j}" for j in range(p)]), y


def add_design(y, seed=0):
    """The outcome with case weights, strata and delayed entry."""
    rng = np.random.default_rng(seed)
    entry = np.floor(y["time"] * rng.random(len(y)) * (rng.random(len(y)) < 0.5))
    return y.assign(weight=rng.integers(1, 4, len(y)) / 2, strata=rng.integers(0, 3, len(y)), entry=entry)


def naive_loss(score, y, ties="breslow"):
    """The partial likelihood, one event time at a time, in differentiable float64."""
    time, event = y["time"].to_numpy(), y["event"].to_numpy().astype(bool)
    weight = torch.tensor(y["weight"].to_numpy() if "weight" in y else np.ones(len(y)), dtype=torch.float64)
    strata = y["strata"].to_numpy() if "strata" in y else np.zeros(len(y))
    entry = y["entry"].to_numpy() if "entry" in y else np.full(len(y), -1.0)
    counted = weight.numpy() > 0
    total = 0 * score.sum()
    for stratum, moment in set(zip(strata[event & counted], time[event & counted], strict=True)):
        at_risk = counted & (strata == stratum) & (time >= moment) & (entry < moment)
        dying = at_risk & event & (time == moment)
        total = total - (weight * score)[dying].sum()
        for k in range(dying.sum() if ties == "efron" else 1):
            left = weight * (1 - torch.tensor(dying * k / dying.sum()))
            share = weight[dying].mean() if ties == "efron" else weight[dying].sum()
            total = total + share * torch.logsumexp(score[at_risk] + left[at_risk].log(), 0)
    return total / weight.sum()


def naive_violation(X, y, edges, weights, gamma, *, ties="breslow", omega=None, offset=0.0):
    """The optimality test from dense indicators and the naive loss, as a share of gamma."""
    X = np.asarray(X)
    score = sum(w[np.searchsorted(e, X[:, j])] for j, (e, w) in enumerate(zip(edges, weights, strict=True)))
    score = torch.tensor(score + offset, requires_grad=True)
    (residual,) = torch.autograd.grad(naive_loss(score, y, ties), score)
    worst = 0.0
    for j, (edge, weight) in enumerate(zip(edges, weights, strict=True)):
        slope, jump = residual.numpy() @ (X[:, [j]] > edge), np.diff(weight)
        limit = gamma * (1 if omega is None else omega[j])
        worst = np.where(jump == 0, abs(slope) - limit, abs(slope + limit * np.sign(jump))).max(initial=worst)
    return worst / gamma


def blocks_of(layer):
    """A layer's edges and weights without their padding."""
    sizes, edges, weight = (
        layer.n_bins.tolist(),
        layer.edges.cpu().numpy(),
        layer.weight.detach().cpu().double().numpy(),
    )
    return [e[: k - 1] for e, k in zip(edges, sizes, strict=True)], [w[:k] for w, k in zip(weight, sizes, strict=True)]
