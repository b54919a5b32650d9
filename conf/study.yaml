defaults:
  - model: asv
  - errors: normal
  - estimator: quadrature
  - _self_
  - experiment: null

T: 2500
initial: auto             # or stationary, zero
mean_regressors: null     # columns of FILE, as friday or [vix,friday]
variance_regressors: null
regressors_from: null     # the FILE, as an experiment names it
replications: 1000
seed: 1
precision: float32
recovery: false           # also measure the volatility path and the time a fit
calibration: false        # draw the true values from the prior, and test their ranks
also: []                  # further estimators, beside those of an experiment
target_mcse: null         # add replications until no bias has a larger Monte Carlo error
max_replications: 100000  # but no more than these
figures: true
dry_run: false            # print the plan, with estimated time and memory, and stop
devices: auto             # or cpu, gpu, a number, or both as gpu:2
batch: null               # series in a batch on each device
threads: null             # that feed the devices
kernel: auto              # or fused, xla
unroll: 1                 # has no effect
shards: null              # jobs to split the study into
shard_by: replication     # or cell
shard: null               # run only this one, counting from 0
out: null                 # the same command with the same out resumes

# Set by experiments: factors whose levels are crossed, and a table to compare with.
sweep: {}
published: null
