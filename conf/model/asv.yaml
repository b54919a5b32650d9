# stochastic volatility with leverage
name: asv
phi: 0.95
sigma: 0.15
alpha: -7.36
rho: -0.5
