data:
  path: cohort.csv
  id: null
  time: time
  event: event
  event_value: null
  start_date: null
  end_date: null
  date_format: null
  features: null
  exclude: null
  categorical: null
  covariates:
  - age
  - site
  strata: strata
  weights: weight
  entry: null
  features_path: null
  features_id: null
  measure: null
  sample_types: null
  duplicates: merge
  missing: null
  sheet: null
  features_sheet: null
  encoding: null
  separator: null
  decimal: null
model:
  alpha: 0.05
  min_group: 0.05
  max_cut_points: null
  subdivisions: 5
  n_cuts: 8
  edges: quantile
  penalty_weights: null
  ties: breslow
  screening: null
  n_screened: 50
  n_folds: 3
  n_resamples: 10
optimizer:
  lr: null
  tol: 1.0e-05
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  max_epochs: 5000
  enable_checkpointing: false
  default_root_dir: fit/training
  ckpt_path: null
logger:
  _target_: null
out: fit
overwrite: false
gamma: cv
selection: refined
solver: proximal
holdout: 0.2
report: true
n_jobs: null
seed: 0
