"""The variance of an estimate, from each subject's influence on it."""

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._basis import gram


def sandwich(
    influence: Array, case_weights: Array, sample_weights: Array | None, groups: Array | None
) -> Array:
    """Return the covariance from `influence` (p, n), the derivative in each row's case weight.

    With G `groups`, influences are summed within them, and the result is scaled by G / (G - 1).
    """
    if groups is None:
        squared = case_weights if sample_weights is None else case_weights * sample_weights
        return gram(influence, squared)
    totals = np.array([np.bincount(groups, row * case_weights) for row in influence])
    size = totals.shape[1]
    return totals @ totals.T * size / (size - 1)
