# GARCH with a larger reaction to falls
name: gjr
omega: 2.0e-6
alpha: 0.03
gamma: 0.1
beta: 0.9
