"""Each feature becomes a piecewise-constant embedding, and a network learns how the features interact."""

import torch
from torch import nn

from binacox_torch import BinacoxLayer, ProximalAdam, cox_loss

torch.manual_seed(0)
X = torch.randn(3000, 4)
log_risk = 2.0 * ((X[:, 0] > 0) ^ (X[:, 1] > 0.5))  # no additive model can fit this
time = -torch.rand(3000).log() / log_risk.exp()
event = torch.ones(3000)

embedding = BinacoxLayer.from_data(X[:2000], n_cuts=20, out_features=3, per_feature=True)  # (n, 4) -> (n, 4, 3)
model = nn.Sequential(embedding, nn.Flatten(), nn.Linear(12, 16), nn.ReLU(), nn.Linear(16, 1), nn.Flatten(0))
# Without weight decay, the network could scale itself up to let the embedding slip under the penalty.
optimizer = ProximalAdam(model.parameters(), gamma=0.005, lr=0.02, weight_decay=0.1)
for _ in range(30):
    for rows in torch.randperm(2000).split(250):
        optimizer.zero_grad()
        cox_loss(model(X[rows]), time[rows], event[rows]).backward()
        optimizer.step()

correlation = torch.corrcoef(torch.stack([model(X[2000:]), log_risk[2000:]]))[0, 1].item()
print(f"On new rows, the score's correlation with the true log-risk is {correlation:.2f}")
