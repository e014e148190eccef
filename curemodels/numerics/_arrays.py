"""Small operations on arrays that the solvers and the checks share."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from curemodels._typing import Array

#: Numbers in a block of work: small enough to stay in the processor's cache.
BLOCK = 2**17


def blocks(length: int, width: int = 1, size: int = BLOCK) -> list[slice]:
    """Cut `length` items of `width` numbers each into slices of about `size` numbers."""
    step = max(1, size // max(width, 1))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def row_blocks(n: int, p: int) -> list[slice]:
    return blocks(n, p, max(BLOCK // 2, 8 * p * p))


def gram(columns: Array, weights: Array) -> Array:
    """Return X' diag(w) X from `columns` (..., p, n) and `weights` (..., n)."""
    p, n = columns.shape[-2:]
    total = np.zeros((*weights.shape[:-1], p, p))
    for rows in row_blocks(n, p):
        if (own := weights[..., None, rows]).any():
            part = columns[..., rows]
            total += (part * own) @ part.swapaxes(-1, -2)
    return total


def constant_columns(matrix: Array) -> Array:
    """Return the positions of the columns that hold one value, to within rounding."""
    head = matrix[:100]
    tolerance = 1e-14 * np.abs(matrix[0])
    suspects = np.flatnonzero(np.ptp(head, axis=0) <= tolerance)
    return np.array([j for j in suspects if np.ptp(matrix[:, j]) <= tolerance[j]], dtype=int)


def take(values: Array, places: Array) -> Array:
    """Index the last axis. The places are known to be valid, and unchecked is faster."""
    return np.take(values, places, axis=-1, mode="clip")


def combinations(columns: Iterable[Array], n: int) -> tuple[Array, Array]:
    """Return a code for each of `n` rows' combination of values, and the first row of each code.

    Codes follow the sorted order of the combinations, so they serve as strata.
    """
    codes, first = np.zeros(n, dtype=np.intp), np.zeros(min(n, 1), dtype=np.intp)
    for column in columns:
        values, inverse = np.unique(column, return_inverse=True)
        _, first, codes = np.unique(codes * len(values) + inverse, True, True)
    return codes, first


def weighted_quantile(
    values: Array, weights: Array, shares: Array | float, *, nearest: bool = False
) -> Array:
    """Return the least values at or below which lie these `shares` of the weight.

    With `nearest`, return those at which the share that is reached is nearest instead. NumPy has
    weighted quantiles only from version 2.
    """
    if not nearest and (weights == 1).all():
        ordered, reached = np.sort(values), np.arange(1, len(values) + 1)
    else:
        ordered, tie = np.unique(values, return_inverse=True)
        reached = np.cumsum(np.bincount(tie, weights))
    wanted = reached[-1] * (np.asarray(shares) - 1e-12)  # a share met exactly survives rounding
    bounds = (reached[:-1] + reached[1:]) / 2 if nearest else reached[:-1]
    return ordered[np.searchsorted(bounds, wanted)]


@cache
def keep_freed_memory() -> None:
    """Make glibc keep freed arrays for reuse, rather than fault each one in afresh.

    It does so once it has seen a large block freed. This one is never touched, so it is free.
    """
    np.empty(30 * 2**20, np.uint8)
