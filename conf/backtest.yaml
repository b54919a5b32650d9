defaults:
  - model: asv
  - errors: normal
  - estimator: quadrature
  - _self_
  - experiment: null

window: null         # returns in each fit: by default all before forecast_from, or else 1000
expanding: false
refit: 1             # days from one fit to the next, or never
forecast_from: null  # the first day to forecast
levels: [1,2.5,5,95,97.5,99]
quantiles: auto      # or residuals, predictive
column: null   # a heading, or a place counted from 1
realized: null     # the column of a realized variance, which rsv needs
realized_as: auto  # or variance, volatility, log
mean_regressors: null      # columns of FILE, as friday or [vix,friday]
variance_regressors: null
symbol: null   # the asset, in a file of several
kind: auto     # or prices, log_prices, returns, gross_returns
start: null    # the first date of a return
end: null
zeros: keep    # or drop, missing
first: null    # returns to keep, counted after zeros
demean: false
sheet: null    # or a table of a file of several
dates: auto    # or dmy, mdy, ymd; for numbers excel, stata, unix
decimal: auto  # or point, comma
precision: float32
devices: auto
kernel: auto   # or fused, xla
out: null      # the same command with the same out resumes

# Set by experiments: the models to compare.
sweep: {}
