defaults:
  - model: asv
  - errors: normal
  - _self_

T: 2500
initial: auto  # or stationary, zero
replications: 1
seed: 1
kernel: auto   # or fused, xla
out: null
