"""Interval and p-value arithmetic on replicates that are already drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, stdtr, stdtrit

from curemodels._errors import CureError, check_choice, check_number
from curemodels._typing import Array, State

METHODS = ("percentile", "basic", "normal", "bca")
Value = TypeVar("Value")


class JackknifeValues(NamedTuple):
    """Jackknife values (deletions, m), and how many units each deletion stands for."""

    values: Array
    weights: Array


class Deferred(Generic[Value]):
    """A costly value that is found when first asked for or, at the latest, when it is pickled."""

    def __init__(self, find: Callable[[], Value]) -> None:
        self._find = find

    @cached_property
    def value(self) -> Value:
        return self._find()

    def __getstate__(self) -> State:
        try:
            return {"value": self.value}
        except CureError as error:
            return {"_find": partial(_fail, str(error))}


def _fail(message: str) -> None:
    raise CureError(message)


@np.errstate(invalid="ignore")
def _quantiles(draws: Array, levels: Array) -> Array:
    """Return quantiles along the first axis. Beside an infinite draw there is no interpolating."""
    found = np.quantile(draws, levels, axis=0)
    if not np.isnan(found).any():
        return found
    return np.where(np.isnan(found), np.quantile(draws, levels, axis=0, method="nearest"), found)


@dataclass(frozen=True)
class Sampling:
    """What is known of the sampling distribution of m estimates.

    Without `replicates` (successful ones, by m) it is taken to be normal. With `df`, one less than
    the number of clusters, Student's t takes the normal's place, and tail shares of replicates are
    widened to match: Hesterberg's (2015) expanded percentile interval.
    """

    estimate: Array
    se: Array
    replicates: Array | None = None
    #: Only BCa intervals need it.
    jackknife: Deferred[JackknifeValues] | None = None
    df: int | None = None
    #: For values that lie between zero and this bound, which may be infinite. Normal intervals are
    #: then formed on the logit or the log scale.
    most: Array | float | None = None

    @classmethod
    def bootstrap(
        cls,
        estimate: Array,
        replicates: Array,
        jackknife: Deferred[JackknifeValues] | None = None,
        df: int | None = None,
    ) -> "Sampling":
        se = np.where(np.isinf(replicates).any(axis=0), np.inf, replicates.std(axis=0, ddof=1))
        return cls(estimate, se, replicates, jackknife, df)

    def take(self, cells: Array) -> "Sampling":
        """Return some of the estimates, without their jackknife."""
        replicates = None if self.replicates is None else self.replicates[:, cells]
        most = self.most[cells] if isinstance(self.most, np.ndarray) else self.most
        return Sampling(self.estimate[cells], self.se[cells], replicates, None, self.df, most)

    @property
    def _shortfall(self) -> float:
        """By how much resampling clusters understates the spread; a sandwich allows for it."""
        return 1.0 if self.df is None or self.replicates is None else np.sqrt(1 + 1 / self.df)

    def _critical(self, tails: Array) -> Array:
        return ndtri(tails) if self.df is None else stdtrit(self.df, tails) * self._shortfall

    def _two_sided(self, z: Array) -> Array:
        return 2 * (ndtr(-z) if self.df is None else stdtr(self.df, -z / self._shortfall))

    def _from_tail(self, rarer: Array | int) -> Array:
        assert self.replicates is not None
        share = np.minimum(0.5, (rarer + 1) / (len(self.replicates) + 1))
        return 2 * share if self.df is None else self._two_sided(-ndtri(share))

    @property
    def least_pvalue(self) -> float:
        """The p-value when no replicate lies beyond the null; zero without replicates."""
        return 0.0 if self.replicates is None else float(self._from_tail(0))

    def pvalues(self, null: Array | float = 0.0) -> Array:
        """Return two-sided p-values: twice the smaller tail share, counting the data as a draw."""
        if self.replicates is None:
            with np.errstate(divide="ignore", invalid="ignore"):
                return self._two_sided(np.abs(self.estimate - null) / self.se)
        below, above = (self.replicates <= null).sum(axis=0), (self.replicates >= null).sum(axis=0)
        return self._from_tail(np.minimum(below, above))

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

    def interval_name(self, method: str | None) -> str:
        """Return what a report calls that interval."""
        name = self.method(method)
        return name if name == "normal" else f"{'BCa' if name == 'bca' else name} bootstrap"

    def interval(self, alpha: float, method: str | None = None) -> Array:
        """Return the limits (m, 2)."""
        alpha, method = check_number("alpha", alpha, 0, 1), self.method(method)
        z = self._critical(np.array([alpha / 2, 1 - alpha / 2]))
        if method == "normal" or self.replicates is None:
            return self._within_bounds(self.estimate[:, None] + np.outer(self.se, z))
        if method == "bca":
            levels = self._bca_levels(self.replicates, z)
            pairs = zip(self.replicates.T, levels, strict=True)
            return np.array([_quantiles(draws, level) for draws, level in pairs])
        limits = _quantiles(self.replicates, ndtr(z)).T
        if method == "percentile":
            return limits
        return self._within_bounds(2 * self.estimate[:, None] - limits[:, ::-1])

    @np.errstate(all="ignore")
    def _within_bounds(self, limits: Array) -> Array:
        """Form the same interval, by the delta method, on a scale that has no bounds."""
        if self.most is None:
            return limits
        estimate, most = self.estimate[:, None], np.reshape(self.most, (-1, 1))
        share, relative = estimate / most, (limits - estimate) / estimate
        if np.isinf(most).all():
            limits = estimate * np.exp(relative)
        else:
            # Within rounding of the bound, a differenced standard error is only noise.
            limits = most * expit(logit(share) + relative / np.maximum(1 - share, 1e-8))
        return np.where((estimate > 0) & (estimate < most), limits, estimate)

    def _bca_levels(self, replicates: Array, z: Array) -> Array:
        """Return Efron's (1987) bias-corrected and accelerated tail probabilities (m, 2)."""
        if self.jackknife is None:
            raise CureError("BCa intervals are not available here. Use method='percentile'.")
        below = (np.sign(self.estimate - replicates).mean(axis=0) + 1) / 2
        edge = 0.5 / len(replicates)
        bias = ndtri(np.clip(below, edge, 1 - edge))[:, None]
        values, weights = self.jackknife.value
        deviations = weights @ values / weights.sum() - values
        spread = 6 * (weights @ deviations**2) ** 1.5
        acceleration = (weights @ deviations**3 / np.where(spread > 0, spread, 1))[:, None]
        return ndtr(bias + (bias + z) / np.maximum(1 - acceleration * (bias + z), 1e-6))
