# Kim, Shephard and Chib (1998), with a vague level that suits returns in any unit
asv: &sv
  phi: beta(20, 1.5)
  sigma: root_inverse_gamma(2.5, 0.025)
  rho: uniform(-1, 1)
sv: *sv
