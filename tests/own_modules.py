"""A user's own modules, for configs to name."""

import copy
import signal
from pathlib import Path
from typing import ClassVar

import torch
from pytorch_lightning import Callback
from torch import nn
from torch.utils.data import Dataset

from binacox_torch import BinacoxLayer


class Linear(nn.Module):
    def __init__(self, features, inputs, n_cuts):
        super().__init__()
        self.steps = BinacoxLayer.from_data(features, n_cuts)
        self.line = nn.Linear(inputs.shape[1], 1)

    def forward(self, features, inputs):
        return self.steps(features) + self.line(inputs)[:, 0]


class Interrupt(Callback):
    """In the third epoch of the second network."""

    def on_train_epoch_start(self, trainer, pl_module):
        if trainer.default_root_dir.endswith("fold_2_cold") and trainer.current_epoch == 2:
            raise RuntimeError("The power failed.")


class Signal(Callback):
    """Sends each waiting signal once, in its folder's network and epoch."""

    waiting: ClassVar = {}

    def on_train_epoch_start(self, trainer, pl_module):
        if number := self.waiting.pop((Path(trainer.default_root_dir).name, trainer.current_epoch), None):
            signal.raise_signal(number)


class Signature(nn.Module):
    """A published formula on the raw values of its inputs, in its own order."""

    def __init__(self, slopes):
        super().__init__()
        self.register_buffer("slopes", torch.tensor(slopes))

    def forward(self, inputs):
        return inputs @ self.slopes


class Pretrained(nn.Module):
    """A loaded body that knows the effect of z0, and a new head that adds to it."""

    def __init__(self, frozen=False):
        super().__init__()
        self.body = nn.Sequential(nn.BatchNorm1d(2), nn.Linear(2, 1, bias=False))
        self.body[0].running_var.fill_(4.0)
        self.body[1].weight.data = torch.tensor([[2.0, 0.1]])
        self.head = nn.Linear(2, 1)
        if frozen:
            self.body.requires_grad_(False).eval()

    def forward(self, inputs):
        return self.body(inputs) + 0.01 * self.head(inputs)


class Watch(Callback):
    """Records each network's optimizer settings by weight, and the network as its last epoch left it."""

    seen: ClassVar = []

    def on_train_end(self, trainer, pl_module):
        groups = {weight: group for group in trainer.optimizers[0].param_groups for weight in group["params"]}
        network = pl_module.model.network
        rates = {name: (groups[own]["lr"], groups[own]["weight_decay"]) for name, own in network.named_parameters()}
        self.seen.append((rates, copy.deepcopy(network), trainer))


class Archive(Dataset):
    """All patients' bags in one file."""

    def __init__(self, keys, path):
        self.keys = keys
        self.bags = torch.load(path)

    def __len__(self):
        return len(self.keys)

    def __getitem__(self, row):
        return self.bags[self.keys[row]]


class Largest(nn.Module):
    """An encoder of bags: the score of each one's riskiest patch."""

    def __init__(self):
        super().__init__()
        self.score = nn.LazyLinear(1)

    def forward(self, bags):
        return torch.stack([self.score(bag).max() for bag in bags])
