defaults:
  - data: file
  - model: binacox
  - trainer: default
  - output
  - _self_
  - experiment: null

gamma: cv  # strength of the penalty: a number, or cv to cross-validate it inside each split
selection: ${default:selection}  # refined, or paper for the published procedure
time_varying: false  # as for fit
rescale: null  # with several cohorts, ranks puts each numeric value at its percentile within its cohort; features spares the covariates; or a list
scheme: splits  # splits (repeated, at random) or folds (nested cross-validation); several cohorts are left out one at a time instead
n_splits: ${default:n_splits}  # of more cohorts than this, the small ones are left out in groups
test_size: ${default:test_size}  # of each split
n_jobs: null  # threads; null is all cores
dask: null  # the address of a Dask scheduler to run the splits on, such as tcp://node1:8786
seed: ${default:seed}
