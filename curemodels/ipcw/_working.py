"""The working Cox mixture behind the augmented and the targeted estimators."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from curemodels._typing import Array
from curemodels.base._fit import Curves, Subjects
from curemodels.censoring._base import Sample
from curemodels.mixture._fit import Mixture
from curemodels.mixture._ties import HEAVY_TIES, tie_weight
from curemodels.numerics._links import Link

#: Any working model leaves the estimators valid, so it need not be fitted to the last digit.
_TOLERANCE = 1e-5
_MAX_STEPS = 30


class WorkingMixture:
    """A mixture fitted to the events that count, so that cure means what it does in the model."""

    def __init__(
        self, sample: Sample, event: Array, subjects: Subjects, link: Link, ridge: float = 0.0
    ) -> None:
        self.event, self.subjects, self.link = event, subjects, link
        self._sample, self._ridge = sample, ridge
        # The mixture holds copies of both designs, so it is kept only once resamples need it.
        mixture = self._build()
        self._unknowns = mixture.fit(maxiter=_MAX_STEPS).unknowns
        self._curves = mixture.curves(self._unknowns)[0]

    def _build(self) -> Mixture:
        sample, event, subjects = self._sample, self.event, self.subjects
        discrete = tie_weight(sample.time, event, sample.frequencies) > HEAVY_TIES
        designs = subjects.exog, subjects.latency
        return Mixture(
            sample.time, event, *designs, sample.counts, self.link, discrete, self._ridge
        )

    @cached_property
    def _mixture(self) -> Mixture:
        return self._build()

    def curves(self) -> Curves:
        return self._curves

    def refit_curves(self, counts: Array) -> Sequence[Curves | None]:
        """Return the curves for each row of `counts`; None where it has no events."""
        found = self._mixture.fit(counts, self._unknowns, tol=_TOLERANCE, maxiter=_MAX_STEPS)
        usable = np.isfinite(found.unknowns).all(axis=1) & (counts @ self.event > 0)
        fits = zip(self._mixture.curves(found.unknowns, counts), usable, strict=True)
        return [curves if fitted else None for curves, fitted in fits]
