"""Cox's partial likelihood, on a batch of weightings of the same subjects.

lifelines and statsmodels loop over times in Python, and take far longer than both steps of a cure
fit do here. An evaluation is O(n p), and the information O(n p^2).

Efron's rule gives each of d tied failures its own denominator, ``(1 - f) R + f Q`` for
``f = 0, 1/d, ..., (d - 1)/d``, where R sums the risks of all at risk and Q those of the survivors.
Breslow's has f = 0 throughout. A row of frequency k counts as k tied subjects. Sampling weights do
not change d, and each denominator gets the mean weight of the d, as in R's weighted formula.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._arrays import gram, take
from curemodels.numerics._basis import Basis
from curemodels.numerics._newton import invert
from curemodels.numerics._risksets import RiskSets

#: An outlier's log risk is cut to this. It still swamps, or vanishes from, its risk sets, and its
#: square does not overflow.
MOST_LOG_RISK = 300


@cache
def _efron_edges() -> Array:
    """Cut 0, 1, 2, ... into runs: single up to 2,000, then each a thousandth of its start.

    Huge tie counts are summed by the midpoint rule on these runs, to a relative 1e-7 or better, so
    that memory does not grow with frequency weights.
    """
    edges = [0]
    while edges[-1] < 2**53:
        edges.append(edges[-1] + max(1, edges[-1] // 1000))
    return np.array(edges, dtype=float)


class _Denominators:
    """Efron's denominators with f above zero, for all times and problems, in one flat list.

    Only tied times have any, so a few chance ties among a million times cost little.
    """

    def __init__(self, failures: Array, tied: Array) -> None:
        edges = _efron_edges()
        self._shape = failures.shape
        tied = tied.ravel()
        single, others = tied.max() <= 2000, np.maximum(tied - 1, 0)
        runs = others.astype(np.intp) if single else np.searchsorted(edges, others)
        self.owner = owner = np.repeat(np.arange(tied.size), runs)
        self.problem = owner // failures.shape[1]
        rank = np.arange(owner.size) - take(np.cumsum(runs) - runs, owner)
        size = take(tied, owner)
        self.mass = take(failures.ravel(), owner) / size
        if not single:
            low, high = edges[rank], np.minimum(edges[rank + 1], size - 1)
            self.mass *= high - low
            rank = (low + high - 1) / 2
        self.fraction = (size - 1 - rank) / size

    def total(self, values: Array) -> Array:
        """Sum by failure time."""
        return np.bincount(self.owner, values, np.prod(self._shape)).reshape(self._shape)


class CoxObjective:
    """The partial log-likelihood per failure. Weights are (batch, n), in `sets.order`.

    `exposure` weights the risks, and `failures` the failures.
    Both are frequencies times `sample_weights` (n,), which Efron's rule needs to count the tied.
    """

    concave = True

    def __init__(
        self,
        sets: RiskSets,
        basis: Basis,
        exposure: Array,
        failures: Array,
        efron: bool = False,
        sample_weights: Array | None = None,
    ) -> None:
        self.sample_weights = sample_weights
        self.sets, self.basis, self.exposure, self.failures = sets, basis, exposure, failures
        self.deaths = sets.failure_sums(failures)
        self.size = np.maximum(failures.sum(axis=1), np.finfo(float).tiny)
        self.observed = failures @ basis.columns.T
        self.denominators = None
        #: The weight of each time's denominator with f = 0.
        self.first_mass = self.deaths
        if efron:
            copies = failures
            if sample_weights is not None:
                copies = failures / np.where(sample_weights > 0, sample_weights, 1)
            copies = np.maximum(np.rint(copies), failures > 0)
            whole = np.array_equal(copies, failures)
            tied = self.deaths if whole else sets.failure_sums(copies)
            if tied.max(initial=0) > 1:
                self.denominators = _Denominators(self.deaths, tied)
                self.first_mass = self.deaths / np.maximum(tied, 1)

    def at(self, params: Array) -> "CoxPoint":
        return CoxPoint(self, params)

    def select(self, problems: Array) -> "CoxObjective":
        efron = self.denominators is not None
        exposure, failures = self.exposure[problems], self.failures[problems]
        return CoxObjective(self.sets, self.basis, exposure, failures, efron, self.sample_weights)


@dataclass(frozen=True)
class _Curvature:
    """Sums over each time's denominators D of (1-f)^2/D^2, f(1-f)/D^2 and f^2/D^2."""

    risk: Array
    mixed: Array | float = 0.0
    survivor: Array | float = 0.0


class CoxPoint:
    """The likelihood, baseline hazard and derivatives at given coefficients (batch, p)."""

    def __init__(self, objective: CoxObjective, params: Array) -> None:
        self.objective, self.params = objective, params
        sets, terms = objective.sets, objective.denominators
        eta, observed = params @ objective.basis.columns, (objective.observed * params).sum(axis=1)
        if np.linalg.norm(params, axis=1).max() * objective.basis.longest_row > MOST_LOG_RISK:
            eta = np.clip(eta, -MOST_LOG_RISK, MOST_LOG_RISK)
            observed = (objective.failures * eta).sum(axis=1)
        self.risk = np.exp(eta)
        self._weighted = self.risk * objective.exposure
        self._on_survivors: Array | None = None
        if terms is None:
            at_risk = sets.risk_sums(self._weighted)
        else:
            at_risk, survivors = sets.sums(self._weighted)
        self._at_risk = at_risk + (objective.deaths == 0)
        logs = np.einsum("bk,bk->b", objective.first_mass, np.log(self._at_risk))
        #: Jumps of the baseline cumulative hazard.
        self.hazard = self._on_risk = objective.first_mass / self._at_risk
        if terms is not None:
            whole, staying = (take(part.ravel(), terms.owner) for part in (at_risk, survivors))
            self._denominator = whole - terms.fraction * (whole - staying)
            logs += np.bincount(terms.problem, terms.mass * np.log(self._denominator), len(logs))
            share = terms.mass / self._denominator
            self.hazard = self.hazard + terms.total(share)
            self._on_survivors = terms.total(share * terms.fraction)
            self._on_risk = self.hazard - self._on_survivors
        self.value = (observed - logs) / objective.size

    @cached_property
    def _expected(self) -> Array:
        return self.expected_failures()

    def expected_failures(self, by_time: Array | None = None) -> Array:
        """Return each subject's expected failures, with the times weighted by `by_time`."""
        on_risk, on_survivors = self._on_risk, self._on_survivors
        if by_time is not None:
            on_risk = on_risk * by_time
            on_survivors = None if on_survivors is None else on_survivors * by_time
        return self._weighted * self.objective.sets.spread(on_risk, on_survivors)

    @cached_property
    def score(self) -> Array:
        objective = self.objective
        expected = self._expected @ objective.basis.columns.T
        return (objective.observed - expected) / objective.size[:, None]

    def _curvature(self) -> _Curvature:
        terms = self.objective.denominators
        first = self.objective.first_mass / self._at_risk / self._at_risk
        if terms is None:
            return _Curvature(first)
        share = terms.mass / self._denominator**2
        late, early = share * terms.fraction, share * (1 - terms.fraction)
        return _Curvature(
            first + terms.total(early * (1 - terms.fraction)),
            terms.total(early * terms.fraction),
            terms.total(late * terms.fraction),
        )

    def information(self, by_time: Array | None = None) -> Array:
        """Return minus the Hessian, with the failure times weighted by `by_time`."""
        return self.informations([by_time])[0]

    def informations(self, weightings: Iterable[Array | None]) -> list[Array]:
        """Return the `information` under each weighting of the times, from one set of sums."""
        objective = self.objective
        sets, basis = objective.sets, objective.basis
        curve = self._curvature()
        shape = (len(self.params), basis.rank, len(sets.times))
        means = np.empty(shape)
        only: Array | slice = slice(None)
        if objective.denominators is None:
            for j, column in enumerate(basis.columns):
                means[:, j] = sets.risk_sums(self._weighted * column)
        else:
            # Completing the square turns the quadratic form in R and Q into two Gram matrices.
            # Q matters only where failures tie, which on fine times is rare.
            tied = np.flatnonzero(np.any(curve.mixed, axis=0))
            only = tied if 2 * len(tied) < len(sets.times) else slice(None)
            tilt = curve.mixed / (curve.risk + (curve.risk == 0))
            weights, tilt = (curve.survivor - tilt * curve.mixed)[:, only], tilt[:, only]
            rest = np.empty((*shape[:2], tilt.shape[1]))
            for j, column in enumerate(basis.columns):
                means[:, j], rest[:, j] = sets.sums(self._weighted * column, only)
                means[:, j, only] += tilt * rest[:, j]
        totals = []
        for by_time in weightings:
            scale = np.ones(shape[2]) if by_time is None else by_time
            expected = self._expected if by_time is None else self.expected_failures(by_time)
            total = basis.gram(expected) - gram(means, curve.risk * scale)
            if objective.denominators is not None:
                total -= gram(rest, weights * scale[only])
            totals.append(total / objective.size[:, None, None])
        return totals

    def weighted_score(self, by_time: Array) -> Array:
        """Return the `score` with the failure times weighted by `by_time`."""
        objective = self.objective
        observed = objective.failures * objective.sets.at_own_time(by_time)
        residuals = observed - self.expected_failures(by_time)
        return residuals @ objective.basis.columns.T / objective.size[:, None]

    def score_residuals(self, directions: Array, by_time: Array | float = 1.0) -> Iterator[Array]:
        """Yield, for a batch of one, the derivatives of the total score in the subjects' weights.

        There is one array (n,) for the score along each of the `directions` (m, p).
        """
        objective = self.objective
        sets, risk, deaths = objective.sets, self.risk[0], objective.deaths[0]
        a, b, c = (part * by_time for part in self._sample_curvature())
        on_risk = self._on_risk[0] * by_time
        on_survivors = self.hazard[0] * by_time - on_risk
        residual = sets.at_own_time(by_time * np.ones(len(deaths)))
        residual -= risk * sets.spread(on_risk, on_survivors)
        for direction in directions:
            x = direction @ objective.basis.columns
            at_risk, survivors = sets.sums(self._weighted[0] * x)
            mean = (on_risk * at_risk + on_survivors * survivors) / deaths
            shared = sets.spread(a * at_risk + b * survivors, b * at_risk + c * survivors)
            yield x * residual - sets.at_own_time(mean) + risk * shared

    def _sample_curvature(self) -> list[Array]:
        curve = self._curvature()
        parts = (curve.risk, curve.mixed, curve.survivor)
        return [np.broadcast_to(part, self.hazard.shape)[0] for part in parts]

    def influence(self, gradient: Array, information: Array) -> None:
        """Carry `gradient` (m, n), in each subject's H(time-), over to the subjects' weights.

        In place, for a batch of one: on return column j is the derivative in subject j's weight,
        through both the baseline and the coefficients. The manual's method page derives it.
        """
        objective = self.objective
        sets, columns = objective.sets, objective.basis.columns
        risk, weighted, hazard = self.risk[0], self._weighted[0], self.hazard[0]
        a, b, c = self._sample_curvature()
        deaths = objective.deaths[0]

        # How the total moves with the coefficients: first with the baseline held still ...
        by_risk, by_survivor, by_failure = a + b, b + c, hazard / deaths
        slope = np.empty((len(gradient), len(columns)))
        own_hazard = take(sets.cumulative(hazard), sets.before)
        for row, values in zip(slope, gradient, strict=True):
            values *= risk
            row[:] = columns @ (values * own_hazard)
            later = sets.later_sums(values)
            via_baseline = sets.spread(later * by_risk, later * by_survivor)
            # ... then through the baseline, which also moves with the weights directly.
            row -= columns @ (weighted * via_baseline)
            values[:] = sets.at_own_time(later * by_failure) - risk * via_baseline

        # How the coefficients move with the weights: score residuals over the information.
        carry = slope @ invert(information) / objective.size[0]
        if len(columns):
            for values, residuals in zip(gradient, self.score_residuals(carry), strict=True):
                values += residuals
