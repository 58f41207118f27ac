alpha: ${default:alpha}  # about the chance of any cut-point when no feature has an effect
min_group: ${default:min_group}  # smallest group: a share of the rows, or a count
max_cut_points: null  # the most for one feature
subdivisions: ${default:subdivisions}  # positions in each bin where a cut-point may lie
n_cuts: ${default:n_cuts}  # inner bin edges of each feature
edges: quantile  # quantile, uniform, or by name: '{age:[50,65]}'
penalty_weights: null  # factors on gamma by name: '{age:0.5}'; or paper
adjustment: ${default:adjustment}  # of a continuous covariate: spline or linear
ties: ${default:ties}  # breslow or efron
screening: null  # binacox, cox or cindex; redone in each fold
n_screened: ${default:n_screened}
n_folds: ${default:n_folds}
n_resamples: ${default:n_resamples}  # subsamples, for frequencies and the risk score
card_size: ${default:card_size}  # the most columns on the score card
n_searched: null  # if these rows' outcome chose the columns: from how many
markers: null  # with data.treatment: names or * patterns, chosen in advance, to test for who benefits; null is all
