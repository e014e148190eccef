"""The mixture cure model in which the uncured have a semiparametric accelerated failure time.

For the uncured, log T = x'b + e, and the residual e has any distribution. Zhang and Peng's EM
algorithm gives each subject a chance w of being uncured, and then

    cure       regresses 1 - w on the cure terms
    latency    solves Gehan's equation, in which the sum over events i and subjects j of
               w_j (x_i - x_j) 1(e_j >= e_i) is zero
    baseline   is the Nelson-Aalen estimate for e, with each subject at risk for its w, and has
               no survivors after the last event's residual

These are step functions of b, so that iteration need not settle. Here each step is a short ramp.
That makes it continuous, and every sum is still a running total over the sorted residuals.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
import scipy

from curemodels._typing import Array
from curemodels.mixture._fit import MixtureBase
from curemodels.mixture._newton import Solution
from curemodels.numerics import (
    Link,
    RiskSets,
    flat_directions,
    gram,
    invert,
    is_flat,
    product_limit_jumps,
    take,
)
from curemodels.prediction import Subjects

_FLAT = 1e-6  # information per event below which a direction counts as flat; EM gets there slowly
_LONGEST_STEP = 0.5
_MEMORY = 6  # the steps from which Anderson's method extrapolates
_DECIMALS = 10  # residuals that agree to so many are tied
_MOST_LOG_RATIO = 300


@dataclass(frozen=True)
class AcceleratedCurves:
    """Curves in which the latency terms stretch the time scale of a baseline of steps."""

    link: Link
    cure_params: Array
    latency_params: Array
    #: The latency terms at which the baseline holds.
    centre: Array
    #: The times of the steps (K,), and survival before the first and from each on.
    steps: Array
    survival: Array

    def _time_ratios(self, subjects: Subjects) -> Array:
        eta = subjects.latency @ self.latency_params - self.centre @ self.latency_params
        return np.exp(np.clip(eta, -_MOST_LOG_RATIO, _MOST_LOG_RATIO))

    def cured(self, subjects: Subjects) -> Array:
        return self.link.probability(subjects.cure_predictor(self.cure_params))

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        # A time that rounding leaves just short of a step has reached it.
        scaled = times * (1 + 1e-9) / self._time_ratios(subjects)
        return self.survival[np.searchsorted(self.steps, scaled, side="right")]

    def jumps(self, subjects: Subjects) -> Array:
        return self.steps[:, None] * self._time_ratios(subjects)

    def representatives(self, subjects: Subjects, weights: Array) -> None:
        return None


class _Ramps:
    """For each subject i, sums over j of a ramp in e_j - e_i, from 0 at -`width` to 1 at `width`.

    The `residuals` are sorted.
    """

    def __init__(self, residuals: Array, width: float) -> None:
        self._scaled = residuals / (2 * width)
        self._foot = np.searchsorted(residuals, residuals - width)
        self._top = np.searchsorted(residuals, residuals + width)

    def _onward(self, values: Array) -> Array:
        totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        np.cumsum(values[..., ::-1], axis=-1, out=totals[..., -2::-1])
        return totals

    def near(self, values: Array) -> Array:
        """Sum over the subjects who are on the ramp."""
        totals = self._onward(values)
        return take(totals, self._foot) - take(totals, self._top)

    def later(self, values: Array) -> Array:
        on_ramp = self.near(values) * (0.5 - self._scaled) + self.near(values * self._scaled)
        return take(self._onward(values), self._top) + on_ramp

    def earlier(self, values: Array) -> Array:
        return values.sum() - self.later(values)


@dataclass(frozen=True)
class _Iteration:
    """The EM algorithm for the subjects who have weight. See `AFTMixture` for the unknowns."""

    link: Link
    cure: Array
    offset: Array | float
    latency: Array
    log_time: Array
    event: Array
    #: Case weights, which sum to one over the events.
    shares: Array
    width: float

    def _gehan(self, ramps: _Ramps, order: Array, deaths: Array, waiting: Array) -> list[Array]:
        """Return Gehan's estimating function, and minus its derivative."""
        x = take(self.latency, order)
        score = x @ (waiting * ramps.earlier(deaths) - deaths * ramps.later(waiting))
        own = gram(x, deaths * ramps.near(waiting) + waiting * ramps.near(deaths))
        pairs = (x * deaths) @ ramps.near(x * waiting).T
        return [score, (own - pairs - pairs.T) / (2 * self.width)]

    def step(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """Take the E step, and one of Newton's for each part. Return their informations too."""
        p, size = len(self.cure), len(self.cure) + len(self.latency)
        eta, uncured = unknowns[:p] @ self.cure + self.offset, np.clip(unknowns[size:], 0, 1)
        residuals = self.log_time - unknowns[p:size] @ self.latency
        order = np.argsort(residuals)
        residuals, event, shares = residuals[order], self.event[order], self.shares[order]
        ramps, deaths = _Ramps(residuals, self.width), shares * event

        at_risk = ramps.later(shares * np.maximum(uncured[order], event))
        hazard = ramps.earlier(np.where(event, deaths / at_risk, 0))
        tail = np.clip((residuals[event][-1] - residuals) / self.width, 0, 1)
        log_cured, log_uncured = self.link.logs(eta[order])
        log_odds = log_uncured - hazard + np.log(tail) - log_cured
        uncured[order] = np.where(event, 1, scipy.special.expit(log_odds))

        _, slope, curvature = self.link.likelihood(eta, 1 - uncured)
        for_cure = gram(self.cure, curvature * self.shares)
        score, for_latency = self._gehan(ramps, order, deaths, shares * uncured[order])
        # Where the equation is flat, rounding in its value must not move the coefficients.
        steady = for_latency + _FLAT * np.eye(len(score))
        moves = invert(for_cure) @ (self.cure @ (slope * self.shares)), invert(steady) @ score
        move = np.concatenate([_shortened(x, np.linalg.norm(x)) for x in moves])
        return np.concatenate([unknowns[:size] + move, uncured]), for_cure, for_latency

    def solve(self, unknowns: Array, tol: float, maxiter: int) -> Solution:
        """Find the fixed point, with Anderson's acceleration."""
        scale = np.r_[np.ones(len(self.cure) + len(self.latency)), np.sqrt(self.shares)]
        results: deque[Array] = deque(maxlen=_MEMORY)
        changes: deque[Array] = deque(maxlen=_MEMORY)
        history, previous = [np.nan], np.inf
        for _ in range(maxiter):
            result, for_cure, for_latency = self.step(unknowns)
            change = (result - unknowns) * scale
            size = float(np.linalg.norm(change))
            history.append(np.nan)
            if not np.isfinite(size) or is_flat(for_cure, _FLAT):
                return Solution(unknowns, False, True, history)
            if size < tol:
                flat = bool(is_flat(for_latency, _FLAT))
                return Solution(result, not flat, flat, history)
            if size > previous:
                results.clear()
                changes.clear()
            results.append(result)
            changes.append(change)
            unknowns, previous = result, size
            if len(results) > 2:
                gaps = np.diff(changes, axis=0)
                mix = np.linalg.lstsq(gaps @ gaps.T, gaps @ change, rcond=1e-12)[0]
                leap = -mix @ np.diff(results, axis=0)
                length = np.linalg.norm(leap * scale)
                # A long leap backwards heads for a fixed point that EM itself would leave.
                if (leap * scale) @ change > 0 or length < size:
                    unknowns = result + _shortened(leap, length)
        return Solution(unknowns, False, False, history)


def _shortened(step: Array, length: float | np.floating) -> Array:
    return step / max(1, length / _LONGEST_STEP)


class AFTMixture(MixtureBase):
    """The model for given subjects. `latency` has no intercept.

    The unknowns are the cure and latency coordinates, and each subject's chance of being uncured.
    Log times are in units of the SD of the events' least-squares residuals, and in those the ramp
    reaches 1 / sqrt(K) each way, for K distinct event times. That is the order of the residuals'
    own error, and does not depend on whether equal subjects are repeated or weighted.
    """

    def __init__(
        self,
        time: Array,
        event: Array,
        exog: Array,
        latency: Array,
        counts: Array,
        link: Link,
        offset: Array | None,
    ) -> None:
        super().__init__(time, event, exog, latency, counts, link, offset)
        log_time = np.log(np.maximum(self._time, np.finfo(float).tiny))
        root = np.sqrt(counts[self._order][self._event] / (counts @ event))
        design = np.vstack([root, self.latency.columns[:, self._event] * root]).T
        fitted = np.linalg.lstsq(design, log_time[self._event] * root, rcond=None)[0]
        spread = float(np.linalg.norm(log_time[self._event] * root - design @ fitted))
        self._level, self._latency_unit = fitted[0], spread if spread > 1e-8 else 1.0
        self._log_time = (log_time - self._level) / self._latency_unit
        self._width = len(np.unique(time[event])) ** -0.5
        # The censored start with a small chance of being uncured, and less where events are rare.
        seen = self._shares @ self._event
        chances = np.where(self._event, 1, min(0.3, seen))
        cured = np.clip([1 - self._shares @ chances], 0.01, None)
        cure = self.cure.coordinates(link.predictor(cured), self._shares)
        self._start = np.r_[cure, fitted[1:] / self._latency_unit, chances]

    def _iteration(self, counts: Array) -> tuple[_Iteration, Array]:
        """Return the algorithm for `counts`, and flags for the unknowns that it has."""
        counts = counts[self._order]
        rows = np.flatnonzero(counts > 0)
        iteration = _Iteration(
            self.link,
            take(self.cure.columns, rows),
            0 if self.cure.offset is None else self.cure.offset[rows],
            take(self.latency.columns, rows),
            self._log_time[rows],
            self._event[rows],
            counts[rows] / (counts @ self._event),
            self._width,
        )
        return iteration, np.r_[np.ones(self.cure.rank + self.latency.rank, bool), counts > 0]

    @np.errstate(all="ignore")
    def fit(
        self,
        counts: Array | None = None,
        start: Array | None = None,
        *,
        tol: float = 1e-8,
        maxiter: int = 500,
    ) -> Solution:
        iteration, estimated = self._iteration(self._counts if counts is None else counts)
        unknowns = (self._start if start is None else start).copy()
        if not iteration.event.any():
            return Solution(unknowns, False, True, [np.nan])
        found = iteration.solve(unknowns[estimated], tol, maxiter)
        unknowns[estimated] = found.unknowns
        return Solution(unknowns, found.converged, found.runaway, found.history)

    @np.errstate(all="ignore")
    def flat_directions(self, unknowns: Array, counts: Array) -> Array:
        iteration, estimated = self._iteration(counts)
        if not iteration.event.any():
            return np.eye(self.cure.rank + self.latency.rank)
        information = scipy.linalg.block_diag(*iteration.step(unknowns[estimated])[1:])
        return flat_directions(information, 10 * _FLAT)

    def curves(self, unknowns: Array, counts: Array | None = None) -> AcceleratedCurves:
        """Return curves whose baseline is the product-limit estimate, with no ramps."""
        counts = (self._counts if counts is None else counts)[self._order]
        _, beta, uncured = self.split(unknowns)
        residuals = (self._log_time - beta @ self.latency.columns).round(_DECIMALS)
        times = np.exp(np.minimum(self._level + self._latency_unit * residuals, _MOST_LOG_RATIO))
        sets = RiskSets(times, self._event & (counts > 0))
        jumps = product_limit_jumps(*sets.sums((counts * np.clip(uncured, 0, 1))[sets.order]))
        params, p = self.coefficients(unknowns), len(self.cure.back)
        survival = np.r_[1, np.exp(-jumps[:-1].cumsum()), 0]
        return AcceleratedCurves(
            self.link, params[:p], params[p:], self._centre, sets.times, survival
        )
