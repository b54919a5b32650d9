defaults:
  - model: asv
  - errors: normal
  - estimator: grid
  - _self_

column: null
kind: auto     # or prices, returns
start: null
end: null
zeros: keep    # or drop, missing
first: null
demean: false
precision: float64
out: null
