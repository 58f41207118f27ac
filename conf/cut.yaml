defaults:
  - data: file
  - output
  - _self_

marker: ???  # the column to cut
groups: 2  # or 3
known: null  # a cut from the literature to compare with, such as 5 or '>=10', or a list of two
labels: null  # names to show for columns, as in {pgr:Progesterone receptor}
time_unit: null  # of the times, such as days or months, to show; null takes it from the column's name
report: true  # write report.html and its figures
seed: ${default:seed}
model:
  min_group: ${default:min_group}  # smallest group: a share of the rows, or a count
  alpha: ${default:alpha}  # a cut matters if its p is at most this
  adjustment: ${default:adjustment}  # of a continuous covariate: spline or linear
  ties: ${default:ties}  # breslow or efron
