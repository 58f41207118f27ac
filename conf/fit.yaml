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
periods: ${default:periods}  # of follow-up: how many, with equal events; or the times between them, such as [730,1825]
time_varying: false  # also search for ratios that change over follow-up, and let predicted chances follow them
imputations: 0  # refit the cut-points on so many imputed data sets, such as 20, as a check
labels: null  # names to show for columns, as in {pgr:Progesterone receptor}
time_unit: null  # of the times, such as days or months, to show; null takes it from the column's name
report: true  # write report.html and its figures
n_jobs: null  # threads; null is all cores
seed: ${default:seed}
