# @package _global_
# study: rare and large jumps, and the small ones that SVDNF finds in the S&P 500
T: 5000
sweep:
  design:
    - {model: asv, model.phi: 0.98, model.sigma: 0.17, model.alpha: -9.3, model.rho: -0.6, model.jumps: true, model.jump_rate: 0.01, model.jump_mean: -0.03, model.jump_sd: 0.04}
    - {model: asv, model.phi: 0.98, model.sigma: 0.17, model.alpha: -9.3, model.rho: -0.6, model.jumps: true, model.jump_rate: 0.01, model.jump_mean: -0.03, model.jump_sd: 0.04, errors: t}
    - {model: asv, model.phi: 0.964, model.sigma: 0.298, model.alpha: -9.097, model.rho: -0.838, model.jumps: true, model.jump_rate: 0.039, model.jump_mean: -0.007, model.jump_sd: 0.011}
