"""Survival curves without a latency model, by the plug-in of the paper's discussion."""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.censoring._base import Curve, Estimator
from curemodels.ipcw._estimator import TwoStep
from curemodels.numerics._links import Link


@dataclass(frozen=True)
class PlugIn:
    """``(S_T - pi) / (1 - pi)`` at `times`, for subjects with the given designs.

    S_T and pi come from separate models, so the ratio is cut to [0, 1], and is zero from the last
    event that counts, when the method takes whoever is left to be cured.
    """

    overall: Estimator
    event: Array
    link: Link
    times: Array
    exog: Array
    covariates: Array

    def _uncured(self, curve: Curve | None, cured: Array, counts: Array) -> Array:
        seen = self.overall.sample.time[self.event & (counts > 0)]
        if curve is None or not seen.size:
            return np.full((len(self.times), len(self.exog)), np.nan)
        order = np.argsort(self.times)
        just_after = np.nextafter(self.times[order, None], np.inf)
        overall = np.empty((len(self.times), len(self.exog)))
        overall[order] = np.minimum.accumulate(
            curve.survival_before(just_after, self.covariates, None)
        )
        ratio = np.clip((overall - cured) / np.maximum(1 - cured, 1e-300), 0, 1)
        return ratio * (self.times < seen.max())[:, None]

    def fitted(self, params: Array) -> tuple[Array, Array]:
        """Return cure probabilities (1, 1, m) and survival of the uncured (1, k, m)."""
        cured = self.link.probability(self.exog @ params)
        uncured = self._uncured(self.overall.curve, cured, self.overall.sample.counts)
        return cured[None, None], uncured[None]

    def refitted(self, two_step: TwoStep, counts: Array) -> tuple[Array, Array]:
        """Do the same for each row of `counts`, refitting everything."""
        cured = self.link.probability(two_step.refit(counts) @ self.exog.T)
        parts = zip(self.overall.refit(counts), cured, counts, strict=True)
        return cured[:, None], np.array([self._uncured(*part) for part in parts])
