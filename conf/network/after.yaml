# The layer after a network: it cuts markers that the network learns.
_target_: binacox_torch.nn.placements.After
hidden: [32]  # widths of the hidden layers
dropout: 0.0
n_cuts: ${model.n_cuts}
markers: 4
temperature: 0.3  # the blur of the markers' edges, which callbacks.annealing cools
