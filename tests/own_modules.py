"""A user's own modules, for configs to name."""

from pytorch_lightning import Callback
from torch import nn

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
