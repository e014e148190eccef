"""Exact L1-penalized binary regression.

The libraries' solvers (scikit-learn, glum, statsmodels) require a response in [0, 1] or do not
notice an unbounded objective. This is a proximal Newton method: each step solves the penalized
quadratic model exactly by an active-set search, so zeros are zeros, and it stops only when the
optimality conditions hold for every coefficient.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack

from curemodels._typing import Array
from curemodels.numerics._arrays import BLOCK, blocks, gram
from curemodels.numerics._links import Link
from curemodels.numerics._newton import is_flat, line_search

OPTIMAL = 1e-9  # largest violation of the optimality conditions, on standardized columns
_FAR = 100.0  # a standardized coefficient this large is running away
_MOVED = 0.02  # a Hessian serves while the coefficients stay this near where it was found
_MAX_STEPS = 100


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
    """Maximize ``mean log-likelihood - alpha * sum(strength * |params|)``.

    `columns` is (p, n) and `shares` sums to one. A strength of zero leaves a coefficient free,
    and one of infinity holds it at zero. `ridge` takes off ``ridge * params**2 / 2`` as well, for
    the coefficients that are not free.
    """

    columns: Array
    link: Link
    response: Array
    shares: Array
    strength: Array
    ridge: float = 0.0

    def evaluate(self, params: Array) -> tuple[float, Array, Array]:
        """Return the mean log-likelihood, its gradient, and the subjects' curvatures."""
        mean, score, curvature = 0.0, np.zeros(len(params)), np.empty(len(self.shares))
        for rows in blocks(len(curvature), len(params), max(BLOCK, 2000 * len(params))):
            columns, shares = self.columns[:, rows], self.shares[rows]
            value, slope, curvature[rows] = self.link.likelihood(
                params @ columns, self.response[rows]
            )
            mean += value @ shares
            score += columns @ (slope * shares)
        if self.ridge:
            shrinkage = self.ridge * (self.strength > 0) * params
            mean, score = mean - shrinkage @ params / 2, score - shrinkage
        return float(mean), score, curvature

    def _hessian(self, working: Array, curvature: Array) -> Array:
        # With most columns at work, copying them would cost more than it saves.
        most = working.mean() > 0.8
        columns = self.columns if most else self.columns[working]
        part = np.ix_(working, working) if most else slice(None)
        hessian = gram(columns, curvature * self.shares)[part]
        if not self.link.concave and lapack.dpotrf(hessian)[1]:
            hessian = gram(columns, np.abs(curvature) * self.shares)[part]
        return hessian + np.diag(self.ridge * (self.strength[working] > 0))

    def lengths(self, values: Array) -> Array:
        """Return the size of each coefficient, as the penalty measures it."""
        return np.abs(values)

    def _cost(self, params: Array, penalty: Array) -> float:
        return float(penalty @ np.abs(params))

    def _slack(self, score: Array, params: Array, penalty: Array) -> Array:
        """Return by how much each coefficient violates its optimality condition."""
        return np.abs(score - penalty * np.sign(params)) - penalty * (params == 0)

    def _target(
        self, working: Array, hessian: Array, score: Array, params: Array, penalty: Array
    ) -> Array:
        """Return the maximum of the penalized quadratic model, for the `working` coefficients."""
        return _quadratic(hessian, score[working], params[working], penalty[working])

    def levels_off(self, params: Array) -> bool:
        """Tell whether the free coefficients stopped only because the likelihood levels off."""
        hessian = self._hessian(self.strength == 0, self.evaluate(params)[2])
        return bool(is_flat(hessian, 100 * OPTIMAL))

    def _take_step(
        self, params: Array, step: Array, penalty: Array, value: float
    ) -> tuple[Array, float, Array, Array] | None:
        """Return new coefficients with their penalized value, score and curvatures, if any."""

        @cache
        def at(length: float) -> tuple[Array, float, Array, Array]:
            trial = params + length * step
            mean, score, curvature = self.evaluate(trial)
            return trial, mean - self._cost(trial, penalty), score, curvature

        length = line_search(lambda length, _: at(length)[1], value).item()
        return at(length) if length else None

    @np.errstate(all="ignore")
    def solve(self, alpha: float, start: Array, last: _Curvature | None = None) -> Array | None:
        """Return the maximum from `start`, or None if the objective has none.

        An infinite `alpha` fits the free coefficients alone. `last` carries the Hessian from one
        call to the next.
        """
        penalty = np.where(self.strength == 0, 0, np.minimum(alpha * self.strength, 1e100))
        penalty[np.isinf(self.strength)] = 1e100
        params = start
        value, score, curvature = self.evaluate(params)
        value -= self._cost(params, penalty)
        last, previous = last or _Curvature.none(len(params)), np.inf
        for _ in range(_MAX_STEPS):
            slack = self._slack(score, params, penalty)
            violation = slack.max()
            if violation <= OPTIMAL:
                return params
            if not np.isfinite(violation + curvature.sum()) or np.abs(params).max() > _FAR:
                return None
            needed = (self.lengths(params) > 0) | (slack > OPTIMAL)
            # The Hessian is most of the cost: keep it while it gives fast progress.
            slow = violation > 0.2 * previous or np.abs(params - last.at).max() > _MOVED
            if slow or (needed & ~last.working).any():
                last.working, last.at = needed | (self.lengths(score) > 0.9 * penalty), params
                last.hessian = self._hessian(last.working, curvature)
            working, previous = last.working, violation
            step = np.zeros_like(params)
            target = self._target(working, last.hessian, score, params, penalty)
            step[working] = target - params[working]
            step *= min(1, max(5, np.abs(params).max()) / max(np.abs(step).max(), 1))
            if (moved := self._take_step(params, step, penalty, value)) is None:
                return None
            params, value, score, curvature = moved
        return None

    def path(self, alphas: Array, start: Array) -> Array:
        """Solve for descending `alphas`, as far as a maximum exists; return (solved, p)."""
        solved: list[Array] = []
        last = _Curvature.none(len(start))
        for k, alpha in enumerate(alphas):
            if k >= 2:
                start = _extrapolate(alphas[:k], solved, alpha)
            params = self.solve(alpha, start, last)
            if params is None:
                break
            solved.append(start := params)
        return np.array(solved).reshape(len(solved), len(self.columns))
