"""Likelihood recursions, each a step for `lax.scan`. No I/O and no pandas."""
