"""A matrix that stays on disk gives what it gives in memory."""

import errno
import os
import subprocess
import sys

import anndata
import numpy as np
import pandas as pd
import pytest
from conftest import make_cohort
from scipy import sparse

from binacox_torch import Binacox, InputError, binacox_path, screen
from binacox_torch.core.kernels import runtime

QUICK = {"n_resamples": 10, "n_folds": 3}


@pytest.fixture
def cohort(monkeypatch):
    monkeypatch.setattr(runtime, "_CELLS_PER_CHUNK", 20_000)  # so that there are several blocks
    X, y = make_cohort(250, 90)
    X.iloc[::7, 1] = X.iloc[::5, 70] = np.nan
    X.index = y.index = [f"p{i}" for i in range(250)]
    return X.astype("float32"), y


def saved(X, form, path):
    values = X.to_numpy()
    if form == "parquet":
        X.to_parquet(path, row_group_size=100)
    elif form in "CF":
        with path.open("wb") as file:
            np.save(file, np.array(values, order=form))
    else:
        matrix = {"dense": values, "csr": sparse.csr_matrix(values), "csc": sparse.csc_matrix(values)}[form]
        anndata.AnnData(matrix, X[[]].assign(age=np.arange(len(X)) % 9), X.T[[]]).write_h5ad(path)
    return path


def assert_same(there, here, X):
    assert len(here.cut_points_) >= 2
    pd.testing.assert_frame_equal(there.cut_point_table_, here.cut_point_table_)
    pd.testing.assert_frame_equal(there.card_table_, here.card_table_)
    np.testing.assert_allclose(there.predict(X), here.predict(X), atol=1e-9)
    assert there.notes_ == here.notes_


@pytest.mark.parametrize("form", ["parquet", "C", "F", "dense", "csr", "csc"])
def test_each_format_gives_the_fit_of_its_table(cohort, form, tmp_path):
    X, y = cohort
    there = Binacox(**QUICK).fit(saved(X, form, tmp_path / "X.h5ad"), y)  # whose name plays no part
    assert_same(there, Binacox(**QUICK).fit(X, y), X)


def test_categories_covariates_a_treatment_and_a_competing_event(cohort, tmp_path):
    X, y = cohort
    rng = np.random.default_rng(0)
    X.insert(40, "site", rng.choice(["a", "b", "c"], 250))
    X = X.assign(grade=pd.Categorical(rng.choice(3, 250).astype(str), ordered=True), arm=rng.integers(2, size=250))
    y = y.assign(competing=~y["event"] & (rng.random(250) < 0.5))
    options = QUICK | {"covariates": ["x4", "site"], "treatment": "arm"}
    there, here = (Binacox(**options).fit(own, y) for own in (saved(X, "parquet", tmp_path / "X"), X))
    assert_same(there, here, X)
    pd.testing.assert_frame_equal(there.benefit_table_, here.benefit_table_)


def test_a_named_column_of_obs_is_read_by_the_screen_and_the_path(cohort, tmp_path):
    X, y = cohort
    path = str(saved(X, "csr", tmp_path / "X.h5ad"))
    X = X.assign(age=np.arange(250) % 9)
    pd.testing.assert_frame_equal(*(screen(own, y, "cut", covariates=["age"]) for own in (path, X)))
    pd.testing.assert_frame_equal(screen(path, y), screen(X.drop(columns="age"), y))
    there, here = (binacox_path(own, y, [0.03], covariates=["age"]) for own in (path, X))
    assert there.layer(0).cut_points() == here.layer(0).cut_points() != {}


def test_faults_are_named(cohort, tmp_path, monkeypatch):
    X, y = cohort
    path = saved(X, "parquet", tmp_path / "X.parquet")
    X.to_csv(tmp_path / "X.csv")
    (tmp_path / "cut.parquet").write_bytes(path.read_bytes()[:5000])
    for name, message in {"X.csv": "not Parquet", "none": "no file", "cut.parquet": "cut off"}.items():
        with pytest.raises(InputError, match=message):
            Binacox().fit(tmp_path / name, y)
    with pytest.raises(InputError, match="different orders"):
        Binacox().fit(path, y[::-1])
    with pytest.raises(InputError, match="only fit, screen and binacox_path"):
        Binacox(0.1, n_resamples=0).fit(path, y).predict(path)

    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "posix_fallocate", full, raising=False)
    with pytest.raises(InputError, match="TMPDIR"):
        Binacox().fit(path, y)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's memory from /proc")
def test_the_matrix_is_never_resident():
    code = """if True:
        import re, numpy as np
        from binacox_torch.core.matrix import DiskArray, Matrix
        peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
        before = peak()
        lines = DiskArray(10_000, 10_000, np.float32)
        for first in range(0, 10_000, 100):
            lines[first : first + 100] = np.ones((100, 10_000), np.float32)
        print(Matrix(lines)[::500, :].sum(), (peak() - before) / 1000)
    """
    total, megabytes = map(float, subprocess.run([sys.executable, "-c", code], capture_output=True).stdout.split())
    assert total == 20 * 10_000
    assert megabytes < 200  # of 400
