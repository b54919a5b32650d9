replications: 1000  # of each design, for svjax
sample: 24          # of each design, for the baseline, whose time is then scaled up
rounds: 3           # svjax and the baseline take turns, and the median is reported
seed: 1
out: null
