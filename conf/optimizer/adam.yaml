_target_: binacox_torch.ProximalAdam
lr: 0.02
weight_decay: 0.5  # of all but the bin weights
groups:  # settings of their own for parts of the network; add one by its name, as +optimizer.groups.encoder.lr=0.001
  pretrained:  # the weights that were loaded, and not drawn at random
    lr: 0.0001  # 0 freezes them
    weight_decay: 0.0
