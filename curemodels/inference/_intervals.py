"""Interval and p-value arithmetic on replicates that are already drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from curemodels._errors import CureError, check_choice, check_number
from curemodels._typing import Array

METHODS = ("percentile", "basic", "normal", "bca")


class Deletions(NamedTuple):
    """Jackknife values (deletions, m), and how many units each deletion stands for."""

    values: Array
    weights: Array


#: Runs the jackknife, which only BCa intervals need.
Jackknife = Callable[[], Deletions]


@dataclass(frozen=True)
class Sampling:
    """What is known of the sampling distribution of m estimates.

    Without `replicates` (successful ones, by m) it is taken to be normal.
    """

    estimate: Array
    se: Array
    replicates: Array | None = None
    jackknife: Jackknife | None = None

    @classmethod
    def bootstrap(
        cls, estimate: Array, replicates: Array, jackknife: Jackknife | None = None
    ) -> "Sampling":
        return cls(estimate, replicates.std(axis=0, ddof=1), replicates, jackknife)

    def pvalues(self, null: Array | float = 0.0) -> Array:
        """Return two-sided p-values: twice the smaller tail share, counting the data as a draw."""
        if self.replicates is None:
            with np.errstate(divide="ignore", invalid="ignore"):
                return 2 * ndtr(-np.abs(self.estimate - null) / self.se)
        below, above = (self.replicates <= null).sum(axis=0), (self.replicates >= null).sum(axis=0)
        return np.minimum(1, 2 * (np.minimum(below, above) + 1) / (len(self.replicates) + 1))

    def method(self, method: str | None) -> str:
        """Return the name of the interval that `method` asks for."""
        if method is None:
            return "normal" if self.replicates is None else "percentile"
        method = check_choice("method", str(method).lower(), METHODS)
        if method != "normal" and self.replicates is None:
            raise CureError(
                f"{method} intervals need bootstrap replicates. Use method='normal', or refit "
                "with cov_type='bootstrap'."
            )
        return method

    def interval(self, alpha: float, method: str | None = None) -> Array:
        """Return the limits (m, 2)."""
        alpha, method = check_number("alpha", alpha, 0, 1), self.method(method)
        tails = np.array([alpha / 2, 1 - alpha / 2])
        if method == "normal" or self.replicates is None:
            return self.estimate[:, None] + np.outer(self.se, ndtri(tails))
        if method == "bca":
            levels = self._bca_levels(self.replicates, ndtri(tails))
            pairs = zip(self.replicates.T, levels, strict=True)
            return np.array([np.quantile(draws, level) for draws, level in pairs])
        limits = np.quantile(self.replicates, tails, axis=0).T
        return limits if method == "percentile" else 2 * self.estimate[:, None] - limits[:, ::-1]

    def _bca_levels(self, replicates: Array, z: Array) -> Array:
        """Return Efron's (1987) bias-corrected and accelerated tail probabilities (m, 2)."""
        if self.jackknife is None:
            raise CureError("BCa intervals are not available here. Use method='percentile'.")
        below = (np.sign(self.estimate - replicates).mean(axis=0) + 1) / 2
        edge = 0.5 / len(replicates)
        bias = ndtri(np.clip(below, edge, 1 - edge))[:, None]
        values, weights = self.jackknife()
        deviations = weights @ values / weights.sum() - values
        spread = 6 * (weights @ deviations**2) ** 1.5
        acceleration = (weights @ deviations**3 / np.where(spread > 0, spread, 1))[:, None]
        return ndtr(bias + (bias + z) / np.maximum(1 - acceleration * (bias + z), 1e-6))
