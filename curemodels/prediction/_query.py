"""What is asked of a fit's curves, and for whom.

A query holds arrays alone, as it goes to a bootstrap's workers.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, cast

import numpy as np

from curemodels._typing import Array
from curemodels.formula import Specification
from curemodels.frames import Mortality, Sample
from curemodels.numerics import blocks
from curemodels.prediction._compact import CompactMatrix
from curemodels.prediction._curves import Curves, RefitCurves, Subjects
from curemodels.prediction._quantities import QUANTITIES, ROUNDING, Cohort, Ratio, quantiles

_BLOCK = 2**18
#: A smaller chance has lost its digits, or is about to.
_LEAST = 1e-300
#: Stand-ins for an average pay only for more times than this.
_FEW_TIMES = 4
_LEAST_CURED = 1e-3


@dataclass(frozen=True)
class Cases:
    """Subjects to predict for: one by one or, given `weights`, on average."""

    subjects: Subjects
    #: The time by which they have had no event: one for all, or each subject's own (m,).
    elapsed: float | Array | None = None
    weights: Array | None = None
    #: In an average, the subject that each of the original rows was merged into.
    merged_into: Array | None = None

    def __len__(self) -> int:
        return len(self.subjects.exog)

    @property
    def own_times(self) -> bool:
        return isinstance(self.elapsed, np.ndarray)

    def take(self, rows: Array | slice) -> "Cases":
        elapsed = self.elapsed[rows] if isinstance(self.elapsed, np.ndarray) else self.elapsed
        weights = None if self.weights is None else self.weights[rows]
        return Cases(self.subjects.take(rows), elapsed, weights)

    def averaged(self, weights: Array, previous: "Cases | None" = None) -> "Cases":
        """Return the cases to be averaged, with those that are alike merged.

        They share what arrays they can with the `previous` level's.
        """
        subjects, roles = self.subjects, ("exog", "latency", "ancillary")
        designs: dict[str, Any] = {x: CompactMatrix.of(getattr(subjects, x)) for x in roles}
        own = self.elapsed if isinstance(self.elapsed, np.ndarray) else np.zeros(len(self))
        others = (x for x in (subjects.offset, subjects.expected, own) if x is not None)
        keys = np.column_stack([*(x.varying for x in designs.values()), *others])
        as_bytes = np.ascontiguousarray(keys).view(f"V{keys.itemsize * keys.shape[1]}").ravel()
        _, first, alike = np.unique(as_bytes, return_index=True, return_inverse=True)
        cases = replace(self, subjects=replace(subjects, **designs)).take(first)
        if previous is None or not np.array_equal(alike, cast(Array, previous.merged_into)):
            return replace(cases, merged_into=alike).reweighted(weights)
        for role in roles:
            new, old = (getattr(x.subjects, role) for x in (cases, previous))
            same = np.array_equal(new.varying, old.varying)
            designs[role] = replace(new, varying=old.varying) if same else new
        return replace(previous, subjects=replace(cases.subjects, **designs))

    def reweighted(self, weights: Array) -> "Cases":
        """Return an average with other weights for its original rows."""
        assert self.merged_into is not None
        return replace(self, weights=np.bincount(self.merged_into, weights) / weights.sum())


@dataclass(frozen=True)
class Population:
    """The fit's own subjects, as a sample of the population that their average estimates."""

    data: Sample
    #: Flags those who are in the average.
    included: Array
    #: With delayed entry: the subjects as they were seen, and any life table.
    subjects: Subjects | None = None
    life_table: Mortality | None = None

    @classmethod
    def of(cls, spec: Specification, included: Array) -> "Population":
        if spec.data.entry is None:
            return cls(spec.data, included)
        table = spec.life_table
        roles = spec.curve_roles + ["expected"] * (table is not None)
        return cls(spec.data, included, Subjects.of(spec, spec.rows(None, roles)), table)

    def multipliers(self, curves: Curves) -> Array:
        """Return how many who started each stands for, 1 / S(entry | x), if included."""
        if self.subjects is None or self.data.entry is None:
            return self.included
        entry, cured = self.data.entry[None], curves.cured(self.subjects)
        survival = cured + (1 - cured) * np.where(
            entry > 0, curves.uncured(self.subjects, entry), 1
        )
        if self.life_table is not None and self.subjects.expected is not None:
            survival *= np.exp(-self.life_table.cumulative_hazard(self.subjects.expected, entry))
        return self.included / survival[0]


@dataclass(frozen=True, kw_only=True)
class Query:
    """One of the `QUANTITIES` at `times`, which count from any elapsed time.

    The answer has a row for each time, and a column for each subject or each average.
    """

    quantity: str
    #: Among whom: "population", "uncured", or "all_cause", which has a `life_table`.
    kind: str
    times: Array
    cases: list[Cases]
    horizon: float | None
    smooth: bool
    #: The column that the others are compared with, and whether by their ratio or difference.
    reference: int | None = None
    as_ratio: bool = False
    life_table: Mortality | None = None
    discount: float = 0.0
    #: Set if the averages are over the fit's own subjects.
    population: Population | None = None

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

    def _cohort(self, curves: Any, cases: Cases) -> Cohort:
        cured = curves.cured(cases.subjects)
        uncured, weights = 1 - cured, cases.weights
        if cases.elapsed is not None and (competing := getattr(curves, "competing", None)):
            elapsed = np.atleast_2d(cases.elapsed) * (1 + ROUNDING)
            cured = cured * competing.uncured(cases.subjects, elapsed)[0]
        cohort = Cohort(
            curves=curves,
            subjects=cases.subjects,
            cured=cured,
            uncured=uncured,
            elapsed=cases.elapsed,
            horizon=self.horizon,
            smooth=self.smooth,
            life_table=self.life_table,
            discount=self.discount,
        )
        if weights is not None:
            if cases.own_times:
                # Each is known to be event-free, however unlikely that was, so counts in full.
                weights = weights / np.maximum(cohort.at_start[0], _LEAST)
            cohort = replace(cohort, cured=cured * weights, uncured=uncured * weights)
        if self.kind != "uncured":
            return cohort
        uncured = np.ones(len(cured)) if weights is None else cohort.uncured
        return replace(cohort, cured=np.zeros(len(cured)), uncured=uncured)

    def _stand_ins(self, curves: Curves, cases: Cases) -> Cohort | None:
        """Return fewer subjects with the same totals, if there are any."""
        if cases.own_times or self.life_table is not None:
            return None
        # Their error is small but absolute, so it tells where an answer, or its interval on the
        # log scale, rests on a value near zero. A hazard at time zero may be infinite.
        if self.quantity == "hazard" and (self.as_ratio or not self.times.all()):
            return None
        relative = (
            self.as_ratio or cases.elapsed is not None or self.quantity in ("hazard", "cure")
        )
        relative |= self.smooth and self.quantity == "survival"
        cohort = self._cohort(curves, cases)
        if relative and cohort.cured.sum() < _LEAST_CURED:
            return None
        if (found := curves.representatives(cases.subjects, cohort.uncured)) is None:
            return None
        cured = np.zeros(len(found[1]))
        cured[0] = cohort.cured.sum()
        return replace(cohort, subjects=found[0], cured=cured, uncured=found[1])

    def _cohorts(self, curves: Any, cases: Cases, *, summed: bool) -> Iterator[Cohort]:
        """Yield the subjects a block at a time. To be `summed`, fewer may stand in for them."""
        width = len(self.times) if self.quantity != "quantile" else 64
        if self.quantity == "rmst" and self.smooth:
            width = 6 * (width + 64)  # the nodes of Gauss's rule, on so many panels
        elif self.quantity == "rmst":
            width += len(curves.jumps(cases.subjects.take(slice(1))))
        if summed and width > _FEW_TIMES and (few := self._stand_ins(curves, cases)):
            for rows in blocks(len(few.cured), width, _BLOCK):
                subjects, cured, uncured = few.subjects.take(rows), few.cured, few.uncured
                yield replace(few, subjects=subjects, cured=cured[rows], uncured=uncured[rows])
        else:
            for rows in blocks(len(cases), width, _BLOCK):
                yield self._cohort(curves, cases.take(rows))

    def _evaluate(self, cohorts: Iterable[Cohort], times: Array, summed: bool) -> Array:
        """Return the ratio for the one cohort or, if `summed`, for all of them together."""
        ratios = (QUANTITIES[self.quantity].ratio(cohort, times) for cohort in cohorts)
        top, bottom, if_nobody = reduce(
            Ratio.pooled, map(Ratio.total, ratios) if summed else ratios
        )
        if self.kind == "uncured" and self.quantity in ("survival", "quantile"):
            if_nobody = times == 0
        return np.where(bottom == 0, if_nobody, top / bottom)

    def _values(self, cohorts: Iterable[Cohort], summed: bool) -> Array:
        times = self.times[:, None]
        if self.quantity != "quantile":
            most = QUANTITIES[self.quantity].most(times)
            return np.clip(self._evaluate(cohorts, times, summed), 0, most)
        cohorts = list(cohorts)
        size, elapsed = sum(len(cohort.cured) for cohort in cohorts), cohorts[0].elapsed
        survival = partial(self._evaluate, cohorts, summed=summed)
        found = quantiles(survival, self.times, 1 if summed else size, size)
        if self.smooth or elapsed is None or (summed and np.ndim(elapsed)):
            return found
        return (found + elapsed) * (1 + ROUNDING) - elapsed

    def _weighted(self, curves: Curves, counts: Array | None) -> list[Cases]:
        """Return the cases, with the weights that a fit and any resample give to an average."""
        population = self.population
        if population is None or (counts is None and population.subjects is None):
            return self.cases
        counts = population.data.case_weights if counts is None else counts
        weights = (counts * population.multipliers(curves))[population.included]
        return [cases.reweighted(weights) for cases in self.cases]

    @np.errstate(all="ignore")
    def answer(self, curves: Curves, counts: Array | None = None) -> Array:
        """Return the values. A resample's `counts` reweight an average over the fit's subjects."""
        values, filled = np.empty((len(self.times), self.n_columns)), 0
        for cases in self._weighted(curves, counts):
            summed = cases.weights is not None
            cohorts = self._cohorts(curves, cases, summed=summed)
            for part in [cohorts] if summed else ([cohort] for cohort in cohorts):
                found = self._values(part, summed)
                values[:, filled : filled + found.shape[1]] = found
                filled += found.shape[1]
        if self.reference is None:
            return values
        reference = values[:, [self.reference]]
        values = values / reference if self.as_ratio else values - reference
        values[:, self.reference] = self.as_ratio  # even if it is infinite
        return values

    @np.errstate(all="ignore")
    def influence(self, curves: Curves) -> Array:
        """Return the derivative (cells, n) of averages of the fit's subjects in their weights."""
        assert self.population is not None
        included, multipliers = self.population.included, self.population.multipliers(curves)
        weights = (self.population.data.case_weights * multipliers)[included]
        slopes = np.zeros((len(self.times), self.n_columns, len(included)))
        values = np.empty((*slopes.shape[:2], 1))
        for j, cases in enumerate(self.cases):
            cohorts = self._cohorts(
                curves, replace(cases, weights=np.ones(len(cases))), summed=False
            )
            ratios = [QUANTITIES[self.quantity].ratio(x, self.times[:, None]) for x in cohorts]
            parts = np.concatenate([np.broadcast_arrays(*x[:2]) for x in ratios], axis=-1)
            top, bottom = parts[..., cases.merged_into]
            values[:, j, 0] = top @ weights / (total := bottom @ weights)
            slopes[:, j, included] = (top - values[:, j] * bottom) / total[:, None]
        if self.reference is not None:
            own, base = slopes[:, [self.reference]], values[:, [self.reference]]
            slopes = (slopes - values / base * own) / base if self.as_ratio else slopes - own
        return np.nan_to_num(slopes * multipliers).reshape(-1, len(included))

    def at_coefficients(self, curves_at: Callable[[Array], Curves], draws: Array) -> Array:
        """Return the flattened answer for each row of coefficients."""
        return np.array([self.answer(curves_at(params)).ravel() for params in draws])

    def resampled(self, refit: RefitCurves, counts: Array) -> Array:
        """Return the flattened answer for each row of `counts`, after a cell that is 0 or NaN.

        That cell tells a fit that failed from an answer that is infinite.
        """
        values = np.full((len(counts), 1 + len(self.times) * self.n_columns), np.nan)
        for row, curves, own in zip(values, refit(counts), counts, strict=True):
            if curves is not None:
                row[0], row[1:] = 0, self.answer(curves, own).ravel()
        return values

    def past_horizon(self, curves: Curves) -> Array:
        """Flag the cells of the answer of which the fit knows nothing."""
        if self.quantity == "quantile" and self.horizon is not None:
            return np.isinf(replace(self, reference=None).answer(curves))
        if self.quantity == "quantile":
            return np.zeros((len(self.times), self.n_columns), bool)
        first, past = self.cases[0], np.zeros((len(self.times), 1), bool)
        if self.horizon is not None and first.elapsed is None:
            past = self.times[:, None] > self.horizon
        elif self.horizon is not None and first.elapsed is not None:
            elapsed = first.elapsed if first.weights is None else np.max(first.elapsed)
            past = self.times[:, None] > self.horizon * (1 + ROUNDING) - elapsed
        return np.broadcast_to(past, (len(self.times), self.n_columns))

    def nobody_left(self, curves: Curves) -> Array:
        """Flag the columns that count from a time when none of those asked about is left."""
        first, among_uncured = self.cases[0], self.kind == "uncured"
        underflows = self.smooth and self.quantity not in ("cure", "hazard")
        if first.elapsed is None or not (among_uncured or underflows):
            return np.zeros(self.n_columns, bool)
        each = (replace(cases, weights=None) for cases in self.cases)
        gone = [self._cohort(curves, cases).at_start[0] < _LEAST for cases in each]
        if first.weights is None:
            return gone[0]
        # A subject still at risk counts in full, so an average cannot do without it.
        spoils = np.any if first.own_times and not among_uncured else np.all
        return np.array([spoils(x) for x in gone])
