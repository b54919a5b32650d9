# exponential GARCH
name: egarch
omega: -0.27
alpha: 0.13
gamma: -0.1
beta: 0.97
