# the defaults of R's stochvol 3.2.9, and vague priors for what it lacks
asv: &sv
  phi: beta(5, 1.5)
  sigma: root_gamma(0.5, 0.5)
  alpha: normal(0, 100)
  rho: beta(4, 4)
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
rsv:
  <<: *sv
  xi: normal(0, 100)
  sigma_u: root_gamma(0.5, 0.5)
thsv:
  <<: *sv
  mu: normal(0, 10)
  beta: uniform(-1, 1)
  phi_: normal(0.9, 0.3)  # of each regime, which may exceed 1
