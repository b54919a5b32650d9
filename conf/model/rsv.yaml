# realized SV: asv, with a realized variance that measures each day's volatility
name: rsv
phi: 0.95
sigma: 0.25
alpha: -7.36
rho: -0.5
xi: -0.17
sigma_u: 0.45
