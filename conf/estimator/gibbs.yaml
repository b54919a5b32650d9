# posterior by the papers' samplers, which draw h too: exact, and slower (estimator.sampler)
name: gibbs
prior: stochvol  # or another file of conf/prior
priors: {}       # by parameter, as estimator.priors.phi='beta(20,1.5)'
sampler: auto    # or block, omori, offset_mixture, single_move
burnin: 200      # sweeps of each chain
ess: null        # effective draws: by default 500 in a fit, and 150 in a study or backtest
max_draws: 200000
seed: 1
errors: null     # the law to assume, if not that of the data
fixed: {}
