# the defaults of R's stochvol 3.2.9, and vague priors for what it lacks
asv: &sv
  phi: beta(5, 1.5)
  sigma: root_gamma(0.5, 0.5)
  alpha: normal(0, 100)
  rho: beta(4, 4)
  phi_2: beta(3, 1.5)
  sigma_2: root_gamma(0.5, 0.5)
  rho_2: beta(4, 4)
sv: *sv
almsv: &long_memory
  <<: *sv
  d: uniform(0, 1)
  phi: uniform(-1, 1)
  theta: uniform(-1, 1)
lmsv: *long_memory
gjr: &garch
  omega: exponential(0.001)  # flat, for returns in any unit
  alpha: uniform(0, 1)
  gamma: uniform(-0.1, 1)
  beta: uniform(0, 1)
garch: *garch
egarch: {omega: "normal(0, 10)", alpha: "normal(0, 1)", gamma: "normal(0, 1)", beta: "uniform(-1, 1)"}
riskmetrics: {decay: "uniform(0.5, 1)"}
t: {nu: exponential(0.1)}
skew_t: {nu: exponential(0.1), skew: "uniform(-1, 1)"}
slash: {nu: exponential(0.2)}
vg: {nu: exponential(0.1)}
ged: {nu: "log_normal(0.4, 0.5)"}
rsv:
  <<: *sv
  xi: normal(0, 100)
  sigma_u: root_gamma(0.5, 0.5)
thsv:
  <<: *sv
  mu: normal(0, 10)
  beta: uniform(-1, 1)
  phi_: normal(0.9, 0.3)  # of each regime, which may exceed 1
additions to any model:
  mu: normal(0, 10)
  ar: uniform(-1, 1)
  b_: normal(0, 10000)  # of each regressor
  g_: normal(0, 10000)
  premium: normal(0, 100)
  jump_rate: beta(2, 100)  # Chib, Nardari and Shephard (2002)
  # For returns as fractions. Under a vague size, no jumps at all would be likelier than jumps of any one size.
  jump_mean: normal(0, 0.05)
  jump_sd: log_normal(-3.7, 0.7)
