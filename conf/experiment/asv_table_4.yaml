# @package _global_
# backtest: Table 4 of Abbara and Zevallos (2023), for the file of one market
start: 1996-01-03
end: 2021-12-30
zeros: drop
window: 2500
sweep:
  method:
    - {estimator: mixture, estimator.m: 2, estimator.sign_lag: 1}
    - {estimator: mixture, estimator.m: 3, estimator.sign_lag: 1}
