# The layer beside a network. Put your own module in the MLP's place with +network.encoder._target_=...
_target_: binacox_torch.nn.placements.Beside
hidden: [32]  # widths of the hidden layers
dropout: 0.1
n_cuts: ${model.n_cuts}
