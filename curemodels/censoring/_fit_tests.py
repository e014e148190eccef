"""Tests of whether a censoring model describes the data.

Each is a sum of squared scores, standardized as if subjects were independent and equally weighted.
Under sampling weights or groups it is corrected in the manner of Rao and Scott. Unlike a Wald
statistic on the sandwich, that keeps its power when the groups are few.
"""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from scipy.special import chdtrc, exprel

from curemodels._typing import Array
from curemodels.censoring._base import Estimator, FitTest, Regression
from curemodels.censoring._cox import CoxEstimator
from curemodels.numerics import Basis, gram


def inverse_root(information: Array, floor: float) -> Array:
    """Return R (rank, p) with R I R' the identity, leaving out curvatures below `floor`."""
    curvature, axes = np.linalg.eigh(information)
    kept = curvature > floor
    return (axes[:, kept] / np.sqrt(curvature[kept])).T


def design_covariance(
    problem: Regression, residuals: Iterable[Array], size: int, order: Array | slice = slice(None)
) -> Array | None:
    """Return the covariance of `size` weighted sums of `residuals`, each (n,) and in `order`.

    With neither sampling weights nor groups, give None and leave the residuals uncomputed.
    """
    if problem.data.groups is not None:
        groups, counts = problem.data.groups[order], problem.data.case_weights[order]
        totals = np.array([np.bincount(groups, row * counts) for row in residuals])
        return totals @ totals.T
    if problem.data.sample_weights is None:
        return None
    rows = np.fromiter(residuals, np.dtype((np.float32, len(problem.data.time))), size)
    return gram(rows, problem.data.squared_weights[order])


def chi_squared(name: str, scores: Array, df: int, covariance: Array | None) -> FitTest:
    """Test standardized `scores`, scaled and shifted to suit their true `covariance`."""
    statistic = float(scores @ scores)
    if covariance is not None and covariance.any():
        scale = np.sqrt(df / (covariance**2).sum())
        statistic = max(float(df + scale * (statistic - np.trace(covariance))), 0.0)
    return FitTest(name, statistic, df, float(chdtrc(df, statistic)))


def periods_test(cox: CoxEstimator, cuts: Array) -> FitTest | None:
    """Return the score test of one set of coefficients against one for each period."""
    point, period = cox.point(), np.searchsorted(cuts, cox.sets.times)
    size = point.objective.size[0]
    weightings = [1.0 * (period == k) for k in range(len(cuts) + 1)]
    informations = [size * part[0] for part in point.informations(weightings)]
    roots = [inverse_root(part, 1e-8 * size) for part in informations]
    periods = list(zip(roots, weightings, strict=True))
    scores = np.concatenate([size * root @ point.weighted_score(w)[0] for root, w in periods])

    # Fitting the common coefficients has used up these directions of the scores.
    slopes = np.vstack([root @ part for root, part in zip(roots, informations, strict=True)])
    used = slopes @ inverse_root(slopes.T @ slopes, 1e-8 * size).T
    free, df = np.eye(len(used)) - used @ used.T, used.shape[0] - used.shape[1]
    if not df:
        return None
    residuals = chain.from_iterable(point.score_residuals(root, w) for root, w in periods)
    covariance = design_covariance(cox.problem, residuals, len(scores), cox.order)
    covariance = None if covariance is None else free @ covariance @ free
    return chi_squared("Score test of constant coefficients", free @ scores, df, covariance)


class MartingaleResiduals:
    """Observed less expected censorings, by subject and period, from any fitted curve.

    The periods end at the `cuts`, and later times are left out. The tests ignore that the curve
    was fitted to these data, which makes them conservative.
    """

    def __init__(self, estimator: Estimator, cuts: Array) -> None:
        self._problem = problem = estimator.problem
        curve, time, failed = estimator.curve, problem.data.time, problem.failed

        def hazard(times: Array, rows: Array | slice) -> Array:
            strata = None if problem.strata is None else problem.strata[rows]
            survival = curve.survival_before(times, problem.exog[rows], strata)
            return -np.log(np.clip(np.nan_to_num(survival), 1e-100, 1))

        # Someone censored at a step of the curve was exposed to part of it: on average, to the
        # mean of a unit exponential cut off at the step's height. That holds for any ties.
        exposure, rows = np.zeros(len(time)), np.flatnonzero(time <= cuts[-1])
        exposure[rows] = hazard(time[rows], rows)
        rows = rows[failed[rows]]
        step = hazard(np.nextafter(time[rows], np.inf), rows) - exposure[rows]
        exposure[rows] += 1 - 1 / exprel(np.maximum(step, 0))

        reached = hazard(np.nextafter(cuts, np.inf)[:, None], slice(None))
        reached = np.where(time <= cuts[:, None], exposure, reached)
        expected = np.maximum(np.diff(reached, axis=0, prepend=0), 0)
        observed = failed & (np.searchsorted(cuts, time) == np.arange(len(cuts))[:, None])
        self._residuals = observed - expected
        # Either term estimates the variance. Their mean is safe where one of them is near zero.
        self._variances = (observed + expected) / 2

    def test(self, name: str, tested: list[Array], adjusted_for: list[Array]) -> FitTest | None:
        """Test that in each period the residuals are unrelated to the `tested` columns."""
        counts, roots = self._problem.data.case_weights, []
        basis = Basis(np.column_stack([*adjusted_for, *tested]), counts)
        given = sum(j not in basis.aliased for j in range(len(adjusted_for)))
        columns = basis.columns
        for variance in self._variances:
            information = gram(columns, counts * variance)
            floor = 1e-8 * (counts @ variance)
            known = inverse_root(information[:given, :given], floor)
            adjusted = np.eye(len(columns))[given:]
            adjusted[:, :given] = -information[given:, :given] @ known.T @ known
            roots.append(inverse_root(adjusted @ information @ adjusted.T, floor) @ adjusted)
        periods = list(zip(roots, self._residuals, strict=True))
        scores = np.concatenate([root @ (columns @ (counts * part)) for root, part in periods])
        if not len(scores):
            return None
        residuals = ((row @ columns) * part for root, part in periods for row in root)
        covariance = design_covariance(self._problem, residuals, len(scores))
        return chi_squared(name, scores, len(scores), covariance)


@np.errstate(all="ignore")
def largest_shift(fitted: Estimator, better: Estimator) -> float:
    """Return about how far an estimate can move from one fit to the other, in standard errors.

    A linear regression of the weights on the terms stands in for the cure regression. The result
    is the largest standardized change in any combination of its coefficients.
    """
    problem = fitted.problem
    counted = problem.counted
    if counted is None:
        counted = ~problem.failed & (problem.data.time <= problem.last_event)
    rows, old, new = np.flatnonzero(counted), *np.zeros((2, len(counted)))
    old[rows] = 1 / fitted.curve.survival_at(problem, rows)
    new[rows] = 1 / better.curve.survival_at(better.problem, rows)
    if not np.isfinite(old + new).all():
        return np.inf
    counts, terms = (
        problem.data.case_weights,
        [np.ones(len(old)), problem.exog, *problem.omitted.values()],
    )
    columns = Basis(np.column_stack(terms), counts).columns
    residuals = new - (columns @ (counts * new) / counts.sum()) @ columns
    variance = gram(columns, problem.data.squared_weights * residuals**2)
    root = inverse_root(variance, 1e-10 * np.trace(variance))
    return float(np.linalg.norm(root @ columns @ (counts * (old - new))))
