_target_: binacox_torch.ProximalAdam
lr: 0.02
weight_decay: 0.5  # of all but the bin weights
