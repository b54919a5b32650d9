defaults:
  - model: asv
  - errors: normal
  - _self_

T: 2500
initial: stationary  # or zero, for h_1 = 0
replications: 1
seed: 1
out: null
