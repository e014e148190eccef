"""Residuals from a fit's curves alone, so that they serve any model.

Each is the expected value of something given what was seen of a subject, less its expected value
given only that the subject entered. Under the model it has mean zero, whatever the censoring.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from curemodels._typing import Array
from curemodels.frames import Sample

#: An event at an exact time is taken to span this much cumulative hazard.
_INSTANT = 1e-9
#: This share of an event's time is before its own step, even in a curve that allows for rounding.
_JUST_BEFORE = 1 - 1e-8
#: The hazard is read from the fall of a smooth curve over this share of the time.
_STEP = 1e-6


class Residuals(NamedTuple):
    """For n subjects, with time cut into K periods."""

    #: Of being cured (n,).
    cure: Array
    #: The scores (K, n) for the log hazard of the uncured in each period: martingale residuals.
    hazard: Array
    #: Of being event-free (K - 1, n) at the end of each period but the last.
    survival: Array


class _Expectations:
    """Gives the expected values behind `Residuals`, stacked, for each kind of observation."""

    def __init__(self, cured: Array, uncured: Callable[[Array], Array], cuts: Array) -> None:
        self._cured, self._uncured = cured, uncured
        self._at_cuts = self.cumulative_hazard(cuts[:, None])

    def cumulative_hazard(self, times: Array) -> Array:
        return -np.log(np.maximum(self._uncured(np.atleast_2d(times)), 1e-300))

    def _by_period(self, hazard: Array) -> Array:
        reached = np.minimum(self._at_cuts, hazard)
        return np.diff(np.vstack([np.zeros_like(hazard), reached, hazard]), axis=0)

    def survival(self, hazard: Array) -> Array:
        return self._cured + (1 - self._cured) * np.exp(-hazard)

    def event_free(self, hazard: Array) -> Array:
        """Condition on no event by the time that the uncured have this cumulative hazard."""
        survival = self.survival(hazard)
        cured, later = self._cured / survival, self.survival(np.maximum(self._at_cuts, hazard))
        return np.vstack([cured, (cured - 1) * self._by_period(hazard), later / survival])

    def event_between(self, before: Array, after: Array) -> Array:
        """Condition on an event between the times of two cumulative hazards."""
        after = np.maximum(after, _INSTANT)
        before = np.minimum(before, after - _INSTANT)
        exposure, span = self._by_period(before), np.expm1(after - before)
        events = (self._by_period(after) - exposure) / span
        later = np.expm1(after - np.clip(self._at_cuts, before, after)) / span
        return np.vstack([np.zeros_like(after), events - exposure, later])


def residuals(
    data: Sample, cured: Array, uncured: Callable[[Array], Array], cuts: Array
) -> Residuals:
    """Return the residuals under chances of being `cured`, and the survival of the `uncured`."""
    expected, event = _Expectations(cured, uncured, cuts), 1.0 * data.event
    after = expected.cumulative_hazard(data.time)
    lower = np.minimum(
        data.time if data.lower is None else data.lower, data.time * _JUST_BEFORE - 1e-300
    )
    before = expected.cumulative_hazard(lower)
    if data.actuarial:
        after = np.where(data.event, after, (before + after) / 2)
    if data.background_hazard is not None:
        # A death is the model's event by the share of the hazard that is in excess.
        earlier = expected.survival(expected.cumulative_hazard(data.time * (1 - _STEP)))
        excess = np.log(earlier / expected.survival(after))[0].clip(1e-300)
        event *= excess / (excess + data.background_hazard * data.time * _STEP)
    at_entry = 0 * after if data.entry is None else expected.cumulative_hazard(data.entry)
    values = event * expected.event_between(before, after)
    values += (1 - event) * expected.event_free(after) - expected.event_free(at_entry)
    return Residuals(values[0], *np.split(values[1:], [len(cuts) + 1]))
