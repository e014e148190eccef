"""What is asked of a fit's curves, and the arithmetic that answers it.

A query holds arrays alone, as it goes to a bootstrap's workers.
"""

from dataclasses import dataclass, replace

import numpy as np

from curemodels._typing import Array
from curemodels.base._fit import CurveFit, Curves, Subjects
from curemodels.numerics._basis import blocks

#: A sum of two times that is this near to a step or to the horizon is taken to be at it.
_ROUNDING = 2.5e-7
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
        keys = np.column_stack([subjects.exog, subjects.latency, subjects.ancillary, *own])
        as_bytes = np.ascontiguousarray(keys).view(f"V{keys.itemsize * keys.shape[1]}").ravel()
        _, first, alike = np.unique(as_bytes, return_index=True, return_inverse=True)
        merged = self.take(first)
        return Cases(merged.subjects, merged.elapsed, np.bincount(alike, weights) / weights.sum())


@dataclass(frozen=True, kw_only=True)
class Query:
    """One kind of curve at `times`, which count from any elapsed time.

    The answer has a row for each time, and a column for each subject or each average.
    """

    kind: str
    times: Array
    cases: list[Cases]
    horizon: float | None
    smooth: bool

    @property
    def n_columns(self) -> int:
        return sum(len(cases) if cases.weights is None else 1 for cases in self.cases)

    def _uncured(self, curves: Curves, cases: Cases) -> Array:
        """Return survival of the uncured (1 + k, m): where the curves start, and at each time."""
        if cases.elapsed is None:
            return np.vstack(
                [np.ones(len(cases)), curves.uncured(cases.subjects, self.times[:, None])]
            )
        times = np.r_[0, self.times][:, None] + cases.elapsed
        if not self.smooth:
            times *= 1 + _ROUNDING
        uncured = curves.uncured(cases.subjects, times)
        return uncured if self.horizon is None else uncured * (times < self.horizon)

    def _ratio(self, cured: Array, waiting: Array) -> Array:
        """Return the curves, from the shares that are cured and that still await their event."""
        start, later = waiting[0], waiting[1:]
        if self.kind == "uncured":
            top, bottom, if_nobody = later, start, (self.times == 0)[:, None]
        elif self.kind == "population":
            top, bottom, if_nobody = cured + later, cured + start, np.True_
        else:
            top, bottom, if_nobody = cured, cured + later, np.True_
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(bottom == 0, if_nobody, np.minimum(top / bottom, 1))

    def _each(self, curves: Curves, cases: Cases) -> Array:
        cured, uncured = curves.cured(cases.subjects), self._uncured(curves, cases)
        return self._ratio(cured, uncured if self.kind == "uncured" else (1 - cured) * uncured)

    def _average(self, curves: Curves, cases: Cases) -> Array:
        """Average the shares first, so that the ratio is that of the whole population."""
        total_cured, waiting = np.zeros(1), np.zeros(1 + len(self.times))
        for rows in blocks(len(cases), len(waiting), _BLOCK):
            part = cases.take(rows)
            assert part.weights is not None
            cured, uncured = curves.cured(part.subjects), self._uncured(curves, part)
            weights = part.weights
            if cases.own_times:
                # Each is known to be open, however unlikely that was, and so counts in full.
                weights = weights / np.maximum(cured + (1 - cured) * uncured[0], 1e-300)
            total_cured += cured @ weights
            waiting += uncured @ (weights * (1 - cured))
        return self._ratio(total_cured, waiting[:, None])

    def answer(self, curves: Curves) -> Array:
        first = self.cases[0]
        if first.weights is not None:
            return np.hstack([self._average(curves, cases) for cases in self.cases])
        values = np.empty((len(self.times), len(first)))
        for rows in blocks(len(first), len(self.times), _BLOCK):
            values[:, rows] = self._each(curves, first.take(rows))
        return values

    def resampled(self, fit: CurveFit, counts: Array) -> Array:
        """Return the flattened answer for each row of `counts`; NaN where there is no estimate."""
        values = np.full((len(counts), len(self.times) * self.n_columns), np.nan)
        for row, curves in zip(values, fit.refit_curves(counts), strict=True):
            if curves is not None:
                row[:] = self.answer(curves).ravel()
        return values

    def past_horizon(self) -> Array:
        """Flag the cells of the answer of which the fit knows nothing."""
        first, past = self.cases[0], np.zeros((len(self.times), 1), bool)
        if self.horizon is not None and first.elapsed is None:
            past = self.times[:, None] > self.horizon
        elif self.horizon is not None and first.elapsed is not None:
            elapsed = first.elapsed if first.weights is None else np.max(first.elapsed)
            past = self.times[:, None] > self.horizon * (1 + _ROUNDING) - elapsed
        return np.broadcast_to(past, (len(self.times), self.n_columns))

    def none_uncured(self, curves: Curves) -> Array:
        """Flag the columns that ask about the uncured from a time when none of them is left."""
        if self.kind != "uncured" or self.cases[0].elapsed is None:
            return np.zeros(self.n_columns, bool)
        start = replace(self, times=np.zeros(0))
        gone = [start._uncured(curves, cases)[0] == 0 for cases in self.cases]
        return gone[0] if self.cases[0].weights is None else np.array([x.all() for x in gone])
