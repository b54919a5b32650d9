# @package _global_
# study: realized SV at values like those of the S&P 500
replications: 500
sweep:
  design:
    - {model: rsv, model.phi: 0.96, model.sigma: 0.26, model.alpha: -9.5, model.rho: -0.6, model.xi: -0.17, model.sigma_u: 0.45}
  errors: [normal, t]
