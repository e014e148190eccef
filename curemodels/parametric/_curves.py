"""Cure, and the survival and hazard of the uncured, at given coefficients."""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.parametric._derivatives import Differentiable
from curemodels.parametric._forms import Form, MixtureForm
from curemodels.prediction import Subjects, stand_ins

#: Stands for a time of zero, whose log cannot be taken.
_INSTANT = 1e-200
_LEAST_SLOPE = 1e-6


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
        terms = [subjects.ancillary] + [np.empty((len(subjects.exog), 0))] * len(shapes)
        values = list(map(_linear, terms, shapes))
        if (constraints := self.form.distribution.constraints) is not None:
            # Drawn coefficients, or terms beyond those fitted, could make the hazard negative.
            least = -(constraints[:, 1:] @ np.ravel(shapes[1:])).min()
            values[0] = np.maximum(values[0], least + _LEAST_SLOPE)
        return [subjects.cure_predictor(cure), _linear(subjects.latency, location), *values]

    def _log_base(self, predictors: list[Array], times: Array) -> Array:
        parameters = [Differentiable(x) for x in predictors[1:]]
        distribution, endless = self.form.distribution, np.isinf(times)
        if endless.all():
            return distribution.log_limit(predictors[1:]) + np.zeros(times.shape)
        finite = np.where(endless, 1, np.maximum(times, _INSTANT))
        value = np.where(times > 0, distribution.log_survival(finite, parameters).value, 0)
        if not endless.any():
            return value
        return np.where(endless, distribution.log_limit(predictors[1:]), value)

    def cured(self, subjects: Subjects) -> Array:
        return self.form.cured(subjects.cure_predictor(self.coefficients[0]))

    def representatives(self, subjects: Subjects, weights: Array) -> tuple[Subjects, Array] | None:
        _, location, *shapes = self.coefficients
        if subjects.ancillary.shape[1] or not isinstance(self.form, MixtureForm):
            return None
        slopes = location[len(location) - subjects.latency.shape[1] :]
        return stand_ins(
            subjects, weights, slopes, self.form.distribution.spread(np.ravel(shapes))
        )

    @np.errstate(all="ignore")
    def uncured(self, subjects: Subjects, times: Array) -> Array:
        predictors = self.predictors(subjects)
        return self.form.uncured_survival(predictors[0], self._log_base(predictors, times))

    @np.errstate(all="ignore")
    def uncured_hazard(self, subjects: Subjects, times: Array) -> Array:
        form, predictors = self.form, self.predictors(subjects)
        eta, parameters = predictors[0], [Differentiable(x) for x in predictors[1:]]
        value = form.distribution.log_hazard(np.maximum(times, _INSTANT), parameters).value
        if (times == 0).any():
            # Unless it has settled this near zero, the hazard is on its way to zero or infinity.
            trend = (
                value - form.distribution.log_hazard(np.full(1, _INSTANT**0.5), parameters).value
            )
            value = np.where((times == 0) & (np.abs(trend) > 1e-8), trend * np.inf, value)
        return np.exp(value) * form.uncured_hazard_factor(eta, self._log_base(predictors, times))

    def survival(self, subjects: Subjects, time: float | Array) -> Array:
        """Return survival at one time, or at each subject's own. At infinity it is the plateau."""
        cured = self.cured(subjects)
        return cured + (1 - cured) * self.uncured(subjects, np.atleast_2d(time))[0]
