import json
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import add_design, make_cohort
from pytorch_lightning import Trainer

from binacox_torch import Binacox, BinacoxLayer, InputError, LitBinacox, SurvivalDataModule
from binacox_torch.data.encoding import Encoding
from binacox_torch.estimator.binacox import fit_of

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    X, y = make_cohort()
    X, y, file = X.assign(site=["a", "b", "c"] * 100), add_design(y), tmp_path_factory.mktemp("saved") / "model.pt"
    options = {"edges": {"x1": np.linspace(-1, 1, 9)}, "penalty_weights": pd.Series(np.ones(7)), "n_folds": np.int64(3)}
    model = Binacox(covariates=np.array(["x2"]), n_resamples=10, **options).fit(X, y)
    model.save(file)
    return model, X, y, file


def test_a_loaded_model_is_whole_and_predicts_the_same_to_the_bit(saved):
    model, X, y, file = saved
    assert torch.load(file, weights_only=True)["binacox_model_format"] == 4
    loaded = Binacox.load(file)
    for which in ("risk", "points", "card"):
        curves = (m.predict_survival_function(X, model=which, strata=y["strata"]) for m in (model, loaded))
        pd.testing.assert_frame_equal(*curves, check_exact=True)
        assert np.array_equal(loaded.predict(X, model=which), model.predict(X, model=which))
    for name, value in vars(model).items():
        if name.endswith("_"):
            (pd.testing.assert_frame_equal if isinstance(value, pd.DataFrame) else np.testing.assert_equal)(
                getattr(loaded, name), value
            )


def assert_same(found, expected):
    if is_dataclass(expected):
        assert type(found) is type(expected)
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        assert_same(list(found.values()), list(expected.values()))
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, check_exact=True, check_dtype=len(expected) > 0)
    elif isinstance(expected, BinacoxLayer):
        assert_same(found.state_dict(), expected.state_dict())
    elif isinstance(expected, Encoding):
        assert found.state() == expected.state()
    else:
        np.testing.assert_array_equal(found, expected)


def test_every_field_of_a_trials_fit_comes_back(tmp_path):
    X, y = make_cohort()
    X["arm"] = ["drug", "placebo"] * 150
    y["competing"] = ~y["event"] & (y.index % 3 == 0)
    model = Binacox(treatment="arm", covariates=["x4"], n_cuts=8, n_folds=2, n_resamples=0).fit(X, y)
    model.save(tmp_path / "model.pt")
    fit = replace(fit_of(model), fitted_rows=None)
    assert [name for name, value in vars(fit).items() if value is None] == ["network", "cohorts", "fitted_rows"]
    assert_same(fit_of(Binacox.load(tmp_path / "model.pt")), fit)


def test_a_checkpoints_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "last.ckpt").write_bytes(b"")
    with pytest.raises(InputError, match="is damaged"):
        Binacox(0.05, solver="proximal", trainer={"ckpt_path": "~/last.ckpt"}, n_resamples=0).fit(*make_cohort())


def test_damaged_foreign_and_newer_files_are_named(saved, tmp_path):
    data, file = saved[3].read_bytes(), tmp_path / "model.pt"
    flipped = bytearray(data)
    flipped[data.index(saved[0].bin_edges_["x0"][:2].tobytes())] ^= 1
    for content in (data[: len(data) // 2], b"", b"time,event", flipped):
        file.write_bytes(content)
        with pytest.raises(InputError, match="cut off, damaged or not"):
            Binacox.load(file)
    for content, message in (
        ({"weight": torch.ones(1)}, "not a binacox model"),
        ({"binacox_model_format": 99}, "Upgrade"),
    ):
        torch.save(content, file)
        with pytest.raises(InputError, match=message):
            Binacox.load(file)


def test_a_model_of_format_1_still_opens():
    model, expected = Binacox.load(SAVED / "model_format_1.pt"), json.loads((SAVED / "model_format_1.json").read_text())
    X = pd.DataFrame(expected["X"])
    assert {name: cuts.tolist() for name, cuts in model.cut_points_.items()} == expected["cut_points"]
    np.testing.assert_allclose(model.predict(X), expected["risk"], rtol=1e-14)
    np.testing.assert_allclose(model.predict(X, model="points"), expected["points"], rtol=1e-14)
    np.testing.assert_allclose(model.predict_survival_function(X, [5], strata=[0, 1, 2])[5], expected["survival"])


@pytest.mark.filterwarnings("ignore")
def test_a_checkpoint_of_format_1_still_opens_and_resumes():
    file, (X, y) = SAVED / "checkpoint_format_1.ckpt", make_cohort()
    module = LitBinacox.load_from_checkpoint(file, model=BinacoxLayer(5, 6, dtype=torch.float64), weights_only=True)
    assert (module.gamma, sorted(module.model.cut_points())[:2]) == (0.05, [0, 1])
    trainer = Trainer(max_epochs=200, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(module, SurvivalDataModule(torch.tensor(X.to_numpy()), y["time"], y["event"]), ckpt_path=file)
    assert trainer.optimizers[0].converged
