# @package _global_
# study: generalised errors
T: 5000
sweep:
  design:
    - {model: asv, model.phi: 0.98, model.sigma: 0.17, model.alpha: -9.3, model.rho: -0.6}
    - {model: gjr}
  law:
    - {errors: ged, errors.nu: 1.2}
    - {errors: ged, errors.nu: 1.6}
