defaults:
  - model: asv
  - errors: normal
  - _self_

T: 2500
initial: auto  # or stationary, zero
mean_regressors: null     # columns of FILE, as friday or [vix,friday]
variance_regressors: null
regressors_from: null     # the FILE, as an experiment names it
replications: 1
seed: 1
kernel: auto   # or fused, xla
out: null
