"""Orthonormal coordinates for a design matrix.

The solvers work in them, so that their tolerances mean the same whatever the scale, location and
correlation of the covariates.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from curemodels._typing import Array
from curemodels.numerics._arrays import BLOCK, constant_columns, gram, row_blocks

#: A column is aliased if the ones before it explain all but this share of its spread, as in R.
_ALIASED = 1e-7


def _independent(factor: Array, norms: Array) -> list[int]:
    """Go through the columns in order, keeping each that adds a new direction."""
    square = factor.shape[0] == factor.shape[1]
    if square and (np.abs(np.diag(factor)) > _ALIASED * norms).all():
        return list(range(len(norms)))
    kept: list[int] = []
    axes = np.zeros_like(factor.T)
    for j, column in enumerate(factor.T):
        found = axes[: len(kept)]
        rest = column - (found @ column) @ found
        rest -= (found @ rest) @ found
        size = np.linalg.norm(rest)
        if size > _ALIASED * norms[j]:
            axes[len(kept)] = rest / size
            kept.append(j)
    return kept


class Basis:
    """The columns of `matrix` (n, p), made orthonormal under `weights`.

    With `strata` (codes; all zero for none) the model has a free level for each stratum, as a Cox
    model does, and columns are centred within them. `order` gives the order of the rows in
    `columns` (rank, n). Aliased columns are left out and get a coefficient of zero. An `offset`
    (n,) is added to the `predictor`.
    """

    def __init__(
        self,
        matrix: Array,
        weights: Array,
        *,
        strata: Array | None = None,
        order: Array | None = None,
        offset: Array | None = None,
    ) -> None:
        self.offset = offset if offset is None or order is None else offset[order]
        n, p = matrix.shape
        share = weights / weights.sum()
        constants = [j for j in constant_columns(matrix) if matrix[0, j] != 0]
        intercept = constants[0] if constants and strata is None else None
        mean = share @ matrix if strata is not None or intercept is not None else np.zeros(p)
        mean[constants] = matrix[0, constants]
        if intercept is not None:
            mean[intercept] = 0
        self._centres, between = mean[None], np.zeros(p)
        if strata is not None and strata.any() and p:
            sums = [np.bincount(strata, share * column) for column in matrix.T]
            sizes = np.bincount(strata, share)
            self._centres = np.column_stack(sums) / sizes[:, None]
            between = sizes @ (self._centres - mean) ** 2

        factor: Any = np.zeros((0, p))
        for rows in row_blocks(n, p) if p else []:
            part = self.centred(matrix[rows], None if strata is None else strata[rows])
            part *= np.sqrt(share[rows, None])
            factor = np.linalg.qr(np.vstack([factor, part]), mode="r")
        self._spread = np.sqrt((factor**2).sum(axis=0) + between)
        self._factor = factor
        varies = np.where(self._spread > 1e-14 * np.abs(mean), self._spread, np.inf)
        self._kept = kept = _independent(factor, varies)
        self.aliased = sorted(set(range(p)) - set(kept))

        self._turn = np.zeros((p, len(kept)))
        if kept:
            triangle = np.linalg.qr(factor[:, kept], mode="r")
            self._turn[kept] = scipy.linalg.solve_triangular(triangle, np.eye(len(kept)))
        #: Maps coordinates to the coefficients of `matrix`: ``coordinates @ back.T``.
        self.back = self._turn.copy()
        if intercept is not None:
            self.back[intercept] -= mean @ self._turn / matrix[0, intercept]

        self.columns = np.empty((len(kept), n))
        for places in row_blocks(n, p):
            own = places if order is None else order[places]
            part = self.centred(matrix[own], None if strata is None else strata[own])
            np.matmul(self._turn.T, part.T, out=self.columns[:, places])

    @property
    def rank(self) -> int:
        return len(self.columns)

    def predictor(self, coordinates: Array) -> Array:
        """Return the linear predictor (..., n), with any offset."""
        eta = coordinates @ self.columns
        return eta if self.offset is None else eta + self.offset

    def coordinates(self, eta: Array, shares: Array) -> Array:
        """Return those whose `predictor` is nearest `eta`, given the weights as `shares`."""
        return ((eta if self.offset is None else eta - self.offset) * shares) @ self.columns.T

    @cached_property
    def longest_row(self) -> float:
        """The length of the longest row."""
        return float(np.einsum("pn,pn->n", self.columns, self.columns).max() ** 0.5)

    def centred(self, matrix: Array, strata: Array | None) -> Array:
        """Centre rows as the fitted rows were."""
        stratified = strata is not None and len(self._centres) > 1
        return matrix - self._centres[strata if stratified else 0]

    def partners(self, column: int) -> list[int]:
        """Return the kept columns of which an aliased column is a combination."""
        weights = np.linalg.lstsq(self._factor[:, self._kept], self._factor[:, column], None)[0]
        sizes = np.abs(weights) * self._spread[self._kept]
        return [
            j
            for j, size in zip(self._kept, sizes, strict=True)
            if size > 1e-6 * self._spread[column]
        ]

    def involved(self, directions: Array) -> Array:
        """Flag the original columns that move along any of the `directions` (m, rank)."""
        moves = np.abs(directions @ self._turn.T) * self._spread
        return (moves > 0.05 * moves.max(axis=1, keepdims=True, initial=0)).any(axis=0)

    def gram(self, weights: Array) -> Array:
        """Return X' diag(w) X for each row of `weights` (batch, n)."""
        if len(weights) == 1 or self.columns.size * self.rank > 16 * BLOCK:
            return gram(self.columns, weights)
        products, places = self._pairs
        return (weights @ products)[:, places]

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """Products of all pairs of columns: a batch of Gram matrices is then one product."""
        left, right = np.triu_indices(self.rank)
        places = np.empty((self.rank, self.rank), dtype=int)
        places[left, right] = places[right, left] = np.arange(len(left))
        return np.ascontiguousarray((self.columns[left] * self.columns[right]).T), places
