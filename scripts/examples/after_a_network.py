"""A network learns a marker, and the layer cuts it. Soft bins carry the gradient back, then cool to hard ones."""

import torch
from torch import nn

from binacox_torch import BinacoxLayer, ProximalAdam, RiskSets

torch.manual_seed(0)
X = torch.randn(2000, 6)
time = -torch.rand(2000).log() / torch.exp(2.0 * (X[:, 0] + X[:, 1] > 0.5))  # a step in a sum that no column holds
risk_sets = RiskSets(time, torch.ones(2000))

encoder = nn.Linear(6, 1, bias=False)
layer = BinacoxLayer.from_data(encoder(X), n_cuts=20, temperature=0.3)
model = nn.Sequential(encoder, layer)
optimizer = ProximalAdam(model.parameters(), gamma=0.01, lr=0.03)
for step in range(300):
    if step % 10 == 0 and layer.temperature > 0:
        layer.refresh(encoder(X))  # the activations drift, so the edges follow
        layer.anneal(step / 250)
    optimizer.zero_grad()
    risk_sets.loss(model(X)).backward()
    optimizer.step()

direction = nn.functional.normalize(encoder.weight.detach())[0]
print(f"The marker's weights are {direction.numpy().round(2)}, and it is cut at {layer.cut_points()[0]}")
