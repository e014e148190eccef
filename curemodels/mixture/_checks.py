"""The Cox mixture's own checks."""

from dataclasses import replace

import numpy as np

from curemodels._errors import listing
from curemodels._findings import Finding, FollowUpWarning, InferenceWarning, MisfitWarning
from curemodels._typing import Array
from curemodels.checks import ProductLimit
from curemodels.formula import Specification
from curemodels.frames import Sample
from curemodels.mixture._fit import MixtureFit

#: With fewer at risk than this, one event moves the whole curve after it.
_FEW_AT_RISK = 10
#: So few may be at risk for this share of the median time to an event, if none has an event.
_BRIEF = 0.1
#: A value this many interquartile ranges out can make a well-determined term look flat.
_EXTREME = 1e4
_FINEST_TOL = 1e-12

#: Above this mean hazard at an event's own time, ties bias the continuous-time fit noticeably.
HEAVY_TIES = 0.08


def tie_weight(time: Array, event: Array, counts: Array, entry: Array | None = None) -> float:
    """Return the share of the remaining events that tie with an event, averaged over events.

    It is near the hazard of the uncured in one unit of recorded time, and zero without ties.
    `counts` are frequencies: a subject with a large sampling weight does not tie with itself.
    """
    times, tie = np.unique(time[event], return_inverse=True)
    deaths = np.bincount(tie, counts[event])
    leaving = deaths
    if entry is not None:
        missed = np.searchsorted(times, entry[event], side="right")
        leaving = deaths - np.bincount(missed, counts[event], len(times) + 1)[1:]
    remaining = np.cumsum(leaving[::-1])[::-1]
    return float(deaths @ (np.maximum(deaths - 1, 0) / remaining) / deaths.sum())


def heavy_ties(data: Sample) -> list[Finding]:
    if tie_weight(data.time, data.event, data.counts, data.entry) <= HEAVY_TIES:
        return []
    times = np.unique(data.time[data.event])
    harm = "biases this estimator towards less cure"
    if data.entry is not None:
        harm = "biases this estimator"
    elif (data.time[~data.event] >= times[-1]).all():
        harm = "biases the hazard ratios and curves, though not cure, as nobody left early"
    cause = f"Event times are heavily tied ({len(times)} distinct values), which {harm}."
    return [Finding(MisfitWarning, "tied times", cause, "Pass baseline='discrete'.")]


def outlier(spec: Specification) -> str | None:
    """Name a value so extreme that the other rows' part in the likelihood is lost to rounding."""
    for design in spec.designs.values():
        for name, column in zip(design.names, design.matrix.T, strict=True):
            low, middle, high = np.quantile(column, [0.25, 0.5, 0.75])
            row = np.abs(column - middle).argmax()
            if abs(column[row] - middle) > _EXTREME * (high - low) > 0:
                return (
                    f"{name!r} is {column[row]:g} in row {listing(spec.data.index[[row]])}, "
                    f"while half of its values are from {low:.3g} to {high:.3g}: correct it, "
                    "or transform the term."
                )
    return None


def convergence(spec: Specification, fit: MixtureFit) -> Finding:
    if fit.solution.converged:
        return Finding.passing("estimate", "The fit has converged.")
    remedy = outlier(spec) or "Raise maxiter, or use fewer terms."
    if fit.tol < _FINEST_TOL:
        remedy = f"Raise tol, as rounding may keep the fit from coming within {fit.tol:g}."
    cause = (
        f"The fit did not converge in {len(fit.solution.history) - 1} steps, so the estimates are "
        "not final and may be on their way to infinity."
    )
    return Finding(InferenceWarning, "estimate", cause, remedy)


def few_at_risk(data: Sample) -> list[Finding]:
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
        cause = (
            f"With delayed entry, nobody is at risk from {start:g} to {end:g}, yet there are "
            "events later, so cure is not identified."
        )
        remedy = (
            f"Leave out those who enter after {start:g} with subset=, to estimate being "
            "event-free at that time."
        )
        return [Finding(FollowUpWarning, "delayed entry", cause, remedy)]
    return []


def _unseen(who: str, how_far: str, grid: Array, stretches: Array, landmark: float) -> Finding:
    span = f"from {grid[stretches[0]]:g} to {grid[stretches[-1] + 1]:g}"
    if (np.diff(stretches) > 1).any():
        span = f"at times {span}"
    return Finding(
        FollowUpWarning,
        "delayed entry",
        f"With delayed entry, {who} at risk {span}, so cure from time 0 is {how_far} identified.",
        f"Count time from {landmark:g}, by keeping the later rows and subtracting it from "
        "time and entry, with no entry below 0.",
    )


def _median_wait(data: Sample, landmark: float) -> float:
    """Return the time from `landmark` by which Kaplan-Meier's curve has made half its fall."""
    table = ProductLimit(replace(data, sample_weights=None).take(data.time > landmark))
    incidence = 1 - table.survival
    return float(table.times[np.argmax(incidence >= incidence[-1] / 2)] - landmark)
