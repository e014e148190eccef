"""The doubly robust response.

    1 - B* = event / S_C(Y-) + integral of q(t) dM_C(t) / S_C(t)

Hold q at q_j from knot k_j to the next. Since d(1 / S_C) = dH_C / S_C, summing by parts gives

    1 - B* = q_0 + sum over k_j <= Y of (q_j - q_(j-1)) / S_C(k_j-) + event (1 - q_J) / S_C(Y-)

with J the last such j. Only left limits appear, so any censoring model will do.
"""

import numpy as np

from curemodels._typing import Array
from curemodels.base._fit import Curves, Subjects
from curemodels.censoring._base import Curve, Sample
from curemodels.mixture._em import HEAVY_TIES, Mixture, tie_weight
from curemodels.numerics._basis import blocks
from curemodels.numerics._links import Link

_KNOTS = 32
#: Any q leaves the estimator valid, so the working model need not be fitted to the last digit.
_TOLERANCE = 1e-5
_MAX_CYCLES = 30


def _knots(times: Array, counts: Array) -> Array:
    """Return every event time if they are few, and otherwise evenly spaced quantiles."""
    distinct, tie = np.unique(times, return_inverse=True)
    if len(distinct) <= _KNOTS:
        return distinct
    reached = np.cumsum(np.bincount(tie, counts))
    return np.unique(distinct[np.searchsorted(reached, np.linspace(0, reached[-1], _KNOTS))])


class Augmentation:
    """A working mixture model for q(t | x), the chance of being uncured given no event by t."""

    def __init__(
        self, sample: Sample, event: Array, exog: Array, latency: Array, link: Link
    ) -> None:
        self._sample, self._subjects = sample, Subjects(exog, latency, exog[:, :0])
        time, counts = sample.time, sample.counts
        discrete = tie_weight(time, event, counts) > HEAVY_TIES
        self._working = Mixture(time, event, exog, latency, counts, link, discrete)
        self._unknowns = self._working.fit(maxiter=_MAX_CYCLES).unknowns
        self._knots = knots = _knots(time[event], counts[event])
        # q_j averages q at the two ends of its interval, which is exact if no event lies inside.
        before = np.nextafter(knots, -np.inf)
        self._ends = np.r_[before[0], knots[:-1], before]
        self._interval = np.searchsorted(knots, time, side="right")

    def refit(self, counts: Array) -> Array:
        """Return the working model's unknowns for each row of `counts`."""
        found = self._working.fit(counts, self._unknowns, tol=_TOLERANCE, maxiter=_MAX_CYCLES)
        return found.unknowns

    def _chances(self, working: Curves, rows: Array) -> Array:
        """Return q_0, ..., q_K (K + 1, m). After the last event, nobody left is uncured."""
        subjects = self._subjects.take(rows)
        cured = working.cured(subjects)
        waiting = (1 - cured) * working.uncured(subjects, self._ends[:, None])
        q = waiting / (cured + waiting + np.finfo(float).tiny)
        return np.vstack([q.reshape(2, -1, len(rows)).mean(axis=0), np.zeros(len(rows))])

    def response(
        self, weights: Array, curve: Curve, unknowns: Array | None, counts: Array | None
    ) -> Array:
        """Return B* from `weights`, event / S_C(Y-), for the sample or for one resample."""
        sample, response = self._sample, np.ones(len(weights))
        unknowns = self._unknowns if unknowns is None else unknowns[None]
        working = self._working.curves(unknowns, None if counts is None else counts[None])[0]
        present = np.flatnonzero(sample.counts if counts is None else counts)
        # Each block costs a pass over all rows, so their number is capped at about _KNOTS.
        for block in blocks(len(present), _KNOTS, max(2**17, len(present))):
            rows = present[block]
            q = self._chances(working, rows)
            strata = None if sample.strata is None else sample.strata[rows]
            survival = curve.survival_before(self._knots[:, None], sample.exog[rows], strata)
            interval = self._interval[rows]
            passed = np.arange(len(self._knots))[:, None] < interval
            drops = (np.diff(q, axis=0) / np.where(passed, survival, np.inf)).sum(axis=0)
            own = q[interval, np.arange(len(rows))]
            response[rows] = 1 - q[0] - drops - weights[rows] * (1 - own)
        return response
