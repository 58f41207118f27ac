"""The scans, the lock-step solver, the workers, and what a device gets."""

import shutil
import sys
import threading

import numba
import numpy as np
import pandas as pd
import pytest
import torch
from conftest import ROOT, make_cohort, naive_violation

from binacox_torch import Binacox, InputError
from binacox_torch.core import lock_step
from binacox_torch.core.engine import Engine
from binacox_torch.core.kernels import binning, runtime
from binacox_torch.core.scanner import Scanner
from binacox_torch.core.workers import Workers
from binacox_torch.estimator.cohort import BinnedCohort
from binacox_torch.estimator.settings import Settings
from binacox_torch.study.experiments import device as device_check

sys.path.append(str(ROOT / "scripts"))
from simulated_device import DEVICE, SimulatedDevice


@pytest.mark.parametrize(("count", "width"), [(1, 7), (5, 2), (19, 256)])
def test_a_scan_matches_dense_indicators(device, count, width, monkeypatch):
    monkeypatch.setattr(runtime, "_CELLS_PER_CHUNK", 300)
    rng = np.random.default_rng(0)
    bins = rng.integers(width, size=(11, 70), dtype=np.uint8)
    scale = rng.random((11, width - 1))
    gradients = rng.normal(size=(count, 70))
    sums = np.einsum("ki,jei->kje", gradients, bins[:, None] > np.arange(width - 1)[:, None])
    found = Scanner(bins, scale, Workers(), torch.device(device)).scan(list(gradients))
    np.testing.assert_allclose(found, (abs(sums) * scale).max(2), atol=1e-5)


def test_samples_in_lock_step_each_reach_their_own_optimum_from_any_start(monkeypatch):
    monkeypatch.setattr(lock_step, "_FEWEST_JOINING", 2)
    X, y = make_cohort(120, 90)
    cohort = BinnedCohort.prepare(X, y, Settings(n_cuts=5))
    engine = Engine(cohort.problem, Workers(), torch.device("cpu"))
    (start,) = lock_step.LockStep(engine, [cohort.problem]).solve(0.06, 1e-3)
    masks = np.random.default_rng(0).random((3, 120)) < 0.7
    fits = lock_step.LockStep(engine, list(map(cohort.problem.reweighted, masks)), start).solve(0.04, 1e-6)
    edges = [row[row < np.inf] for row in cohort.binning.edges.numpy()]
    for mask, fit in zip(masks, fits, strict=True):
        weights = [row[: len(own) + 1] for row, own in zip(fit.table(90, 5), edges, strict=True)]
        assert len(fit.jumps) > 10
        assert naive_violation(X[mask], y[mask], edges, weights, 0.04) < 1e-5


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


def test_a_device_gets_few_large_operations_and_agrees_with_the_cpu():
    X, y = make_cohort(150, 400)
    with SimulatedDevice() as device:
        there = Binacox(device=DEVICE, n_jobs=1).fit(X, y)
    assert 100 < device.operators < 2000
    assert 10 < device.waits < 200
    here = Binacox().fit(X, y)
    assert list(there.cut_points_) == list(here.cut_points_)
    np.testing.assert_allclose(there.predict(X), here.predict(X), atol=0.01)


def test_the_proximal_solver_on_that_device_agrees_with_the_cpu():
    X, y = make_cohort(150, 250)
    with SimulatedDevice():
        there = Binacox(0.08, solver="proximal", n_resamples=0, device=DEVICE, n_jobs=1).fit(X, y)
    here = Binacox(0.08, n_resamples=0).fit(X, y).predict(X)
    assert np.ptp(here) > 0.5
    np.testing.assert_allclose(there.predict(X), here, atol=1e-3)


def test_the_device_check_passes_a_sound_device_and_fails_a_faulty_one(lazy, monkeypatch):
    assert device_check.measure(lazy, 100, 30, "newton")[0]["agrees"]
    sound = binning._edges_by_tensors
    monkeypatch.setattr(binning, "_edges_by_tensors", lambda values, n_cuts: sound(values + 0.1, n_cuts))
    assert not device_check.measure(lazy, 100, 30, "newton")[0]["agrees"]


def test_a_full_device_says_what_to_do(lazy, monkeypatch):
    def fail(*_):
        raise torch.OutOfMemoryError

    monkeypatch.setattr(binning, "_edges_by_tensors", fail)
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
