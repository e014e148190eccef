"""Newton's method, safeguarded, on a batch of problems at once.

SciPy's optimizers take one problem a call, and on data of everyday size the cost of a fit is
mostly that overhead. Here each array has a leading axis of problems (bootstrap resamples, or a
single fit), so that the work is done in matrix products.

Objectives are means, not sums, in the coordinates of a `Basis`: the tolerances rely on that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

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
    @property
    def information(self) -> Callable[[], Array]: ...


class PlainPoint(NamedTuple):
    """A `Point` whose information, the costly part, is found only when it is called for."""

    value: Array
    score: Array
    information: Callable[[], Array]


P = TypeVar("P", bound=Point, covariant=True)


class Objective(Protocol[P]):
    """A batch of functions to maximize."""

    @property
    def concave(self) -> bool: ...
    def at(self, params: Array) -> P: ...
    def select(self, problems: Array) -> "Objective[P]": ...


@dataclass(frozen=True)
class Maximum:
    """Where the iteration stopped, with the last step and information, for each problem."""

    params: Array
    step: Array
    information: Array
    stationary: Array

    def is_finite(self, basis: Basis) -> Array:
        """Flag the true maxima.

        A vanishing score is not enough, since it vanishes on the way to infinity too. The step
        must vanish for every subject, and no direction may be flat.
        """
        return self.stationary & ~is_flat(self.information) & ~self._moving(basis)

    def runaway(self, basis: Basis) -> Array:
        """Flag the coefficients of the first problem that have no finite, unique value."""
        if not self.stationary[0]:
            return basis.involved(self.params[:1])
        moving = self.step[:1][self._moving(basis)[:1]]
        return basis.involved(np.vstack([flat_directions(self.information[0]), moving]))

    def warm_start(self, basis: Basis, size: int) -> tuple[Array, Array]:
        """Return `start` and `nearby` for `size` resamples; the origin if this one ran away."""
        if self.is_finite(basis)[0]:
            return self.params.repeat(size, axis=0), self.information
        return np.zeros((size, basis.rank)), np.eye(basis.rank)[None]

    def _moving(self, basis: Basis) -> Array:
        return np.abs(self.step @ basis.columns).max(axis=1) > 1e-2


def is_flat(information: Array, tolerance: float = _FLAT) -> Array:
    """Flag the matrices (..., p, p) that have a direction with no more curvature than this.

    A solver that stops sooner on the way to infinity needs a larger `tolerance`.
    """
    return np.linalg.eigvalsh(information).min(axis=-1, initial=np.inf) <= tolerance


def flat_directions(information: Array, tolerance: float = _FLAT) -> Array:
    """Return the directions (k, p) by which one matrix `is_flat`."""
    curvature, axes = np.linalg.eigh(_finite(information))
    return axes.T[curvature <= tolerance]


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


def _secant(inverse: Array, step: Array, change: Array) -> Array:
    """Return the BFGS update of an inverse information, from a step and the drop in the score."""
    curvature = (step * change).sum(axis=1)[:, None, None]
    scale = np.where(curvature > 1e-20, 1 / curvature, 0)
    turn = np.eye(step.shape[1]) - scale * step[:, :, None] * _finite(change)[:, None]
    return turn @ inverse @ turn.swapaxes(1, 2) + scale * step[:, :, None] * step[:, None]


def line_search(value_at: Callable[[float, Array], Any], current: Array | float) -> Array:
    """Return, for each problem, the first of 1, 1/2, 1/4, ... at which its value does not fall.

    ``value_at(length, problems)`` gives the values after that share of the step. Zero means that
    no step was short enough.
    """
    floor = np.atleast_1d(current - 1e-14 * (1 + np.abs(current)))
    lengths, problems = np.zeros(len(floor)), np.arange(len(floor))
    for halvings in range(_MAX_HALVINGS):
        value = value_at(0.5**halvings, problems)
        accepted = np.isfinite(value) & (value >= floor[problems])
        lengths[problems[accepted]] = 0.5**halvings
        problems = problems[~accepted]
        if not problems.size:
            break
    return lengths


def _take_step(
    objective: Objective[P], params: Array, point: Point, step: Array
) -> tuple[Array, P]:
    """Shorten each step until its objective does not fall; return the steps and the new point."""
    radius = np.maximum(5, np.linalg.norm(params, axis=1))
    step = step * (radius / np.maximum(radius, np.linalg.norm(step, axis=1)))[:, None]
    full, moving = objective.at(params + step), np.flatnonzero(step.any(axis=1))

    def value_at(length: float, problems: Array) -> Array:
        if length == 1:
            return full.value[moving]
        own = moving[problems]
        return objective.select(own).at(params[own] + length * step[own]).value

    lengths = line_search(value_at, point.value[moving])
    if (lengths == 1).all():
        return step, full
    step[moving] *= lengths[:, None]
    return step, objective.at(params + step)


@np.errstate(all="ignore")
def maximize(objective: Objective[Point], start: Array, nearby: Array | None = None) -> Maximum:
    """Iterate from `start` (batch, p) until no step promises a gain.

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
        step, point = _take_step(objective, params, point, step * live[:, None])
        if nearby is not None and iteration > 0:
            inverse = _secant(inverse, step, score - point.score)
        params, stalled = params + step, ~step.any(axis=1) & (gain >= enough)
    return found
