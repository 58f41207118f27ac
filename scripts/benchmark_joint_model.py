"""The layer beside a network, against each alone, on the data of examples/beside_a_network.py.

Each model is tuned on validation rows, and judged on others.
"""

import copy

import numpy as np
import torch
from examples.beside_a_network import Joint, cohort, network
from lifelines.utils import concordance_index
from torch import nn

from binacox_torch import BinacoxLayer, ProximalAdam, cox_loss

SEEDS = 10
EPOCHS = 50
PLANTED = {0: 0.5, 1: -0.5}


class OnAllInputs(nn.Module):
    def __init__(self, module):
        super().__init__()
        self.module = module

    def forward(self, *inputs):
        return self.module(torch.cat(inputs, 1))


def trained(model, settings, train, validation, stop_early):
    """The validation loss and the model. A network alone overfits, so it keeps its best epoch."""
    inputs, time, event = train
    optimizer = ProximalAdam(model.parameters(), **settings)
    scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, EPOCHS)
    best = (np.inf, None)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(time)).split(500):
            optimizer.zero_grad()
            cox_loss(model(*(x[rows] for x in inputs)), time[rows], event[rows]).backward()
            optimizer.step()
        scheduler.step()
        loss = cox_loss(model(*validation[0]), *validation[1:]).item()
        if loss < best[0] or not stop_early:
            best = loss, copy.deepcopy(model)
    return best


def main():
    strengths = [{"gamma": gamma, "lr": 0.05} for gamma in (0.01, 0.02, 0.03)]
    decays = [{"gamma": 0, "lr": lr, "weight_decay": decay} for lr in (0.02, 0.05) for decay in (0.01, 0.3, 1.0)]
    models = {
        "layer beside a network": (lambda inputs: Joint(*inputs), strengths),
        "layer alone": (lambda inputs: OnAllInputs(BinacoxLayer.from_data(torch.cat(inputs, 1))), strengths),
        "network alone": (lambda inputs: OnAllInputs(network(14)), decays),
    }
    scores = {name: [] for name in models}
    misses = []
    for seed in range(SEEDS):
        torch.manual_seed(seed)
        train = cohort(2000)
        validation = cohort(1000)
        inputs, time, event = cohort(4000)
        for name, (make, grid) in models.items():
            fits = [trained(make(train[0]), settings, train, validation, name == "network alone") for settings in grid]
            model = min(fits, key=lambda fit: fit[0])[1]
            scores[name].append(concordance_index(time, -model(*inputs).detach(), event))
            if isinstance(model, Joint):
                largest = model.steps.weight.diff().abs().argmax(1)
                misses += [abs(model.steps.edges[j, largest[j]].item() - cut) for j, cut in PLANTED.items()]
    for name, own in scores.items():
        leads = np.subtract(scores["layer beside a network"], own)
        error = leads.std(ddof=1) / np.sqrt(SEEDS)
        print(f"{name}: C {np.mean(own):.3f}; the joint model leads by {leads.mean():.3f} (SE {error:.3f})")
    print(f"The largest jump misses its planted cut-point by {np.mean(misses):.3f}, and at most {max(misses):.3f}.")


if __name__ == "__main__":
    main()
