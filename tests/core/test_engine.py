"""The lock-step solver, the workers, and what a device gets."""

import shutil
import threading
import weakref

import numba
import numpy as np
import pandas as pd
import pytest
import torch
from benchmark_fit import correlated
from conftest import make_cohort, naive_violation
from simulated_device import DEVICE, SimulatedDevice

from binacox_torch import Binacox, BinacoxLayer, ConvergenceWarning, InputError
from binacox_torch.core import lock_step
from binacox_torch.core.kernels import binning, runtime
from binacox_torch.core.workers import Workers
from binacox_torch.estimator.binacox import fit_of
from binacox_torch.estimator.cohort import BinnedCohort
from binacox_torch.estimator.settings import Settings
from binacox_torch.study.experiments import device as device_check


def test_samples_in_lock_step_each_reach_their_own_optimum_from_any_start(monkeypatch):
    monkeypatch.setattr(lock_step, "_FEWEST_JOINING", 2)
    X, y = make_cohort(120, 90)
    cohort = BinnedCohort.prepare(X, y, Settings(n_cuts=5))
    engine = cohort.engine(Workers())
    (start,) = lock_step.LockStep(engine, [cohort.problem]).solve(0.06, 1e-3)
    masks = np.random.default_rng(0).random((3, 120)) < 0.7
    fits = lock_step.LockStep(engine, list(map(cohort.problem.reweighted, masks)), start).solve(0.04, 1e-6)
    edges = [row[row < np.inf] for row in cohort.binning.edges.numpy()]
    for mask, fit in zip(masks, fits, strict=True):
        weights = [row[: len(own) + 1] for row, own in zip(fit.table(90, 5), edges, strict=True)]
        assert len(fit.jumps) > 10
        assert naive_violation(X[mask], y[mask], edges, weights, 0.04) < 1e-5


def test_a_jump_that_keeps_leaving_and_joining_does_not_hide_a_poor_hessian():
    cohort = BinnedCohort.prepare(*correlated(20_000, 40, seed=6), Settings())
    solver = lock_step.LockStep(cohort.engine(Workers()), [cohort.problem])
    solver.solve(0.002, 1e-2)
    fit = solver.lanes[0].solver
    fit.aim(np.arange(40), 0.002, 1e-6)
    assert fit.solve(most_steps=15)


def test_a_wide_fit_is_the_same_to_the_bit_on_any_number_of_threads():
    X, y = make_cohort(200, 300)
    one, three = (Binacox(n_jobs=count, n_resamples=18, n_folds=3).fit(X, y) for count in (1, 3))
    pd.testing.assert_frame_equal(one.cut_point_table_, three.cut_point_table_, check_exact=True)
    np.testing.assert_array_equal(one.predict(X), three.predict(X))


def test_workers_share_nested_tasks_pass_on_an_error_and_restore_torchs_threads():
    workers = Workers(2)
    before = torch.get_num_threads()
    both = threading.Barrier(2, timeout=30)
    with workers.at_work():
        assert sorted(workers.run(lambda _: both.wait(), range(2))) == [0, 1]
        assert workers.run(lambda k: workers.run(lambda j: j * k, range(3)), range(3))[2] == [0, 2, 4]
        with pytest.raises(ZeroDivisionError):
            workers.run(lambda k: 1 / (k - 5), range(10))
    assert torch.get_num_threads() == before


def test_finished_work_is_let_go_while_the_other_threads_are_busy():
    workers = Workers(2)
    both = threading.Barrier(2, timeout=30)
    with workers.at_work():
        busy = workers.start(lambda: (both.wait(), both.wait()))
        both.wait()
        results = [weakref.ref(result) for result in workers.run(np.zeros, range(3))]
        kept = [result() is not None for result in results]
        both.wait()
        busy()
    assert not any(kept)


def test_a_tensor_stays_on_its_device_and_the_fit_agrees_with_the_cpus():
    X, y = make_cohort(150, 2000)
    values = torch.tensor(X.to_numpy())
    with SimulatedDevice() as device:
        values = values.to(DEVICE)
        there = Binacox(n_jobs=1, n_resamples=10, n_folds=3).fit(values, y)
    assert 1000 < device.operators < 30_000
    assert 100 < device.waits < 3000
    here = Binacox(n_resamples=10, n_folds=3).fit(X, y)
    assert list(there.cut_points_) == list(here.cut_points_) != []
    np.testing.assert_allclose(there.predict(X), here.predict(X), atol=0.01)


def test_predict_runs_where_the_rows_are_or_on_the_estimators_device_in_batches(monkeypatch):
    X, y = make_cohort(300)
    model = Binacox(n_resamples=0).fit(X, y)
    many = torch.tensor(X.to_numpy()).repeat(100, 1)
    expected = model.predict(many)
    seen = []
    forward = BinacoxLayer.forward
    monkeypatch.setattr(BinacoxLayer, "forward", lambda self, X: seen.append((len(X), X.device)) or forward(self, X))
    with SimulatedDevice() as device:
        there = many.to(DEVICE)
        uploaded = device.transferred_bytes
        np.testing.assert_allclose(model.predict(there, batch_size=20_000), expected, atol=1e-12)
        assert device.transferred_bytes - uploaded < uploaded / 3  # the scores are a fifth of the matrix
        np.testing.assert_allclose(model.set_params(device=DEVICE).predict(many), expected, atol=1e-12)
    assert seen == [(20_000, DEVICE), (10_000, DEVICE), (30_000, DEVICE)]
    np.testing.assert_array_equal(model.set_params(device="cuda:99").predict(many), expected)


def test_the_stand_in_refuses_mixed_devices_and_counts_what_moves():
    with SimulatedDevice() as device:
        there = torch.ones(4).to(DEVICE)
        with pytest.raises(RuntimeError, match="same device"):
            there + torch.ones(4)
        assert (there * 2).cpu().tolist() == [2, 2, 2, 2]
    assert (device.transfers, device.transferred_bytes, device.waits) == (2, 32, 1)


def test_the_fit_holds_its_layer_and_lightning_starts_where_the_folds_ended():
    X, y = make_cohort()
    model = Binacox(n_resamples=0).fit(X, y)
    held = fit_of(model).risk.layer
    layer = model.to_layer()
    assert all(torch.equal(own, held.state_dict()[name]) for name, own in layer.state_dict().items())
    layer.weight.data.zero_()
    np.testing.assert_array_equal(model.predict(X), held(torch.tensor(X.to_numpy())).detach())
    assert model.predict(X).std() > 0.5

    trainer = {"max_epochs": 1}
    with pytest.warns(ConvergenceWarning):
        warm, cold = (Binacox(own, solver="proximal", trainer=trainer).fit(X, y) for own in ("cv", model.gamma_))
    assert fit_of(warm).summary.residual < 0.02 < fit_of(cold).summary.residual


def test_the_proximal_solver_on_that_device_agrees_with_the_cpu():
    X, y = make_cohort(150, 250)
    with SimulatedDevice():
        there = Binacox(0.08, solver="proximal", n_resamples=0, device=DEVICE, n_jobs=1).fit(X, y).predict(X)
    here = Binacox(0.08, n_resamples=0).fit(X, y).predict(X)
    assert np.ptp(here) > 0.5
    np.testing.assert_allclose(there, here, atol=1e-3)


def test_the_device_check_passes_a_sound_device_and_fails_a_faulty_one(lazy, monkeypatch):
    assert device_check.measure(lazy, 100, 30, "newton")[0]["agrees"]
    sound = binning._assign_by_tensors
    monkeypatch.setattr(binning, "_assign_by_tensors", lambda values, *others: sound(values + 0.1, *others))
    assert not device_check.measure(lazy, 100, 30, "newton")[0]["agrees"]


def test_a_full_device_says_what_to_do(lazy, monkeypatch):
    def fail(*_):
        raise torch.OutOfMemoryError

    monkeypatch.setattr(binning, "_assign_by_tensors", fail)
    with pytest.raises(InputError, match="run on the CPU") as caught:
        Binacox(device=lazy).fit(*make_cohort())
    assert isinstance(caught.value, torch.OutOfMemoryError)


def test_a_kernel_is_compiled_again_when_one_that_it_calls_has_changed(tmp_path):
    (tmp_path / "caller.py").write_text("from .called import f\n")
    digests = []
    for text in ("f = 1", "f = 2"):
        (tmp_path / "called.py").write_text(text)
        runtime._digest.cache_clear()
        digests.append(runtime._digest(tmp_path / "caller.py"))
    assert digests[0] != digests[1]


def test_a_screened_twin_stands_for_the_first_and_columns_that_only_look_alike_stay():
    X, y = make_cohort()
    X = X.assign(x0=np.exp(5 * X["x0"]), logged=X["x0"])
    assert list(Binacox(screening="cox", n_screened=1, n_resamples=0).fit(X, y).cut_points_) == ["x0"]
    changed = X["x2"] > 1
    copies = pd.DataFrame({"inert": changed * np.sign(X["x4"]), "driver": changed * np.sign(X["logged"])})
    assert list(Binacox(n_resamples=0).fit(copies, y).cut_points_) == ["driver"]


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc", "folder"])
def test_a_damaged_cache_costs_only_a_compilation(tmp_path, monkeypatch, damaged):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def compiled():
        def double(x):
            return 2 * x

        return runtime.kernel(double)

    assert compiled()(2) == 4
    again = compiled()
    if damaged == "folder":  # a file in its place stops even root from writing
        shutil.rmtree(tmp_path / "cache")
        (tmp_path / "cache").touch()
    else:
        next(tmp_path.rglob(damaged)).write_bytes(b"")
    assert again(3) == 6
    assert not again.stats.cache_hits
    mended = compiled()
    assert mended(4) == 8
    assert mended.stats.cache_hits or damaged == "folder"
