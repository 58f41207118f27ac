# Add your own as +callbacks.NAME._target_=...
early_stopping:
  _target_: pytorch_lightning.callbacks.EarlyStopping
  monitor: ${metric}
  mode: ${direction:${metric}}
  patience: 20  # epochs
annealing:
  _target_: binacox_torch.AnnealBins
  epochs: 30  # over which a layer with a temperature cools
