"""The working Cox mixture behind the augmented and the targeted estimators."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from curemodels._typing import Array
from curemodels.censoring import Regression
from curemodels.mixture import HEAVY_TIES, Mixture, tie_weight
from curemodels.numerics import Link
from curemodels.prediction import Curves, Subjects

#: Any working model leaves the estimators valid, so it need not be fitted to the last digit.
_TOLERANCE = 1e-5
_MAX_STEPS = 30


class WorkingMixture:
    """A mixture fitted to the events that count, so that cure means what it does in the model."""

    def __init__(
        self, problem: Regression, event: Array, subjects: Subjects, link: Link, ridge: float = 0.0
    ) -> None:
        self.event, self.subjects, self.link = event, subjects, link
        self._problem, self._ridge = problem, ridge
        # The mixture holds copies of both designs, so it is kept only once resamples need it.
        mixture = self._build()
        self._unknowns = mixture.fit(maxiter=_MAX_STEPS).unknowns
        self._curves = mixture.curves(self._unknowns)

    def _build(self) -> Mixture:
        problem, event, subjects = self._problem, self.event, self.subjects
        discrete = tie_weight(problem.data.time, event, problem.data.counts) > HEAVY_TIES
        designs = subjects.exog, subjects.latency
        return Mixture(
            problem.data.time,
            event,
            *designs,
            problem.data.case_weights,
            self.link,
            discrete,
            self._ridge,
        )

    @cached_property
    def _mixture(self) -> Mixture:
        return self._build()

    def curves(self) -> Curves:
        return self._curves

    def refit_curves(self, counts: Array) -> Sequence[Curves | None]:
        """Return the curves for each row of `counts`; None where it has no events."""
        mixture, found = self._mixture, []
        for row in counts:
            unknowns = mixture.fit(
                row, self._unknowns, tol=_TOLERANCE, maxiter=_MAX_STEPS
            ).unknowns
            usable = np.isfinite(unknowns).all() and row @ self.event > 0
            found.append(mixture.curves(unknowns, row) if usable else None)
        return found
