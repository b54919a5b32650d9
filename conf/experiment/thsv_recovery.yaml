# @package _global_
# study: threshold SV at values like those of a stock index
replications: 500
sweep:
  model: [thsv]
  errors: [normal, t]
