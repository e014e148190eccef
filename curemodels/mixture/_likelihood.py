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
from functools import cached_property

import numpy as np

from curemodels._typing import Array
from curemodels.numerics import MOST_LOG_RISK, Link, blocks, gram, take


@dataclass(frozen=True)
class Reading:
    """Where each subject reads the cumulative hazard: on leaving, or on entering."""

    #: The number of jumps passed.
    place: Array
    #: Zero where the subject may be of that kind, and minus infinity where it cannot.
    log_may_be_cured: Array | float
    log_may_be_uncured: Array
    #: One on leaving, or a half for each actuarial half; minus one on entering.
    sign: float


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
    #: The coefficients towards which the ridge pulls.
    ridge_centre: Array
    offset: Array | None

    @property
    def n_coefficients(self) -> int:
        return len(self.cure) + len(self.latency)

    @cached_property
    def latency_of_events(self) -> Array:
        """The weighted total of the latency terms over the events."""
        return self.latency @ np.bincount(self.events, self.shares[self.events], len(self.shares))

    def predictors(self, unknowns: Array) -> tuple[Array, Array]:
        """Return each subject's linear predictors, for cure and for latency, with no offset."""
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
            # Short columns are summed in one call, each into cells of its own.
            cells = place if len(values) == 1 else place + size * np.arange(len(values))[:, None]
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
        self._pulled = unknowns[: likelihood.n_coefficients] - likelihood.ridge_centre
        log_jumps = unknowns[likelihood.n_coefficients :]
        self._predictor, log_risk = likelihood.predictors(unknowns)
        if likelihood.offset is not None:
            self._predictor += likelihood.offset
        log_risk = np.minimum(log_risk, MOST_LOG_RISK)
        self._logs = log_cured, log_uncured = likelihood.link.logs(self._predictor)
        self._risk, self._jumps = np.exp(log_risk), np.exp(log_jumps)
        cumulative = np.concatenate([[0], self._jumps]).cumsum()

        #: For each reading, the subjects' cumulative hazards, and their chances of being uncured.
        self._hazards, self._uncured = [], []
        self.value = -likelihood.ridge / 2 * (self._pulled @ self._pulled)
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

    def _link_slopes(self, rows: slice) -> tuple[Array, Array, Array]:
        """Return the slopes of log(pi), of -log(1 - pi) and of the log of the link's density."""
        log_density, log_slope = self.likelihood.link.log_density(self._predictor[rows])
        log_cured, log_uncured = self._logs[0][rows], self._logs[1][rows]
        return np.exp(log_density - log_cured), np.exp(log_density - log_uncured), log_slope

    def _event_slopes(self) -> tuple[Array, Array]:
        """Return the slope of each event's own term in log(r jump), and minus its curvature."""
        if not self.likelihood.discrete:
            return np.ones(len(self._log_rate)), np.zeros(len(self._log_rate))
        rate = np.exp(np.clip(self._log_rate, -MOST_LOG_RISK, MOST_LOG_RISK))
        slope = rate / np.expm1(rate)
        return slope, slope * (rate + slope - 1)

    def derivatives(self, out: Array | None = None) -> Derivatives:
        """Return the derivatives, with their `cross` written to `out` if that is given."""
        lik, jumps = self.likelihood, self._jumps
        p, size = len(lik.cure), lik.n_coefficients
        score, information = -lik.ridge * self._pulled, lik.ridge * np.eye(size)
        at_risk, on_cumulative = np.zeros((2, len(jumps)))
        cross = np.empty((size, len(jumps))) if out is None else out
        cross[:] = 0

        for reading, hazards, chances in zip(
            lik.readings, self._hazards, self._uncured, strict=True
        ):
            # What each subject adds to the baseline's score and information, at its place.
            exposure, on_own, with_cure, with_latency = np.empty((4, len(hazards)))
            for rows in blocks(len(hazards), 16):
                cure, latency = lik.cure[:, rows], lik.latency[:, rows]
                hazard, uncured, risk = hazards[rows], chances[rows], self._risk[rows]
                cured_slope, uncured_slope, log_slope = self._link_slopes(rows)
                # The information is that with cure known, less the score's variance over cure.
                shares = reading.sign * lik.shares[rows]
                waiting = shares * uncured
                cured = shares - waiting
                variance = cured * uncured
                up, down, log_odds_slope = (
                    cured * cured_slope,
                    waiting * uncured_slope,
                    cured_slope + uncured_slope,
                )
                both, net = -variance * log_odds_slope, waiting - variance * hazard
                known = up * (cured_slope - log_slope) + down * (uncured_slope + log_slope)

                score[:p] += cure @ (up - down)
                score[p:] -= latency @ (waiting * hazard)
                information[:p, :p] += (cure * (known + both * log_odds_slope)) @ cure.T
                information[p:, :p] += (latency * (both * hazard)) @ cure.T
                information[p:, p:] += (latency * (net * hazard)) @ latency.T
                exposure[rows], on_own[rows] = waiting * risk, -variance * risk * risk
                with_cure[rows], with_latency[rows] = both * risk, net * risk
            at_risk += lik.by_place(reading.place, exposure)
            on_cumulative += lik.by_place(reading.place, on_own)
            lik.columns_by_place(reading.place, with_cure, lik.cure, cross[:p])
            lik.columns_by_place(reading.place, with_latency, lik.latency, cross[p:])
        information[:p, p:] = information[p:, :p].T

        observed, on_log_jumps = lik.deaths, np.zeros(len(jumps))
        if lik.discrete:
            slope, curvature = (lik.shares[lik.events] * x for x in self._event_slopes())
            place, latency = lik.own_jump + 1, take(lik.latency, lik.events)
            observed, on_log_jumps = lik.by_place(place, slope), lik.by_place(place, curvature)
            score[p:] += latency @ slope
            information[p:, p:] += gram(latency, curvature)
            sums = np.zeros_like(cross[p:])
            lik.columns_by_place(place, curvature, latency, sums)
            cross[p:] += to_cumulative(sums, jumps)
        else:
            score[p:] += lik.latency_of_events

        # The exact curvature has `expected`, which at the maximum equals `observed`. Away from it,
        # their geometric mean keeps the curvature positive and takes a jump nearly to its best.
        expected = jumps * at_risk[::-1].cumsum()[::-1]
        on_log_jumps = on_log_jumps + np.sqrt(observed * np.maximum(expected, observed / 100))

        return Derivatives(
            score, information, observed - expected, cross, on_cumulative, on_log_jumps, jumps
        )

    def _predictor_slopes(self) -> tuple[Array, Array]:
        """Return the slope of each subject's log-likelihood in its two linear predictors."""
        lik = self.likelihood
        cured_slope, uncured_slope, _ = self._link_slopes(slice(None))
        by_cure, by_latency = np.zeros((2, len(cured_slope)))
        by_latency[lik.events] = self._event_slopes()[0]
        for reading, hazard, uncured in zip(
            lik.readings, self._hazards, self._uncured, strict=True
        ):
            by_cure += reading.sign * (cured_slope - uncured * (cured_slope + uncured_slope))
            by_latency -= reading.sign * uncured * hazard
        return by_cure, by_latency

    def score(self, shares: Array) -> Array:
        """Return the score for the coefficients, had the subjects these `shares`."""
        lik, (by_cure, by_latency) = self.likelihood, self._predictor_slopes()
        parts = lik.cure @ (shares * by_cure), lik.latency @ (shares * by_latency)
        return np.concatenate(parts) - lik.ridge * self._pulled

    def jump_score(self, shares: Array) -> Array:
        """Return the score for the logs of the jumps, had the subjects these `shares`."""
        lik = self.likelihood
        observed = lik.by_place(lik.own_jump + 1, shares[lik.events] * self._event_slopes()[0])
        leaving = np.zeros(len(self._jumps))
        for reading, uncured in zip(lik.readings, self._uncured, strict=True):
            leaving += reading.sign * lik.by_place(reading.place, shares * uncured * self._risk)
        return observed - self._jumps * leaving[::-1].cumsum()[::-1]

    def efficient_scores(self, regression: Array) -> Array:
        """Return each subject's score (p + q, n) for the coefficients, net of the baseline's.

        `regression` (p + q, K) is that of the first score on the second.
        """
        lik, p = self.likelihood, len(self.likelihood.cure)
        (by_cure, by_latency), slope = self._predictor_slopes(), self._event_slopes()[0]
        scores = np.empty((lik.n_coefficients, len(by_cure)))
        np.multiply(lik.cure, by_cure, out=scores[:p])
        np.multiply(lik.latency, by_latency, out=scores[p:])
        for score, row in zip(scores, regression, strict=True):
            padded = np.concatenate([[0], row])
            score[lik.events] -= slope * (np.diff(padded) / self._jumps)[lik.own_jump]
            for reading, uncured in zip(lik.readings, self._uncured, strict=True):
                score += reading.sign * uncured * self._risk * padded[reading.place]
        return scores
