"""Newton's method, safeguarded, on the Cox mixture's likelihood.

The shared solver inverts a dense information matrix, but here there is an unknown for each event
time. So the baseline is eliminated by a tridiagonal solve, which leaves a small dense system.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from curemodels._typing import Array
from curemodels.mixture._likelihood import Derivatives, Likelihood, Point, to_cumulative
from curemodels.numerics import flat_directions, invert, is_flat, line_search

_FLAT = 1e-8  # information per subject below which a direction counts as flat
_LEVEL = 1e-10  # a promised gain per subject below which a flat direction is followed no further
_MOVING = 1e-2  # a step that changes a subject's predictor by this much has not converged
_LONGEST_STEP = 2.0  # or half the length of the coefficients, which an outlier can make large
_MAX_DOUBLINGS = 40
_SOLVED = 1e-11  # the error of a profile's score is about the gain left in its baseline
_MAX_BASELINE_STEPS = 100


class Profile:
    """The information for the coefficients with the baseline profiled out, and Newton's step.

    Far from the maximum the likelihood may curve upwards. The curvature is then changed so that
    the step still gains, and `concave` is false. `out` (p + q + 1, K) is memory to work in.
    """

    def __init__(self, derivatives: Derivatives, out: Array | None = None) -> None:
        self.concave = True
        jumps, cross = derivatives.jumps, derivatives.cross
        baseline_score = to_cumulative(derivatives.jump_score, jumps)
        right = np.concatenate([cross, baseline_score[None]], out=out)
        solved = self._solve_baseline(derivatives, right)
        #: How far the best cumulative hazard falls as each coefficient rises (p + q, K).
        self.regression, self._alone = solved[:-1], solved[-1]
        self.information = derivatives.information - self.regression @ cross.T
        self.score = derivatives.score - cross @ self._alone
        self._derivatives = derivatives

    def with_baseline(self, move: Array) -> tuple[Array, float]:
        """Join the baseline's step to a `move` of the coefficients, as `newton` returns them."""
        derivatives = self._derivatives
        log_jumps = self._alone - move @ self.regression
        log_jumps[1:] -= log_jumps[:-1].copy()
        log_jumps /= derivatives.jumps
        gain = move @ derivatives.score + log_jumps @ derivatives.jump_score
        return np.concatenate([move, log_jumps]), gain

    def step_for(self, score: Array, jump_score: Array) -> Array:
        """Return Newton's step for other scores, by this information."""
        derivatives = self._derivatives
        right = to_cumulative(jump_score, derivatives.jumps)
        move = self._solve_coefficients(score - self.regression @ right)
        change = self._solve_baseline(derivatives, right[None])[0] - move @ self.regression
        return np.concatenate([move, np.diff(change, prepend=0) / derivatives.jumps])

    def newton(self) -> tuple[Array, float]:
        """Return Newton's step for all of the unknowns, and twice the gain that it promises."""
        return self.with_baseline(self._solve_coefficients(self.score))

    def _solve_baseline(self, derivatives: Derivatives, right: Array) -> Array:
        """Solve the baseline's block for each row of `right`, in its place."""
        if not right.size:
            return right
        on_jumps = derivatives.on_log_jumps / derivatives.jumps**2
        for _ in range(_MAX_DOUBLINGS):
            diagonal = derivatives.on_cumulative + on_jumps
            diagonal[:-1] += on_jumps[1:]
            # LAPACK wants an off-diagonal element even for a single jump, and ignores it.
            beside = -on_jumps[1:] if len(on_jumps) > 1 else np.zeros(1)
            *_, solved, failed = scipy.linalg.lapack.dptsv(
                diagonal, beside, right.T, overwrite_b=True
            )
            if not failed:
                return solved.T
            self.concave, on_jumps = False, 2 * on_jumps
        return np.full_like(right, np.nan)

    def _solve_coefficients(self, score: Array) -> Array:
        if not score.size:
            return score
        information = self.information
        if not np.isfinite(information).all():
            self.concave = False
            return np.full_like(score, np.nan)
        if not is_flat(information, _FLAT):
            return scipy.linalg.lapack.dposv(information, score)[1]
        self.concave = False
        return invert(information, concave=False) @ score

    def flat_directions(self) -> Array:
        """Return the directions (m, p + q) in which the coefficients are not determined."""
        # The fit stops for the flattest, when others that run away may be some steps behind.
        return flat_directions(self.information, 100 * _FLAT)


@dataclass(frozen=True)
class Solution:
    """Where the iteration stopped, for one sample or resample."""

    unknowns: Array
    converged: bool
    #: Whether the likelihood levelled off with no finite, unique maximum.
    runaway: bool
    #: The mean log-likelihood at the start and after each step; NaN if the model has none.
    history: list[float]


def _take_step(point: Point, step: Array) -> Point | None:
    """Take as much of `step` as does not lower the likelihood."""
    size = point.likelihood.n_coefficients
    radius = max(_LONGEST_STEP, float(np.linalg.norm(point.unknowns[:size])) / 2)
    if (length := np.linalg.norm(step[:size])) > radius:
        step = step * (radius / length)

    @cache
    def at(length: float) -> Point:
        # A late jump, with few at risk, may ask for a huge step. Damping each jump's own, in a way
        # that leaves small ones as they are, keeps it from holding back all of the others.
        change = np.concatenate([length * step[:size], np.arcsinh(length * step[size:])])
        return Point(point.likelihood, point.unknowns + change)

    if point.value <= at(1.0).value < np.inf:  # as nearly always, and a bootstrap feels the search
        return at(1.0)
    share = line_search(lambda length, _: at(length).value, point.value).item()
    return at(share) if share else None


def _settled(likelihood: Likelihood, step: Array) -> bool:
    return all(np.abs(change).max() < _MOVING for change in likelihood.predictors(step))


def maximize_mixture(likelihood: Likelihood, start: Array, tol: float, maxiter: int) -> Solution:
    """Iterate until the unknowns are within `tol` of their limits, or are seen to have none."""
    point = Point(likelihood, start)
    history, previous = [point.value], 0.0
    # These are as large as the designs, and fresh memory of that size is slow to come by.
    cross = np.empty((likelihood.n_coefficients, len(likelihood.deaths)))
    solved = np.empty((len(cross) + 1, len(likelihood.deaths)))
    for _ in range(maxiter):
        derivatives = point.derivatives(cross)
        # On a discrete scale a jump runs away if everyone at risk has the event.
        certain = (derivatives.on_log_jumps < _FLAT * likelihood.deaths).any()
        profile = Profile(derivatives, solved)
        step, gain = profile.newton()
        curved = profile.concave and not certain
        if not np.isfinite(gain) or (not curved and gain < _LEVEL):
            return Solution(point.unknowns, False, True, history)
        higher = _take_step(point, step)
        if higher is None:
            return Solution(point.unknowns, False, not curved, history)
        point = higher
        history.append(point.value)
        # Near the maximum each step is a fixed multiple of the square of the one before.
        size = np.abs(step).max(initial=0)
        remaining = size * (size / previous) ** 2 if size < previous else size
        if curved and remaining < tol and _settled(likelihood, step):
            return Solution(point.unknowns, True, False, history)
        previous = size if curved else 0.0
    return Solution(point.unknowns, False, False, history)


@dataclass(frozen=True)
class ProfilePoint:
    """The likelihood at given coefficients, with the best baseline; NaN if there is none."""

    value: float
    point: Point
    profile: Profile


class ProfileLikelihood:
    """The likelihood as a function of the coefficients. Each baseline starts from the last one."""

    def __init__(self, likelihood: Likelihood, start: Array) -> None:
        self._likelihood = likelihood
        #: The coefficients to start from, which have no effects.
        self.origin, self._first = np.split(start, [likelihood.n_coefficients])
        self._last: ProfilePoint | None = None

    def _start(self, params: Array) -> Array:
        if self._last is None:
            return np.concatenate([params, self._first])
        unknowns, p = self._last.point.unknowns, len(params)
        step = self._last.profile.with_baseline(params - unknowns[:p])[0]
        return np.concatenate([params, unknowns[p:] + np.arcsinh(step[p:])])

    @np.errstate(all="ignore")
    def at(self, params: Array) -> ProfilePoint:
        if self._last is not None and (self._last.point.unknowns[: len(params)] == params).all():
            return self._last
        point = Point(self._likelihood, self._start(params))
        for _ in range(_MAX_BASELINE_STEPS):
            profile = Profile(point.derivatives())
            step, gain = profile.with_baseline(np.zeros(len(params)))
            if gain < _SOLVED:
                self._last = ProfilePoint(point.value + gain / 2, point, profile)
                return self._last
            if not np.isfinite(gain) or (higher := _take_step(point, step)) is None:
                break
            point = higher
        return ProfilePoint(np.nan, point, profile)
