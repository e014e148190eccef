"""Quantiles of weighted values. NumPy has them only from version 2."""

import numpy as np

from curemodels._typing import Array


def weighted_quantile(
    values: Array, weights: Array, shares: Array | float, *, nearest: bool = False
) -> Array:
    """Return the least values at or below which lie these `shares` of the weight.

    With `nearest`, return those at which the share that is reached is nearest instead.
    """
    if not nearest and (weights == 1).all():
        ordered, reached = np.sort(values), np.arange(1, len(values) + 1)
    else:
        ordered, tie = np.unique(values, return_inverse=True)
        reached = np.cumsum(np.bincount(tie, weights))
    wanted = reached[-1] * (np.asarray(shares) - 1e-12)  # a share met exactly survives rounding
    bounds = (reached[:-1] + reached[1:]) / 2 if nearest else reached[:-1]
    return ordered[np.searchsorted(bounds, wanted)]
