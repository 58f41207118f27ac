import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from binacox_torch import InputError, prox_binarsity
from binacox_torch.core.kernels import total_variation


def ragged(seed, p=6, width=12):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 30, (p, width)) * (np.arange(width) < rng.integers(1, width + 1, (p, 1)))
    weights = rng.random((p, width - 1)) * (rng.random((p, width - 1)) > 0.1)
    return torch.tensor(rng.normal(size=(p, width)).cumsum(1)), torch.tensor(counts), torch.tensor(weights)


@pytest.mark.parametrize("kind", ["uniform", "feature", "jump", "paper"])
def test_agrees_with_cvxpy(device, kind):
    target, counts, omega = ragged(1)
    counts[:, 0] += counts.sum(1).max() - counts.sum(1)
    n, size = counts[0].sum().item(), 1 + np.log((counts > 0).sum().item())
    size += 2 * np.log(np.log(2 * np.e * n + 24 * np.e))
    given, dense = {
        "uniform": (None, torch.ones_like(omega)),
        "feature": (omega[:, 0], omega[:, :1].expand_as(omega)),
        "jump": (omega, omega),
        "paper": ("paper", torch.full_like(omega, 5.64 * np.sqrt(size / n) + 18.62 * (size + 1) / n)),
    }[kind]
    ours = prox_binarsity(target.to(device), counts.to(device), 0.7, penalty_weights=given).cpu().numpy()
    for j, k in enumerate((counts > 0).sum(1).tolist()):
        x = cp.Variable(k)
        penalty = dense[j, : k - 1].numpy() @ cp.abs(cp.diff(x)) if k > 1 else 0
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target[j, :k].numpy()) / 2 + 0.7 * penalty))
        problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        np.testing.assert_allclose(ours[j, :k], x.value - np.average(x.value, weights=counts[j, :k]), atol=1e-6)
        assert not ours[j, k:].any()


@given(seed=st.integers(0, 10_000), strength=st.sampled_from([0, 0.01, 0.5, 3, 100]), whole=st.booleans())
def test_backends_agree_under_any_metric_and_guess(seed, strength, whole):
    target, counts, omega = ragged(seed, p=30, width=40)
    metric = torch.rand_like(target) + 0.1
    if whole:  # whole numbers put duals exactly on their bounds
        target, omega, metric = target.round(), omega.round(), torch.ones_like(target)
    arguments = target, metric, strength * omega, counts.double() / counts.sum(1, keepdim=True), (counts > 0).sum(1)
    compiled = total_variation.fuse(*arguments)
    for guess in (None, torch.randn_like(target)):
        torch.testing.assert_close(total_variation._fuse_by_tensors(*arguments, guess), compiled, rtol=0, atol=1e-10)


def test_the_guard_against_cycling_reaches_the_same_answer(monkeypatch):
    target, counts, omega = ragged(3)
    arguments = target, torch.ones_like(target), omega, counts.double() / counts.sum(1, True), (counts > 0).sum(1)
    monkeypatch.setattr(total_variation, "_BOLD_ROUNDS", 0)
    torch.testing.assert_close(total_variation._fuse_by_tensors(*arguments, None), total_variation.fuse(*arguments))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_unequal_counts_leave_fused_weights_equal_to_the_bit(device, dtype):
    target = (torch.arange(51) // 17 + 0.01 * torch.randn(2, 51)).to(dtype)
    target[1] *= 0.001
    counts = torch.randint(1, 50, (2, 51))
    fused = prox_binarsity(target.to(device), counts.to(device), 0.5, penalty_weights=[1, 1]).cpu()
    assert fused.dtype == dtype
    assert len(fused[0].unique()) < 12
    assert ((fused[0].diff() == 0) | (fused[0].diff().abs() > 1e-5)).all()
    assert not fused[1].any()
    assert (fused * counts).sum().abs() < 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"strength": -1}, "strength is -1"),
        ({"counts": torch.ones(2, 3)}, "both need"),
        ({"counts": torch.zeros(2, 4)}, "at least one row"),
        ({"penalty_weights": [1, 2, 3]}, r"give \(2,\)"),
        ({"penalty_weights": [1, -2]}, "0 or more"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        prox_binarsity(**{"weight": torch.zeros(2, 4), "counts": torch.ones(2, 4), "strength": 1, **change})
