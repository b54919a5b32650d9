# @package _global_
# study: the variance in the mean
T: 5000
sweep:
  design:
    - {model: asv, model.phi: 0.98, model.sigma: 0.17, model.alpha: -9.3, model.rho: -0.6}
    - {model: gjr}
  truth:
    - {model.mean: constant, model.in_mean: true, model.mu: 0.0002, model.premium: 3}
  errors: [normal, t]
