defaults:
  - data: file
  - model: saved
  - cohort
  - output
  - _self_

bags:  # for a model that was trained with bags
  folder: null  # of files that are named by the patients' identifiers
  column: null  # or a column of their paths
times: null  # at which to compare chances, such as [365,1825]; null is the fit's times, or else the quartiles of its events
report: true  # write report.html and its figures
