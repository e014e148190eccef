"""What the shared results need of a family's fit.

Fits hold arrays alone, and no model or frame, as they are sent to a bootstrap's workers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._cox import MOST_LOG_RISK
from curemodels.numerics._links import Link


class Fit(Protocol):
    """Estimates, with the cure coefficients first, and the way to find them again."""

    @property
    def params(self) -> Array: ...

    def refit(self, counts: Array) -> Array:
        """Return `params` for each row of `counts` (batch, n); NaN where there is no estimate."""


class LikelihoodFit(Fit, Protocol):
    """A fit by maximum likelihood, which has variances in closed form."""

    def covariance(self) -> Array:
        """Return the inverse of the observed information, for `params`."""

    def influence(self) -> Array:
        """Return the derivative (p, n) of `params` in each row's case weight."""


@dataclass(frozen=True)
class Subjects:
    """The designs of m subjects to draw curves for. Only `exog` has an intercept."""

    exog: Array
    latency: Array
    ancillary: Array

    def take(self, rows: Array | slice) -> "Subjects":
        return Subjects(self.exog[rows], self.latency[rows], self.ancillary[rows])


class Curves(Protocol):
    """The predictions of one fit, to the sample or to a resample."""

    def cured(self, subjects: Subjects) -> Array:
        """Return the probabilities of cure (m,)."""

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        """Return survival of the uncured (k, m), at shared times (k, 1) or their own (k, m)."""


class CurveFit(Protocol):
    """A fit's curves, and the way to find them again."""

    def curves(self) -> Curves: ...

    def refit_curves(self, counts: Array) -> Sequence[Curves | None]:
        """Return the curves for each row of `counts`; None where there is no estimate."""


@dataclass(frozen=True)
class ProportionalCurves:
    """Curves in which the uncured have proportional hazards on a baseline of steps."""

    link: Link
    cure_params: Array
    latency_params: Array
    #: The latency terms at which the baseline holds.
    centre: Array
    #: The times of the steps (K,), and the cumulative hazard before the first and from each on.
    steps: Array
    baseline: Array

    def cured(self, subjects: Subjects) -> Array:
        return self.link.probability(subjects.exog @ self.cure_params)

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        eta = (subjects.latency - self.centre) @ self.latency_params
        risk = np.exp(np.clip(eta, -MOST_LOG_RISK, MOST_LOG_RISK))
        return np.exp(-self.baseline[np.searchsorted(self.steps, times, side="right")] * risk)
