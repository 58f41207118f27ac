import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import add_design, make_cohort
from pytorch_lightning import Trainer

from binacox_torch import Binacox, BinacoxLayer, InputError, LitBinacox, SurvivalDataModule

SAVED = Path(__file__).parent / "saved"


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
    assert torch.load(file, weights_only=True)["binacox_model_format"] == 3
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
