defaults:
  - data: file
  - trainer: default
  - output
  - _self_

method: ${default:screening}  # binacox (total variation), cox (score test) or cindex
model:
  n_cuts: ${default:n_cuts}
  ties: ${default:ties}
