"""The lasso and SCAD, solved exactly for any smooth log-likelihood.

The libraries' solvers (scikit-learn, glum, statsmodels) require a response in [0, 1] or do not
notice an unbounded objective. This is a proximal Newton method: each step solves the penalized
quadratic model exactly by an active-set search, so zeros are zeros, and it stops only when the
optimality conditions hold for every coefficient.
"""

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from curemodels._parallel import tracked
from curemodels._typing import Array
from curemodels.numerics._newton import is_flat, line_search

OPTIMAL = 1e-9  # largest violation of the optimality conditions, on standardized columns
_FAR = 100.0  # a standardized coefficient this large is running away
_MOVED = 0.02  # a Hessian serves while the coefficients stay this near where it was found
_MAX_STEPS = 100
_SCAD = 3.7  # Fan and Li's a: the penalty is level beyond this multiple of alpha


class LossPoint(Protocol):
    """A mean log-likelihood and its derivatives, at one set of coefficients."""

    @property
    def value(self) -> float: ...
    @property
    def score(self) -> Array: ...

    def information(self, working: Array) -> Array:
        """Return the block of the flagged coefficients, altered if need be to curve downwards."""


class Loss(Protocol):
    """A mean log-likelihood, in the coefficients of standardized columns."""

    def at(self, params: Array) -> LossPoint: ...


def make_definite(matrix: Array) -> Array:
    """Turn round any direction in which a symmetric matrix is negative."""
    if not matrix.size or not np.isfinite(matrix).all() or not lapack.dpotrf(matrix)[1]:
        return matrix
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.abs(values)) @ axes.T


def solve_definite(matrix: Array, vector: Array) -> Array:
    """Solve by Cholesky, adding a ridge where more terms are active than the data can carry."""
    ridge = 1e-10
    while True:
        _, solution, failed = lapack.dposv(matrix, vector)
        if not failed:
            return solution
        matrix = matrix + ridge * np.eye(len(matrix))
        ridge *= 100


def _quadratic(hessian: Array, score: Array, params: Array, penalty: Array) -> Array:
    """Maximize ``score d - d' hessian d / 2 - penalty |params + d|``; return ``params + d``."""
    params, score = params.copy(), score.copy()
    signs, free = np.sign(params), penalty == 0
    settled = False
    for _ in range(10 * len(params) + 10):
        excess = np.where(params == 0, np.abs(score) - penalty, 0)
        entering = (excess > OPTIMAL / 10) & ~free
        if settled and not entering.any():
            break
        signs = np.where(entering, np.sign(score), np.sign(params))
        while True:
            active = np.flatnonzero((signs != 0) | free)
            step = np.zeros_like(params)
            if active.size:
                part = hessian if active.size == len(params) else hessian[np.ix_(active, active)]
                step[active] = solve_definite(part, (score - penalty * signs)[active])
            backward = entering & (step * signs < 0)
            if not backward.any():
                break
            # A lone newcomer always moves the right way once the others have settled.
            if settled and backward.sum() == entering.sum() > 1:
                backward[np.argmax(np.where(entering, excess, 0))] = False
            signs[backward], entering = 0, entering & ~backward
        crossing = np.flatnonzero(((params + step) * signs < 0) & ~free)
        settled = not crossing.size
        if not settled:
            distances = -params[crossing] / step[crossing]
            step *= distances.min()
            first = crossing[np.argmin(distances)]
            step[first] = -params[first]
        params += step
        score -= hessian @ step
    return params


@dataclass
class _Curvature:
    """The latest Hessian: of which coefficients, and at what values."""

    working: Array
    at: Array
    hessian: Array

    @classmethod
    def none(cls, p: int) -> "_Curvature":
        return cls(np.zeros(p, bool), np.zeros(p), np.zeros((0, 0)))


def _extrapolate(alphas: Array, solved: list[Array], alpha: float) -> Array:
    """Guess the solution at `alpha` from the last few, at `alphas`.

    The path is smooth between the points where a term enters, so a polynomial through those with
    the same zeros comes very near.
    """
    latest, points = solved[-1], 2
    while points < min(len(solved), 4) and ((solved[-points - 1] == 0) == (latest == 0)).all():
        points += 1
    known = alphas[-points:]
    gaps = known[:-1] - known[1:]
    if known[-1] - alpha > 2 * gaps.min():
        return latest
    others = ~np.eye(points, dtype=bool)
    spacing = np.where(others, known[:, None] - known, 1)
    guess = np.where(others, (alpha - known) / spacing, 1).prod(axis=1) @ solved[-points:]
    return np.where(guess * latest > 0, guess, 0)


@dataclass(frozen=True)
class Lasso:
    """Maximize ``mean log-likelihood - sum(bound * |params|)``, with bound = alpha * strength.

    A strength of zero leaves a coefficient free, and one of infinity holds it at zero. With `scad`
    the penalty's slope falls from `bound`, at a coefficient of that size, to zero at 3.7 times it.
    That objective can have several maxima, and the one found is the one uphill of the start.
    `ridge` takes off ``ridge * params**2 / 2`` as well, for the coefficients that are not free.
    """

    loss: Loss
    strength: Array
    ridge: float = 0.0
    scad: bool = False

    def lengths(self, values: Array) -> Array:
        """Return the size of each coefficient, as the penalty measures it."""
        return np.abs(values)

    def _total(self, costs: Array) -> float:
        """Add up a cost that is given for each coefficient."""
        return float(costs.sum())

    def _along(self, params: Array) -> Array:
        """Return the matrix that projects a step on the directions in which lengths change."""
        return np.eye(len(params))

    def _slack(self, score: Array, params: Array, penalty: Array) -> Array:
        """Return by how much each coefficient violates its optimality condition."""
        return np.abs(score - penalty * np.sign(params)) - penalty * (params == 0)

    def _target(
        self, working: Array, hessian: Array, score: Array, params: Array, penalty: Array
    ) -> Array:
        """Return the maximum of the penalized quadratic model, for the `working` coefficients."""
        return _quadratic(hessian, score[working], params[working], penalty[working])

    def _cost(self, params: Array, bound: Array) -> float:
        lengths = self.lengths(params)
        if self.scad:
            lengths = np.minimum(lengths, _SCAD * bound)
            relief = np.maximum(lengths - bound, 0) ** 2 / (2 * (_SCAD - 1))
            return self._total(bound * lengths - relief)
        return self._total(bound * lengths) + self.ridge / 2 * (params**2 @ (self.strength > 0))

    def _slopes(self, params: Array, bound: Array) -> Array:
        """Return the slope of the penalty in each length: the lasso that touches it there."""
        if not self.scad:
            return bound
        return np.clip((_SCAD * bound - self.lengths(params)) / (_SCAD - 1), 0, bound)

    def _newton_step(self, last: _Curvature, score: Array, params: Array, bound: Array) -> Array:
        working, hessian, penalty = last.working, last.hessian, self._slopes(params, bound)
        if self.scad and (bending := (penalty > 0) & (penalty < bound)).any():
            bend = self._along(params) * bending / (_SCAD - 1)
            hessian = make_definite(hessian - bend[np.ix_(working, working)])
        step = np.zeros_like(params)
        step[working] = self._target(working, hessian, score, params, penalty) - params[working]
        return step * min(1, max(5, np.abs(params).max()) / max(np.abs(step).max(), 1))

    def _take_step(
        self, params: Array, step: Array, bound: Array, value: float
    ) -> tuple[Array, LossPoint, float] | None:
        """Return new coefficients, with the loss and the objective there; None if none gain."""

        @cache
        def at(length: float) -> tuple[Array, LossPoint, float]:
            trial = params + length * step
            point = self.loss.at(trial)
            return trial, point, point.value - self._cost(trial, bound)

        length = line_search(lambda length, _: at(length)[2], value).item()
        return at(length) if length else None

    @np.errstate(all="ignore")
    def solve(
        self, alpha: float, start: Array, last: _Curvature | None = None
    ) -> tuple[Array, float] | None:
        """Return the maximum from `start` and its mean log-likelihood, or None if there is none.

        An infinite `alpha` fits the free coefficients alone. `last` carries the Hessian from one
        call to the next.
        """
        bound = np.where(self.strength == 0, 0, np.minimum(alpha * self.strength, 1e100))
        bound[np.isinf(self.strength)] = 1e100
        ridge = self.ridge * (self.strength > 0)
        params, point = start, self.loss.at(start)
        value = point.value - self._cost(params, bound)
        last, previous = last or _Curvature.none(len(params)), np.inf
        for _ in range(_MAX_STEPS):
            score, penalty = point.score - ridge * params, self._slopes(params, bound)
            slack = self._slack(score, params, penalty)
            violation = slack.max()
            if violation <= OPTIMAL:
                # The score vanishes on the way to infinity too, where no penalty holds it back.
                loose = (self.strength == 0) | (penalty < bound / 2)
                flat = is_flat(point.information(loose), 100 * OPTIMAL)
                return None if flat else (params, point.value)
            if not np.isfinite(violation) or np.abs(params).max() > _FAR:
                return None
            needed = (self.lengths(params) > 0) | (slack > OPTIMAL)
            # The Hessian is most of the cost: keep it while it gives fast progress.
            slow = violation > 0.2 * previous or np.abs(params - last.at).max() > _MOVED
            if slow or (needed & ~last.working).any():
                last.working, last.at = needed | (self.lengths(score) > 0.9 * penalty), params
                last.hessian = point.information(last.working) + np.diag(ridge[last.working])
                if not np.isfinite(last.hessian).all():
                    return None
            step, previous = self._newton_step(last, score, params, bound), violation
            if (moved := self._take_step(params, step, bound, value)) is None:
                return None
            params, point, value = moved
        return None

    def path(self, alphas: Array, start: Array) -> tuple[Array, Array]:
        """Solve for descending `alphas`, as far as a maximum exists.

        Return the coefficients (solved, p) and their mean log-likelihoods.
        """
        solved: list[Array] = []
        values, last = [], _Curvature.none(len(start))
        for k, alpha in enumerate(tracked(alphas, "Path")):
            # SCAD's path jumps, and a guess across a jump could settle on another maximum.
            if k >= 2 and not self.scad:
                start = _extrapolate(alphas[:k], solved, alpha)
            found = self.solve(alpha, start, last)
            if found is None:
                break
            solved.append(start := found[0])
            values.append(found[1])
        return np.array(solved).reshape(len(solved), len(start)), np.array(values)
