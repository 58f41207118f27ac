"""Steps in the clinical features, plus a network on other inputs, under one optimizer."""

from functools import partial

import pandas as pd
import torch
from pytorch_lightning import Trainer, seed_everything
from torch import nn
from torch.optim.lr_scheduler import CosineAnnealingLR

from binacox_torch import BinacoxLayer, LitBinacox, ProximalAdam, SurvivalDataModule, TrainedNetwork, cox_loss


def cohort(n):
    """Risk steps up at clinical[0] = 0.5 and down at clinical[1] = -0.5; two other inputs interact smoothly."""
    clinical = torch.randn(n, 10)
    other = torch.randn(n, 4)
    log_risk = 1.5 * (clinical[:, 0] > 0.5) - 1.5 * (clinical[:, 1] > -0.5) + other[:, 0] * other[:, 1]
    death = -torch.rand(n).log() / log_risk.exp()
    censoring = -4 * torch.rand(n).log()
    return (clinical, other), torch.minimum(death, censoring), death <= censoring


def network(inputs):
    return nn.Sequential(nn.Linear(inputs, 32), nn.SiLU(), nn.Linear(32, 1), nn.Flatten(0))


class Joint(nn.Module):
    def __init__(self, clinical, other):
        super().__init__()
        self.steps = BinacoxLayer.from_data(clinical)
        self.encoder = network(other.shape[1])

    def forward(self, clinical, other):
        return self.steps(clinical) + self.encoder(other)


if __name__ == "__main__":
    seed_everything(0)
    inputs, time, event = cohort(2000)
    data = SurvivalDataModule(inputs, time, event, batch_size=500, validation=SurvivalDataModule(*cohort(1000)))
    model = Joint(*inputs)
    gamma = 0.3 * model.steps.gamma_max(lambda: cox_loss(model(*inputs), time, event))
    optimizer = partial(ProximalAdam, lr=0.05)
    scheduler = partial(CosineAnnealingLR, T_max=50)
    trainer = Trainer(max_epochs=50, logger=False, enable_checkpointing=False)
    trainer.fit(LitBinacox(model, gamma, optimizer=optimizer, scheduler=scheduler), data)
    c_index = trainer.callback_metrics["val_c_index"].item()
    cut_points = model.steps.cut_points()
    print(f"Held-out C {c_index:.3f}; jumps at {cut_points}")
    new_inputs, new_time, new_event = cohort(1000)
    trained = TrainedNetwork(model, new_inputs, pd.DataFrame({"time": new_time, "event": new_event}))
    print(trained.validate_layer()[["feature", "cut_point", "jump", "hazard_ratio", "holm_p", "verdict"]])
