# @package _global_
# backtest: Tables 3-4 of Abbara and Zevallos (2023b), LMSV against A-LMSV, for the file of one market
start: 1996-01-02
end: 2021-12-30
zeros: drop
window: 5000
sweep:
  model: [lmsv, almsv]
  method:
    - {estimator: mixture, estimator.m: 2, estimator.sign_lag: 1}
    - {estimator: mixture, estimator.m: 3, estimator.sign_lag: 1}
