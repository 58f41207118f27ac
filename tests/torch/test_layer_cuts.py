"""From a layer in a user's model to its strength, its table of cut-points, and their tests."""

import numpy as np
import pandas as pd
import pytest
import torch
from lifelines import CoxPHFitter
from scipy.stats import chi2
from statsmodels.stats.multitest import multipletests
from test_train import Formula, cohort
from torch import nn

from binacox_torch import BinacoxLayer, FitWarning, InputError, ProximalGradient, TrainedNetwork, cox_loss

X, Y = cohort(800)
VALUES = torch.tensor(X.to_numpy())
TIME, EVENT = (torch.tensor(Y[name].to_numpy()) for name in Y)


def layer_with(jumps, values=VALUES[:400], **options):
    """``jumps`` are by feature, at the edges -1, 0, 0.1 and 1."""
    layer = BinacoxLayer.from_data(values, edges=[[-1, 0, 0.1, 1]] * 5, **options)
    steps = torch.tensor([[0, *jumps.get(name, [0] * 4)] for name in X]).cumsum(1)
    layer.weight.data = steps.double() if layer.weight.ndim == 2 else torch.stack([steps, -2 * steps], 2).double()
    return layer


@pytest.mark.parametrize("scale", [1, 400])
def test_gamma_max_is_where_the_first_jump_opens_beside_the_rest_of_the_model(scale):
    layer = BinacoxLayer.from_data(VALUES, n_cuts=10, penalty_weights=[2, 1, 1, 0.5, 1])
    optimizer = ProximalGradient(layer.parameters(), 0)

    def loss():
        return scale * cox_loss(layer(VALUES) + VALUES[:, 3], TIME, EVENT)

    def closure():
        optimizer.zero_grad()
        (value := loss()).backward()
        return value

    largest = layer.gamma_max(loss)
    for share, count in (1.01, 0), (0.99, 1):
        optimizer.param_groups[0]["gamma"] = share * largest
        for _ in range(20):
            optimizer.step(closure)
        assert len(layer.cut_point_table()) == count
    weight = layer.weight
    assert layer.gamma_max(loss) == largest
    assert layer.weight is weight and weight.any()
    with pytest.raises(InputError, match="does not depend"):
        layer.gamma_max(lambda: cox_loss(VALUES[:, 0], TIME, EVENT))


def test_the_table_names_each_jump_with_its_size_and_direction():
    table = layer_with({"x0": [0, 1.5, 0, 0], "z1": [-0.25, 0, 0, 0]}).cut_point_table(X.columns)
    shares = [(X["x0"][:400] > 0).mean(), (X["z1"][:400] > -1).mean()]
    assert table.iloc[:, :4].to_numpy().tolist() == [["x0", 0, 1.5, "up"], ["z1", -1, -0.25, "down"]]
    np.testing.assert_allclose(table["share_above"], shares)
    wide = layer_with({"x0": [0, 1.5, 0, 0]}, out_features=2).cut_point_table()
    assert wide[["jump", "output"]].to_numpy().tolist() == [[1.5, 0], [-3, 1]]
    with pytest.raises(InputError, match="5 different names"):
        layer_with({}).cut_point_table(["x0"])


def test_the_layers_own_cuts_get_the_ratios_of_a_cox_model_on_the_held_out_rows():
    jumps = {"x0": [0, 1, 0.2, 0], "x2": [0, 0, 0, 0.5], "z0": [0, -0.3, 0, 0]}
    scaling = Formula(lambda rows: (rows - 7) / 2)  # the cut-points are in the units that the layer sees
    trained = TrainedNetwork(nn.Sequential(scaling, layer_with(jumps)), 2 * VALUES[400:] + 7, Y[400:])
    table = trained.validate_layer(X.columns, covariates=1 * (X[400:][["z1"]] > 0))
    assert list(table["verdict"]) == ["confirmed", "near a larger jump", "not confirmed", "reversed"]
    sides = Y.assign(a=X["x0"] > 0, b=X["x2"] > 1, c=X["z0"] > 0, z1=X["z1"] > 0)[400:]
    whole, *reduced = (CoxPHFitter().fit(sides.drop(columns=list(own)), "time", "event") for own in ["", *"abc"])
    reference = whole.summary[:3]
    p = np.maximum(reference["p"], [chi2.sf(2 * (whole.log_likelihood_ - own.log_likelihood_), 1) for own in reduced])
    tested = table.dropna(subset="p")
    np.testing.assert_allclose(tested["hazard_ratio"], reference["exp(coef)"], rtol=1e-3)
    np.testing.assert_allclose(np.log(tested["holm_p"]), np.log(multipletests(p, method="holm")[1]), 0.01)


def test_an_untrained_layer_has_nothing_to_confirm_and_few_events_test_only_the_largest_jumps():
    assert TrainedNetwork(layer_with({}), VALUES[400:], Y[400:]).validate_layer().empty
    layer = layer_with({name: [0, 1 + k, 0, 0] for k, name in enumerate(X)})
    rows = 400 + np.flatnonzero(Y["event"][400:])[:29]
    table = TrainedNetwork(layer, layer.bin(VALUES[rows]), Y.iloc[rows]).validate_layer(X.columns)
    assert list(table.dropna(subset="p")["feature"]) == ["z0", "z1"]
    assert list(table["verdict"][:3]) == ["too few events"] * 3


def test_missing_values_are_in_no_group_and_an_embeddings_jump_has_no_direction():
    embedding = layer_with({"x0": [0, 1, 0, 0]}, out_features=2)
    values = VALUES[400:].clone()
    values[:40, 0] = torch.nan
    module = nn.Sequential(embedding, nn.Linear(2, 1).double())
    (line,) = TrainedNetwork(module, values, Y[400:]).validate_layer().itertuples()
    assert (line.n_below + line.n_above, line.verdict) == (360, "confirmed")


def test_training_rows_and_an_unclear_layer_are_named():
    layer = layer_with({"x0": [0, 1, 0, 0]})
    with pytest.warns(FitWarning, match="made the layer's bins"):
        TrainedNetwork(layer, VALUES[:400], Y[:400]).validate_layer()
    both = Formula(lambda rows: sum(own(rows) for own in both.layers))
    both.layers = nn.ModuleList([layer_with({}), layer])
    trained = TrainedNetwork(both, VALUES[400:], Y[400:])
    with pytest.raises(InputError, match="layer="):
        trained.validate_layer()
    pd.testing.assert_frame_equal(
        trained.validate_layer(layer=layer), TrainedNetwork(layer, VALUES[400:], Y[400:]).validate_layer()
    )
