"""What users of torch expect of any module: export, attribution, either Lightning, and their own batches."""

import io
import pickle
import warnings
from functools import partial

import numpy as np
import pytest
import pytorch_lightning
import torch
from conftest import make_cohort
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.strategies import SingleDeviceStrategy
from test_in_networks import KINDS, trained
from test_lightning import QUIET, tensors
from torch import nn
from torch.fx.experimental.proxy_tensor import make_fx
from torch.utils.data import DataLoader, TensorDataset

from binacox_torch import (
    AnnealBins,
    Binacox,
    BinacoxLayer,
    InputError,
    LitBinacox,
    ProximalAdam,
    ProximalGradient,
    SurvivalDataModule,
    TrainedNetwork,
    cox_loss,
)

pytestmark = pytest.mark.filterwarnings("ignore")
SMALL = Binacox(n_resamples=0, n_folds=2, n_cuts=10, n_jobs=1)


def layer_and_awkward_rows(learnt_in=torch.float64, read_in=torch.float32, **kind):
    """The rows lie on each edge, a hair to either side of it, or are missing."""
    X = (torch.randn(200, 3, dtype=torch.float64) * torch.tensor([0.01, 1, 50])).round(decimals=3)
    layer = trained(X.to(learnt_in), **kind).eval()
    edges = layer.edges.T.round(decimals=3).to(read_in)
    beside = [edges.nextafter(edges + sign) for sign in (-1, 1)]
    return layer, torch.cat([edges, *beside, torch.full((1, 3), torch.nan, dtype=read_in)])


@pytest.mark.parametrize(
    ("learnt_in", "read_in", "kind", "dynamo"),
    [
        (torch.float64, torch.float32, {}, True),
        (torch.float32, torch.float64, KINDS[3], True),
        (torch.float64, torch.float32, KINDS[3], False),
        (torch.float32, torch.float64, {}, False),
    ],
)
def test_onnxruntime_gives_the_same_scores(learnt_in, read_in, kind, dynamo, tmp_path, monkeypatch):
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "1")  # read at the import; it would otherwise report to its maker
    runtime = pytest.importorskip("onnxruntime")
    layer, rows = layer_and_awkward_rows(learnt_in, read_in, **kind)
    sizes = {"dynamic_shapes": ({0: "n"},)} if dynamo else {"dynamic_axes": {"X": {0: "n"}}}
    file = tmp_path / "layer.onnx"
    torch.onnx.export(layer, (torch.zeros(4, 3, dtype=read_in),), file, input_names=["X"], dynamo=dynamo, **sizes)
    (found,) = runtime.InferenceSession(file, providers=["CPUExecutionProvider"]).run(None, {"X": rows.numpy()})
    np.testing.assert_allclose(found, layer(rows).detach(), atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.skipif(not hasattr(torch.jit, "save"), reason="this torch has dropped TorchScript")
def test_a_trace_scores_other_rows_than_its_example(kind):
    layer, rows = layer_and_awkward_rows(**kind)
    torch.testing.assert_close(make_fx(layer)(torch.zeros_like(rows))(rows), layer(rows))
    stream = io.BytesIO()
    with warnings.catch_warnings(action="error", category=torch.jit.TracerWarning):
        torch.jit.save(torch.jit.trace(layer, torch.zeros(4, 3)), stream)
    torch.testing.assert_close(torch.jit.load(io.BytesIO(stream.getvalue()))(rows), layer(rows))


def test_a_traced_loss_follows_its_scores():
    X, time, event = tensors(20)
    traced = make_fx(lambda scores: cox_loss(scores, time, event))(X[:, 0])
    torch.testing.assert_close(traced(X[:, 1]), cox_loss(X[:, 1], time, event))


@pytest.mark.parametrize("kind", KINDS[:2])
def test_contributions_are_the_shapley_values(kind):
    X = torch.randn(60, 3, dtype=torch.float64)
    layer = trained(X, temperature=0.2, **kind)
    found = layer.contributions(X.reshape(2, 30, 3))[0, 0]
    layer.eval()
    for j in range(3):  # of a sum: what a row's value adds, over all the background rows
        with_own = torch.where(torch.arange(3) == j, X[0], X)
        torch.testing.assert_close(found[j], (layer(with_own) - layer(X)).mean(0))
    torch.testing.assert_close(layer.contributions(layer.bin(X)).sum(1), layer(X))


def test_gradient_attribution_is_warned_of_and_ablation_is_right():
    captum = pytest.importorskip("captum.attr")
    X = torch.randn(50, 3)
    layer = trained(X[:, :2]).eval()

    def model(rows):
        return layer(rows[:, :2]) + rows[:, 2]

    with pytest.warns(UserWarning, match="contributions"):
        assert not captum.IntegratedGradients(model).attribute(X)[:, :2].any()
    expected = layer.contributions(X[:, :2]) - layer.contributions(torch.zeros(2))
    torch.testing.assert_close(captum.FeatureAblation(model).attribute(X)[:, :2], expected)
    with warnings.catch_warnings(action="error"):  # training with hard bins asks for no attribution
        layer.train()(nn.Linear(3, 2)(X)).sum().backward()


def test_both_lightning_packages_train_alike(tmp_path):
    X, time, event = tensors(100)
    weights = []
    for package in (pytorch_lightning, pytest.importorskip("lightning.pytorch")):
        torch.manual_seed(0)
        model = nn.Sequential(nn.Linear(5, 5).double(), BinacoxLayer.from_data(X, 8, temperature=0.2))
        plateau = partial(torch.optim.lr_scheduler.ReduceLROnPlateau, patience=0)
        module = LitBinacox(model, 0.01, optimizer=ProximalAdam, scheduler=plateau)
        data = SurvivalDataModule(X, time, event, batch_size=50, validation=SurvivalDataModule(*tensors(50, 1)))
        callbacks = [AnnealBins(2), package.callbacks.EarlyStopping("val_loss")]
        trainer = package.Trainer(max_epochs=3, callbacks=callbacks, accelerator="cpu", **QUIET)
        trainer.fit(module, data)
        trainer.save_checkpoint(tmp_path / "last.ckpt")
        weights.append(model[1].weight)
        assert model[1].temperature == 0
        torch.testing.assert_close(torch.cat(trainer.predict(module, data)), model(X))
        for copy in (LitBinacox.load_from_checkpoint(tmp_path / "last.ckpt"), pickle.loads(pickle.dumps(module))):
            torch.testing.assert_close(copy(X), model(X))
        alone = LitBinacox(BinacoxLayer.from_data(X, 8), 0.05)  # with no rows to validate on
        trainer = package.Trainer(max_epochs=200, accelerator="cpu", **QUIET)
        trainer.fit(alone, DataLoader(TensorDataset(X, time, event), 100))
        assert trainer.optimizers[0].converged
    assert weights[0].any()
    assert torch.equal(*weights)


def test_apples_device_is_refused_with_the_cure():
    class Pretended(CPUAccelerator):
        def setup_device(self, device):
            pass

    trainer = pytorch_lightning.Trainer(accelerator=Pretended(), strategy=SingleDeviceStrategy("mps"), **QUIET)
    with pytest.raises(InputError, match="accelerator='cpu'"):
        trainer.fit(LitBinacox(trained(tensors()[0]), 0.1), SurvivalDataModule(*tensors()))


def test_a_dict_batch_may_hold_more_than_the_model_takes():
    X, time, event = tensors(40)
    layer, trainer = trained(X), pytorch_lightning.Trainer(accelerator="cpu", **QUIET)

    def loss(**columns):
        columns |= {"time": time, "event": event, "case_id": [f"p{i}" for i in range(40)], "row": range(40)}
        loader = DataLoader([{name: column[i] for name, column in columns.items()} for i in range(40)], 16)
        return trainer.validate(LitBinacox(layer, 0.02), loader, verbose=False)[0]["val_loss"]

    expected = pytest.approx(cox_loss(layer(X), time, event).item())
    assert loss(clinical=X) == expected
    with pytest.warns(UserWarning, match="'weight'"):
        assert loss(weight=time.double(), X=X) == expected
    with pytest.raises(InputError, match="Name them alike"):
        loss(clinical=X, coordinates=X)


def test_a_dict_batchs_only_input_reaches_the_argument_of_its_name():
    class Optional(nn.Sequential):
        def forward(self, genes=None, clinical=None):
            return self[0](clinical) if genes is None else -self[0](genes)

    class ByKeyword(nn.Sequential):
        def forward(self, *, clinical):
            return self[0](clinical)

    X = tensors(40)[0]
    layer = trained(X)
    for model in (Optional(layer), ByKeyword(layer)):
        torch.testing.assert_close(LitBinacox(model, 0.02).predict_step({"clinical": X}, 0), layer(X))


@pytest.mark.parametrize("kind", [ProximalAdam, partial(ProximalGradient, lr=0.1)])
def test_sparse_gradients_step_as_dense_ones(kind):
    tables = [nn.Embedding.from_pretrained(torch.ones(5, 2), freeze=False, sparse=sparse) for sparse in (False, True)]
    for table in tables:
        table(torch.tensor([1, 1, 3])).square().sum().backward()
        kind(table.parameters(), 0.0).step()
    assert tables[0].weight[1, 0] < 1
    torch.testing.assert_close(tables[1].weight, tables[0].weight)


def test_bfloat16_features_fit_as_their_values_do():
    X, _, _ = tensors()
    X, y = X.bfloat16(), make_cohort()[1]
    np.testing.assert_allclose(SMALL.fit(X, y).predict(X), SMALL.fit(X.double(), y).predict(X.double()), atol=1e-9)
    assert "x0" in set(TrainedNetwork(trained(X), X, y).cut_points(X, SMALL)["feature"])


def test_a_trained_network_keeps_another_default_device_to_its_module():
    X, y = make_cohort()
    inputs, module, seen = tensors()[0].float(), nn.Linear(5, 1), set()

    def answers():
        network = TrainedNetwork(module, inputs, y)
        return network.cut_points(X, SMALL), network.predict_survival_function(inputs[:3], [5])

    expected = answers()
    module.register_forward_hook(lambda *_: seen.add(torch.get_default_device().type))
    with torch.device("meta"):
        found = answers()
    assert all(own.equals(other) for own, other in zip(found, expected, strict=True))
    assert seen == {"meta"}
