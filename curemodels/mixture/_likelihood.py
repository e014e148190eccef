"""The likelihood of the mixture cure model with a Cox latency, and its derivatives.

The unknowns are the cure coefficients, the latency coefficients and the logs of the baseline's
jumps. With cure probability pi, relative risk r and cumulative baseline hazard H, a subject adds

    censored at t      log(pi + (1 - pi) exp(-r H(t)))
    event, Breslow     log(1 - pi) - r H(t) + log(r jump)
    event, discrete    log(1 - pi) - r H(t-) + log(1 - exp(-r jump))

and delayed entry takes away the first of these at the time of entry. The uncured have all had the
event by the last event time, so whoever is event-free after it is cured.

Each term holds H at one time, or one jump. In the values of H, then, the baseline's block of the
information is tridiagonal, and all that is done with it costs O(n p^2).
"""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._basis import blocks, gram
from curemodels.numerics._cox import MOST_LOG_RISK
from curemodels.numerics._links import Link


@dataclass(frozen=True)
class Reading:
    """Where each subject reads the cumulative hazard: on leaving, or on entering."""

    #: The number of jumps passed.
    place: Array
    #: Zero where the subject may be of that kind, and minus infinity where it cannot.
    log_may_be_cured: Array | float
    log_may_be_uncured: Array
    #: One on leaving, and minus one on entering.
    sign: int


@dataclass(frozen=True)
class Likelihood:
    """The mean log-likelihood of one sample or resample, less any ridge."""

    link: Link
    discrete: bool
    #: The designs (p, n) and (q, n), in orthonormal coordinates.
    cure: Array
    latency: Array
    #: Case weights that sum to one.
    shares: Array
    readings: list[Reading]
    #: The subjects whose event has a jump to estimate, and the number of that jump.
    events: Array
    own_jump: Array
    #: The share of the subjects that has the event at each jump.
    deaths: Array
    ridge: float

    @property
    def n_coefficients(self) -> int:
        return len(self.cure) + len(self.latency)

    def predictors(self, unknowns: Array) -> tuple[Array, Array]:
        """Return each subject's linear predictors, for cure and for latency."""
        p = len(self.cure)
        return unknowns[:p] @ self.cure, unknowns[p : self.n_coefficients] @ self.latency

    def by_place(self, place: Array, weights: Array) -> Array:
        """Sum over the subjects at each place, leaving out those before the first jump."""
        return np.bincount(place, weights, len(self.deaths) + 1)[1:]

    def columns_by_place(self, place: Array, weights: Array, columns: Array, out: Array) -> None:
        """Add to `out` what `by_place` gives for `weights` times each of `columns`."""
        size = len(self.deaths) + 1
        for block in blocks(len(columns), len(place)):
            values = columns[block] * weights
            cells = place + np.arange(0, len(values) * size, size)[:, None]
            sums = np.bincount(cells.ravel(), values.ravel(), len(values) * size)
            out[block] += sums.reshape(-1, size)[:, 1:]


@dataclass(frozen=True)
class Derivatives:
    """The score and the observed information. The baseline enters by its cumulative hazard."""

    score: Array
    information: Array
    #: The score for the logs of the jumps.
    jump_score: Array
    #: The information between the coefficients and the cumulative hazard (p + q, K).
    cross: Array
    #: The baseline's block is the sum of two diagonal ones: in the cumulative hazard, and in the
    #: logs of the jumps.
    on_cumulative: Array
    on_log_jumps: Array
    jumps: Array


def to_cumulative(by_log_jump: Array, jumps: Array) -> Array:
    """Turn derivatives (..., K) in the logs of the jumps into ones in the cumulative hazard."""
    by_jump = by_log_jump / jumps
    by_jump[..., :-1] -= by_jump[..., 1:]
    return by_jump


class Point:
    """The likelihood at given unknowns."""

    def __init__(self, likelihood: Likelihood, unknowns: Array) -> None:
        self.likelihood, self.unknowns = likelihood, unknowns
        coefficients = unknowns[: likelihood.n_coefficients]
        log_jumps = unknowns[likelihood.n_coefficients :]
        self._predictor, log_risk = likelihood.predictors(unknowns)
        log_risk = np.minimum(log_risk, MOST_LOG_RISK)
        self._logs = log_cured, log_uncured = likelihood.link.logs(self._predictor)
        self._risk, self._jumps = np.exp(log_risk), np.exp(log_jumps)
        cumulative = np.concatenate([[0], self._jumps]).cumsum()

        #: For each reading, the subjects' cumulative hazards, and their chances of being uncured.
        self._hazards, self._uncured = [], []
        self.value = -likelihood.ridge / 2 * (coefficients @ coefficients)
        for reading in likelihood.readings:
            hazard = self._risk * cumulative[reading.place]
            cured = log_cured + reading.log_may_be_cured
            waiting = log_uncured - hazard + reading.log_may_be_uncured
            total = np.maximum(cured, waiting) + np.log1p(np.exp(-np.abs(cured - waiting)))
            self.value += reading.sign * (likelihood.shares @ total)
            self._hazards.append(hazard)
            self._uncured.append(np.exp(waiting - total))

        own = log_risk[likelihood.events] + log_jumps[likelihood.own_jump]
        self._log_rate = own
        if likelihood.discrete:
            own = np.log(-np.expm1(-np.exp(own)))
        self.value += likelihood.shares[likelihood.events] @ own

    def _link_slopes(self) -> tuple[Array, Array, Array]:
        """Return the slopes of log(pi), of -log(1 - pi) and of the log of the link's density."""
        log_density, log_slope = self.likelihood.link.log_density(self._predictor)
        log_cured, log_uncured = self._logs
        return np.exp(log_density - log_cured), np.exp(log_density - log_uncured), log_slope

    def _event_slopes(self) -> tuple[Array, Array]:
        """Return the slope of each event's own term in log(r jump), and minus its curvature."""
        if not self.likelihood.discrete:
            return np.ones(len(self._log_rate)), np.zeros(len(self._log_rate))
        rate = np.exp(np.clip(self._log_rate, -MOST_LOG_RISK, MOST_LOG_RISK))
        slope = rate / np.expm1(rate)
        return slope, slope * (rate + slope - 1)

    def derivatives(self) -> Derivatives:
        lik, risk, jumps = self.likelihood, self._risk, self._jumps
        p, size = len(lik.cure), lik.n_coefficients
        rise, fall, log_slope = self._link_slopes()
        log_odds_slope = rise + fall
        by_cure, by_latency, on_cure, on_both, on_latency = np.zeros((5, len(risk)))
        at_risk, on_cumulative = np.zeros((2, len(jumps)))
        cross = np.zeros((size, len(jumps)))

        for reading, hazard, uncured in zip(
            lik.readings, self._hazards, self._uncured, strict=True
        ):
            # The information is that with cure known, less the variance of the score over it.
            shares = reading.sign * lik.shares
            waiting = shares * uncured
            cured = shares - waiting
            variance = cured * uncured
            up, down, shared = cured * rise, waiting * fall, variance * log_odds_slope
            net = waiting - variance * hazard
            by_cure += up - down
            by_latency -= waiting * hazard
            on_cure += up * (rise - log_slope) + down * (fall + log_slope)
            on_cure -= shared * log_odds_slope
            on_both -= shared * hazard
            on_latency += net * hazard
            at_risk += lik.by_place(reading.place, waiting * risk)
            on_cumulative -= lik.by_place(reading.place, variance * risk * risk)
            lik.columns_by_place(reading.place, -shared * risk, lik.cure, cross[:p])
            lik.columns_by_place(reading.place, net * risk, lik.latency, cross[p:])

        observed, shares = lik.deaths, lik.shares[lik.events]
        on_log_jumps = np.zeros(len(jumps))
        if lik.discrete:
            slope, curvature = self._event_slopes()
            place, curvature, shares = lik.own_jump + 1, shares * curvature, shares * slope
            observed, on_log_jumps = lik.by_place(place, shares), lik.by_place(place, curvature)
            on_latency[lik.events] += curvature
            sums = np.zeros_like(cross[p:])
            lik.columns_by_place(place, curvature, lik.latency[:, lik.events], sums)
            cross[p:] += to_cumulative(sums, jumps)
        by_latency[lik.events] += shares

        # The exact curvature has `expected`, which at the maximum equals `observed`. Away from it,
        # their geometric mean keeps the curvature positive and takes a jump nearly to its best.
        expected = jumps * at_risk[::-1].cumsum()[::-1]
        on_log_jumps = on_log_jumps + np.sqrt(observed * np.maximum(expected, observed / 100))

        information = lik.ridge * np.eye(size)
        information[:p, :p] += gram(lik.cure, on_cure)
        information[p:, p:] += gram(lik.latency, on_latency)
        information[p:, :p] = (lik.latency * on_both) @ lik.cure.T
        information[:p, p:] = information[p:, :p].T
        score = np.concatenate([lik.cure @ by_cure, lik.latency @ by_latency])
        score -= lik.ridge * self.unknowns[:size]
        return Derivatives(
            score, information, observed - expected, cross, on_cumulative, on_log_jumps, jumps
        )

    def efficient_scores(self, regression: Array) -> Array:
        """Return each subject's score (p + q, n) for the coefficients, net of the baseline's.

        `regression` (p + q, K) is that of the first score on the second.
        """
        lik, p = self.likelihood, len(self.likelihood.cure)
        rise, fall, _ = self._link_slopes()
        slope = self._event_slopes()[0]
        by_cure, by_latency = np.zeros((2, len(rise)))
        by_latency[lik.events] = slope
        for reading, hazard, uncured in zip(
            lik.readings, self._hazards, self._uncured, strict=True
        ):
            by_cure += reading.sign * (rise - uncured * (rise + fall))
            by_latency -= reading.sign * uncured * hazard
        scores = np.empty((lik.n_coefficients, len(rise)))
        np.multiply(lik.cure, by_cure, out=scores[:p])
        np.multiply(lik.latency, by_latency, out=scores[p:])
        for score, row in zip(scores, regression, strict=True):
            padded = np.concatenate([[0], row])
            score[lik.events] -= slope * (np.diff(padded) / self._jumps)[lik.own_jump]
            for reading, uncured in zip(lik.readings, self._uncured, strict=True):
                score += reading.sign * uncured * self._risk * padded[reading.place]
        return scores
