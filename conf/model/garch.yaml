# GARCH(1,1)
name: garch
omega: 2.0e-6
alpha: 0.08
beta: 0.9
