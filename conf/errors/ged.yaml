# generalised error, with shape errors.nu: 2 is the normal, and 1 Laplace
name: ged
nu: null
