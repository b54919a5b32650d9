# @package _global_
# study: a dummy and a persistent regressor, in the mean and in the variance
T: 5000
regressors_from: additions/regressors.csv
mean_regressors: [friday, x]
variance_regressors: [friday, x]
sweep:
  design:
    - {model: asv, model.phi: 0.98, model.sigma: 0.17, model.alpha: -9.3, model.rho: -0.6}
    - {model: gjr}
  truth:
    - {model.mean: constant, model.b_friday: -0.0005, model.b_x: 0.0003, model.g_friday: -0.2, model.g_x: 0.3}
  errors: [normal, t]
