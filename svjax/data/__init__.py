"""Reading real series. Nothing here knows a model or JAX."""
