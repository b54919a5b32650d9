# Abanto-Valle and Garrafa-Aragón (2019)
asv: &sv
  phi: normal(0.98, 10)
  sigma: root_inverse_gamma(5, 0.5)
sv: *sv
t: {nu: "gamma(2, 0.1) on (2, 40)"}
slash: {nu: "gamma(0.08, 0.04)"}
vg: {nu: "gamma(0.08, 0.04) on (2, 40)"}
thsv:
  <<: *sv
  beta: normal(0, 10)
  phi_: normal(0.98, 10) on (-1, 1)
