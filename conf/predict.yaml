defaults:
  - data: file
  - model: saved
  - cohort
  - _self_

bags:  # for a model that was trained with bags
  folder: null  # of files that are named by the patients' identifiers
  column: null  # or a column of their paths
times: null  # at which to give survival, such as [365,1825]; null is the fit's times, or else the quartiles of its events
device: cpu  # or gpu, auto or cuda:1, for the risk score and any network in it
batch_size: null  # rows that are scored at a time; null is as many as take a few hundred megabytes
out: predictions.csv  # the file to write
overwrite: false  # replace that file if it exists
