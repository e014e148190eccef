"""Survival curves without a latency model, by the plug-in of the paper's discussion."""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.base._fit import Curves, Fit, Subjects
from curemodels.censoring._base import Curve, Estimator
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
        order, cured = np.argsort(times[:, 0]), self.cured(subjects)
        just_after = np.nextafter(times[order], np.inf)
        overall = np.empty((len(times), len(cured)))
        overall[order] = np.minimum.accumulate(
            self.overall.survival_before(just_after, subjects.latency, None)
        )
        ratio = np.clip((overall - cured) / np.maximum(1 - cured, 1e-300), 0, 1)
        return ratio * (times < self.last_event)


@dataclass(frozen=True)
class PlugIn:
    """The plug-in's curves, for a `fit` of cure and a model of `overall` survival."""

    fit: Fit
    link: Link
    overall: Estimator
    counted: Array

    def _curves(self, params: Array, overall: Curve, counts: Array) -> Curves:
        seen = self.overall.sample.time[self.counted & (counts > 0)]
        return _PlugInCurves(self.link, params, overall, seen.max())

    def curves(self) -> Curves:
        return self._curves(self.fit.params, self.overall.curve, self.overall.sample.counts)

    def refit_curves(self, counts: Array) -> list[Curves | None]:
        fits = zip(self.fit.refit(counts), self.overall.refit(counts), counts, strict=True)
        return [
            self._curves(params, curve, row) if curve and np.isfinite(params).all() else None
            for params, curve, row in fits
        ]
