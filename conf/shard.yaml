# One job of a launcher. The study itself is read from its folder.
defaults:
  - _self_
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

shard: 0

hydra:
  output_subdir: null
  job:
    name: svjax
  sweep:
    subdir: shard_${shard}
