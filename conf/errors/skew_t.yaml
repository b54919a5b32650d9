# Hansen's skewed t, with errors.nu and errors.skew
name: skew_t
nu: null
skew: null
