# @package _global_
# processes on this machine, each with a GPU of its own if there are any
defaults:
  - override /hydra/launcher: joblib
