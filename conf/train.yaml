defaults:
  - data: file
  - model: binacox
  - optimizer: adam
  - scheduler: plateau
  - callbacks: early_stopping
  - trainer: network
  - logger: none
  - output
  - _self_
  - network: mlp  # after _self_, so that a network may set batch_size
  - experiment: null

columns:
  layer: null  # names or * patterns of the features to cut; null is all that columns.network leaves, or else all
  network: null  # the network's inputs, in its order; null is what columns.layer leaves, or else all (none with bags)
  scale: true  # centre, scale and clip those inputs; false passes them as they are, as a pretrained encoder may need
bags:  # a tensor for each patient, for network=attention; read them yourself with +bags.dataset._target_=...
  folder: null  # of .pt, .npy or .h5 files that are named by the patients' identifiers
  column: null  # or a column of their paths, from bags.folder or else from the folder of data.path
  array: null  # which array of an .h5 file; null is the only one, or features
warm_start: true  # the network adds to the estimator's risk score, as far as that helps; false trains it alone
gamma: cv  # strength of the layer's penalty: a number, or cv to choose it on the validation rows
gamma_factors: [2, 0.5, 0.1]  # the strengths that cv tries, as factors on the estimator's
folds: 5  # one network for each, which does not see it
validation: 0.2  # share of each network's rows that stop its training
metric: val_loss  # or val_c_index; it picks the epoch and gamma, and a sweeper gets it
batch_size: 128  # null is the full batch
holdout: null  # share of rows to keep back, for honest hazard ratios and tests
times: null  # at which to give each risk group's chances, such as [365,1825]; null is the quartiles of the events
labels: null  # names to show for columns, as in {pgr:Progesterone receptor}
time_unit: null  # of the times, such as days or months, to show; null takes it from the column's name
report: true  # write report.html and its figures
n_jobs: null  # threads of the estimator's fits; null is all cores
seed: ${default:seed}
