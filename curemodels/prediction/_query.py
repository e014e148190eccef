"""What is asked of a fit's curves, and for whom.

A query holds arrays alone, as it goes to a bootstrap's workers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from curemodels._typing import Array
from curemodels.numerics import blocks
from curemodels.prediction._curves import CurveFit, Curves, Subjects
from curemodels.prediction._quantities import QUANTITIES, ROUNDING, Cohort, Ratio

_BLOCK = 2**18


@dataclass(frozen=True)
class Cases:
    """Subjects to predict for: one by one or, given `weights`, on average."""

    subjects: Subjects
    #: The time by which they have had no event: one for all, or each subject's own (m,).
    elapsed: float | Array | None = None
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.subjects.exog)

    @property
    def own_times(self) -> bool:
        return isinstance(self.elapsed, np.ndarray)

    def take(self, rows: Array | slice) -> "Cases":
        elapsed = self.elapsed[rows] if isinstance(self.elapsed, np.ndarray) else self.elapsed
        weights = None if self.weights is None else self.weights[rows]
        return Cases(self.subjects.take(rows), elapsed, weights)

    def averaged(self, weights: Array) -> "Cases":
        """Return the cases to be averaged, with those that are alike merged."""
        subjects = self.subjects
        own = [self.elapsed] if isinstance(self.elapsed, np.ndarray) else []
        keys = np.column_stack([*(x for x in vars(subjects).values() if x is not None), *own])
        as_bytes = np.ascontiguousarray(keys).view(f"V{keys.itemsize * keys.shape[1]}").ravel()
        _, first, alike = np.unique(as_bytes, return_index=True, return_inverse=True)
        merged = self.take(first)
        return Cases(merged.subjects, merged.elapsed, np.bincount(alike, weights) / weights.sum())


@dataclass(frozen=True, kw_only=True)
class Query:
    """One of the `QUANTITIES` at `times`, which count from any elapsed time.

    The answer has a row for each time, and a column for each subject or each average.
    """

    quantity: str
    #: Among whom: "population" or "uncured".
    kind: str
    times: Array
    cases: list[Cases]
    horizon: float | None
    smooth: bool
    #: The column that the others are compared with, and whether by their ratio or difference.
    reference: int | None = None
    as_ratio: bool = False

    @property
    def n_columns(self) -> int:
        return sum(len(cases) if cases.weights is None else 1 for cases in self.cases)

    @property
    def most(self) -> Array | float | None:
        """The upper bound of each cell of the flattened answer; None for differences."""
        if self.reference is not None:
            return np.inf if self.as_ratio else None
        most = QUANTITIES[self.quantity].most(self.times)
        return np.repeat(most, self.n_columns) if np.ndim(most) else most

    def _cohort(self, curves: Curves, cases: Cases) -> Cohort:
        cured = curves.cured(cases.subjects)
        cohort = Cohort(
            curves=curves,
            subjects=cases.subjects,
            cured=cured,
            uncured=1 - cured,
            elapsed=cases.elapsed,
            horizon=self.horizon,
            smooth=self.smooth,
        )
        weights = cases.weights
        if weights is not None:
            if cases.own_times:
                # Each is known to be event-free, however unlikely that was, so counts in full.
                weights = weights / np.maximum(cohort.at_start[0], 1e-300)
            cohort = replace(cohort, cured=cured * weights, uncured=(1 - cured) * weights)
        if self.kind != "uncured":
            return cohort
        uncured = np.ones(len(cured)) if weights is None else cohort.uncured
        return replace(cohort, cured=np.zeros(len(cured)), uncured=uncured)

    def _ratios(self, curves: Any, cases: Cases) -> Iterator[tuple[slice, Ratio]]:
        """Yield the parts of the quantity, for a block of the subjects at a time."""
        width = len(self.times)
        if self.quantity == "rmst":
            width += 120 if self.smooth else len(curves.jumps(cases.subjects.take(slice(1))))
        for rows in blocks(len(cases), width, _BLOCK):
            cohort = self._cohort(curves, cases.take(rows))
            yield rows, QUANTITIES[self.quantity].ratio(cohort, self.times[:, None])

    def _value(self, top: Array, bottom: Array, if_nobody: Array | float) -> Array:
        if self.kind == "uncured" and self.quantity == "survival":
            if_nobody = self.times[:, None] == 0
        most = np.reshape(QUANTITIES[self.quantity].most(self.times), (-1, 1))
        return np.where(bottom == 0, if_nobody, np.minimum(top / bottom, most))

    def _average(self, curves: Curves, cases: Cases) -> Array:
        top, bottom = np.zeros((2, len(self.times), 1))
        for _, ratio in self._ratios(curves, cases):
            top += ratio.top.sum(axis=1, keepdims=True)
            bottom += ratio.bottom.sum(axis=1, keepdims=True)
        # If all have underflowed, the last to be left is the one with the least hazard.
        return self._value(top, bottom, np.atleast_2d(ratio.if_nobody).min(axis=1, keepdims=True))

    @np.errstate(all="ignore")
    def answer(self, curves: Curves) -> Array:
        first = self.cases[0]
        if first.weights is not None:
            values = np.hstack([self._average(curves, cases) for cases in self.cases])
        else:
            values = np.empty((len(self.times), len(first)))
            for rows, ratio in self._ratios(curves, first):
                values[:, rows] = self._value(*ratio)
        if self.reference is None:
            return values
        reference = values[:, [self.reference]]
        return values / reference if self.as_ratio else values - reference

    def at_coefficients(self, curves_at: Callable[[Array], Curves], draws: Array) -> Array:
        """Return the flattened answer for each row of coefficients."""
        return np.array([self.answer(curves_at(params)).ravel() for params in draws])

    def resampled(self, fit: CurveFit, counts: Array) -> Array:
        """Return the flattened answer for each row of `counts`, after a cell that is 0 or NaN.

        That cell tells a fit that failed from an answer that is infinite.
        """
        values = np.full((len(counts), 1 + len(self.times) * self.n_columns), np.nan)
        for row, curves in zip(values, fit.refit_curves(counts), strict=True):
            if curves is not None:
                row[0], row[1:] = 0, self.answer(curves).ravel()
        return values

    def past_horizon(self) -> Array:
        """Flag the cells of the answer of which the fit knows nothing."""
        first, past = self.cases[0], np.zeros((len(self.times), 1), bool)
        if self.horizon is not None and first.elapsed is None:
            past = self.times[:, None] > self.horizon
        elif self.horizon is not None and first.elapsed is not None:
            elapsed = first.elapsed if first.weights is None else np.max(first.elapsed)
            past = self.times[:, None] > self.horizon * (1 + ROUNDING) - elapsed
        return np.broadcast_to(past, (len(self.times), self.n_columns))

    def none_uncured(self, curves: Curves) -> Array:
        """Flag the columns that ask about the uncured from a time when none of them is left."""
        if self.kind != "uncured" or self.cases[0].elapsed is None:
            return np.zeros(self.n_columns, bool)
        gone = [self._cohort(curves, cases).at_start[0] == 0 for cases in self.cases]
        return gone[0] if self.cases[0].weights is None else np.array([x.all() for x in gone])
