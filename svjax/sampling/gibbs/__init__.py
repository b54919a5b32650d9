"""`estimator=gibbs`: the papers' samplers, which draw the volatility beside the parameters. Chains are lanes."""
