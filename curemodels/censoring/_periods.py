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
from curemodels.censoring._base import Curve, Estimator, Regression, Report
from curemodels.numerics import blocks, weighted_quantile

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
    size = min(size, len(np.unique(time)))
    if not size:
        return time[:0]
    return np.unique(weighted_quantile(time, counts, np.arange(1, size + 1) / size, nearest=True))


def early_failures(problem: Regression) -> Array:
    """Flag the failures that bear on a weight: those before the last counted event."""
    return (
        problem.failed & (problem.data.time < problem.last_event)
        if problem.of_censoring
        else problem.failed
    )


def heaviest_tie(problem: Regression) -> float | None:
    """Return the early failure time that takes the largest share of those at risk, if many."""
    early = early_failures(problem)
    times, tie = np.unique(problem.data.time[early], return_inverse=True)
    many = np.bincount(tie, problem.data.counts[early]) >= _MANY_TIED
    if not many.any():
        return None
    times, leaving = times[many], np.bincount(tie, problem.data.case_weights[early])[many]
    passed = np.bincount(
        np.searchsorted(times, problem.data.time, side="right"), problem.data.case_weights
    )
    shares = leaving / np.cumsum(passed[::-1])[::-1][1:]
    return float(times[shares.argmax()]) if shares.max() >= _HEAVY_SHARE else None


def cut_times(problem: Regression, size: int) -> Array:
    """Cut follow-up into `size` periods, of which one is for any failures after the early ones."""
    early = early_failures(problem)
    time, counts = problem.data.time[early], problem.data.counts[early]
    if (problem.failed & ~early).any():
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

    def survival_at(self, problem: Regression, rows: Array) -> Array:
        return np.prod([curve.survival_at(problem, rows) for curve in self.factors], axis=0)


class PeriodsEstimator(Estimator):
    """`fit` gives the estimator of one period. All must put the subjects in one order."""

    def __init__(
        self, problem: Regression, cuts: Array, fit: Callable[[Regression], Estimator]
    ) -> None:
        super().__init__(problem)
        self.labels, self.notes = _labels(cuts), list[str]()
        period, early = np.searchsorted(cuts, problem.data.time), early_failures(problem)
        self._fits: dict[str, Estimator] = {}
        #: The periods that bear on a weight, which alone are refitted, and the others' curves.
        self._early: list[Estimator] = []
        self._late: list[Curve] = []
        for k, label in enumerate(self.labels):
            failed = problem.failed & (period == k)
            if not failed.any():
                self.notes.append(f"Nobody is censored in {label}, so it has no coefficients.")
                continue
            self._fits[label] = part = fit(replace(problem, failed=failed))
            self.order = part.order
            if (failed & early).any():
                self._early.append(part)
            else:
                self._late.append(part.curve)
        self.curve = _ProductCurve([part.curve for part in self._fits.values()])
        for label, part in self._fits.items():
            if part.findings and part in self._early:
                size, first = self.data.counts @ part.problem.failed, part.findings[0]
                self.distrust(
                    f"In {label}, where {size:g} are censored: {first.cause}",
                    f"{first.remedy} If those are too few for the terms, give Cox fewer periods.",
                )
                break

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
        frequencies = self.data.counts
        sizes = "; ".join(
            f"{frequencies @ part.problem.failed:,.0f} in {label}"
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
