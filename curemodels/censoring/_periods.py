"""A censoring model fitted afresh in each period. A cut belongs to the period that it ends."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from curemodels._errors import CureError
from curemodels._findings import Finding
from curemodels._typing import Array
from curemodels.censoring._base import Estimator, Regression
from curemodels.censoring._product import ProductEstimator
from curemodels.numerics import weighted_quantile


def check_cuts(periods: Any) -> tuple[float, ...]:
    cuts = np.asarray(periods)
    if (
        cuts.ndim != 1
        or cuts.dtype.kind not in "iuf"
        or not (np.isfinite(cuts) & (cuts >= 0)).all()
        or (cuts[1:] <= cuts[:-1]).any()
    ):
        raise CureError(
            "periods must be a count, or a list of increasing cut times, none negative, as "
            f"numbers in the unit of the times; got {periods!r}."
        )
    return tuple(cuts.astype(float).tolist())


def equal_cuts(time: Array, counts: Array, size: int) -> Array:
    """Return the times that end up to `size` periods of about equal `counts`, the last included.

    Each cut is the one nearest its quantile, so a closing date tends to get a period to itself.
    """
    size = min(size, len(np.unique(time)))
    if not size:
        return time[:0]
    return np.unique(weighted_quantile(time, counts, np.arange(1, size + 1) / size, nearest=True))


def cut_times(problem: Regression, size: int) -> Array:
    """Cut follow-up into `size` periods, of which one is for any failures after the early ones."""
    early = problem.early_failures
    time, counts = problem.data.time[early], problem.data.counts[early]
    if (problem.failed & ~early).any():
        return equal_cuts(time, counts, size - 1)
    return equal_cuts(time, counts, size)[:-1]


def time_labels(times: Array) -> list[str]:
    """Write distinct times with as few digits as tell them apart."""
    for digits in range(4, 18):
        labels = [np.format_float_positional(t, digits, fractional=False, trim="-") for t in times]
        if len(set(labels)) == len(labels):
            break
    return labels


def _period_labels(cuts: Array) -> list[str]:
    if not (ends := time_labels(cuts)):
        return ["[0, inf)"]
    return [f"[0, {ends[0]}]", *(f"({a}, {b}]" for a, b in pairwise(ends)), f"({ends[-1]}, inf)"]


def by_period(
    problem: Regression, cuts: Array, fit: Callable[[Regression], Estimator]
) -> ProductEstimator:
    """Apply `fit` to the censorings of each period."""
    period, parts, sizes, notes = np.searchsorted(cuts, problem.data.time), {}, [], []
    for k, label in enumerate(_period_labels(cuts)):
        failed = problem.failed & (period == k)
        if not failed.any():
            notes.append(f"Nobody is censored in {label}, so it has no coefficients.")
            continue
        parts[label] = part = fit(replace(problem, failed=failed))
        sizes.append(f"{problem.data.counts @ failed:,.0f} in {label}")
        part.findings = [_in_period(finding, sizes[-1]) for finding in part.findings]
        if not part.problem.early_failures.any():
            notes.append("Periods after the last counted event have no bearing on the weights.")
    note = f"Each period of time has its own coefficients. Censored: {'; '.join(sizes)}."
    return ProductEstimator(problem, parts, [note, *notes])


def _in_period(finding: Finding, censored: str) -> Finding:
    return replace(
        finding,
        cause=f"{finding.cause.rstrip('.')}, for the censorings of one period ({censored}).",
        remedy="Give Cox fewer periods if those are too few for the terms or, if a term fixes the "
        "length of follow-up, leave it out of the censoring formula.",
    )
