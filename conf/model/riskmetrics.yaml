# an exponentially weighted variance
name: riskmetrics
decay: 0.94
