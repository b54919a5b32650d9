# stochastic volatility
name: sv
phi: 0.95
sigma: 0.15
alpha: -7.36
