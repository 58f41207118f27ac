defaults:
  - data: file
  - model: saved
  - cohort
  - output
  - _self_

times: null  # at which to compare chances, such as [365,1825]; null is the quartiles of the training events
report: true  # write report.html and its figures
