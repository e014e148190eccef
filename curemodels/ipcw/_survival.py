"""Survival of the uncured: from the weighted events, or from a working model."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from curemodels._typing import Array
from curemodels.censoring import Regression
from curemodels.inference import Fit, Linear, Refit
from curemodels.ipcw._response import Response
from curemodels.numerics import (
    Basis,
    CoxObjective,
    Link,
    RiskSets,
    invert,
    maximize,
    take,
    to_shares,
)
from curemodels.prediction import CurveFit, Curves, ProportionalCurves, RefitCurves, Subjects

_MOST_EM_STEPS, _EM_TOLERANCE = 200, 1e-6
#: The periods in which a linearized baseline follows the censoring model.
_PERIODS = 12


def _baseline(time: Array, failed: Array, weights: Array, risk: Array) -> tuple[Array, Array]:
    """Return the failure times, and Kalbfleisch and Prentice's cumulative hazard around them.

    Unlike Breslow's, it is right on coarse times, and without covariates it is Kaplan-Meier's.
    Each jump h solves ``sum(weights * risk / expm1(h * risk)) = survivors``, summing over those
    who fail then. The log of that sum is convex, so Newton's method finds the root.
    """
    times, tie = np.unique(time[failed], return_inverse=True)
    survived = np.searchsorted(times, time, side="right") - failed
    survivors = np.cumsum(np.bincount(survived, weights * risk, len(times) + 1)[::-1])[-2::-1]
    weights, risk, some = weights[failed], risk[failed], survivors > 0
    # The root if all who fail have one risk, as a lone subject does. Otherwise it is just below.
    failing = np.bincount(tie, weights * risk)
    jumps = np.log1p(failing / np.where(some, survivors, 1)) * np.bincount(tie, weights) / failing
    for _ in range(100):
        odds = 1 / np.expm1(np.minimum(jumps[tie] * risk, 500))
        total = np.bincount(tie, weights * risk * odds)[some]
        slope = np.bincount(tie, weights * risk**2 * odds * (1 + odds))[some]
        step = np.log(total / survivors[some]) * total / slope
        jumps[some] += step
        if (step <= 1e-12 * jumps[some]).all():
            break
    return times, np.r_[0, np.cumsum(np.where(some, jumps, np.inf))]


def _given_slopes(
    link: Link,
    params: Array,
    slopes: Array,
    time: Array,
    failed: Array,
    exog: Array,
    weights: Array,
) -> ProportionalCurves:
    """Return the curves, with the baseline that these weighted subjects and `slopes` give."""
    centre = weights @ exog / weights.sum()
    risk = np.exp(np.clip(exog @ slopes - centre @ slopes, -100, 100))
    return ProportionalCurves(
        link, params, slopes, centre, *_baseline(time, failed, weights, risk)
    )


@dataclass(frozen=True)
class _LinearCox:
    """The curves of resamples, with the slopes and the censoring model to first order.

    Only some directions of change in the log weights move a Cox fit: those of its residuals, by
    term and by period. The censoring model's influence is needed along those alone.
    """

    link: Link
    cure: Refit
    #: The events in order of time: their rows, times, terms and weights for each count.
    rows: Array
    time: Array
    exog: Array
    weights: Array
    #: The directions (m, events), and what gives the change along each.
    directions: Array
    along: Linear
    #: Gives the slopes from the events' whole weights.
    slopes: Linear

    def __call__(self, counts: Array) -> list[Curves]:
        weights = take(counts, self.rows) * self.weights
        weights *= np.exp(self.along(counts) @ self.directions)
        found: list[Curves] = []
        fits = zip(self.cure(counts), self.slopes(weights), weights, strict=True)
        for params, slopes, own in fits:
            drawn = np.flatnonzero(own)
            events = self.time[drawn], np.ones(len(drawn), bool), self.exog.take(drawn, axis=0)
            found.append(_given_slopes(self.link, params, slopes, *events, own[drawn]))
        return found


@dataclass(frozen=True)
class WeightedCox:
    """A Cox model for the uncured, of whom the weighted events are a sample, beside a `fit`."""

    fit: Fit
    response: Response
    link: Link
    problem: Regression

    #: The fit's own, which are needed only with competing events.
    subjects: Subjects | None = None
    #: Whether resamples time the competing events too, which only conditioning needs.
    refits_competing: bool = False

    def with_competing(self) -> "WeightedCox":
        return replace(self, refits_competing=True)

    def _objective(
        self, rows: Array, weights: Array, counts: Array, failed: Array
    ) -> CoxObjective:
        data = self.problem.data
        sets, strata = RiskSets(data.time[rows], failed[rows]), np.zeros(len(rows), int)
        each = weights / data.unweighted(counts)[rows]
        basis = Basis(self.problem.exog[rows], weights, strata=strata, order=sets.order)
        ordered = weights[sets.order][None]
        return CoxObjective(sets, basis, ordered, ordered * sets.failed, True, each[sets.order])

    def _cox(
        self, params: Array, counts: Array, shares: Array, failed: Array
    ) -> ProportionalCurves:
        """Fit the time to failure, where each subject stands for its entry in `shares`."""
        problem, weights = self.problem, counts * self.response.omega * shares
        rows = np.flatnonzero(weights)
        objective = self._objective(rows, weights[rows], counts, failed)
        basis = objective.basis
        slopes = basis.back @ maximize(objective, np.zeros((1, basis.rank))).params[0]
        subjects = (x[rows] for x in (problem.data.time, failed, problem.exog, weights))
        return _given_slopes(self.link, params, slopes, *subjects)

    def linearized_curves(self) -> RefitCurves | None:
        problem, censoring = self.problem, self.response.censoring
        if self.refits_competing or not censoring.model._closed_form:
            return None
        cure, counts = self.fit.linearized(), problem.data.case_weights
        assert cure is not None
        each = self.response.omega * self.response.weights
        rows = np.flatnonzero(counts * each)
        rows = rows[np.argsort(problem.data.time[rows])]
        weights = (counts * each)[rows]

        objective = self._objective(rows, weights, counts, problem.data.event)
        sets, basis = objective.sets, objective.basis
        found = maximize(objective, np.zeros((1, basis.rank)))
        point = objective.at(found.params)
        carry = basis.back @ invert(found.information[0]) / objective.size[0]
        on_slopes = np.reshape([*point.score_residuals(carry)], (len(carry), len(rows)))
        periods = np.arange(len(sets.times)) * _PERIODS // len(sets.times)
        on_baseline = [
            sets.at_own_time(x) - point.expected_failures(x)[0] / objective.exposure[0]
            for x in 1.0 * (periods == np.unique(periods)[:, None])
        ]
        directions = Basis(sets.unsort(np.vstack([on_slopes, on_baseline])).T, weights).columns

        gradient = np.zeros((len(directions), len(counts)))
        gradient[:, rows] = directions * to_shares(weights)
        gradient[:, censoring.order] = censoring.influence(take(gradient, censoring.order))
        return _LinearCox(
            self.link,
            cure,
            rows,
            problem.data.time[rows],
            problem.exog[rows],
            each[rows],
            directions,
            Linear(np.zeros(len(directions)), gradient, counts),
            Linear(basis.back @ found.params[0], sets.unsort(on_slopes), weights),
        )

    def _timed_competing(self, curves: ProportionalCurves, counts: Array) -> ProportionalCurves:
        """Add a Cox model for the time of the competing event among the cured.

        A censored subject counts among those by its chance of being cured, which depends on the
        model in turn: this is the EM algorithm of Larson and Dinse (1985), with the rest held.
        """
        data, subjects = self.problem.data, self.subjects
        if subjects is None or data.competing is None:
            return curves
        failed = data.competing & (data.time <= curves.steps[-1])
        if not counts @ (failed * self.response.omega):
            return curves
        cured, time = curves.cured(subjects), data.time[None]
        waiting = (1 - cured) * curves.uncured(subjects, time)[0] * data.censored
        staying, previous = np.ones(len(cured)), np.full(len(cured), np.inf)
        for _ in range(_MOST_EM_STEPS):
            shares = np.where(
                waiting > 0, cured * staying / (cured * staying + waiting + 1e-300), 1
            )
            shares[self.response.weights > 0] = 0
            if np.abs(shares - previous).max() < _EM_TOLERANCE:
                break
            competing = self._cox(curves.cure_params, counts, shares, failed)
            staying, previous = competing.uncured(subjects, time)[0], shares
        return replace(curves, competing=competing)

    def curves(self) -> Curves:
        counts, event = self.problem.data.case_weights, self.problem.data.event
        curves = self._cox(self.fit.params, counts, self.response.weights, event)
        return self._timed_competing(curves, counts)

    def refit_curves(self, counts: Array) -> list[Curves | None]:
        censoring, events = self.response.censoring, np.flatnonzero(self.response.weights)
        found: list[Curves | None] = []
        fits = zip(self.fit.refit(counts), censoring.refit(counts), counts, strict=True)
        for params, curve, row in fits:
            if curve is None or not np.isfinite(params).all():
                found.append(None)
                continue
            weights, drawn = np.zeros(len(row)), events[row[events] > 0]
            weights[drawn] = 1 / curve.survival_at(censoring.problem, drawn)
            curves = self._cox(params, row, weights, self.problem.data.event)
            found.append(self._timed_competing(curves, row) if self.refits_competing else curves)
        return found


@dataclass(frozen=True)
class WorkingCurves:
    """The uncured of a doubly robust estimator's working mixture, beside its own `fit` of cure."""

    fit: Fit
    working: CurveFit

    @staticmethod
    def _joined(params: Array, curves: Curves | None) -> Curves | None:
        if not isinstance(curves, ProportionalCurves) or not np.isfinite(params).all():
            return None
        # The uncured are gone at the last event, not just after it, so the curve ends on cure.
        steps = curves.steps.copy()
        if len(steps) > 1 and steps[-1] == np.nextafter(steps[-2], np.inf):
            steps[-1] = steps[-2]
        return replace(curves, cure_params=params, steps=steps)

    def curves(self) -> Curves:
        curves = self._joined(self.fit.params, self.working.curves())
        assert curves is not None
        return curves

    @classmethod
    def _both(cls, cure: Refit, working: RefitCurves, counts: Array) -> list[Curves | None]:
        return list(map(cls._joined, cure(counts), working(counts)))

    def refit_curves(self, counts: Array) -> list[Curves | None]:
        return self._both(self.fit.refit, self.working.refit_curves, counts)

    def linearized_curves(self) -> RefitCurves | None:
        cure, working = self.fit.linearized(), self.working.linearized_curves()
        return partial(self._both, cure, working) if cure and working else None
