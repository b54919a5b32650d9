"""Fitting many series at once: derivatives, optimisers, the pool of lanes, standard errors."""
