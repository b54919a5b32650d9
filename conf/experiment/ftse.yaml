# @package _global_
# backtest: GARCH against SV on the FTSE 100, fitted to 1990-2000 and tested on 2001
start: 1990
end: 2001
forecast_from: 2001-01-01
refit: never
levels: [5, 95]
precision: float64
sweep:
  method:
    - {model: garch}
    - {model: sv, estimator: grid}
