# slash, with shape errors.nu above 1
name: slash
nu: null
