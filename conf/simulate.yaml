defaults:
  - output
  - _self_

n: ${default:simulated_n}
p: ${default:simulated_p}
n_cut_points: ${default:simulated_cut_points}  # on each feature that has an effect
sparsity: ${default:sparsity}  # share of features with no effect
correlation: ${default:correlation}  # between neighbouring features
shape: ${default:shape}  # of the Weibull times
scale: ${default:scale}
censoring: ${default:censoring}  # expected share of censored rows
seed: ${default:seed}
