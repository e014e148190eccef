"""Maximum likelihood for the mixture cure model with a Cox latency, by accelerated EM.

The algorithm is that of Peng and Dear (2000) and Sy and Taylor (2000), with one Newton step for
each part in place of a full M step, and Varadhan and Roland's (2008) squared extrapolation.

With `discrete` times the hazard at the k-th event time is ``1 - exp(-jump_k * risk)``. An event
is then a Poisson count known only to be positive; taking that count as missing too leaves the M
step a Breslow fit, with the expected counts as failure weights.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from curemodels._typing import Array
from curemodels.base._fit import ProportionalCurves
from curemodels.numerics._basis import Basis
from curemodels.numerics._binary import BinaryObjective, to_shares
from curemodels.numerics._cox import MOST_LOG_RISK, CoxObjective
from curemodels.numerics._links import Link
from curemodels.numerics._newton import Objective, Point, improve, maximize, not_below
from curemodels.numerics._risksets import RiskSets, take

#: Above this mean hazard at an event's own time, ties bias the continuous-time fit noticeably.
HEAVY_TIES = 0.08


@dataclass(frozen=True)
class Ascent:
    """For each problem: the unknowns (see `Mixture.split`) and how the iteration went."""

    unknowns: Array
    converged: Array
    #: The mean observed log-likelihood at the start and after each accepted step (steps, batch).
    history: Array


@dataclass(frozen=True)
class _Expectation:
    likelihood: Array
    uncured: Array
    failures: Array


@dataclass(frozen=True)
class _RidgedPoint:
    value: Array
    score: Array
    plain: Any
    strength: Array

    def information(self) -> Array:
        ridge = self.strength[:, None, None] * np.eye(self.score.shape[1])
        return self.plain.information() + ridge


@dataclass(frozen=True)
class _Ridged:
    """An objective less half of `strength` (batch,) times the squared length of its params."""

    plain: Objective[Point]
    strength: Array

    @property
    def concave(self) -> bool:
        return self.plain.concave

    def at(self, params: Array) -> _RidgedPoint:
        point, slope = self.plain.at(params), self.strength[:, None] * params
        value = point.value - (slope * params).sum(axis=1) / 2
        return _RidgedPoint(value, point.score - slope, point, self.strength)

    def select(self, problems: Array) -> "_Ridged":
        return _Ridged(self.plain.select(problems), self.strength[problems])


class _Weighting:
    """What the counts (batch, n) fix, whatever the parameters."""

    def __init__(self, sets: RiskSets, counts: Array, discrete: bool) -> None:
        self.counts, self.shares = counts, to_shares(counts)
        self.deaths = sets.failure_sums(counts)
        present = self.deaths > 0
        last = present.shape[1] - 1 - present[:, ::-1].argmax(axis=1)
        self.last_time = sets.times[last]
        #: The uncured have all had the event by the last event time, so on a discrete scale the
        #: hazard there is one and is not estimated.
        self.jumping = present & ~(discrete & (np.arange(present.shape[1]) == last[:, None]))
        self.final = sets.through > last[:, None]


def tie_weight(time: Array, event: Array, counts: Array) -> float:
    """Return the share of the remaining events that tie with an event, averaged over events.

    It is near the hazard of the uncured in one unit of recorded time, and zero without ties.
    """
    _, tie = np.unique(time[event], return_inverse=True)
    deaths = np.bincount(tie, counts[event])
    remaining = np.cumsum(deaths[::-1])[::-1]
    return float(deaths @ (np.maximum(deaths - 1, 0) / remaining) / deaths.sum())


class Mixture:
    """The likelihood for given subjects. `latency` has no intercept.

    A `ridge` takes ``ridge / 2`` times the sum of the squared coefficients, the intercept among
    them, from the summed log-likelihood, so that a maximum always exists. It acts on the terms
    made standard and uncorrelated, so their coding does not matter.
    """

    def __init__(
        self,
        time: Array,
        event: Array,
        exog: Array,
        latency: Array,
        counts: Array,
        link: Link,
        discrete: bool,
        ridge: float = 0.0,
    ) -> None:
        self.ridge = ridge
        self.link, self.discrete, self._counts = link, discrete, counts
        self.sets = sets = RiskSets(time, event)
        self._time = time[sets.order]
        self.cure = Basis(exog, counts, order=sets.order)
        self.latency = Basis(latency, counts, strata=np.zeros(len(time), int), order=sets.order)
        self._events = np.flatnonzero(sets.failed)

    def split(self, unknowns: Array) -> list[Array]:
        """Return the cure and latency coordinates, and the logs of the baseline's jumps."""
        p, q = self.cure.rank, self.latency.rank
        return [unknowns[:, :p], unknowns[:, p : p + q], unknowns[:, p + q :]]

    def coefficients(self, unknowns: Array) -> Array:
        """Return the cure coefficients, then the latency ones, on the covariates' own scales."""
        theta, beta, _ = self.split(unknowns)
        return np.hstack([theta @ self.cure.back.T, beta @ self.latency.back.T])

    def _weighting(self, counts: Array) -> _Weighting:
        return _Weighting(self.sets, take(counts, self.sets.order), self.discrete)

    def _exhausted(self, time: Array, last_time: Array) -> Array:
        return time >= last_time if self.discrete else time > last_time

    def _expect(self, unknowns: Array, weighting: _Weighting) -> _Expectation:
        sets, events = self.sets, self._events
        theta, beta, log_jumps = self.split(unknowns)
        log_cured, log_uncured = self.link.logs(theta @ self.cure.columns)
        eta = np.clip(beta @ self.latency.columns, -MOST_LOG_RISK, MOST_LOG_RISK)
        hazard = np.exp(eta) * sets.spread(np.exp(log_jumps) * weighting.jumping)

        waiting = np.exp(log_uncured - hazard)
        waiting[self._exhausted(self._time, weighting.last_time[:, None])] = 0
        total = np.exp(log_cured) + waiting + np.finfo(float).tiny
        terms, uncured = np.log(total), waiting / total

        own = take(log_jumps, sets.before[events]) + take(eta, events)
        failures = weighting.counts * sets.failed
        if self.discrete:
            rate = np.exp(own)
            chance, estimated = -np.expm1(-rate), ~take(weighting.final, events)
            own = np.where(estimated, rate + np.log(chance), 0)
            failures[:, events] *= np.where(estimated, rate / chance, 0)
        terms[:, events] = own + take(log_uncured - hazard, events)
        uncured[:, events] = 1
        likelihood = np.einsum("bn,bn->b", terms, weighting.shares)
        squares = (theta**2).sum(axis=1) + (beta**2).sum(axis=1)
        likelihood -= self.ridge / 2 * squares / weighting.counts.sum(axis=1)
        return _Expectation(likelihood, uncured, failures)

    def _objectives(
        self, expected: _Expectation, weighting: _Weighting
    ) -> tuple[_Ridged, _Ridged]:
        exposure = weighting.counts * expected.uncured
        binary = BinaryObjective(self.cure, self.link, 1 - expected.uncured, weighting.shares)
        cox = CoxObjective(self.sets, self.latency, exposure, expected.failures)
        total = weighting.counts.sum(axis=1)
        return _Ridged(binary, self.ridge / total), _Ridged(cox, self.ridge / cox.size)

    def _update(self, unknowns: Array, expected: _Expectation, weighting: _Weighting) -> Array:
        theta, beta, _ = self.split(unknowns)
        binary, cox = self._objectives(expected, weighting)
        beta, point = improve(cox, beta)
        log_jumps = np.log(np.where(weighting.jumping, point.plain.hazard, 1))
        return np.hstack([improve(binary, theta)[0], beta, log_jumps])

    def _cycle(
        self, start: Array, expected: _Expectation, weighting: _Weighting, longest: Array
    ) -> tuple[Array, _Expectation, Array, Array]:
        """Take two EM steps, leap along them, and keep the leap only if the likelihood agrees."""
        first = self._update(start, expected, weighting)
        after_first = self._expect(first, weighting)
        second = self._update(first, after_first, weighting)
        move, second_difference = first - start, second - 2 * first + start
        length = np.sqrt(self._size(move, weighting) / self._size(second_difference, weighting))
        length = np.clip(np.nan_to_num(length, nan=1), 1, longest)
        leap = start + 2 * length[:, None] * move + length[:, None] ** 2 * second_difference
        leap = self._update(leap, self._expect(leap, weighting), weighting)
        after = self._expect(leap, weighting)
        accepted = not_below(after.likelihood, after_first.likelihood)
        if not accepted.all():
            leap = np.where(accepted[:, None], leap, second)
            after = self._expect(leap, weighting)
        longest = np.where(
            accepted, np.where(length == longest, 4 * longest, longest), 1 + length / 4
        )
        return leap, after, longest, np.abs(move).max(axis=1) * length

    def _size(self, move: Array, weighting: _Weighting) -> Array:
        """Return a squared length in which each jump counts by its share of the events."""
        theta, beta, log_jumps = (part**2 for part in self.split(move))
        return theta.sum(1) + beta.sum(1) + (log_jumps * to_shares(weighting.deaths)).sum(1)

    def _start(self, weighting: _Weighting) -> Array:
        """Start with no effects, and with half of the censored taken to be cured."""
        sets, counts = self.sets, weighting.counts
        cured = self.link.predictor(np.clip(weighting.shares @ ~sets.failed / 2, 0.01, 0.99))
        theta = cured[:, None] * weighting.shares @ self.cure.columns.T
        hazard = weighting.deaths / sets.risk_sums(counts * (1 + sets.failed) / 2)
        log_jumps = np.log(np.where(weighting.jumping, hazard, 1))
        return np.hstack([theta, np.zeros((len(counts), self.latency.rank)), log_jumps])

    @np.errstate(all="ignore")
    def fit(
        self,
        counts: Array | None = None,
        start: Array | None = None,
        *,
        tol: float = 1e-8,
        maxiter: int = 500,
    ) -> Ascent:
        """Fit the sample, or each row of `counts` (batch, n) from the sample's `start`."""
        counts = self._counts[None] if counts is None else counts
        weighting = self._weighting(counts)
        if start is None:
            current = self._start(weighting)
        else:
            current = start.repeat(len(counts), axis=0)
            log_jumps = self.split(current)[2]
            gained = weighting.deaths / self._weighting(self._counts[None]).deaths
            log_jumps[:] = np.where(weighting.jumping, log_jumps + np.log(gained), 0)
        unknowns, converged = current.copy(), np.zeros(len(counts), bool)
        expected = self._expect(current, weighting)
        history = [expected.likelihood]
        live, longest = np.arange(len(counts)), np.full(len(counts), 4.0)
        for _ in range(maxiter):
            current, expected, longest, error = self._cycle(current, expected, weighting, longest)
            unknowns[live], converged[live] = current, error < tol
            history.append(history[-1].copy())
            history[-1][live] = expected.likelihood
            going = (error >= tol) & (np.abs(self.split(current)[0]).max(axis=1) < 1e3)
            if not going.any():
                break
            if not going.all():
                live, current, longest = live[going], current[going], longest[going]
                weighting = self._weighting(counts[live])
                expected = self._expect(current, weighting)
        return Ascent(unknowns, converged, np.array(history))

    @np.errstate(all="ignore")
    def runaway(self, unknowns: Array, counts: Array | None = None) -> tuple[Array, Array]:
        """Flag the problems with no finite estimate, and the first one's runaway coefficients."""
        weighting = self._weighting(self._counts[None] if counts is None else counts)
        binary, cox = self._objectives(self._expect(unknowns, weighting), weighting)
        theta, beta, _ = self.split(unknowns)
        cure, latency = maximize(binary, theta), maximize(cox, beta)
        finite = cure.is_finite(self.cure) & latency.is_finite(self.latency)
        return ~finite, np.r_[cure.runaway(self.cure), latency.runaway(self.latency)]

    def curves(self, unknowns: Array, counts: Array | None = None) -> list[ProportionalCurves]:
        """Return the curves of the sample, or of each row of `counts`."""
        weighting = self._weighting(self._counts[None] if counts is None else counts)
        theta, beta, log_jumps = self.split(unknowns)
        baselines = self.sets.cumulative(np.exp(log_jumps) * weighting.jumping)
        centre = -self.latency.centred(np.zeros(len(self.latency.back)), None)
        curves = []
        for k, last in enumerate(weighting.last_time):
            # Survival is zero after the last event or, on a discrete scale, from it on.
            steps = self.sets.times[self.sets.times <= last]
            baseline = baselines[k, : len(steps) + 1]
            end = last if self.discrete else np.nextafter(last, np.inf)
            cure, latency = self.cure.back @ theta[k], self.latency.back @ beta[k]
            steps, baseline = np.r_[steps, end], np.r_[baseline, np.inf]
            curves.append(ProportionalCurves(self.link, cure, latency, centre, steps, baseline))
        return curves


@dataclass(frozen=True)
class MixtureFit:
    """A likelihood with its maximum, from which resamples start."""

    mixture: Mixture
    ascent: Ascent
    maxiter: int

    @property
    def params(self) -> Array:
        return self.mixture.coefficients(self.ascent.unknowns)[0]

    def _refit(self, counts: Array) -> Array:
        # Five decimals are far finer than the bootstrap's own Monte Carlo error.
        found = self.mixture.fit(counts, self.ascent.unknowns, tol=1e-5, maxiter=self.maxiter)
        failed = ~found.converged | self.mixture.runaway(found.unknowns, counts)[0]
        return np.where(failed[:, None], np.nan, found.unknowns)

    def refit(self, counts: Array) -> Array:
        return self.mixture.coefficients(self._refit(counts))

    def curves(self) -> ProportionalCurves:
        return self.mixture.curves(self.ascent.unknowns)[0]

    def refit_curves(self, counts: Array) -> list[ProportionalCurves | None]:
        unknowns = self._refit(counts)
        fits = zip(self.mixture.curves(unknowns, counts), unknowns, strict=True)
        return [curves if np.isfinite(row).all() else None for curves, row in fits]
