"""Survival curves without a latency model, by the plug-in of the paper's discussion."""

from dataclasses import dataclass, replace

import numpy as np

from curemodels._typing import Array
from curemodels.base._fit import Curves, Fit, Subjects
from curemodels.censoring._base import CensoringModel, Curve, Estimator, Sample
from curemodels.numerics._links import Link


@dataclass(frozen=True)
class _PlugInCurves:
    """``(S_T - pi) / (1 - pi)``, where S_T is the survival of all subjects.

    S_T and pi come from separate models, so the ratio is cut to [0, 1], and is zero from the last
    event that counts, when the method takes whoever is left to be cured.
    """

    link: Link
    params: Array
    overall: Curve
    last_event: float

    def cured(self, subjects: Subjects) -> Array:
        return self.link.probability(subjects.exog @ self.params)

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        just_after, cured = np.nextafter(times, np.inf), self.cured(subjects)
        if times.shape[1] == 1:
            overall = self.overall.survival_before(just_after, subjects.latency, None)
        else:
            rows = [self.overall.survival_before(t, subjects.latency, None) for t in just_after]
            overall = np.array(rows)
        order = np.argsort(times[:, 0])
        overall[order] = np.minimum.accumulate(overall[order])
        ratio = np.clip((overall - cured) / np.maximum(1 - cured, 1e-300), 0, 1)
        return ratio * (times < self.last_event)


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
        cls, fit: Fit, link: Link, model: CensoringModel, sample: Sample, omega: Array
    ) -> "PlugIn":
        if (omega != 1).any():
            omega = np.maximum(omega / omega.mean(), 1e-9)
            weights = omega if sample.sample_weights is None else omega * sample.sample_weights
            sample = replace(sample, counts=sample.counts * omega, sample_weights=weights)
        return cls(fit, link, model._bind(sample), omega)

    def _curves(self, params: Array, overall: Curve, counts: Array) -> Curves:
        sample = self.overall.sample
        seen = sample.failed & (sample.time <= sample.last_event) & (counts > 0)
        return _PlugInCurves(self.link, params, overall, sample.time[seen].max())

    def curves(self) -> Curves:
        return self._curves(self.fit.params, self.overall.curve, self.overall.sample.counts)

    def refit_curves(self, counts: Array) -> list[Curves | None]:
        overall = self.overall.refit(counts * self.omega)
        return [
            self._curves(params, curve, row) if curve and np.isfinite(params).all() else None
            for params, curve, row in zip(self.fit.refit(counts), overall, counts, strict=True)
        ]
