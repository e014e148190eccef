"""The working Cox mixture behind the augmented and the targeted estimators."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from curemodels._typing import Array
from curemodels.censoring import Regression
from curemodels.frames import Sample
from curemodels.mixture import HEAVY_TIES, Mixture, tie_weight
from curemodels.numerics import Link
from curemodels.prediction import Curves, RefitCurves, Subjects

#: Any working model leaves the estimators valid, so it need not be fitted to the last digit.
_TOLERANCE = 1e-3
_MAX_STEPS = 30
#: Keeps the order of a sum from deciding on which side of a cut a time falls.
_ROUNDING = 1e-9


def typical_weight(data: Sample, event: Array, omega: Array | float = 1.0) -> float:
    """Return the weight of one of the subjects that the information comes from.

    A penalty is worth about one subject, and in a case-cohort sample the mean weight is that of
    many cases. So the weights are averaged over each subject's share of the variance of `event`.
    Their plain mean is the limit, as a heavier unit would only add bias.
    """
    weights = data.case_weights * omega
    variance = weights * (event - weights @ event / weights.sum()) ** 2
    mean = weights.sum() / (data.counts @ (weights > 0))
    if not variance.any():
        return float(mean)
    return float(min(mean, data.weighted(variance * omega).sum() / variance.sum()))


class Intervals(NamedTuple):
    """The first, the median and the last event time in each of a run of intervals."""

    first: Array
    middle: Array
    last: Array


def intervals(time: Array, event: Array, counts: Array, fineness: int = 1) -> Intervals:
    """Cut the event times into intervals, of which a larger sample gets more.

    Holding a weight or a chance of cure constant on an interval errs by about its share of the
    events times the fall in S_C. So the steps are equal in the sum of the two, by Kaplan-Meier,
    and a time at which many are censored ends an interval. Square roots make the late ones finer.
    The last event time has one to itself, and so has each time if they are few.
    """
    size, event = fineness * max(16, round(counts.sum() ** 0.25)), event & (counts > 0)
    times, tie = np.unique(time[event], return_inverse=True)
    if len(times) <= size:
        return Intervals(times, times, times)
    deaths = np.bincount(tie, counts[event])
    leaving = np.bincount(np.searchsorted(times, time, side="right"), counts)[1:]
    at_risk = leaving[::-1].cumsum()[::-1]
    uncensored = np.r_[1, at_risk[1:] / (at_risk - deaths)[:-1]].cumprod()
    to_come = (deaths / uncensored)[::-1].cumsum()[::-1]
    progress = 2 - np.sqrt(to_come / to_come[0]) - np.sqrt(uncensored)
    step = np.floor(progress / progress[-1] * (size - 1) + _ROUNDING)
    first = np.flatnonzero(np.diff(step, prepend=-1))
    half = (to_come[first] + np.r_[to_come[first[1:]], 0]) / 2
    middle = np.searchsorted(-to_come, -half * (1 - _ROUNDING)) - 1
    return Intervals(times[first], times[middle], times[np.r_[first[1:] - 1, -1]])


class WorkingMixture:
    """A mixture fitted to the events that count, so that cure means what it does in the model."""

    def __init__(
        self, problem: Regression, event: Array, subjects: Subjects, link: Link, ridge: float = 0.0
    ) -> None:
        self.event, self.subjects, self.link = event, subjects, link
        self._data, self._ridge = problem.data, ridge * typical_weight(problem.data, event)
        # The mixture holds copies of both designs, so it is kept only once resamples need it.
        mixture = self._build()
        self._unknowns = mixture.fit(maxiter=_MAX_STEPS).unknowns
        self._curves = mixture.curves(self._unknowns)

    def _build(self) -> Mixture:
        data, event, subjects = self._data, self.event, self.subjects
        return Mixture(
            data.time,
            event,
            subjects.exog,
            subjects.latency,
            data.case_weights,
            self.link,
            discrete=data.actuarial or tie_weight(data.time, event, data.counts) > HEAVY_TIES,
            ridge=self._ridge,
            offset=subjects.offset,
            actuarial=data.actuarial,
        )

    @cached_property
    def _mixture(self) -> Mixture:
        return self._build()

    def curves(self) -> Curves:
        return self._curves

    def linearized_curves(self) -> RefitCurves:
        return self._mixture.linearized_curves(self._unknowns)

    def refit_curves(self, counts: Array) -> Sequence[Curves | None]:
        """Return the curves for each row of `counts`; None where it has no events."""
        mixture, found = self._mixture, []
        for row in counts:
            unknowns = mixture.fit(
                row, self._unknowns, tol=_TOLERANCE, maxiter=_MAX_STEPS
            ).unknowns
            usable = np.isfinite(unknowns).all() and row @ self.event > 0
            found.append(mixture.curves(unknowns, row) if usable else None)
        return found
