"""Tests of a model's fit: cure's linearity and link, the latency terms, and the distribution."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from curemodels._typing import Array
from curemodels.checks._residuals import Residuals, residuals
from curemodels.checks._score_test import ScoreTests
from curemodels.formula import Specification
from curemodels.frames import Sample
from curemodels.inference import JointTest
from curemodels.numerics import Basis, to_shares, weighted_quantile

#: The checks that come with every fit draw at most this many events, and as many other rows.
_MOST_DRAWN = 2500
_EVENTS_A_PERIOD = 25
_FEWEST_PERIODS, _MOST_PERIODS = 3, 8
_KNOTS = np.array([0.1, 0.5, 0.9])


class Misfit(NamedTuple):
    """One test, and the size of the departure that it looks for."""

    #: The check that it belongs to, and the term that it tests, if any.
    code: str
    term: str
    test: JointTest
    #: For cure, the root mean square change in its log odds. Otherwise the largest gap in the
    #: survival of the uncured.
    size: float


def _drawn(spec: Specification) -> tuple[Array, Sample]:
    """Return a fixed random sample of the rows, weighted to stand for them all."""
    rng, weights, drawn = np.random.default_rng(0), spec.data.case_weights.astype(float), []
    for kind in (np.flatnonzero(spec.counted), np.flatnonzero(~spec.counted)):
        drawn.append(rng.choice(kind, min(len(kind), _MOST_DRAWN), replace=False))
        weights[drawn[-1]] *= max(len(kind) / _MOST_DRAWN, 1)
    rows = np.sort(np.concatenate(drawn))
    weights = weights[rows] / weights[rows].mean()
    return rows, replace(spec.data.take(rows), counts=np.ones(len(rows)), sample_weights=weights)


def _bend(x: Array, weights: Array) -> Array | None:
    """Return the column that makes a natural cubic spline of a line, if `x` has three values."""
    knots = weighted_quantile(x, weights, _KNOTS)
    if not np.diff(knots).all():
        values = np.unique(x)
        if len(values) < len(knots):
            return None
        knots = values[(_KNOTS * len(values)).astype(int)]
    middle, scaled = ((values - knots[0]) / (knots[2] - knots[0]) for values in (knots[1], x))
    excess = np.maximum(scaled - np.array([[0], [middle], [1]]), 0)
    return np.array([1 - middle, -1, middle]) @ (excess * excess * excess)


class GoodnessOfFit:
    """The tests of one specification. Curves and residuals are given for its `rows`."""

    def __init__(self, spec: Specification, quick: bool = False) -> None:
        self._spec, self.data = spec, spec.data
        self.rows: Array | slice = slice(None)
        if quick and len(spec.data.time) > 2 * _MOST_DRAWN:
            self.rows, self.data = _drawn(spec)

    def _bends(self, cured: Array, weights: Array) -> Iterator[tuple[str, str, Array]]:
        """Give a curve in each numeric term of cure, and one in its linear predictor."""
        design = self._spec.cure
        numbers = [
            ("linearity", term, design.matrix[self.rows, columns[0]])
            for term, columns in design.terms.items()
            if len(columns) == 1 and len(design.factors_of(term)) == 1 and term != "Intercept"
        ]
        for code, term, x in [*numbers, ("link", "", self._spec.link.predictor(cured).round(9))]:
            if (bend := _bend(x, weights)) is not None:
                yield code, term, bend

    def of_cure(
        self,
        cured: Array,
        residuals: Array,
        information: Array,
        tests: ScoreTests,
        weights: Array,
    ) -> list[Misfit]:
        """Test for curvature in the chances of being `cured`, given residuals of that.

        The mean of the `information` is the slope of the residuals in the true log odds.
        """
        if not self._spec.cure.slope_names:
            return []
        link, cured = self._spec.link, cured.clip(1e-12, 1 - 1e-12)
        weights = weights * self.data.case_weights
        # Each bend becomes a change in the log odds that no change in the coefficients gives.
        slope, variance = link.response_slope(link.predictor(cured)), weights * cured * (1 - cured)
        fitted = Basis(self._spec.cure.matrix[self.rows] * slope[:, None], variance).columns
        shares, found = to_shares(variance), []
        for code, term, bend in self._bends(cured, weights):
            change = bend * slope - (fitted @ (bend * slope * shares)) @ fitted
            if (spread := change**2 @ shares) > 1e-10 * ((bend * slope) ** 2 @ shares):
                scores = change * residuals
                step = abs(weights @ scores) / (weights @ (change**2 * information) + 1e-300)
                found.append(Misfit(code, term, tests.test(scores[None]), step * np.sqrt(spread)))
        return found

    def _residuals(
        self, cured: Array, uncured: Callable[[Array], Array], weights: Array
    ) -> Residuals:
        data = self.data
        events = data.event & (weights > 0)
        size = int(data.counts @ events // _EVENTS_A_PERIOD)
        size = min(max(size, _FEWEST_PERIODS), _MOST_PERIODS)
        stood_for = (data.case_weights * weights)[events]
        cuts = weighted_quantile(data.time[events], stood_for, np.arange(1, size) / size)
        return residuals(data, cured, uncured, np.unique(cuts))

    def _latency_terms(self) -> dict[str, Array]:
        """Return the columns (k, n) of each term of any formula that the curves depend on."""
        terms: dict[frozenset[str], tuple[str, Array]] = {}
        for design in dict.fromkeys(self._spec.designs[x] for x in self._spec.curve_roles):
            matrix = design.matrix[self.rows]
            for term, columns in design.terms.items():
                if term != "Intercept":
                    terms[design.factors_of(term)] = term, matrix.T[columns]
        return dict(terms.values())

    def _cox_scores(self, found: Residuals) -> Array:
        design = self._spec.designs["latency"]
        exog = design.slopes(design.matrix[self.rows])
        return (exog - exog.mean(axis=0)).T * found.hazard.sum(axis=0)

    def _of_latency(
        self, found: Residuals, tests: ScoreTests, weights: Array, uncured: Array
    ) -> list[Misfit]:
        """Test each term for a further effect on the log hazard, with a trend in time."""
        weights, misfits = weights * self.data.case_weights, []
        in_time = np.vander(np.linspace(-1, 1, len(found.hazard)), 2).T @ found.hazard
        overall = found.survival @ weights / (uncured @ weights)
        for term, columns in self._latency_terms().items():
            columns = columns - (columns @ to_shares(weights))[:, None]
            test = tests.test((columns[:, None] * in_time).reshape(-1, len(weights)))
            above = columns > 0
            groups = np.vstack([above, ~above.any(axis=0)]) * weights
            gaps = groups @ found.survival.T / np.maximum(groups @ uncured, 1e-300)[:, None]
            gap = np.abs(gaps - overall)[groups.any(axis=1)].max()
            misfits.append(Misfit("latency", term, test, gap))
        return misfits

    def of_likelihood(
        self, cured: Array, uncured: Callable[[Array], Array], influence: Array | None
    ) -> list[Misfit]:
        """Test a model of cure and latency. Its `influence`, on all rows, spans its scores."""
        data, ones, misfits = self.data, np.ones(len(cured)), []
        found = self._residuals(cured, uncured, ones)
        not_cured = np.maximum(
            1 - cured - found.cure, data.event * (data.background_hazard is None)
        )
        if self._spec.smooth and influence is not None:
            tests = ScoreTests(data, ones, influence[:, self.rows])
            cells = np.diff(np.vstack([0 * ones, found.survival, found.cure]), axis=0)
            gap = np.abs(found.survival @ data.case_weights).max() / (
                not_cured @ data.case_weights
            )
            misfits.append(Misfit("distribution", "", tests.test(cells), gap))
        else:
            link = self._spec.link
            slope = link.response_slope(link.predictor(cured.clip(1e-12, 1 - 1e-12)))
            cure_scores = self._spec.cure.matrix[self.rows].T * (slope * found.cure)
            tests = ScoreTests(data, ones, np.vstack([cure_scores, self._cox_scores(found)]))
        # With the baseline free in each period, a wrong distribution does not fail the rest.
        tests.allow_for(found.hazard)
        of_cure = self.of_cure(cured, found.cure, found.cure**2, tests, ones)
        return of_cure + self._of_latency(found, tests, ones, not_cured) + misfits

    def of_weighted_events(
        self, uncured: Callable[[Array], Array], weights: Array
    ) -> list[Misfit]:
        """Test a Cox model for the uncured, of whom the weighted events are a sample."""
        found = self._residuals(np.zeros(len(weights)), uncured, weights)
        tests = ScoreTests(self.data, weights, self._cox_scores(found))
        tests.allow_for(found.hazard)
        return self._of_latency(found, tests, weights, np.ones(len(weights)))
