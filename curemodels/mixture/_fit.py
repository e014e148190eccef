"""A mixture on given subjects: its fit to them and to resamples, its curves and errors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import scipy

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.inference import Linear, Refit
from curemodels.mixture._likelihood import Likelihood, Point, Reading
from curemodels.mixture._newton import Profile, ProfileLikelihood, Solution, maximize_mixture
from curemodels.numerics import Basis, Link, blocks, invert, take
from curemodels.prediction import Curves, ProportionalCurves, RefitCurves

#: Follow-up closes at the last event time if more than this share of those who are then
#: event-free are censored at it.
_CLOSING = 0.1


@dataclass(frozen=True)
class _EventTimes:
    """What one weighting of the subjects makes of the sample's distinct event times."""

    deaths: Array
    #: Flags those that have a jump to estimate. On a discrete scale the last has none, as all of
    #: the uncured who are left have the event then.
    jumping: Array
    #: The time from which the uncured have no survivors, so that the event-free are cured.
    end: float


class MixtureBase(ABC):
    """Subjects in order of time, with both designs in orthonormal coordinates.

    The unknowns are the cure coordinates, the latency ones, and then those of the baseline.
    """

    _latency_unit = 1.0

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
        self.link, self._counts = link, counts
        # In order of time, subjects read the baseline in the order in which it is stored.
        self._order = order = np.argsort(time)
        self.cure = Basis(exog, counts, order=order, offset=offset)
        self.latency = Basis(latency, counts, strata=np.zeros(len(time), int), order=order)
        self._time, self._event = time[order], event[order]
        self._shares = counts[order] / counts.sum()
        #: The coordinates whose predictors are nearest zero, in spite of any offset.
        self._origin = np.r_[
            self.cure.coordinates(np.zeros(1), self._shares), np.zeros(self.latency.rank)
        ]
        self._centre = -self.latency.centred(np.zeros(latency.shape[1]), None)

    def split(self, unknowns: Array) -> list[Array]:
        p, q = self.cure.rank, self.latency.rank
        return [unknowns[..., :p], unknowns[..., p : p + q], unknowns[..., p + q :]]

    def coefficients(self, unknowns: Array) -> Array:
        """Return the cure coefficients, then the latency ones, on the covariates' own scales."""
        theta, beta, _ = self.split(unknowns)
        return np.hstack(
            [theta @ self.cure.back.T, self._latency_unit * beta @ self.latency.back.T]
        )

    @abstractmethod
    def fit(
        self,
        counts: Array | None = None,
        start: Array | None = None,
        *,
        tol: float = 1e-8,
        maxiter: int = 500,
    ) -> Solution:
        """Fit the sample, or a resample's `counts` (n,) from the sample's `start`."""

    @abstractmethod
    def curves(self, unknowns: Array, counts: Array | None = None) -> Curves:
        """Return the curves of the sample, or of a resample's `counts`."""

    @abstractmethod
    def flat_directions(self, unknowns: Array, counts: Array) -> Array:
        """Return the directions, in coordinates, that `counts` (n,) do not determine."""


class Mixture(MixtureBase):
    """The Cox mixture, whose baseline is the logs of its jumps. `latency` has no intercept.

    Survival of the uncured is zero after the last event time. At that very time Breslow's curve is
    by convention not yet zero, which matters little while few are censored at it. Where follow-up
    closes then, as at the end of a fixed term, the convention would leave nobody known to be
    cured. With `allow_closing` the curve is zero from that time on, as the discrete one always is.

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
        entry: Array | None = None,
        allow_closing: bool = True,
        offset: Array | None = None,
        actuarial: bool = False,
    ) -> None:
        super().__init__(time, event, exog, latency, counts, link, offset)
        self._actuarial = actuarial
        self.discrete, self.ridge, self._allow_closing = discrete, ridge, allow_closing
        self._entry = None if entry is None else entry[self._order]
        self._times = np.unique(self._time[self._event])
        # The number of event times up to and including each subject's own time, and its entry.
        self._passed = np.searchsorted(self._times, self._time, side="right")
        if self._entry is not None:
            self._missed = np.searchsorted(self._times, self._entry, side="right")
        self._deaths = self._event_times(counts).deaths

    def _event_times(self, counts: Array) -> _EventTimes:
        counts = counts[self._order]
        deaths = np.bincount(self._passed, counts * self._event, len(self._times) + 1)[1:]
        jumping = deaths > 0
        last = self._times[jumping].max(initial=-np.inf)
        if self.discrete:
            return _EventTimes(deaths, jumping & (self._times < last), last)
        late = slice(np.searchsorted(self._time, last), None)
        event_free = counts[late] * ~self._event[late]
        tied = event_free @ (self._time[late] == last)
        closing = self._allow_closing and tied > _CLOSING * event_free.sum()
        return _EventTimes(deaths, jumping, last if closing else np.nextafter(last, np.inf))

    def _likelihood(self, counts: Array, times: _EventTimes) -> Likelihood:
        """Return the likelihood of the subjects who have weight, on their own event times."""
        counts, total = counts[self._order], counts.sum()
        rows = np.flatnonzero(counts > 0)
        everyone = len(rows) == len(counts)  # then the designs are not copied
        event, passed = self._event[rows], self._passed[rows]
        jumps_among = np.concatenate([[0], times.jumping.cumsum()])
        place = jumps_among[passed - event if self.discrete else passed]
        outlasted = self._time[rows] >= times.end
        readings = [Reading(place, _log_unless(event), _log_unless(outlasted & ~event), 1)]
        if self._actuarial:
            # Half of a censored subject leaves before the jump at its time, and half after it.
            time = self._time[rows]
            before = jumps_among[np.searchsorted(self._times, time)]
            early = Reading(before, _log_unless(event), _log_unless(time > times.end), 0.5)
            readings = [early, replace(readings[0], sign=0.5)]
        if self._entry is not None:
            uncured = _log_unless(self._entry[rows] >= times.end)
            readings.append(Reading(jumps_among[self._missed[rows]], 0.0, uncured, -1))
        events = np.flatnonzero(event & ~outlasted if self.discrete else event)
        return Likelihood(
            link=self.link,
            discrete=self.discrete,
            cure=self.cure.columns if everyone else take(self.cure.columns, rows),
            latency=self.latency.columns if everyone else take(self.latency.columns, rows),
            shares=counts[rows] / total,
            readings=readings,
            events=events,
            own_jump=jumps_among[passed[events]] - 1,
            deaths=times.deaths[times.jumping] / total,
            ridge=self.ridge / total,
            ridge_centre=self._origin,
            offset=None if self.cure.offset is None else self.cure.offset[rows],
        )

    def _estimated(self, times: _EventTimes) -> Array:
        """Flag the unknowns that a likelihood has."""
        return np.concatenate([np.ones(self.cure.rank + self.latency.rank, bool), times.jumping])

    def _start(self) -> Array:
        """Start with no effects, and with the censored the likelier cured the later they left."""
        counts, size = self._counts[self._order], len(self._times) + 1
        to_come = 1 - np.r_[0, self._deaths.cumsum()][self._passed] / self._deaths.sum()
        uncured = counts * np.where(self._event, 1, to_come / (1 + to_come))
        cured = self.link.predictor(np.clip(1 - uncured.sum() / counts.sum(), 0.01, 0.99))
        leaving = np.bincount(self._passed, uncured, size)
        if self._entry is not None:
            leaving -= np.bincount(self._missed, uncured, size)
        at_risk = np.maximum(leaving[:0:-1].cumsum()[::-1], self._deaths)
        theta = self.cure.coordinates(cured, self._shares)
        return np.r_[theta, np.zeros(self.latency.rank), np.log(self._deaths / at_risk)]

    @np.errstate(all="ignore")
    def _prepare(self, counts: Array, start: Array | None) -> tuple[Likelihood, Array, Array]:
        """Return the likelihood, unknowns to start from, and flags for those that it has."""
        unknowns, times = (
            self._start() if start is None else start.copy(),
            self._event_times(counts),
        )
        log_jumps = self.split(unknowns)[2]
        log_jumps[:] = np.where(times.jumping, log_jumps + np.log(times.deaths / self._deaths), 0)
        return self._likelihood(counts, times), unknowns, self._estimated(times)

    @np.errstate(all="ignore")
    def fit(
        self,
        counts: Array | None = None,
        start: Array | None = None,
        *,
        tol: float = 1e-8,
        maxiter: int = 500,
    ) -> Solution:
        counts = self._counts if counts is None else counts
        likelihood, unknowns, estimated = self._prepare(counts, start)
        found = maximize_mixture(likelihood, unknowns[estimated], tol, maxiter)
        unknowns[estimated] = found.unknowns
        return replace(found, unknowns=unknowns)

    def profile(self, counts: Array) -> ProfileLikelihood:
        """Return the likelihood under `counts`, as a function of the coordinates alone."""
        likelihood, unknowns, estimated = self._prepare(counts, None)
        return ProfileLikelihood(likelihood, unknowns[estimated])

    def coordinates(self, columns: Array) -> Array:
        """Return the map to the coordinates from the coefficients of rescaled `columns`."""
        p, weighted = len(self.cure.back), take(columns * self._counts, self._order).T
        parts = self.cure.columns @ weighted[:, :p], self.latency.columns @ weighted[:, p:]
        return scipy.linalg.block_diag(*parts) / self._counts.sum()

    def curves_at(self, coordinates: Array) -> ProportionalCurves:
        """Return the sample's curves, with the best baseline for given coefficients."""
        likelihood, unknowns, estimated = self._prepare(self._counts, None)
        best = ProfileLikelihood(likelihood, unknowns[estimated]).at(coordinates)
        unknowns[estimated] = best.point.unknowns
        return self.curves(unknowns)

    def curves(self, unknowns: Array, counts: Array | None = None) -> ProportionalCurves:
        times = self._event_times(self._counts if counts is None else counts)
        theta, beta, log_jumps = self.split(unknowns)
        return ProportionalCurves(
            self.link,
            self.cure.back @ theta,
            self.latency.back @ beta,
            centre=self._centre,
            steps=np.r_[self._times[times.jumping], times.end],
            baseline=np.r_[0, np.exp(log_jumps[times.jumping]).cumsum(), np.inf],
        )

    def _point(self, unknowns: Array, counts: Array) -> Point:
        times = self._event_times(counts)
        return Point(self._likelihood(counts, times), unknowns[self._estimated(times)])

    @np.errstate(all="ignore")
    def flat_directions(self, unknowns: Array, counts: Array) -> Array:
        return Profile(self._point(unknowns, counts).derivatives()).flat_directions()

    def _inverse(self, profile: Profile) -> Array:
        """Return the map from a summed score, in coordinates, to a change in the coefficients."""
        return self._back @ invert(profile.information, concave=False) / self._counts.sum()

    @property
    def _back(self) -> Array:
        return scipy.linalg.block_diag(self.cure.back, self.latency.back)

    @np.errstate(all="ignore")
    def covariance(self, unknowns: Array) -> Array:
        """Return the coefficients' block of the inverse of the observed information."""
        profile = Profile(self._point(unknowns, self._counts).derivatives())
        return self._inverse(profile) @ self._back.T

    @np.errstate(all="ignore")
    def influence(self, unknowns: Array) -> Array:
        """Return the derivative (p + q, n) of the coefficients in each row's case weight."""
        point = self._point(unknowns, self._counts)
        profile = Profile(point.derivatives())
        values, inverse = self.scores(point, profile, self._counts), self._inverse(profile)
        for rows in blocks(values.shape[1], len(values)):
            values[:, rows] = inverse @ values[:, rows]
        return values

    def linearized_curves(self, unknowns: Array) -> RefitCurves:
        return _LinearCurves(self, unknowns)

    def scores(self, point: Point, profile: Profile, counts: Array) -> Array:
        """Return each row's efficient score, in coordinates; zero if it has no weight."""
        scores = np.zeros((len(profile.score), len(counts)))
        rows = self._order[counts[self._order] > 0]
        for row, values in zip(scores, point.efficient_scores(profile.regression), strict=True):
            row[rows] = values
        return scores


class _LinearCurves:
    """The curves of resamples, from two Newton steps by the sample's own information.

    The first step is the influence function's. A jump moves with its own number of events, which
    in a resample is far from the sample's, so that part of each step is taken exactly.
    """

    def __init__(self, mixture: Mixture, unknowns: Array) -> None:
        self._mixture, self._unknowns, counts = mixture, unknowns, mixture._counts
        self._estimated = mixture._estimated(mixture._event_times(counts))
        self._point = mixture._point(unknowns, counts)
        self._profile = Profile(self._point.derivatives())
        self._rows = mixture._order[counts[mixture._order] > 0]

    def _curves(self, counts: Array) -> Curves:
        point, likelihood = self._point, self._point.likelihood
        shares, size = take(counts, self._rows) / counts.sum(), likelihood.n_coefficients
        deaths = likelihood.by_place(likelihood.own_jump + 1, shares[likelihood.events])
        ratio = deaths / likelihood.deaths

        found = point.unknowns + self._profile.step_for(
            point.score(shares), point.jump_score(shares)
        )
        found[size:] += np.log(ratio) - (ratio - 1)
        point = Point(likelihood, found)
        jump_score = point.jump_score(shares)
        found = found + self._profile.step_for(point.score(shares), jump_score)
        found[size:] += jump_score / np.where(ratio > 0, deaths, 1) * (1 - ratio)

        unknowns = self._unknowns.copy()
        unknowns[self._estimated] = found
        return self._mixture.curves(unknowns, counts)

    @np.errstate(all="ignore")
    def __call__(self, counts: Array) -> list[Curves]:
        return list(map(self._curves, counts))


def _log_unless(impossible: Array) -> Array:
    return np.where(impossible, -np.inf, 0)


@dataclass(frozen=True)
class MixtureFit:
    """A model with its solution, from which resamples start."""

    mixture: MixtureBase
    solution: Solution
    maxiter: int
    tol: float

    @property
    def params(self) -> Array:
        return self.mixture.coefficients(self.solution.unknowns)

    def covariance(self) -> Array:
        assert isinstance(self.mixture, Mixture)
        return self.mixture.covariance(self.solution.unknowns)

    def influence(self) -> Array:
        if not isinstance(self.mixture, Mixture):
            raise CureError(
                "latency_model='aft' has no closed form for each subject's influence.",
                "Use latency_model='cox'.",
            )
        return self.mixture.influence(self.solution.unknowns)

    def fit_resample(self, counts: Array) -> Solution:
        # Five decimals are far finer than the bootstrap's own Monte Carlo error.
        return self.mixture.fit(counts, self.solution.unknowns, tol=1e-5, maxiter=self.maxiter)

    def refit(self, counts: Array) -> Array:
        found = map(self.fit_resample, counts)
        unknowns = np.array([np.where(x.converged, x.unknowns, np.nan) for x in found])
        return self.mixture.coefficients(unknowns)

    def linearized(self, influence: Array | None = None) -> Refit | None:
        if not isinstance(self.mixture, Mixture):
            return None
        influence = self.influence() if influence is None else influence
        return Linear(self.params, influence, self.mixture._counts)

    def linearized_curves(self) -> RefitCurves | None:
        if not isinstance(self.mixture, Mixture):
            return None
        return self.mixture.linearized_curves(self.solution.unknowns)

    def curves(self) -> Curves:
        return self.mixture.curves(self.solution.unknowns)

    def refit_curves(self, counts: Array) -> list[Curves | None]:
        fits = ((self.fit_resample(row), row) for row in counts)
        return [self.mixture.curves(x.unknowns, row) if x.converged else None for x, row in fits]
