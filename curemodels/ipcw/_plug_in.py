"""The paper's curves for the uncured: from a model of everyone's survival, less the cured."""

from dataclasses import dataclass, replace

import numpy as np

from curemodels._typing import Array
from curemodels.censoring import CensoringModel, Curve, Estimator, Regression
from curemodels.inference import Fit
from curemodels.numerics import Link
from curemodels.prediction import Curves, Subjects


@dataclass(frozen=True)
class _PlugInCurves:
    """``(S_T - pi) / (1 - pi)``, where S_T is the survival of all subjects.

    S_T and pi come from separate models, so the ratio is cut to [0, 1], and is zero from the last
    event that counts, when the method takes whoever is left to be cured.
    """

    link: Link
    params: Array
    overall: Curve
    #: The times of the events that count.
    steps: Array

    def cured(self, subjects: Subjects) -> Array:
        return self.link.probability(subjects.cure_predictor(self.params))

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        just_after, cured = np.nextafter(times, np.inf), self.cured(subjects)
        exog = np.asarray(subjects.latency)
        if times.shape[1] == 1:
            overall = self.overall.survival_before(just_after, exog, None)
        else:
            overall = np.array([self.overall.survival_before(t, exog, None) for t in just_after])
        order = np.argsort(np.broadcast_to(times, overall.shape), axis=0)
        falling = np.minimum.accumulate(np.take_along_axis(overall, order, axis=0))
        np.put_along_axis(overall, order, falling, axis=0)
        ratio = np.clip((overall - cured) / np.maximum(1 - cured, 1e-300), 0, 1)
        return ratio * (times < self.steps[-1])

    def jumps(self, subjects: Subjects) -> Array:
        return self.steps[:, None]

    def representatives(self, subjects: Subjects, weights: Array) -> None:
        return None


@dataclass(frozen=True)
class PlugIn:
    """The plug-in's curves, for a `fit` of cure and a model of `overall` survival."""

    fit: Fit
    link: Link
    overall: Estimator
    #: The weights of the cure equation, which the survival model must share.
    omega: Array

    @classmethod
    def of(
        cls, fit: Fit, link: Link, model: CensoringModel, problem: Regression, omega: Array
    ) -> "PlugIn":
        if (omega != 1).any():
            omega = np.maximum(omega / omega.mean(), 1e-9)
            data = replace(problem.data, sample_weights=problem.data.weighted(omega))
            problem = replace(problem, data=data)
        return cls(fit, link, model._bind(problem), omega)

    def _curves(self, params: Array, overall: Curve, counts: Array) -> Curves:
        problem = self.overall.problem
        seen = problem.failed & (problem.data.time <= problem.last_event) & (counts > 0)
        return _PlugInCurves(self.link, params, overall, np.unique(problem.data.time[seen]))

    def curves(self) -> Curves:
        return self._curves(self.fit.params, self.overall.curve, self.overall.data.case_weights)

    def linearized_curves(self) -> None:
        return None

    def refit_curves(self, counts: Array) -> list[Curves | None]:
        overall = self.overall.refit(counts * self.omega)
        return [
            self._curves(params, curve, row) if curve and np.isfinite(params).all() else None
            for params, curve, row in zip(self.fit.refit(counts), overall, counts, strict=True)
        ]
