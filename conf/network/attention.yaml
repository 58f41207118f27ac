# @package _global_
# The layer beside attention pooling of each patient's bag. Replace the pooling with +network.encoder._target_=...
network:
  _target_: binacox_torch.nn.placements.Attention
  heads: 8  # kinds of patch that it can attend to
  hidden: [32]  # widths of the MLP on columns.network, if there are any
  dropout: 0.1  # of that MLP
  n_cuts: ${model.n_cuts}
batch_size: 32  # a batch's bags are in memory together
warm_start: false  # a start from the table would give the bags' effect to the columns that correlate with it
