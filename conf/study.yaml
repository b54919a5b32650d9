defaults:
  - model: asv
  - errors: normal
  - estimator: quadrature
  - _self_
  - experiment: null

T: 2500
initial: stationary  # or zero, for h_1 = 0
replications: 1000
seed: 1
precision: float32
recovery: false      # also measure the volatility path and the time a fit, and draw figures
out: null

# Set by experiments: factors whose levels are crossed, and a table to compare with.
sweep: {}
published: null
