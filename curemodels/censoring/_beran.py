"""Beran's kernel-weighted Kaplan-Meier estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from curemodels._errors import CureError, check_flag, check_number, listing
from curemodels._typing import Array
from curemodels.censoring._base import (
    CensoringModel,
    Curve,
    Estimator,
    Regression,
    Report,
    tie_label,
)
from curemodels.numerics import blocks, product_limit_jumps, take, weighted_quantile


@dataclass(frozen=True, eq=False)
class Beran(CensoringModel):
    r"""Beran's conditional Kaplan-Meier estimator, with a product Epanechnikov kernel.

    It assumes nothing of how censoring depends on the covariates, but needs many subjects for
    each continuous one. A fit takes O(n^2) time and O(n) memory.

    Parameters
    ----------
    bandwidth : float or sequence of float, optional
        Half the kernel's width, in the units of each column of the censoring design (or of the
        index). By default, two-valued columns are matched exactly, and each of d others gets
        ``2.34 * SD * n ** (-2 / (6 + d))``, which undersmooths as the theory requires.
    index : sequence of float, optional
        One coefficient for each column of the censoring design: smooth over that combination
        alone. For an index that you have computed, name its column in the censoring formula.
    trim : float, default 0
        The share of subjects, where the covariates' density is lowest, who get a weight omega of
        zero in the cure equation. They still inform the censoring model.
    events_first : bool, default True
        See :class:`Cox`.

    Notes
    -----
    With bandwidths :math:`b`, subject :math:`i` has the weight :math:`K_i(z)` at the point
    :math:`z`:

    .. math::

       S_C(t \mid z) = \prod_{t_k \le t} \left( 1 - \frac{d_k(z)}{n_k(z)} \right), \qquad
       K_i(z) = \prod_j \max\{0, 1 - (z_{ij} - z_j)^2 / b_j^2\},

    where :math:`d_k(z)` sums the weights of those censored at :math:`t_k`, and :math:`n_k(z)` of
    those at risk.

    The bandwidth and the trimmed set are chosen once, and held fixed in the bootstrap. With
    ``sample_weights``, n is Kish's effective size, and the SD, the density and the share trimmed
    are those of the weighted population.

    References
    ----------
    - Beran, R. (1981). *Nonparametric regression with randomly censored survival data*. Technical
      report, University of California, Berkeley.
    """

    bandwidth: float | Sequence[float] | None = None
    index: Sequence[float] | None = None
    trim: float = 0.0
    events_first: bool = True

    def __post_init__(self) -> None:
        for value in () if self.bandwidth is None else np.ravel(self.bandwidth):
            check_number("bandwidth", value)
        for value in () if self.index is None else np.ravel(self.index):
            check_number("Each coefficient in index", value, -np.inf)
        check_number("trim", self.trim, 0, 1, closed=True)
        check_flag("events_first", self.events_first)

    @property
    def _label(self) -> str:
        return f"Beran ({tie_label(self.events_first)})"

    def _bind(self, problem: Regression) -> Estimator:
        return _BeranEstimator(self, problem)


def _default_bandwidth(points: Array, problem: Regression) -> Array:
    counts = problem.data.case_weights
    size = counts.sum() ** 2 / problem.data.squared_weights.sum()
    smooth = np.array([len(np.unique(column)) > 2 for column in points.T], dtype=bool)
    mean = np.average(points, axis=0, weights=counts)
    spread = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=counts))
    rule = 2.34 * spread * size ** (-2 / (6 + smooth.sum()))
    widths = np.where(smooth, rule, np.ptp(points, axis=0) / 2)
    return np.where(widths > 0, widths, 1.0)


class _BeranEstimator(Estimator):
    def __init__(self, model: Beran, problem: Regression) -> None:
        super().__init__(problem)
        self._index = None if model.index is None else np.ravel(model.index).astype(float)
        self._names = problem.names if self._index is None else ["the index"]
        if self._index is not None and len(self._index) != len(problem.names):
            raise CureError(
                f"index has {len(self._index)} coefficients. Give one for each column of the "
                f"censoring design: {listing(problem.names, 10)}."
            )
        points = self._points(problem.exog)
        if model.bandwidth is None:
            self._bandwidth = _default_bandwidth(points, problem)
        elif np.size(model.bandwidth) in (1, len(self._names)):
            self._bandwidth = np.ravel(model.bandwidth) * np.ones(len(self._names))
        else:
            raise CureError(
                f"bandwidth has {np.size(model.bandwidth)} values. Give one, or one for each of "
                f"{listing(self._names, 10)}."
            )
        self.model = replace(model, bandwidth=self._bandwidth.tolist())
        self.sets = problem.risk_sets(model.events_first)
        self._columns = np.ascontiguousarray((points[self.sets.order] / self._bandwidth).T)
        self.curve = _BeranCurve(self, take(problem.data.case_weights, self.sets.order))
        if model.trim:
            self.keep = self._dense(model.trim)

    def _points(self, exog: Array) -> Array:
        return exog if self._index is None else exog @ self._index[:, None]

    def kernel(self, exog: Array, counts: Array) -> Array:
        """Return the weights (m, n) of the sorted subjects, seen from each of m points."""
        weights = np.tile(counts, (len(exog), 1))
        targets = self._points(exog) / self._bandwidth
        for target, column in zip(targets.T, self._columns, strict=True):
            weights *= np.maximum(1 - (target[:, None] - column) ** 2, 0)
        return weights

    def _dense(self, trim: float) -> Array:
        exog, counts = self.problem.exog, self.data.case_weights
        ordered = take(counts, self.sets.order)
        parts = blocks(len(exog), len(exog))
        density = np.concatenate([self.kernel(exog[rows], ordered).sum(axis=1) for rows in parts])
        return density >= weighted_quantile(density, counts, trim + 1e-9) * (1 - 1e-12)

    def refit(self, counts: Array) -> list[Curve | None]:
        return [_BeranCurve(self, row) for row in take(counts, self.sets.order)]

    def report(self) -> Report:
        pairs = zip(self._names, self._bandwidth, strict=True)
        widths = ", ".join(f"{width:.4g} for {name}" for name, width in pairs)
        notes = [f"Epanechnikov kernel. Bandwidth: {widths or 'none, with no covariates'}."]
        if self.keep is not None:
            trimmed = self.data.counts @ ~self.keep
            notes.append(
                f"{trimmed:.0f} subjects in sparse regions get no weight in the cure fit."
            )
        return Report(notes=notes)


@dataclass(frozen=True)
class _BeranCurve(Curve):
    estimator: _BeranEstimator
    counts: Array

    def survival_before(self, time: Array, exog: Array, strata: Array | None) -> Array:
        sets = self.estimator.sets
        places = sets.locate(time) + np.zeros(len(exog), dtype=np.intp)
        survival = np.empty(places.shape)
        for rows in blocks(len(exog), len(self.counts)):
            at_risk, survivors = sets.sums(self.estimator.kernel(exog[rows], self.counts))
            hazard = sets.cumulative(product_limit_jumps(at_risk, survivors))
            survival[..., rows] = np.exp(-hazard[np.arange(len(hazard)), places[..., rows]])
        return survival
