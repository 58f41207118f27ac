defaults:
  - data: file
  - model: saved
  - output
  - _self_
