"""The synthetic cure indicator B*, for the sample and for resamples."""

import numpy as np

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.censoring import Curve, Estimator
from curemodels.prediction import CurveFit


class Response:
    """``B* = 1 - event / S_C(time- | x)``, where `event` leaves out those after the horizon.

    `omega` weights the cure equation, with any trimming applied. Where it is zero, B* is unused.
    """

    estimator = "ipcw"
    #: The working mixture, in the responses that have one.
    working: CurveFit | None = None
    #: Whether `values` are fitted probabilities, which hide their own noise.
    smooth = False

    def __init__(self, censoring: Estimator, event: Array, omega: Array) -> None:
        self.censoring, self.omega = censoring, omega
        self._events = events = np.flatnonzero(event & (omega > 0))
        survival = censoring.curve.survival_at(censoring.problem, events)
        if (bad := ~_is_valid(survival)).any():
            raise CureError(
                f"The censoring model gave {listing(survival[bad], 3)} as the chance of being "
                f"uncensored just before {bad.sum()} event(s), at time(s) "
                f"{listing(censoring.data.time[events[bad]], 3)}. It must lie in (0, 1]. Check "
                "the censoring model, or set a horizon before those times."
            )
        #: The inverse probability weights: zero for all but events.
        self.weights = np.zeros(len(event))
        self.weights[events] = 1 / survival
        #: What the cure regression is fitted to.
        self.values = 1 - self.weights
        #: Each subject's own evidence of cure, with its real noise: `values`, unless `smooth`.
        self.pseudo_outcome = self.values

    def _weights(self, curve: Curve | None, counts: Array) -> Array:
        weights, rows = np.zeros(len(counts)), self._events[counts[self._events] > 0]
        if curve is None or not rows.size:
            return weights + np.nan
        survival = curve.survival_at(self.censoring.problem, rows)
        weights[rows] = 1 / survival if _is_valid(survival).all() else np.nan
        return weights

    def resampled(self, counts: Array) -> Array:
        """Return `values` (batch, n) with all they rest on refitted; a failure's row holds NaN."""
        fits = zip(self.censoring.refit(counts), counts, strict=True)
        return 1 - np.array([self._weights(curve, row) for curve, row in fits])

    def resampled_with_noise(self, counts: Array) -> tuple[Array, Array]:
        """Return `values` and `pseudo_outcome` for each row of `counts`."""
        values = self.resampled(counts)
        return values, values


def _is_valid(survival: Array) -> Array:
    return (survival > 0) & (survival <= 1 + 1e-12)
