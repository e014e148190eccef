"""The Brier score and the AUC, with the synthetic indicator B* in place of each unknown cure.

Given the covariates, B* has the mean of the true indicator B. So a measure keeps its mean only
if it is linear in each subject's B*: no B* may be squared, or multiplied by its own 1 - B*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from curemodels._findings import Finding, InferenceWarning, warn
from curemodels._typing import Array


class Pairs(NamedTuple):
    """The weight of the pairs of a cured and an uncured subject, and of those in right order."""

    concordant: float
    total: float

    @property
    def auc(self) -> float:
        return self.concordant / self.total if self.total > 0 else np.nan


@dataclass(frozen=True)
class Labels:
    """B* for rows that each stand for `counts` subjects, who each have one of the `weights`."""

    cured: Array
    counts: Array
    weights: Array

    @property
    def mass(self) -> Array:
        return self.counts * self.weights

    @property
    def cure_rate(self) -> float:
        return float(self.mass @ self.cured / self.mass.sum())

    def take(self, rows: Array) -> "Labels":
        return Labels(self.cured[rows], self.counts[rows], self.weights[rows])

    def squared_error(self, predicted: Array | float) -> float:
        """Return the weighted sum of ``B (1 - p)**2 + (1 - B) p**2``."""
        return float(self.mass @ (self.cured * (1 - 2 * predicted) + predicted**2))

    def brier_score(self, predicted: Array) -> float:
        return within_range("Brier score", self.squared_error(predicted) / self.mass.sum())

    def pairs(self, predicted: Array) -> Pairs:
        """Count the pairs of different subjects, with a half for each tie."""
        _, rank = np.unique(predicted.round(12), return_inverse=True)
        cured = np.bincount(rank, self.mass * self.cured)
        uncured = np.bincount(rank, self.mass * (1 - self.cured))
        own = self.counts @ (self.weights**2 * self.cured * (1 - self.cured))
        concordant = cured @ (np.cumsum(uncured) - uncured / 2) - own / 2
        total = cured.sum() * uncured.sum() - own
        # Taking away the subjects' pairs with themselves can leave rounding error alone.
        return Pairs(float(concordant), float(total) if abs(total) > 1e-9 * abs(own) else 0.0)


def mid_ranks(values: Array, weights: Array) -> Array:
    """Return the share of the weight that is below each value, with a half for each tie."""
    _, tie = np.unique(values.round(12), return_inverse=True)
    mass = np.bincount(tie, weights)
    return ((np.cumsum(mass) - mass / 2) / mass.sum())[tie]


def within_range(name: str, value: float) -> float:
    """Cut a measure to [0, 1], with a warning."""
    if value < -1e-9 or value > 1 + 1e-9:
        cause = (
            f"Weighting for censoring put the {name} at {value:.3g}, which is cut to [0, 1]. The "
            "data are too few, or too heavily censored, to measure it well."
        )
        remedy = "Use more data, or set a horizon before the latest events."
        warn(Finding(InferenceWarning, "out of range", cause, remedy))
    return float(np.clip(value, 0, 1))
