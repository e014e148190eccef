"""Tell the deaths in excess of a background hazard from the rest, without a model of cure.

The excess hazard is taken to be constant in each quarter of a group's follow-up. Its likelihood
(Estève and others, 1990) then needs the background hazard only at each subject's own time.
"""

from dataclasses import replace

import numpy as np

from curemodels._typing import Array
from curemodels.frames import Sample

_PERIODS = 4
#: An excess counts if the likelihood ratio statistic is over this: p < 0.025, on one side.
_CLEAR = 3.84


def _excess_hazards(cell: Array, weights: Array, background: Array, exposure: Array) -> Array:
    """Solve ``sum(weights / (excess + background)) = exposure`` in each cell, or give zero.

    The reciprocal of that sum is concave, so Newton's method on it rises to the root.
    """
    excess, size = np.zeros(len(exposure)), len(exposure)
    for _ in range(50):
        inverse = 1 / (excess[cell] + background)
        total, slope = (np.bincount(cell, weights * x, size) for x in (inverse, inverse**2))
        below = (total > exposure * (1 + 1e-4)) & (exposure > 0)
        if not below.any():
            break
        excess[below] += (total * (total - exposure))[below] / (slope * exposure)[below]
    return excess


def excess_deaths(data: Sample, codes: Array, start: float, ends: Array) -> tuple[Sample, Array]:
    """Split each death into an event and a censoring, by the share of its hazard in excess.

    Kaplan-Meier's curve of the result estimates relative survival, within the groups of `codes`,
    whose follow-up runs from `start` to these `ends`. Its own codes are returned with it.
    """
    assert data.background_hazard is not None
    origin = 0 if data.entry is None else data.entry
    width, weights = np.maximum(ends - start, 1e-300)[codes] / _PERIODS, data.case_weights
    exposure = np.zeros(len(ends) * _PERIODS)
    for k in range(_PERIODS):
        lower, upper = np.maximum(start + k * width, origin), start + (k + 1) * width
        spent = (np.minimum(data.time, upper) - lower).clip(0)
        exposure[k::_PERIODS] = np.bincount(codes, weights * spent, len(ends))
    deaths = np.flatnonzero(data.event)
    period = ((data.time[deaths] - start) / width[deaths]).clip(0, _PERIODS - 1).astype(int)
    cell, weights = codes[deaths].astype(int) * _PERIODS + period, weights[deaths]
    background = np.maximum(data.background_hazard[deaths], 1e-9 / data.time.max())
    excess = _excess_hazards(cell, weights, background, exposure)
    gain = np.bincount(cell, weights * np.log1p(excess[cell] / background), len(excess))
    excess[2 * (gain - excess * exposure) < _CLEAR] = 0
    share = excess[cell] / (excess[cell] + background)
    rows = np.r_[np.arange(len(codes)), deaths[share > 0]]
    counts = data.counts[rows].astype(float)
    counts[deaths] *= 1 - share
    counts[len(codes) :] *= share[share > 0]
    event = np.arange(len(rows)) >= len(codes)
    return replace(data.take(rows), event=event, counts=counts, lower=None), codes[rows]
