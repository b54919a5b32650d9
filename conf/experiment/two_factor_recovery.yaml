# @package _global_
# study: a slow and a fast volatility factor
T: 5000
sweep:
  design:
    - {model: asv, model.factors: 2, model.phi: 0.99, model.sigma: 0.1, model.alpha: -9.3, model.phi_2: 0.8, model.sigma_2: 0.35, model.rho: -0.3, model.rho_2: -0.6}
    - {model: rsv, model.factors: 2, model.phi: 0.99, model.sigma: 0.1, model.alpha: -9.3, model.phi_2: 0.8, model.sigma_2: 0.35, model.rho: -0.3, model.rho_2: -0.6}
    - {model: sv, model.factors: 2, model.phi: 0.99, model.sigma: 0.1, model.alpha: -9.3, model.phi_2: 0.8, model.sigma_2: 0.35}
