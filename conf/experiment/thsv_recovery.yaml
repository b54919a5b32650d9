# @package _global_
# study: threshold SV at values like those of a calm index and of a volatile one
replications: 500
sweep:
  design:
    - {model: thsv}
    - {model: thsv, model.alpha_0: -6.3, model.alpha_1: -9.6, model.phi_0: 1.0, model.phi_1: 0.9, model.sigma_0: 0.25, model.sigma_1: 0.3}
  errors: [normal, t]
