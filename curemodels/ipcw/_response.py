"""The synthetic cure indicator B*, for the sample and for resamples."""

import numpy as np

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.censoring._base import Curve, Estimator
from curemodels.ipcw._augmentation import Augmentation


class Response:
    """``B* = 1 - event / S_C(time- | x)``, where `event` leaves out those after the horizon.

    `omega` weights the cure equation, with any trimming applied. Where it is zero, B* is unused.
    """

    def __init__(
        self,
        censoring: Estimator,
        event: Array,
        omega: Array,
        augmentation: Augmentation | None = None,
    ) -> None:
        self.censoring, self.omega, self.augmentation = censoring, omega, augmentation
        self._events = events = np.flatnonzero(event & (omega > 0))
        survival = censoring.curve.survival_at(censoring.sample, events)
        if (bad := ~_is_valid(survival)).any():
            raise CureError(
                f"The censoring model gave {listing(survival[bad], 3)} as the chance of being "
                f"uncensored just before {bad.sum()} event(s), at time(s) "
                f"{listing(censoring.sample.time[events[bad]], 3)}. It must lie in (0, 1]. Check "
                "the censoring model, or set a horizon before those times."
            )
        #: The inverse probability weights: zero for all but events.
        self.weights = np.zeros(len(event))
        self.weights[events] = 1 / survival
        self.values = 1 - self.weights
        if augmentation is not None:
            self.values = augmentation.response(self.weights, censoring.curve, None, None)

    def _weights(self, curve: Curve | None, counts: Array) -> Array:
        weights, rows = np.zeros(len(counts)), self._events[counts[self._events] > 0]
        if curve is None or not rows.size:
            return weights + np.nan
        survival = curve.survival_at(self.censoring.sample, rows)
        weights[rows] = 1 / survival if _is_valid(survival).all() else np.nan
        return weights

    def resampled(self, counts: Array) -> Array:
        """Return B* (batch, n) with all that it rests on refitted; a failure's row holds NaN."""
        curves = self.censoring.refit(counts)
        weights = np.array([self._weights(*pair) for pair in zip(curves, counts, strict=True)])
        if self.augmentation is None:
            return 1 - weights
        unknowns = self.augmentation.refit(counts)
        for k, curve in enumerate(curves):
            if curve is not None:
                weights[k] = self.augmentation.response(weights[k], curve, unknowns[k], counts[k])
        return weights


def _is_valid(survival: Array) -> Array:
    return (survival > 0) & (survival <= 1 + 1e-12)
