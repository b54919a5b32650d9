# Student t, with errors.nu degrees of freedom
name: t
nu: null
