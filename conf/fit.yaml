defaults:
  - data: file
  - model: binacox
  - optimizer: accelerated
  - trainer: default
  - logger: none
  - output
  - _self_
  - experiment: null

gamma: cv  # strength of the penalty: a number, or cv to cross-validate it
selection: ${default:selection}  # refined, or paper for the published procedure
solver: proximal  # of the final fit: proximal (under Lightning) or newton (faster)
rescale: null  # with several cohorts, ranks puts each numeric value at its percentile within its cohort; features spares the covariates; or a list
holdout: null  # share of rows to keep back, for honest hazard ratios and tests
times: null  # at which to give chances and a treatment's benefit, such as [365,1825]; null is the quartiles of the events
report: true  # write report.html and its figures
n_jobs: null  # threads; null is all cores
seed: ${default:seed}
