defaults:
  - accelerated
  - _self_

lr: 1.0
