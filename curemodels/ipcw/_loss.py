"""The binary regression on B*, as a problem to penalize."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.numerics import BLOCK, Basis, Link, blocks, fit_binary, gram, to_shares
from curemodels.penalized import Fold, Scaling


@dataclass(frozen=True)
class _Point:
    value: float
    score: Array
    _loss: "_BinaryLoss"
    _curvature: Array

    def information(self, working: Array) -> Array:
        loss = self._loss
        # With most columns at work, copying them would cost more than it saves.
        most = working.mean() > 0.8
        columns = loss.columns if most else loss.columns[working]
        part = np.ix_(working, working) if most else slice(None)
        information = gram(columns, self._curvature * loss.shares)[part]
        if not loss.link.concave and working.any() and lapack.dpotrf(information)[1]:
            return gram(columns, np.abs(self._curvature) * loss.shares)[part]
        return information


@dataclass(frozen=True)
class _BinaryLoss:
    """The mean Bernoulli log-likelihood. `columns` is (p, n) and `shares` sums to one."""

    columns: Array
    offset: Array
    link: Link
    response: Array
    shares: Array

    def at(self, params: Array) -> _Point:
        mean, score, curvature = 0.0, np.zeros(len(params)), np.empty(len(self.shares))
        for rows in blocks(len(curvature), len(params), max(BLOCK, 2000 * len(params))):
            columns, shares = self.columns[:, rows], self.shares[rows]
            value, slope, curvature[rows] = self.link.likelihood(
                params @ columns + self.offset[rows], self.response[rows]
            )
            mean += value @ shares
            score += columns @ (slope * shares)
        return _Point(float(mean), score, self, curvature)


@dataclass(frozen=True)
class BinaryProblem:
    """A `penalized.Problem`. `data` has the paper's weights as they stand after any trimming."""

    data: Sample
    counts: Array
    scaling: Scaling
    link: Link
    response: Array
    pseudo_outcome: Array
    #: For a smooth response, which has seen every subject: its values under other counts.
    resampled: Callable[[Array], Array] | None

    @cached_property
    def _offset(self) -> Array:
        level = self.scaling.level @ self.scaling.columns
        return level if self.data.offset is None else level + self.data.offset

    def _predictors(self, path: Array, rows: Array | slice) -> Array:
        return path @ self.scaling.columns[:, rows] + self._offset[rows]

    def _loss(self, response: Array, counts: Array) -> _BinaryLoss:
        shares = to_shares(counts * self.data.omega)
        return _BinaryLoss(self.scaling.columns, self._offset, self.link, response, shares)

    def loss(self) -> _BinaryLoss:
        return self._loss(self.response, self.counts)

    def unpenalized(self) -> Array | None:
        columns, weights = self.scaling.columns, self.counts * self.data.omega
        if len(columns) >= np.count_nonzero(weights):
            return None
        basis = Basis(columns.T, weights, offset=self._offset)
        if basis.aliased:
            return None
        found = fit_binary(basis, self.link, self.response, weights)
        return basis.back @ found.params[0] if found.is_finite(basis)[0] else None

    @np.errstate(all="ignore")
    def capped(self, path: Array, values: Array) -> Array:
        # An event's term can exceed zero, without limit, which would drag BIC to the end of the
        # path. So no subject may count as better than perfect.
        loss, total = self.loss(), np.zeros(len(path))
        for rows in blocks(len(self.response), len(path)):
            terms = self.link.likelihood(self._predictors(path, rows), self.response[rows])[0]
            total += np.minimum(terms, 0) @ loss.shares[rows]
        return total

    def scores(self, params: Array) -> tuple[Array, Array]:
        link, columns = self.link, self.scaling.columns
        eta = self._predictors(params, slice(None))
        slope = link.response_slope(eta) * self.data.omega / (self.counts @ self.data.omega)
        information = gram(columns, self.counts * slope * link.density(eta))
        return information, columns * (slope * (self.pseudo_outcome - link.probability(eta)))

    @np.errstate(all="ignore")
    def fold(self, counts: Array, held: Array) -> Fold:
        response = self.response if self.resampled is None else self.resampled(counts[None])[0]
        return Fold(self._loss(response, counts), partial(self._error, held * self.data.omega))

    def _error(self, held: Array, path: Array, values: Array) -> Array:
        """Return the paper's error, the held-out sum of squares of B* - pi, along `path`."""
        rows, total = np.flatnonzero(held), np.zeros(len(path))
        for block in blocks(len(rows), len(path)):
            part = rows[block]
            fitted = self.link.probability(self._predictors(path, part))
            total += (self.pseudo_outcome[part] - fitted) ** 2 @ held[part]
        return total
