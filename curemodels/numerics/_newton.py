"""Safeguarded Newton ascent on a batch of problems at once.

SciPy's optimizers take one problem a call, and on data of everyday size the cost of a fit is
mostly that overhead. Here each array has a leading axis of problems (bootstrap resamples, or a
single fit), so that the work is done in matrix products.

Objectives are means, not sums, in the coordinates of a `Basis`: the tolerances rely on that.
"""

from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._basis import Basis

_GAIN = 1e-14  # stop when a step promises less than this
_RESAMPLE_GAIN = 1e-12
_STALLED_GAIN = 1e-10  # a sum over many rows has rounding enough to hide a gain this small
_RIDGE = 1e-13  # keeps a flat direction from making the information singular
_FLAT = 1e-10  # curvature below which a direction counts as flat
_FAR = 1e3  # coefficients this large are running away
_MAX_STEPS = 100
_MAX_HALVINGS = 40


class Point(Protocol):
    """An objective and its derivatives at one set of coefficients for each problem."""

    @property
    def value(self) -> Array: ...
    @property
    def score(self) -> Array: ...
    def information(self) -> Array: ...


P = TypeVar("P", bound=Point, covariant=True)


class Objective(Protocol[P]):
    """A batch of functions to maximize."""

    @property
    def concave(self) -> bool: ...
    def at(self, params: Array) -> P: ...
    def select(self, problems: Array) -> "Objective[P]": ...


@dataclass(frozen=True)
class Maximum:
    """Where the ascent stopped, with the last step and information, for each problem."""

    params: Array
    step: Array
    information: Array
    stationary: Array

    def is_finite(self, basis: Basis) -> Array:
        """Flag the true maxima.

        A vanishing score is not enough, since it vanishes on the way to infinity too. The step
        must vanish for every subject, and no direction may be flat.
        """
        curved = np.linalg.eigvalsh(self.information).min(axis=1, initial=np.inf) > _FLAT
        return self.stationary & curved & ~self._moving(basis)

    def runaway(self, basis: Basis) -> Array:
        """Flag the coefficients of the first problem that have no finite, unique value."""
        if not self.stationary[0]:
            return basis.involved(self.params[:1])
        curvature, axes = np.linalg.eigh(self.information[0])
        moving = self.step[:1][self._moving(basis)[:1]]
        return basis.involved(np.vstack([axes.T[curvature <= _FLAT], moving]))

    def warm_start(self, basis: Basis, size: int) -> tuple[Array, Array]:
        """Return `start` and `nearby` for `size` resamples; the origin if this one ran away."""
        if self.is_finite(basis)[0]:
            return self.params.repeat(size, axis=0), self.information
        return np.zeros((size, basis.rank)), np.eye(basis.rank)[None]

    def _moving(self, basis: Basis) -> Array:
        return np.abs(self.step @ basis.columns).max(axis=1) > 1e-2


def invert(information: Array, concave: bool = True) -> Array:
    """Invert information matrices; where they curve the wrong way, turn that direction round."""
    if concave:
        try:
            return np.linalg.inv(information + _RIDGE * np.eye(information.shape[-1]))
        except np.linalg.LinAlgError:
            pass
    curvature, axes = np.linalg.eigh(information)
    return (axes / (np.abs(curvature[..., None, :]) + _RIDGE)) @ axes.swapaxes(-1, -2)


def _finite(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=0, neginf=0)


def _direction(inverse: Array, point: Point) -> Array:
    return (inverse @ _finite(point.score)[..., None])[..., 0]


def _secant(inverse: Array, step: Array, fall: Array) -> Array:
    """Return the BFGS update of an inverse information, from a step and the score's fall."""
    curvature = (step * fall).sum(axis=1)[:, None, None]
    scale = np.where(curvature > 1e-20, 1 / curvature, 0)
    turn = np.eye(step.shape[1]) - scale * step[:, :, None] * _finite(fall)[:, None]
    return turn @ inverse @ turn.swapaxes(1, 2) + scale * step[:, :, None] * step[:, None]


def not_below(new: Array, old: Array) -> Array:
    """Flag the values that did not fall by more than rounding."""
    return np.isfinite(new) & (new >= old - 1e-14 * (1 + np.abs(old)))


def _climb(objective: Objective[P], params: Array, point: Point, step: Array) -> tuple[Array, P]:
    """Shorten each step until its objective does not fall; return the steps and the new point."""
    radius = np.maximum(5, np.linalg.norm(params, axis=1))
    step = step * (radius / np.maximum(radius, np.linalg.norm(step, axis=1)))[:, None]
    trial = objective.at(params + step)
    worse = np.flatnonzero(~not_below(trial.value, point.value) & step.any(axis=1))
    if not worse.size:
        return step, trial
    for _ in range(_MAX_HALVINGS):
        step[worse] /= 2
        value = objective.select(worse).at(params[worse] + step[worse]).value
        worse = worse[~not_below(value, point.value[worse])]
        if not worse.size:
            break
    step[worse] = 0
    return step, objective.at(params + step)


@np.errstate(all="ignore")
def improve(objective: Objective[P], params: Array) -> tuple[Array, P]:
    """Take one step that does not lower the objective."""
    point = objective.at(params)
    if not params.shape[1]:
        return params, point
    inverse = invert(_finite(point.information()), objective.concave)
    step, point = _climb(objective, params, point, _direction(inverse, point))
    return params + step, point


@np.errstate(all="ignore")
def maximize(objective: Objective[Point], start: Array, nearby: Array | None = None) -> Maximum:
    """Climb from `start` (batch, p) until no step promises a gain.

    For resamples, pass the sample's own information as `nearby`. It serves for the first step, and
    later ones are reused, with BFGS updates, for as long as they give fast progress. The answer is
    then good to about 1e-7 rather than to rounding.
    """
    size, p = start.shape
    found = Maximum(start.copy(), np.zeros((size, p)), np.zeros((size, p, p)), np.ones(size, bool))
    if not p:
        return found
    problems, params, live = np.arange(size), start, np.ones(size, bool)
    point = objective.at(params)
    information = inverse = np.zeros((size, p, p))
    enough = _GAIN if nearby is None else _RESAMPLE_GAIN
    if nearby is not None:
        information, inverse = information + nearby, inverse + invert(nearby, objective.concave)
    gain, stalled = np.full(size, np.inf), np.zeros(size, bool)

    for iteration in range(_MAX_STEPS):
        step = _direction(inverse, point)
        previous, gain = gain, (step * point.score).sum(axis=1)
        if nearby is None or iteration == 1 or (gain > 1e-2 * previous)[live].any():
            information = _finite(point.information())
            inverse = invert(information, objective.concave)
            step = _direction(inverse, point)
            gain = (step * point.score).sum(axis=1)

        small = gain < np.where(stalled, _STALLED_GAIN, enough)
        stationary = np.isfinite(point.value) & small & (nearby is None or iteration > 0)
        lost = stalled | ~np.isfinite(point.value + gain) | (np.abs(params).max(axis=1) > _FAR)
        done = live & (stationary | lost | (iteration == _MAX_STEPS - 1))
        if done.any():
            where = problems[done]
            found.params[where] = (params + step * stationary[:, None])[done]
            found.step[where], found.information[where] = step[done], information[done]
            found.stationary[where] = stationary[done]
            live &= ~done
            if not live.any():
                break
        if 2 * live.sum() <= len(live):
            objective = objective.select(np.flatnonzero(live))
            problems, params, step, gain = problems[live], params[live], step[live], gain[live]
            information, inverse, live = information[live], inverse[live], live[live]
            point = objective.at(params)
        score = point.score
        step, point = _climb(objective, params, point, step * live[:, None])
        if nearby is not None and iteration > 0:
            inverse = _secant(inverse, step, score - point.score)
        params, stalled = params + step, ~step.any(axis=1) & (gain >= enough)
    return found
