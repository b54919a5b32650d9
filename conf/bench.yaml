parts: [tables,long_memory,posteriors,families]
replications: 1000  # of each design, for svjax
sample: 24          # of each design, for the baseline, whose time is then scaled up
rounds: 3           # svjax and the baseline take turns, and the median is reported
seed: 1
devices: auto       # or cpu, gpu, a number, or both as gpu:2
batch: null         # series in a block on each device
unroll: null        # days in one turn of a filter's loop
out: null
