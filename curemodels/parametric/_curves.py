"""Survival, hazards and restricted means at given coefficients."""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.base._fit import Subjects
from curemodels.numerics._basis import blocks
from curemodels.parametric._derivatives import Differentiable
from curemodels.parametric._forms import Form

#: Stands for a time of zero, whose log cannot be taken.
_INSTANT = 1e-200
#: Survival is integrated on panels that shrink by this factor towards zero, this many of them.
_PANEL_RATIO, _PANELS = 2**-0.25, 120
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def _linear(slopes: Array, coefficients: Array) -> Array:
    """Return a predictor whose `coefficients` start with an intercept, if there is one more."""
    if len(coefficients) == slopes.shape[1]:
        return slopes @ coefficients
    return coefficients[0] + slopes @ coefficients[1:]


@dataclass(frozen=True)
class ParametricCurves:
    """The predictions of one set of coefficients. Times are (k, 1) or (k, m), for m subjects."""

    form: Form
    #: The coefficients of each linear predictor.
    coefficients: list[Array]

    def predictors(self, subjects: Subjects) -> list[Array]:
        cure, location, *shapes = self.coefficients
        terms = [subjects.ancillary, subjects.ancillary[:, :0]]
        return [
            subjects.exog @ cure,
            _linear(subjects.latency, location),
            *map(_linear, terms, shapes),
        ]

    def _log_base(self, predictors: list[Array], times: Array) -> Array:
        parameters = [Differentiable(x) for x in predictors[1:]]
        found = self.form.distribution.log_survival(np.maximum(times, _INSTANT), parameters)
        return np.where(times > 0, found.value, 0)

    def cured(self, subjects: Subjects) -> Array:
        return self.form.link.probability(subjects.exog @ self.coefficients[0])

    @np.errstate(all="ignore")
    def uncured(self, subjects: Subjects, times: Array) -> Array:
        predictors = self.predictors(subjects)
        return self.form.uncured_survival(predictors[0], self._log_base(predictors, times))

    def survival(self, subjects: Subjects, times: Array, kind: str) -> Array:
        cured = self.cured(subjects) if kind == "population" else 0
        return cured + (1 - cured) * self.uncured(subjects, times)

    @np.errstate(all="ignore")
    def plateau(self, subjects: Subjects) -> Array:
        """Return survival at infinity, which is above `cured` if S_0 is improper."""
        eta, *parameters = self.predictors(subjects)
        left = self.form.uncured_survival(eta, self.form.distribution.log_limit(parameters))
        cured = self.cured(subjects)
        return cured + (1 - cured) * left

    @np.errstate(all="ignore")
    def log_hazard(self, subjects: Subjects, times: Array, kind: str) -> Array:
        form, predictors = self.form, self.predictors(subjects)
        eta, parameters = predictors[0], [Differentiable(x) for x in predictors[1:]]
        value = form.distribution.log_hazard(np.maximum(times, _INSTANT), parameters).value
        if (times == 0).any():
            # Unless it has settled this near zero, the hazard is on its way to zero or infinity.
            trend = (
                value - form.distribution.log_hazard(np.full(1, _INSTANT**0.5), parameters).value
            )
            value = np.where((times == 0) & (np.abs(trend) > 1e-8), trend * np.inf, value)
        log_base = self._log_base(predictors, times)
        value = value + np.log(form.uncured_hazard_factor(eta, log_base))
        if kind == "uncured":
            return value
        cured, uncured = form.link.logs(eta)
        waiting = uncured + np.log(form.uncured_survival(eta, log_base))
        return value + waiting - np.logaddexp(cured, waiting)

    def restricted_mean(self, subjects: Subjects, times: Array, kind: str) -> Array:
        """Return the area under survival up to shared `times` (k, 1), by Gauss-Legendre panels."""
        ends = times[:, 0]
        edges = np.unique(np.r_[0, ends, ends.max() * _PANEL_RATIO ** np.arange(_PANELS)])
        half = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half * (1 + _NODES)
        areas = np.zeros((len(edges), len(subjects.exog)))
        for rows in blocks(len(subjects.exog), nodes.size):
            heights = self.survival(subjects.take(rows), nodes.reshape(-1, 1), kind)
            heights = heights.reshape(*nodes.shape, heights.shape[1])
            areas[1:, rows] = np.cumsum(half * (_WEIGHTS @ heights), axis=0)
        return areas[np.searchsorted(edges, ends)]
