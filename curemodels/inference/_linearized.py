"""The bootstrap of a large sample, with most of its refits replaced by the influence function.

A replicate is then the estimate plus ``influence @ (counts - weights)``, for the very `counts`
that the exact bootstrap draws. What that leaves out shrinks as the sample grows, but not for a
rare level, a heavy weight or a few clusters. So some resamples are refitted, and unless they
agree, all of them are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curemodels._typing import Array
from curemodels.inference._resampling import Refit, Resampler

#: With fewer rows or replicates than these, refitting them all costs little.
_LEAST_ROWS, _LEAST_REPLICATES = 5000, 100
#: The resamples that are refitted: the first few, and those in which some statistic is extreme.
_FIRST, _MOST_EXTREME = 10, 100
_LIMIT = 1.96


def monte_carlo_error(n_boot: int) -> float:
    """Return the Monte Carlo error of a 95% percentile limit, in standard errors."""
    density = np.exp(-(_LIMIT**2) / 2) / np.sqrt(2 * np.pi)
    return float(np.sqrt(0.025 * 0.975 / n_boot) / density)


@dataclass(frozen=True)
class Agreement:
    """How near the linearized replicates came to the exact refits that checked them."""

    n_refits: int
    #: The root mean square difference in standard errors, for the statistic where it is largest.
    gap: float

    @property
    def note(self) -> str:
        return (
            "Replicates come from the influence function, on the bootstrap's own resamples. "
            f"{self.n_refits} exact refits agreed with them to {self.gap:.2g} standard errors; "
            "fit(cov_type='bootstrap') refits them all."
        )


@dataclass(frozen=True)
class Linear:
    """A `Refit` that follows the `influence` (p, n) from the sample's own case `weights`."""

    params: Array
    influence: Array
    weights: Array

    @cached_property
    def _intercept(self) -> Array:
        return self.params - self.influence @ self.weights

    def __call__(self, counts: Array) -> Array:
        return self._intercept + counts @ self.influence.T


def is_large(resampler: Resampler, n_boot: int) -> bool:
    return resampler.units.n_rows >= _LEAST_ROWS and n_boot >= _LEAST_REPLICATES


def _gaps(exact: Array, linear: Array) -> Array:
    """Return the differences, with none where both are infinite or neither has a value."""
    same = np.isclose(exact, linear, rtol=1e-9, atol=1e-12, equal_nan=True)
    return np.where(same, 0, exact - linear)


def _in_errors(values: Array, se: Array) -> Array:
    return np.where(values == 0, 0, values / se)


@np.errstate(all="ignore")
def linearized_bootstrap(
    resampler: Resampler, refit: Refit, linearized: Refit, n_boot: int
) -> tuple[Array, Agreement] | None:
    """Return the replicates (n_boot, m), or None if the exact refits do not bear them out.

    The mean gap in the first resamples is the estimates' bias, and is added to all. What is left
    of those gaps is noise, which moves an interval by about its square, and may be as large as the
    Monte Carlo error. A gap that grows into the tails does move an interval. So the gap in each
    statistic's most extreme replicate, beyond twice the noise and scaled back to the 95% limit,
    may be only half of that error.
    """
    allowed, first = monte_carlo_error(max(n_boot, 999)), np.arange(_FIRST)
    exact = resampler.replicates(refit, first)
    gaps = _gaps(exact, resampler.replicates(linearized, first, cheap=True))
    bias = gaps.mean(axis=0)
    noise = gaps.std(axis=0, ddof=1)
    # So few refits give a rough standard error, but one that is enough to give up on.
    if not (_in_errors(noise, exact.std(axis=0, ddof=1)) <= 3 * allowed).all():
        return None

    replicates = resampler.replicates(linearized, np.arange(n_boot), cheap=True) + bias
    se = replicates.std(axis=0, ddof=1)
    noise, varying = _in_errors(noise, se), np.flatnonzero(se > 0)
    if not (noise.max() <= allowed and varying.size):
        return None

    z = np.abs(replicates - replicates.mean(axis=0))[:, varying] / se[varying]
    extremes, votes = np.unique(z.argmax(axis=0), return_counts=True)
    extremes = np.sort(extremes[np.argsort(-votes, kind="stable")[:_MOST_EXTREME]])
    in_tails = resampler.replicates(refit, extremes)
    gaps = _in_errors(_gaps(in_tails, replicates[extremes]), se)
    at_limit = (np.abs(gaps) - 2 * noise)[:, varying] * (
        _LIMIT / np.maximum(z[extremes], _LIMIT)
    ) ** 2
    own = extremes[:, None] == z.argmax(axis=0)
    if not (np.isfinite(gaps).all() and (at_limit[own] <= allowed / 2).all()):
        return None

    replicates[first], replicates[extremes] = exact, in_tails
    return replicates, Agreement(len(np.union1d(first, extremes)), float(noise.max()))
