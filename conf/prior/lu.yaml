# the families of Lu's realized SV, which states no numbers, with those of Kim, Shephard and Chib
asv: &sv
  phi: beta(20, 1.5)
  sigma: root_inverse_gamma(2.5, 0.025)
  rho: beta(1, 1)
rsv:
  <<: *sv
  sigma_u: root_inverse_gamma(2.5, 0.025)
