# Train for all of trainer.max_epochs. The best epoch is still the one kept.
annealing:
  _target_: binacox_torch.AnnealBins
  epochs: 30
