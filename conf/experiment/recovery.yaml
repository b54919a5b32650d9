# @package _global_
# study: estimators side by side on the designs of Abbara and Zevallos (2023), at three lengths
recovery: true
replications: 500
sweep:
  T: [500, 1000, 2500]
  model.phi: [0.95, 0.99]
  errors: [normal, t5]
  case:
    - {model.rho: -0.5, model.sigma: 0.15}
    - {model.rho: -0.75, model.sigma: 0.15}
    - {model.rho: 0.4, model.sigma: 0.25}
  method:
    - {estimator: mixture, estimator.m: 3}
    - {estimator: qml}
    - {estimator: quadrature}
    - {estimator: quadrature, estimator.errors: normal}  # misspecified where the errors are not normal
