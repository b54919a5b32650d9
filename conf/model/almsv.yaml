# long memory with leverage, ARFIMA(model.p, d, model.q)
name: almsv
p: 0
q: 0
d: 0.65
sigma: 0.35
alpha: -8
rho: -0.45
phi: null    # with p=1; 0.3 in a study unless stated
theta: null  # with q=1; the same
