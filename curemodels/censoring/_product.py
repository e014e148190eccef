"""A censoring model whose parts each describe the censorings at some of the times.

The parts' likelihoods separate, so each is fitted alone, and S_C is the product of their curves.
"""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.censoring._base import Curve, Estimator, Regression, Report
from curemodels.numerics import blocks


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


class ProductEstimator(Estimator):
    """The `parts`, by the label of their times. All must put the subjects in one order."""

    def __init__(self, problem: Regression, parts: dict[str, Estimator], notes: list[str]) -> None:
        super().__init__(problem)
        self.parts, self.notes = parts, notes
        self.order = next(iter(parts.values())).order
        self.curve = _ProductCurve([part.curve for part in parts.values()])
        #: The parts that bear on a weight, which alone are refitted, and the others' curves.
        self._early = [part for part in parts.values() if part.problem.early_failures.any()]
        self._late = [part.curve for part in parts.values() if part not in self._early]
        self.findings = [finding for part in self._early for finding in part.findings][:1]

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
        reports = {label: part.report() for label, part in self.parts.items()}
        notes = list(self.notes)
        for label, report in reports.items():
            where = label.capitalize() if label.startswith("at") else f"In {label}"
            for note in report.notes:
                shared = all(note in other.notes for other in reports.values())
                notes.append(note if shared or not label else f"{where}: {note}")
        names = [f"{name} {label}" for label, report in reports.items() for name in report.names]
        return Report(
            [name.rstrip() for name in names],
            np.concatenate([report.params for report in reports.values()]),
            np.concatenate([report.bse for report in reports.values()]),
            list(dict.fromkeys(notes)),
        )

    def influence(self, gradient: Array) -> Array:
        # Each part needs a copy to work on; a few rows at a time keeps the copies small.
        for rows in blocks(len(gradient), size=4):
            total = np.zeros_like(gradient[rows])
            for part in self._early:
                total += part.influence(gradient[rows].copy())
            gradient[rows] = total
        return gradient
