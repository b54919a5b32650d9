# variance gamma, with shape errors.nu above 1
name: vg
nu: null
