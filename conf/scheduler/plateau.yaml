_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.5  # on the learning rate, when the validation loss stalls
patience: 8  # epochs
