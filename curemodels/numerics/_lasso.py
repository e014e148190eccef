"""Exact L1-penalized binary regression.

The libraries' solvers (scikit-learn, glum, statsmodels) require a response in [0, 1] or do not
notice an unbounded objective. This is a proximal Newton method: each step solves the penalized
quadratic model exactly by an active-set search, so zeros are zeros, and it stops only when the
optimality conditions hold for every coefficient.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from curemodels._typing import Array
from curemodels.numerics._basis import gram
from curemodels.numerics._links import Link

_OPTIMAL = 1e-9  # largest violation of the optimality conditions, on standardized columns
_FAR = 100.0  # a standardized coefficient this large is running away
_MAX_STEPS = 100


def _solve(matrix: Array, vector: Array) -> Array:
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
        entering = (excess > _OPTIMAL / 10) & ~free
        if settled and not entering.any():
            break
        signs = np.where(entering, np.sign(score), np.sign(params))
        while True:
            active = np.flatnonzero((signs != 0) | free)
            step = np.zeros_like(params)
            if active.size:
                part = hessian if active.size == len(params) else hessian[np.ix_(active, active)]
                step[active] = _solve(part, (score - penalty * signs)[active])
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
        value, slope, curvature = self.link.likelihood(params @ self.columns, self.response)
        mean, score = value @ self.shares, self.columns @ (slope * self.shares)
        if self.ridge:
            shrinkage = self.ridge * (self.strength > 0) * params
            mean, score = mean - shrinkage @ params / 2, score - shrinkage
        return float(mean), score, curvature

    def _hessian(self, working: Array, curvature: Array) -> Array:
        columns = self.columns if working.all() else self.columns[working]
        hessian = gram(columns, curvature * self.shares)
        if not self.link.concave and lapack.dpotrf(hessian)[1]:
            hessian = gram(columns, np.abs(curvature) * self.shares)
        return hessian + np.diag(self.ridge * (self.strength[working] > 0))

    def is_flat(self, params: Array) -> bool:
        """Tell whether the free coefficients stopped only because the likelihood levels off."""
        hessian = self._hessian(self.strength == 0, self.evaluate(params)[2])
        return bool(np.linalg.eigvalsh(hessian).min(initial=1) < 1e-7)

    @np.errstate(all="ignore")
    def solve(self, alpha: float, start: Array) -> Array | None:
        """Return the maximum from `start`, or None if the objective has none.

        An infinite `alpha` fits the free coefficients alone.
        """
        penalty = np.where(self.strength == 0, 0, np.minimum(alpha * self.strength, 1e100))
        penalty[np.isinf(self.strength)] = 1e100
        params = start
        value, score, curvature = self.evaluate(params)
        value -= penalty @ np.abs(params)
        working, hessian, previous = np.zeros(len(params), bool), np.zeros((0, 0)), 0.0
        for _ in range(_MAX_STEPS):
            slack = np.abs(score - penalty * np.sign(params)) - penalty * (params == 0)
            violation = slack.max()
            if violation <= _OPTIMAL:
                return params
            if not np.isfinite(violation + curvature.sum()) or np.abs(params).max() > _FAR:
                return None
            needed = (params != 0) | (slack > _OPTIMAL)
            # The Hessian is most of the cost: keep it while it gives fast progress.
            if violation > 0.2 * previous or (needed & ~working).any():
                working = needed | (np.abs(score) > 0.9 * penalty)
                hessian = self._hessian(working, curvature)
            previous = violation
            step = np.zeros_like(params)
            target = _quadratic(hessian, score[working], params[working], penalty[working])
            step[working] = target - params[working]
            step *= min(1, max(5, np.abs(params).max()) / max(np.abs(step).max(), 1))
            for _ in range(40):
                trial, score, curvature = self.evaluate(params + step)
                trial -= penalty @ np.abs(params + step)
                if np.isfinite(trial) and trial >= value - 1e-14 * (1 + abs(value)):
                    break
                step /= 2
            else:
                return None
            params, value = params + step, trial
        return None

    def path(self, alphas: Array, start: Array) -> Array:
        """Solve for descending `alphas`, as far as a maximum exists; return (solved, p)."""
        solved: list[Array] = []
        for k, alpha in enumerate(alphas):
            if k >= 2:
                # The path is nearly linear in alpha between the points where a term enters.
                ahead = (alpha - alphas[k - 1]) / (alphas[k - 1] - alphas[k - 2])
                guess = start + min(ahead, 1) * (start - solved[-2])
                start = np.where(guess * start > 0, guess, 0)
            params = self.solve(alpha, start)
            if params is None:
                break
            solved.append(start := params)
        return np.array(solved).reshape(len(solved), len(self.columns))
