import numpy as np
import pandas as pd
import pytest
import torch
from conftest import add_design, make_cohort, naive_loss
from hypothesis import given
from hypothesis import strategies as st
from lifelines import CoxPHFitter
from statsmodels.duration.hazard_regression import PHReg

from binacox_torch import InputError, RiskSets, cox_loss

pytestmark = pytest.mark.filterwarnings("ignore:Batches of under")
TIES = ["breslow", "efron"]


def loss_of(score, y, ties="breslow"):
    design = {"weights": y.get("weight"), "strata": y.get("strata"), "entry": y.get("entry")}
    return cox_loss(score, y["time"], y["event"], ties=ties, **design)


def assert_matches_naive(score, y, ties, device="cpu"):
    ours = score.clone().to(device).requires_grad_()
    naive = score.clone().requires_grad_()
    loss, expected = loss_of(ours, y, ties), naive_loss(naive, y, ties)
    loss.backward()
    expected.backward()
    assert loss.item() == pytest.approx(expected.item(), rel=1e-10, abs=1e-12)
    torch.testing.assert_close(ours.grad.cpu(), naive.grad, rtol=1e-8, atol=1e-12)


@given(
    n=st.integers(1, 40),
    seed=st.integers(0, 1000),
    ties=st.sampled_from(TIES),
    columns=st.sets(st.sampled_from(["weight", "strata", "entry"])),
    spread=st.sampled_from([1, 100, 1e5]),
)
def test_loss_and_gradient_match_the_definition(n, seed, ties, columns, spread):
    y = add_design(make_cohort(n, seed=seed)[1], seed)[["time", "event", *sorted(columns)]]
    assert_matches_naive(torch.tensor(np.random.default_rng(seed).uniform(-spread, spread, n)), y, ties)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("columns", [[], ["weight", "strata"], ["weight", "strata", "entry"]])
def test_wide_scores_and_zero_weights_on_each_device(device, ties, columns):
    y = add_design(make_cohort(70)[1])
    y.loc[y["time"].nlargest(5).index, "weight"] = 0.0
    assert_matches_naive(200 * torch.rand(70, dtype=torch.float64) + 900, y[["time", "event", *columns]], ties, device)


@pytest.mark.parametrize("ties", TIES)
def test_agrees_with_statsmodels(ties):
    X, y = make_cohort()
    y, beta = add_design(y), np.linspace(-1, 1, 5)
    # statsmodels counts a row as at risk at its entry time, so its entries are moved off the event times.
    peer = PHReg(y["time"], X, status=y["event"], ties=ties, strata=y["strata"], entry=y["entry"] + 0.5)
    ours = loss_of(torch.tensor(X.to_numpy() @ beta), y.drop(columns="weight"), ties)
    assert ours.item() * len(y) == pytest.approx(-peer.loglike(beta), rel=1e-12)


@pytest.mark.filterwarnings("ignore")
def test_agrees_with_lifelines():
    X, y = make_cohort()
    y = add_design(y).drop(columns="entry")
    peer = CoxPHFitter().fit(pd.concat([X, y], axis=1), "time", "event", weights_col="weight", strata=["strata"])
    ours = loss_of(torch.tensor(X.to_numpy() @ peer.params_.to_numpy()), y, "efron")
    assert ours.item() * y["weight"].sum() == pytest.approx(-peer.log_likelihood_, rel=1e-9)


@pytest.mark.parametrize("ties", TIES)
def test_gradcheck_to_second_order(ties):
    y = add_design(make_cohort(20)[1])
    score = torch.randn(20, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda s: loss_of(s, y, ties), score)
    assert torch.autograd.gradgradcheck(lambda s: loss_of(s, y, ties), score)


@pytest.mark.parametrize("ties", TIES)
def test_row_order_changes_nothing(ties):
    y, score, order = add_design(make_cohort()[1]), torch.randn(300, dtype=torch.float64), torch.randperm(300)
    assert loss_of(score[order], y.iloc[order.numpy()], ties).item() == pytest.approx(loss_of(score, y, ties).item())


def test_no_event_gives_zero_attached_to_the_graph(device):
    score = torch.randn(4).to(device).requires_grad_()
    loss = cox_loss(score, [0.0, 1, 2, 3], [0, 0, 0, 0])
    loss.backward()
    assert loss.item() == 0
    assert score.grad.tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_scores_lose_nothing_more(dtype):
    y, score = make_cohort()[1], (20 * torch.randn(300)).to(dtype).requires_grad_()
    loss = loss_of(score, y)
    loss.backward()
    assert loss.dtype == torch.float32
    assert loss.item() == pytest.approx(naive_loss(score.double(), y).item(), rel=1e-6)
    assert score.grad.isfinite().all()


def test_close_times_are_not_tied_by_float32_scores():
    assert cox_loss(torch.zeros(2), [1e9, 1e9 + 1], [1, 1]).item() == pytest.approx(np.log(2) / 2)


def test_risk_sets_are_reusable_and_movable(device):
    y = make_cohort(50)[1]
    risk_sets = RiskSets(y["time"], y["event"].astype(int), strata=["a", "b"] * 25).to(device)
    for score in torch.randn(2, 50, dtype=torch.float64):
        expected = naive_loss(score, y.assign(strata=[0, 1] * 25))
        assert risk_sets.loss(score.to(device)).item() == pytest.approx(expected.item())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"log_risk": torch.zeros(3, 1)}, "squeeze"),
        ({"event": [1, 2, 2]}, r"event\[1\] is 2"),
        ({"time": [1, -2, 3]}, r"time\[1\] is -2"),
        ({"time": [1, 2, np.nan]}, r"time\[2\] is nan"),
        ({"event": [1, 0]}, "event has shape"),
        ({"weights": [0, 0, 0]}, "at least one weight"),
        ({"weights": [1, -1, 1]}, r"weights\[1\]"),
        ({"entry": [0, 2, 0]}, r"entry\[1\]"),
        ({"ties": "exact"}, "'breslow' or 'efron'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        cox_loss(**{"log_risk": torch.zeros(3), "time": [1, 2, 3], "event": [1, 0, 1], **change})


def test_huge_stratum_labels_stay_apart_and_missing_ones_are_refused():
    assert cox_loss(torch.zeros(2), [1, 2], [1, 1], strata=torch.tensor([2**60, 2**60 + 1])).item() == 0
    with pytest.raises(InputError, match=r"strata\[1\] is nan"):
        cox_loss(torch.zeros(2), [1, 2], [1, 1], strata=np.array([0, np.nan]))


def test_a_row_masked_by_a_very_low_score_drops_out(device):
    loss = cox_loss(torch.tensor([0, 0, -1e4]).to(device), [1, 2, 3], [1, 0, 0])
    assert loss.item() == pytest.approx(np.log(2) / 3)
