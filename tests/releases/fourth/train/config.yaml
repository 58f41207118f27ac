data:
  path: competing.csv
  id: null
  where: null
  time: time
  event: event
  event_value: null
  competing: other
  start_date: null
  end_date: null
  date_format: null
  horizon: null
  features: null
  exclude: null
  categorical: null
  covariates:
  - age
  - site
  cohort: null
  treatment: null
  control: null
  shared_with: null
  normalise: false
  strata: strata
  weights: weight
  entry: null
  never_at_risk: refuse
  cluster: null
  features_path: null
  features_id: null
  measure: null
  sample_types: null
  duplicates: merge
  missing: null
  complete_cases: false
  undetected: null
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
  adjustment: spline
  ties: breslow
  screening: null
  n_screened: 50
  n_folds: 3
  n_resamples: 10
  card_size: 10
  n_searched: null
  markers: null
optimizer:
  _target_: binacox_torch.ProximalAdam
  lr: 0.02
  weight_decay: 0.5
  groups:
    pretrained:
      lr: 0.0001
      weight_decay: 0.0
scheduler:
  _target_: torch.optim.lr_scheduler.ReduceLROnPlateau
  factor: 0.5
  patience: 8
callbacks:
  early_stopping:
    _target_: pytorch_lightning.callbacks.EarlyStopping
    monitor: val_loss
    mode: min
    patience: 20
  annealing:
    _target_: binacox_torch.AnnealBins
    epochs: 30
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  max_epochs: 2
  enable_checkpointing: true
  default_root_dir: null
  ckpt_path: null
logger:
  _target_: null
out: train
overwrite: false
columns:
  layer: null
  network: null
  scale: true
bags:
  folder: null
  column: null
  array: null
warm_start: false
gamma: 0.02
gamma_factors:
- 2
- 0.5
- 0.1
folds: 2
validation: 0.2
metric: val_loss
batch_size: 128
holdout: null
times: null
labels: null
time_unit: null
report: false
n_jobs: null
seed: 0
network:
  _target_: binacox_torch.nn.placements.Beside
  hidden:
  - 4
  dropout: 0.1
  n_cuts: 8
