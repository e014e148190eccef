"""What predictions need of a fit: its curves, and the way to find them again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from curemodels._typing import Array
from curemodels.formula import Rows, Specification
from curemodels.numerics import MOST_LOG_RISK, Link

_SPACING = 2**-5
_NODES = np.arange(-2, 4)
#: The coefficients of each node's Lagrange polynomial (nodes, powers).
_LAGRANGE = np.linalg.inv(np.vander(_NODES, increasing=True)).T


@dataclass(frozen=True)
class Subjects:
    """The designs of m subjects to draw curves for. Only `exog` has an intercept.

    In an average, each is a `CompactMatrix`.
    """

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


def stand_ins(
    subjects: Subjects, weights: Array, slopes: Array, spread: float
) -> tuple[Subjects, Array] | None:
    """Return a few subjects and weights with the same weighted sum of survival, to 1e-9.

    Survival must depend on ``latency @ slopes`` alone, and fall over about `spread` of it. Each
    subject's is then a Lagrange interpolation between those at the nearest six points of a grid,
    so an average costs subjects plus times, and not their product. None means no fewer will do.
    """
    spacing = _SPACING * spread
    place = subjects.latency @ (slopes / spacing)
    cell = np.floor(place)
    first, last = cell.min(), cell.max()
    if not (last - first + len(_NODES) < len(place) / 2 and slopes.any()):
        return None
    fraction, cell, moments = place - cell, (cell - first).astype(np.intp), []
    for _ in _NODES:
        moments.append(np.bincount(cell, weights))
        weights = weights * fraction
    totals = np.zeros(len(moments[0]) + len(_NODES) - 1)
    for k, shares in enumerate(_LAGRANGE @ moments):
        totals[k : k + len(shares)] += shares
    grid = spacing * (first + _NODES[0] + np.arange(len(totals)))
    latency = np.outer(grid, slopes / (slopes @ slopes))
    exog = np.zeros((len(grid), subjects.exog.shape[1]))
    return Subjects(exog, latency, latency[:, :0]), totals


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

    def representatives(self, subjects: Subjects, weights: Array) -> tuple[Subjects, Array] | None:
        """Return `stand_ins` for an average of the uncured, if these curves allow any."""


RefitCurves = Callable[[Array], Sequence[Curves | None]]


class CurveFit(Protocol):
    """A fit's curves, and the way to find them again."""

    def curves(self) -> Curves: ...

    def refit_curves(self, counts: Array) -> Sequence[Curves | None]:
        """Return the curves for each row of `counts`; None where there is no estimate."""

    def linearized_curves(self) -> RefitCurves | None:
        """Return a cheap approximation to `refit_curves`, if there is one."""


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
        eta = subjects.latency @ self.latency_params - self.centre @ self.latency_params
        risk = np.exp(np.clip(eta, -MOST_LOG_RISK, MOST_LOG_RISK))
        return np.exp(-self.baseline[np.searchsorted(self.steps, times, side="right")] * risk)

    def jumps(self, subjects: Subjects) -> Array:
        return self.steps[:, None]

    def representatives(self, subjects: Subjects, weights: Array) -> tuple[Subjects, Array] | None:
        return stand_ins(subjects, weights, self.latency_params, 1.0)


@dataclass(frozen=True)
class Incidence:
    """The cure coefficients alone, which answer all that is asked of time zero."""

    link: Link
    params: Array

    def cured(self, subjects: Subjects) -> Array:
        return self.link.probability(subjects.cure_predictor(self.params))

    def uncured(self, subjects: Subjects, times: Array) -> Array:
        return np.ones((len(times), len(subjects.exog)))

    def representatives(self, subjects: Subjects, weights: Array) -> None:
        return None
