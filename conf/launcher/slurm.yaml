# @package _global_
# a Slurm array of CPU jobs (launcher.partition, launcher.timeout_min, ...)
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    cpus_per_task: 2
    mem_gb: 4
    timeout_min: 60
    signal_delay_s: 30   # svjax needs a moment to save, so nearly all the time is for fitting
    max_num_timeout: 50  # a job that runs out of time is requeued, and resumes
