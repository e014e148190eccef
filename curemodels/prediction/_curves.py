"""What predictions need of a fit: its curves, and the way to find them again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from curemodels._typing import Array
from curemodels.formula import Rows, Specification
from curemodels.numerics import MOST_LOG_RISK, Link


@dataclass(frozen=True)
class Subjects:
    """The designs of m subjects to draw curves for. Only `exog` has an intercept."""

    exog: Array
    latency: Array
    ancillary: Array
    offset: Array | None = None

    @classmethod
    def of(cls, spec: Specification, rows: Rows | None = None) -> "Subjects":
        """Return the arrays for `rows`, by default the fit's. Designs that they lack are empty."""
        rows = rows or spec.rows(None, spec.curve_roles)
        matrices = rows.matrices
        latency, ancillary = (
            spec.designs[x].slopes(matrices[x]) if x in matrices else matrices["cure"][:, :0]
            for x in ("latency", "ancillary")
        )
        return cls(matrices["cure"], latency, ancillary, rows.offset)

    def take(self, rows: Array | slice) -> "Subjects":
        columns: dict[str, Any] = {k: x[rows] for k, x in vars(self).items() if x is not None}
        return Subjects(**columns)

    def cure_predictor(self, params: Array) -> Array:
        eta = self.exog @ params
        return eta if self.offset is None else eta + self.offset


class Curves(Protocol):
    """The predictions of one fit, to the sample or to a resample.

    If the specification is `smooth` they also have ``uncured_hazard(subjects, times)``. If not,
    they have ``jumps(subjects)``, the times of the steps: shared (K, 1) or their own (K, m).
    """

    def cured(self, subjects: Subjects) -> Array:
        """Return the probabilities of cure (m,)."""

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        """Return survival of the uncured (k, m), at shared times (k, 1) or their own (k, m).

        A time may be infinite.
        """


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
        return self.link.probability(subjects.cure_predictor(self.cure_params))

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        eta = (subjects.latency - self.centre) @ self.latency_params
        risk = np.exp(np.clip(eta, -MOST_LOG_RISK, MOST_LOG_RISK))
        return np.exp(-self.baseline[np.searchsorted(self.steps, times, side="right")] * risk)

    def jumps(self, subjects: Subjects) -> Array:
        return self.steps[:, None]


@dataclass(frozen=True)
class Incidence:
    """The cure coefficients alone, which answer all that is asked of time zero."""

    link: Link
    params: Array

    def cured(self, subjects: Subjects) -> Array:
        return self.link.probability(subjects.cure_predictor(self.params))

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        return np.ones((len(times), len(subjects.exog)))
