defaults:
  - data: file
  - trainer: default
  - output
  - _self_

method: ${default:screening}  # binacox (total variation), cox (score test), cindex, or cut (best cut-point, with p and q)
rescale: null  # with several cohorts, ranks puts each numeric value at its percentile within its cohort; features spares the covariates; or a list
n_jobs: null  # threads; null is all cores
dask: null  # for many outcomes, as in data.time=*_time data.event=*_event: the address of a Dask scheduler
model:
  n_cuts: ${default:n_cuts}
  ties: ${default:ties}
  min_group: ${default:min_group}  # for cut: the smallest group, as a share of the rows or a count
  adjustment: ${default:adjustment}  # for cut: of a continuous covariate, spline or linear
  alpha: ${default:alpha}  # for cut: a row is a finding if its q is at most this
  n_searched: null  # for cut: if these rows' outcome chose the columns, from how many
