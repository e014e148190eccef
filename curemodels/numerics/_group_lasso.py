"""The group lasso, which sets whole groups of coefficients to zero.

It is the lasso's proximal Newton method with another penalty. Each quadratic model is solved by
proximal gradient steps, which find the groups that are zero, between Newton steps on the others,
where the penalty is smooth.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._lasso import OPTIMAL, Lasso, solve_definite
from curemodels.numerics._newton import line_search

#: Each step gains, and the outer loop tests optimality, so a model need not be solved in full.
_MAX_STEPS = 25


def _lengths(values: Array, groups: Array) -> Array:
    """Give each value the Euclidean length of its group."""
    return np.sqrt(np.bincount(groups, values**2))[groups]


def _slack(score: Array, params: Array, penalty: Array, groups: Array) -> Array:
    lengths = _lengths(params, groups)
    gradient = score - penalty * params / np.where(lengths > 0, lengths, 1)
    return _lengths(gradient, groups) - penalty * (lengths == 0)


def _cost(params: Array, penalty: Array, groups: Array) -> float:
    lengths = _lengths(params, groups)
    return float(penalty @ (params**2 / np.where(lengths > 0, lengths, 1)))


def _newton_step(
    hessian: Array, score: Array, params: Array, penalty: Array, groups: Array
) -> Array:
    """Return Newton's step on the groups that are free or not zero."""
    lengths, step = _lengths(params, groups), np.zeros_like(params)
    active = np.flatnonzero((lengths > 0) | (penalty == 0))
    if active.size:
        lengths = np.where(lengths > 0, lengths, 1)[active]
        unit, penalty, groups = params[active] / lengths, penalty[active], groups[active]
        across = (np.eye(len(active)) - np.outer(unit, unit)) * (groups[:, None] == groups)
        curvature = hessian[np.ix_(active, active)] + across * (penalty / lengths)
        step[active] = solve_definite(curvature, score[active] - penalty * unit)
    return step


def _take_step(
    value: Callable[[Array], float], params: Array, step: Array, penalty: Array, groups: Array
) -> Array:
    """Take as much of `step` as gains. A group that it would turn right round stops at zero."""

    def at(length: float) -> Array:
        trial = params + length * step
        turned = np.bincount(groups, params * trial)[groups] < 0
        return np.where(turned & (penalty > 0), 0, trial)

    return at(line_search(lambda length, _: value(at(length)), value(params)).item())


@dataclass(frozen=True, kw_only=True)
class GroupLasso(Lasso):
    """The penalty is ``alpha`` times the sum, over groups, of strength times Euclidean length.

    `groups` (p,) are codes, and the columns of a group have one `strength`.
    """

    groups: Array

    def lengths(self, values: Array) -> Array:
        return _lengths(values, self.groups)

    def _total(self, costs: Array) -> float:
        return float((costs / np.bincount(self.groups)[self.groups]).sum())

    def _along(self, params: Array) -> Array:
        unit = params / np.maximum(self.lengths(params), 1e-150)
        return np.outer(unit, unit) * (self.groups[:, None] == self.groups)

    def _slack(self, score: Array, params: Array, penalty: Array) -> Array:
        return _slack(score, params, penalty, self.groups)

    def _target(
        self, working: Array, hessian: Array, score: Array, params: Array, penalty: Array
    ) -> Array:
        groups, params, penalty = self.groups[working], params[working], penalty[working]
        linear = score[working] + hessian @ params
        rate = 1 / max(np.abs(hessian).sum(axis=1).max(), 1e-12)

        def value(point: Array) -> float:
            return point @ (linear - hessian @ point / 2) - _cost(point, penalty, groups)

        for _ in range(_MAX_STEPS):
            params = params + rate * (linear - hessian @ params)
            params *= np.maximum(
                1 - rate * penalty / np.maximum(_lengths(params, groups), 1e-150), 0
            )
            slope = linear - hessian @ params
            if _slack(slope, params, penalty, groups).max() <= OPTIMAL / 10:
                break
            step = _newton_step(hessian, slope, params, penalty, groups)
            params = _take_step(value, params, step, penalty, groups)
        return params
