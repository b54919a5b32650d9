"""A return with a possible jump, as a larger mixture of shifted and scaled laws."""

import numpy as np

from svjax.models.additions import Jumps
from svjax.models.laws.tails import NORMAL
from svjax.risk.measures import LocationScaleMixture

_WIDE = 3
"""Volatilities in a jump's SD, from which the sum runs over the error and not over the jump."""


def with_jumps(plain: LocationScaleMixture, jumps: Jumps, normal_errors: bool) -> LocationScaleMixture:
    """`jumps` has a value for each component of `plain`.

    A jump day's law is a convolution. It is summed over the narrower of the two, so that the other smooths the sum.
    """
    means, scales, weights, shapes, tails = plain
    rate, mean, sd = map(np.asarray, jumps)
    parts = means + mean, np.hypot(scales, sd), rate * weights, shapes
    if not normal_errors:
        errors, of_errors = tails.discrete(shapes)
        normals = np.linspace(-5.4, 5.4, len(errors))[:, None, None]
        of_normals, wide = np.exp(-(normals**2) / 2), sd > _WIDE * scales
        parts = (
            means + mean + np.where(wide, scales * errors[:, None, None], sd * normals),
            np.where(wide, sd, scales),
            rate * weights * np.where(wide, of_errors, of_normals / of_normals.sum()),
            np.where(wide, NORMAL, shapes),
        )
    pairs = zip((means, scales, (1 - rate) * weights, shapes), np.broadcast_arrays(*parts), strict=True)
    means, scales, weights, shapes = (np.vstack([calm, each.reshape(-1, means.shape[1])]) for calm, each in pairs)
    return LocationScaleMixture(means, scales, weights, shapes, tails)
