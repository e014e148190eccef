"""The doubly robust response.

    1 - B* = event / S_C(Y-) + integral of q(t) dM_C(t) / S_C(t)

Hold q at q_j from knot k_j to the next. Since d(1 / S_C) = dH_C / S_C, summing by parts gives

    1 - B* = q_0 + sum over k_j <= Y of (q_j - q_(j-1)) / S_C(k_j-) + event (1 - q_J) / S_C(Y-)

with J the last such j. Only left limits appear, so any censoring model will do.
"""

import numpy as np

from curemodels._typing import Array
from curemodels.censoring import Curve, Estimator
from curemodels.ipcw._response import Response
from curemodels.ipcw._working import WorkingMixture, intervals
from curemodels.numerics import blocks
from curemodels.prediction import Curves


class AugmentedResponse(Response):
    """B* with a working model for q(t | x), the chance of being uncured given no event by t."""

    estimator = "augmented"
    working: WorkingMixture

    def __init__(self, censoring: Estimator, omega: Array, working: WorkingMixture) -> None:
        super().__init__(censoring, working.event, omega)
        self.working, event = working, working.event
        time, counts = censoring.data.time, censoring.data.case_weights
        self._knots = knots = intervals(time, event, counts, fineness=2).first
        # q_j averages q at the two ends of its interval, which is exact if no event lies inside.
        before = np.nextafter(knots, -np.inf)
        self._ends = np.r_[before[0], knots[:-1], before]
        self._interval = np.searchsorted(knots, time, side="right")
        self._by_interval = np.argsort(self._interval.astype(np.uint16), kind="stable")
        self.values = self._augment(self.weights, censoring.curve, working.curves(), counts)
        self.pseudo_outcome = self.values

    def resampled(self, counts: Array) -> Array:
        values = np.full(counts.shape, np.nan)
        fits = zip(self.censoring.refit(counts), self.working.refit_curves(counts), strict=True)
        for k, (curve, working) in enumerate(fits):
            if curve is not None and working is not None:
                weights = self._weights(curve, counts[k])
                values[k] = self._augment(weights, curve, working, counts[k])
        return values

    def _chances(self, working: Curves, rows: Array, last: int) -> Array:
        """Return q_0, ..., q_last (last + 1, m). After the last event, nobody left is uncured."""
        subjects, ends = self.working.subjects.take(rows), self._ends.reshape(2, -1)[:, : last + 1]
        cured = working.cured(subjects)
        waiting = working.uncured(subjects, ends.reshape(-1, 1)) * (1 - cured)
        waiting /= waiting + (cured + np.finfo(float).tiny)
        q, size = np.zeros((last + 1, len(rows))), ends.shape[1]
        q[:size] = (waiting[:size] + waiting[size:]) / 2
        return q

    def _augment(self, weights: Array, curve: Curve, working: Curves, counts: Array) -> Array:
        """Return B* from `weights`, event / S_C(Y-), for the sample or for one resample."""
        problem, response = self.censoring.problem, np.ones(len(weights))
        # In order of time, a block needs only the knots that its last subject passes.
        present = self._by_interval[counts[self._by_interval] > 0]
        for block in blocks(len(present), len(self._ends)):
            rows = present[block]
            interval = self._interval[rows]
            q, knots = self._chances(working, rows, interval[-1]), self._knots[: interval[-1]]
            response[rows] -= q[0] + weights[rows] * (1 - q[interval, np.arange(len(rows))])
            if knots.size:
                strata = None if problem.strata is None else problem.strata[rows]
                survival = curve.survival_before(knots[:, None], problem.exog[rows], strata)
                passed = np.arange(len(knots))[:, None] < interval
                drops = np.diff(q, axis=0) / np.where(passed, survival, np.inf)
                if problem.data.actuarial:
                    # Half of a censored subject has left before the events at its own time.
                    drops[(knots[:, None] == problem.data.time[rows]) & problem.failed[rows]] /= 2
                response[rows] -= drops.sum(axis=0)
        return response
