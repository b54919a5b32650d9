# @package _global_
# study: simulation-based calibration of every sampler, with plots of the ranks
calibration: true
T: 100
replications: 200
sweep:
  estimator.prior: [realistic]
  case:
    - {model: asv, errors: normal, estimator: bayes}
    - {model: asv, errors: t, estimator: bayes}
    - {model: asv, errors: t, estimator: bayes, estimator.sampler: metropolis}
    - {model: almsv, errors: normal, estimator: bayes}
    - {model: asv, errors: t, estimator: gibbs, estimator.sampler: omori}
    - {model: asv, errors: skew_t, estimator: gibbs, estimator.sampler: block}
    - {model: sv, errors: slash, estimator: gibbs, estimator.sampler: offset_mixture}
    - {model: sv, errors: vg, estimator: gibbs, estimator.sampler: single_move}
    - {model: rsv, errors: normal, estimator: bayes}
    - {model: rsv, errors: normal, estimator: gibbs}
    - {model: thsv, errors: t, estimator: bayes}
    - {model: thsv, errors: t, estimator: gibbs}
