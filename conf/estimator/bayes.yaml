# posterior with h integrated out by a filter: fast enough for studies (estimator.prior)
name: bayes
prior: stochvol  # or another file of conf/prior
priors: {}       # by parameter, as estimator.priors.phi='beta(20,1.5)'
sampler: auto    # importance, and metropolis where its weights fail
exact: false     # weigh the draws by the grid's likelihood
ess: null        # effective draws: by default 2000 in a fit, 300 if exact, and 150 in a study or backtest
max_draws: 200000
seed: 1
errors: null     # the law to assume, if not that of the data
fixed: {}
