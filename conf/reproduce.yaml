defaults:
  - _self_
  - experiment: recovery  # or timing, top_genes, c_index, calibration, ablation, card, device

size: quick  # quick or full
out: outputs/${experiment.name}_${size}  # run it again to resume
