"""What predictions need of a fit: its curves, and the way to find them again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from curemodels._typing import Array
from curemodels.formula import Rows, Specification
from curemodels.numerics import MOST_LOG_RISK, Link

_SPACING = 2**-5


@dataclass(frozen=True)
class Subjects:
    """The designs of m subjects to draw curves for. Only `exog` has an intercept."""

    exog: Array
    latency: Array
    ancillary: Array
    offset: Array | None = None
    #: The rows by which a life table knows them, for all-cause survival.
    expected: Array | None = None

    @classmethod
    def of(cls, spec: Specification, rows: Rows | None = None) -> "Subjects":
        """Return the arrays for `rows`, by default the fit's. Designs that they lack are empty."""
        rows = rows or spec.rows(None, spec.curve_roles)
        matrices = rows.matrices
        latency, ancillary = (
            spec.designs[x].slopes(matrices[x]) if x in matrices else matrices["cure"][:, :0]
            for x in ("latency", "ancillary")
        )
        return cls(matrices["cure"], latency, ancillary, rows.offset, matrices.get("expected"))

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
    #: With competing events, curves whose "uncured" survival is that of the cured from those.
    competing: "ProportionalCurves | None" = None

    def cured(self, subjects: Subjects) -> Array:
        return self.link.probability(subjects.cure_predictor(self.cure_params))

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        eta = (subjects.latency - self.centre) @ self.latency_params
        risk = np.exp(np.clip(eta, -MOST_LOG_RISK, MOST_LOG_RISK))
        return np.exp(-self.baseline[np.searchsorted(self.steps, times, side="right")] * risk)

    def jumps(self, subjects: Subjects) -> Array:
        return self.steps[:, None]

    def representatives(self, subjects: Subjects, weights: Array) -> tuple[Subjects, Array]:
        """Return a few subjects and weights with the same weighted sum of `uncured`, to 1e-9.

        Survival is smooth in the log risk, so each subject's is a Lagrange interpolation between
        those at the nearest six points of a grid. An average then costs subjects plus times, and
        not their product.
        """
        slopes = self.latency_params
        place = (subjects.latency - self.centre) @ slopes / _SPACING
        first = np.floor(place.min()) - 2
        if (size := np.floor(place.max()) + 4 - first) > len(place) / 2 or not slopes.any():
            return subjects, weights
        cell, fraction = np.divmod(place - first, 1)
        nodes, totals = np.arange(-2, 4), np.zeros(int(size) + 1)
        for node in nodes:
            share = math.prod(
                (fraction - other) / (node - other) for other in nodes[nodes != node]
            )
            totals += np.bincount(cell.astype(int) + node, weights * share, len(totals))
        log_risks = _SPACING * (first + np.arange(len(totals)))
        latency = self.centre + np.outer(log_risks, slopes / (slopes @ slopes))
        return Subjects(latency[:, :0], latency, latency[:, :0]), totals


@dataclass(frozen=True)
class Incidence:
    """The cure coefficients alone, which answer all that is asked of time zero."""

    link: Link
    params: Array

    def cured(self, subjects: Subjects) -> Array:
        return self.link.probability(subjects.cure_predictor(self.params))

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        return np.ones((len(times), len(subjects.exog)))
