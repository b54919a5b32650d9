# threshold SV, whose parameters switch with the sign of the last return (model.regimes)
name: thsv
regimes: 2     # or 1
# After a fall and after a rise. In a study null stands for the value on the right.
mu_0: null     # 0.0005
mu_1: null     # 0.0002
beta_0: null   # -0.05
beta_1: null   # 0.02
alpha_0: null  # -6.5
alpha_1: null  # -11.5
phi_0: null    # 0.96
phi_1: null    # 0.98
sigma_0: null  # 0.2
sigma_1: null  # 0.15
# With one regime.
mu: null       # 0.0004
beta: null     # 0
alpha: null    # -7.36
phi: null      # 0.95
sigma: null    # 0.15
