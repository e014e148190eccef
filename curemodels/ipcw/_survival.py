"""Survival of the uncured. Weighted for censoring, the events are a sample of them."""

from dataclasses import dataclass, replace

import numpy as np

from curemodels._typing import Array
from curemodels.base._fit import CurveFit, Curves, Fit, ProportionalCurves
from curemodels.censoring._base import Sample
from curemodels.ipcw._response import Response
from curemodels.numerics._basis import Basis
from curemodels.numerics._cox import CoxObjective
from curemodels.numerics._links import Link
from curemodels.numerics._newton import maximize
from curemodels.numerics._risksets import RiskSets


def _baseline(time: Array, weights: Array, risk: Array) -> tuple[Array, Array]:
    """Return the event times, and Kalbfleisch and Prentice's cumulative hazard around them.

    Unlike Breslow's, it is right on coarse times, and without covariates it is the empirical
    distribution. Each jump h solves ``sum(weights * risk / expm1(h * risk)) = later``, summing
    over those who fail then. The log of that sum is convex, so Newton's method rises to the root.
    """
    times, tie = np.unique(time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(tie, weights * risk)[::-1])[::-1]
    later, jumps = np.r_[at_risk[1:], at_risk[-1]], np.bincount(tie, weights) / at_risk
    for _ in range(100):
        odds = 1 / np.expm1(np.minimum(jumps[tie] * risk, 500))
        total = np.bincount(tie, weights * risk * odds)
        slope = np.bincount(tie, weights * risk**2 * odds * (1 + odds))
        step = np.log(total / later) * total / slope
        jumps[:-1] += step[:-1]
        if (step[:-1] <= 1e-12 * jumps[:-1]).all():
            break
    return times, np.r_[0, np.cumsum(jumps[:-1]), np.inf]


@dataclass(frozen=True)
class WeightedCox:
    """A Cox model for the uncured, beside a `fit` of cure. `sample` has the latency terms."""

    fit: Fit
    response: Response
    link: Link
    sample: Sample

    def _curves(self, params: Array, counts: Array, inverse_probability: Array) -> Curves:
        sample = self.sample
        weights = counts * self.response.omega * inverse_probability
        rows = np.flatnonzero(weights)
        copies = counts if sample.sample_weights is None else counts / sample.sample_weights
        time, exog, weights, copies = (
            x[rows] for x in (sample.time, sample.exog, weights, copies)
        )
        sets = RiskSets(time, np.ones(len(rows), bool))
        basis = Basis(exog, weights, strata=np.zeros(len(rows), int), order=sets.order)
        ordered, each = weights[sets.order][None], (weights / copies)[sets.order]
        objective = CoxObjective(sets, basis, ordered, ordered, True, sample_weights=each)
        slopes = basis.back @ maximize(objective, np.zeros((1, basis.rank))).params[0]
        centre = np.average(exog, axis=0, weights=weights)
        risk = np.exp(np.clip((exog - centre) @ slopes, -100, 100))
        steps, baseline = _baseline(time, weights, risk)
        return ProportionalCurves(self.link, params, slopes, centre, steps, baseline)

    def curves(self) -> Curves:
        return self._curves(self.fit.params, self.sample.counts, self.response.weights)

    def refit_curves(self, counts: Array) -> list[Curves | None]:
        censoring, events = self.response.censoring, np.flatnonzero(self.response.weights)
        found: list[Curves | None] = []
        fits = zip(self.fit.refit(counts), censoring.refit(counts), counts, strict=True)
        for params, curve, row in fits:
            if curve is None or not np.isfinite(params).all():
                found.append(None)
                continue
            weights, drawn = np.zeros(len(row)), events[row[events] > 0]
            weights[drawn] = 1 / curve.survival_at(censoring.sample, drawn)
            found.append(self._curves(params, row, weights))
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

    def refit_curves(self, counts: Array) -> list[Curves | None]:
        return list(map(self._joined, self.fit.refit(counts), self.working.refit_curves(counts)))
