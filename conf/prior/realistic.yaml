# values that daily returns take, as fractions: narrow enough to simulate from, as calibration must
asv: &sv
  phi: beta(40, 1.5)
  sigma: root_gamma(2, 30)
  alpha: normal(-9, 1)
  phi_2: beta(6, 2) on (0, 0.85)
  sigma_2: root_gamma(3, 20)
sv: *sv
almsv: &long_memory
  d: beta(6, 4)
  sigma: root_gamma(3, 25)
  alpha: normal(-9, 1)
  phi: beta(6, 6)
  theta: beta(6, 6)
lmsv: *long_memory
gjr: &garch
  omega: log_normal(-12.5, 0.5)
  alpha: uniform(0.01, 0.1)
  gamma: uniform(0, 0.1)
  beta: uniform(0.6, 0.84)
garch: *garch
t: {nu: "gamma(4, 0.4)"}
skew_t: {nu: "gamma(4, 0.4)", skew: "beta(10, 10)"}
slash: {nu: "gamma(6, 2)"}
vg: {nu: "gamma(4, 0.5) on (2, inf)"}
ged: {nu: "log_normal(0.35, 0.15)"}
rsv:
  <<: *sv
  xi: normal(0, 0.3)
  sigma_u: root_gamma(5, 25)
thsv:
  <<: *sv
  mu: normal(0, 0.001)
  beta: normal(0, 0.1)
  phi_: normal(0.92, 0.04) on (0, 0.995)
additions to any model:
  mu: normal(0, 0.001)
  ar: normal(0, 0.1)
  b_: normal(0, 0.001)  # of a regressor near 1 in size
  g_: normal(0, 0.3)
  premium: normal(0, 3)
  jump_rate: beta(4, 200)
  jump_mean: normal(-0.02, 0.01)
  jump_sd: log_normal(-3.2, 0.3)
