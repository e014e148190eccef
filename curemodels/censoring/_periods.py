"""A censoring model fitted afresh in each period of follow-up.

A period's model counts only the censorings in that period, so the likelihoods separate, and S_C is
the product of the periods' curves. A cut time belongs to the period that it ends.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.censoring._base import Curve, Estimator, Report, Sample
from curemodels.numerics._basis import blocks

#: A tie is heavy if it takes this many subjects, and this share of those at risk.
_MANY_TIED, _HEAVY_SHARE = 30, 0.1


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
    if not len(time):
        return time
    distinct, tie = np.unique(time, return_inverse=True)
    reached = np.cumsum(np.bincount(tie, counts))
    midpoints = (reached[:-1] + reached[1:]) / 2
    quantiles = reached[-1] * np.arange(1, min(size, len(distinct)) + 1) / min(size, len(distinct))
    return distinct[np.unique(np.searchsorted(midpoints, quantiles))]


def early_failures(sample: Sample) -> Array:
    """Flag the failures that bear on a weight: those before the last counted event."""
    return (
        sample.failed & (sample.time < sample.last_event) if sample.of_censoring else sample.failed
    )


def heaviest_tie(sample: Sample) -> float | None:
    """Return the early failure time that takes the largest share of those at risk, if many."""
    early = early_failures(sample)
    times, tie = np.unique(sample.time[early], return_inverse=True)
    many = np.bincount(tie, sample.frequencies[early]) >= _MANY_TIED
    if not many.any():
        return None
    times, leaving = times[many], np.bincount(tie, sample.counts[early])[many]
    passed = np.bincount(np.searchsorted(times, sample.time, side="right"), sample.counts)
    shares = leaving / np.cumsum(passed[::-1])[::-1][1:]
    return float(times[shares.argmax()]) if shares.max() >= _HEAVY_SHARE else None


def cut_times(sample: Sample, size: int) -> Array:
    """Cut follow-up into `size` periods, of which one is for any failures after the early ones."""
    early = early_failures(sample)
    time, counts = sample.time[early], sample.frequencies[early]
    if (sample.failed & ~early).any():
        return equal_cuts(time, counts, size - 1)
    return equal_cuts(time, counts, size)[:-1]


def _labels(cuts: Array) -> list[str]:
    """Name the periods, with as few digits as tell the cuts apart."""
    for digits in range(4, 18):
        ends = [
            np.format_float_positional(cut, digits, fractional=False, trim="-") for cut in cuts
        ]
        if len(set(ends)) == len(ends):
            break
    if not ends:
        return ["[0, inf)"]
    return [f"[0, {ends[0]}]", *(f"({a}, {b}]" for a, b in pairwise(ends)), f"({ends[-1]}, inf)"]


@dataclass(frozen=True)
class _ProductCurve(Curve):
    factors: list[Curve]

    def survival_before(self, time: Array, exog: Array, strata: Array | None) -> Array:
        survival = self.factors[0].survival_before(time, exog, strata)
        for curve in self.factors[1:]:
            survival = survival * curve.survival_before(time, exog, strata)
        return survival

    def survival_at(self, sample: Sample, rows: Array) -> Array:
        return np.prod([curve.survival_at(sample, rows) for curve in self.factors], axis=0)


class PeriodsEstimator(Estimator):
    """`fit` gives the estimator of one period. All must put the subjects in one order."""

    def __init__(self, sample: Sample, cuts: Array, fit: Callable[[Sample], Estimator]) -> None:
        super().__init__(sample)
        self.labels, self.notes = _labels(cuts), list[str]()
        period, early = np.searchsorted(cuts, sample.time), early_failures(sample)
        self._fits: dict[str, Estimator] = {}
        #: The periods that bear on a weight, which alone are refitted, and the others' curves.
        self._early: list[Estimator] = []
        self._late: list[Curve] = []
        for k, label in enumerate(self.labels):
            failed = sample.failed & (period == k)
            if not failed.any():
                self.notes.append(f"Nobody is censored in {label}, so it has no coefficients.")
                continue
            self._fits[label] = part = fit(replace(sample, failed=failed))
            self.order = part.order
            if (failed & early).any():
                self._early.append(part)
            else:
                self._late.append(part.curve)
        self.curve = _ProductCurve([part.curve for part in self._fits.values()])
        self.warnings = [
            f"In {label}, where {sample.frequencies @ part.sample.failed:g} are censored: "
            f"{part.warnings[0]} If those are too few for the terms, give Cox fewer periods."
            for label, part in self._fits.items()
            if part.warnings and part in self._early
        ][:1]

    def refit(self, counts: Array) -> list[Curve | None]:
        refits = [part.refit(counts) for part in self._early]
        curves: list[Curve | None] = []
        for k in range(len(counts)):
            fitted = [curve for part in refits if (curve := part[k]) is not None]
            curves.append(
                _ProductCurve(fitted + self._late) if len(fitted) == len(refits) else None
            )
        return curves

    def report(self) -> Report:
        frequencies = self.sample.frequencies
        sizes = "; ".join(
            f"{frequencies @ part.sample.failed:,.0f} in {label}"
            for label, part in self._fits.items()
        )
        notes = [f"Each period of time has its own coefficients. Censored: {sizes}.", *self.notes]
        if self._late:
            notes.append("Periods after the last counted event have no bearing on the weights.")
        reports = {label: part.report() for label, part in self._fits.items()}
        shared = [set(report.notes) for report in reports.values()]
        for label, report in reports.items():
            notes += [
                note if all(note in other for other in shared) else f"In {label}: {note}"
                for note in report.notes
            ]
        return Report(
            [f"{name} {label}" for label, report in reports.items() for name in report.names],
            np.concatenate([report.params for report in reports.values()]),
            np.concatenate([report.bse for report in reports.values()]),
            list(dict.fromkeys(notes)),
        )

    def influence(self, gradient: Array) -> Array:
        # Each period needs a copy to work on; a few rows at a time keeps the copies small.
        for rows in blocks(len(gradient), size=4):
            total = np.zeros_like(gradient[rows])
            for part in self._early:
                total += part.influence(gradient[rows].copy())
            gradient[rows] = total
        return gradient
