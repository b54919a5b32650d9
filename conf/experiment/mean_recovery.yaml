# @package _global_
# study: a constant and an AR(1) mean
T: 5000
sweep:
  design:
    - {model: asv, model.phi: 0.98, model.sigma: 0.17, model.alpha: -9.3, model.rho: -0.6}
    - {model: gjr}
  model.mean: [constant, ar1]
  errors: [normal, t]
