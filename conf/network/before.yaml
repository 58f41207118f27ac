# The layer before a network: it embeds each feature.
_target_: binacox_torch.nn.placements.Before
hidden: [32]  # widths of the hidden layers
dropout: 0.1
n_cuts: ${model.n_cuts}
width: 4  # step functions for each feature
