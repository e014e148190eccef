"""The Cox mixture's own warnings."""

import numpy as np

from curemodels._errors import listing
from curemodels._typing import Array
from curemodels.formula._dataset import Dataset
from curemodels.mixture._ties import HEAVY_TIES, tie_weight
from curemodels.numerics._followup import LifeTable, Outcomes

#: With fewer at risk than this, one event moves the whole curve after it.
_FEW_AT_RISK = 10
#: So few may be at risk for this share of the median time to an event, if none has an event.
_BRIEF = 0.1
#: A value this many interquartile ranges out can make a well-determined term look flat.
_EXTREME = 1e4
_FINEST_TOL = 1e-12


def heavy_ties(data: Dataset) -> list[str]:
    if tie_weight(data.time, data.event, data.counts, data.entry) <= HEAVY_TIES:
        return []
    times = np.unique(data.time[data.event])
    harm = "biases this estimator towards less cure"
    if data.entry is not None:
        harm = "biases this estimator"
    elif (data.time[~data.event] >= times[-1]).all():
        harm = "biases the hazard ratios and curves, though not cure, as nobody left early"
    return [
        f"Event times are heavily tied ({len(times)} distinct values), which {harm}. Pass "
        "baseline='discrete'."
    ]


def outlier(data: Dataset) -> str | None:
    """Name a value so extreme that the other rows' part in the likelihood is lost to rounding."""
    for design in data.designs.values():
        for name, column in zip(design.names, design.matrix.T, strict=True):
            low, middle, high = np.quantile(column, [0.25, 0.5, 0.75])
            row = np.abs(column - middle).argmax()
            if abs(column[row] - middle) > _EXTREME * (high - low) > 0:
                return (
                    f"{name!r} is {column[row]:g} in row {listing(data.index[[row]])}, "
                    f"while half of its values are from {low:.3g} to {high:.3g}. If that is an "
                    "error or a code for a missing value, correct it; if not, transform the term."
                )
    return None


def not_converged(data: Dataset, steps: int, tol: float) -> str:
    remedy = outlier(data) or "Raise maxiter."
    if tol < _FINEST_TOL:
        remedy = f"Raise tol, as rounding may keep the fit from coming within {tol:g}."
    return (
        f"The fit did not converge in {steps} steps, so the estimates are not final and may be "
        f"on their way to infinity. {remedy}"
    )


def few_at_risk(data: Dataset) -> list[str]:
    """Warn if delayed entry leaves a stretch of time in which events go all but unseen."""
    if data.entry is None:
        return []
    entry, time, counts = data.entry, data.time, data.counts
    grid, place = np.unique(np.r_[0, entry, time], return_inverse=True)
    # Those at risk from each point of the grid to the next. Rounding keeps an empty set at zero.
    at_risk = np.bincount(place, np.r_[0, counts, -counts]).cumsum()[:-1].round(6)
    few = min(_FEW_AT_RISK, at_risk.max() / 2)
    plenty = at_risk >= 2 * few
    before_last_event = grid[:-1] < time[data.event].max()
    before_plenty = np.arange(len(plenty)) < np.flatnonzero(plenty)[-1]

    thin = np.flatnonzero((at_risk < few) & before_plenty & before_last_event)
    if thin.size:
        landmark = grid[thin[-1] + plenty[thin[-1] :].argmax()]
        lengths, brief = np.diff(grid), _BRIEF * _median_wait(data, landmark)
        empty = thin[at_risk[thin] == 0]
        if lengths[empty].sum() > brief:
            return [_unseen("nobody is", "not", grid, empty, landmark)]
        if lengths[thin].sum() > brief or np.isin(grid[thin + 1], time[data.event]).any():
            return [_unseen(f"fewer than {few:g} subjects are", "barely", grid, thin, landmark)]
    gaps = np.flatnonzero((at_risk == 0) & ~before_plenty & before_last_event)
    if gaps.size:
        start, end = grid[gaps[0]], grid[gaps[0] + 1]
        return [
            f"With delayed entry, nobody is at risk from {start:g} to {end:g}, yet there are "
            "events later. Any in between are unseen, so cure is not identified. Leave out those "
            f"who enter after {start:g} with subset=, to estimate being event-free at that time."
        ]
    return []


def _unseen(who: str, how_far: str, grid: Array, stretches: Array, landmark: float) -> str:
    span = f"from {grid[stretches[0]]:g} to {grid[stretches[-1] + 1]:g}"
    if (np.diff(stretches) > 1).any():
        span = f"at times {span}"
    return (
        f"With delayed entry, {who} at risk {span}. The hazard then cannot be estimated, so cure "
        f"from time 0 is {how_far} identified and may be far off. Count time from {landmark:g}, "
        "to estimate cure among those event-free then: keep the rows with a later time, and "
        f"subtract {landmark:g} from time and entry, with no entry below 0."
    )


def _median_wait(data: Dataset, landmark: float) -> float:
    """Return the time from `landmark` by which Kaplan-Meier's curve has made half its fall."""
    outcomes = Outcomes(time=data.time, event=data.event, counts=data.counts, entry=data.entry)
    table = LifeTable(outcomes.take(data.time > landmark))
    fall = 1 - table.survival
    return float(table.times[np.argmax(fall >= fall[-1] / 2)] - landmark)
