# @package _global_
# the same, with one GPU a job
defaults:
  - slurm

devices: gpu  # so that a job without one fails, and does not run on its CPUs

hydra:
  launcher:
    gres: gpu:1
    mem_gb: 16
