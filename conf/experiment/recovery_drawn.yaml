# @package _global_
# study: as recovery, with true values that each replication draws from a range
recovery: true
replications: 1000
sweep:
  T: [500, 1000, 2500]
  model.phi: [{low: 0.9, high: 0.99}]
  model.sigma: [{low: 0.1, high: 0.35}]
  model.alpha: [{low: -10, high: -7}]
  model.rho: [{low: -0.8, high: 0.4}]
  errors: [normal, t5]
  method:
    - {estimator: mixture, estimator.m: 3}
    - {estimator: qml}
    - {estimator: quadrature}
    - {estimator: quadrature, estimator.errors: normal}  # misspecified where the errors are not normal
