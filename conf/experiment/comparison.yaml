# @package _global_
# backtest: the SV estimators, the GARCH family and RiskMetrics side by side
zeros: drop
window: 2500
sweep:
  method:
    - {model: asv, errors: normal}
    - {model: asv, errors: t}
    - {model: asv, errors: skew_t}
    - {model: sv, errors: t}
    - {model: asv, estimator: mixture}
    - {model: asv, estimator: qml}
    - {model: garch, errors: normal}
    - {model: garch, errors: t}
    - {model: gjr, errors: t}
    - {model: gjr, errors: skew_t}
    - {model: egarch, errors: t}
    - {model: riskmetrics}
