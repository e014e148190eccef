"""The bootstrap of a large sample, with most of its refits replaced by the influence function.

A replicate is then the estimate plus ``influence @ (counts - weights)``, for the very `counts`
that the exact bootstrap draws. What that leaves out shrinks as the sample grows, but not for a
rare level, a heavy weight or a few clusters. So some resamples are refitted, and unless they
agree, all of them are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from curemodels._typing import Array
from curemodels.inference._resampling import Refit, Resampler

#: With fewer rows or replicates than these, refitting them all costs little.
_LEAST_ROWS, _LEAST_REPLICATES = 5000, 100
#: The resamples that are refitted: the first few, more of those if that leaves any doubt, and
#: those in which some statistic is extreme.
_FIRST, _MOST_EXTREME = (10, 40, 160), 100
_LIMIT = 1.96


def monte_carlo_error(n_boot: int) -> float:
    """Return the Monte Carlo error of a 95% percentile limit, in standard errors."""
    density = np.exp(-(_LIMIT**2) / 2) / np.sqrt(2 * np.pi)
    return float(np.sqrt(0.025 * 0.975 / n_boot) / density)


@dataclass(frozen=True)
class Agreement:
    """How near the linearized replicates came to the exact refits that checked them."""

    n_refits: int
    #: The SD of the differences in standard errors, for the statistic where it is largest.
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


def _at_total(linearized: Refit, total: float, counts: Array) -> Array:
    """Scale resamples to the sample's weight. Those of unequal groups vary in it, to no effect."""
    counts *= total / counts.sum(axis=1, keepdims=True)
    return linearized(counts)


def _in_errors(replicates: Array, joint: bool) -> Callable[[Array], Array]:
    """Return what turns differences (k, m) into multiples of the replicates' standard errors.

    `joint` statistics are made uncorrelated too. Otherwise an uncentred term would hide the
    direction of the mean, on which every prediction rests.
    """
    se = replicates.std(axis=0, ddof=1)
    if not joint:
        return lambda gaps: np.where(gaps == 0, 0, gaps / se)
    standard = np.nan_to_num((replicates - replicates.mean(axis=0)) / se)[:, ::-1]
    turn = np.linalg.pinv(np.linalg.qr(standard / np.sqrt(len(standard) - 1), mode="r"), 1e-10)
    return lambda gaps: (gaps / se)[:, ::-1] @ turn


def _disagreement(gaps: Array, z: Array, size: int, is_extreme: Array, n_boot: int) -> float:
    """Return the largest error, as a multiple of what is allowed.

    The rows of `gaps` and `z` are the refits, of which the first `size` are ordinary resamples.
    Noise in the gaps moves an interval by about its square. A slope in z changes the standard
    error. A gap that grows into the tails moves a limit, and shows in the most extreme replicate.
    """
    of_limit, of_se = monte_carlo_error(n_boot), 1 / np.sqrt(2 * n_boot)
    noise, squares = gaps[:size].std(axis=0, ddof=1), np.maximum((z**2).sum(axis=0), 1)
    slope = np.abs((gaps * z).sum(axis=0)) / squares + noise / np.sqrt(squares)
    at_limit = (np.abs(gaps) - 2 * noise) * (_LIMIT / np.maximum(np.abs(z), _LIMIT)) ** 2
    return np.max(np.r_[noise / of_limit, slope / of_se, 2 * at_limit[is_extreme] / of_limit])


@np.errstate(all="ignore")
def linearized_bootstrap(
    resampler: Resampler, refit: Refit, linearized: Refit, n_boot: int, joint: bool
) -> tuple[Array, Agreement] | None:
    """Return the replicates (n_boot, m), or None if the exact refits do not bear them out."""
    linearized = partial(_at_total, linearized, resampler.units.weight)
    exact = resampler.replicates(refit, first := np.arange(_FIRST[0]))
    gaps = _gaps(exact, resampler.replicates(linearized, first, cheap=True))
    # So few refits give only a rough standard error, but one that is enough to give up on.
    noise = _in_errors(exact, joint=False)(gaps.std(axis=0, ddof=1))
    if not (noise <= 3 * monte_carlo_error(999)).all():
        return None

    linear = resampler.replicates(linearized, np.arange(n_boot), cheap=True)
    in_errors = _in_errors(linear, joint)
    z = in_errors(_gaps(linear, linear.mean(axis=0)))
    farthest = np.abs(z).argmax(axis=0)
    extremes, votes = np.unique(farthest, return_counts=True)
    extremes = extremes[np.argsort(-votes, kind="stable")[:_MOST_EXTREME]]

    refits = dict(enumerate(exact))
    for size in (size for size in _FIRST if 2 * size < n_boot):
        numbers = np.union1d(np.arange(size), extremes)
        if (new := np.setdiff1d(numbers, list(refits))).size:
            refits.update(zip(new, resampler.replicates(refit, new), strict=True))
        exact = np.array([refits[k] for k in numbers])
        gaps = _gaps(exact, linear[numbers])
        bias = gaps[:size].mean(axis=0)
        gaps, is_extreme = in_errors(gaps - bias), numbers[:, None] == farthest
        worst = _disagreement(gaps, z[numbers], size, is_extreme, max(n_boot, 999))
        if worst <= 1:
            replicates = linear + bias
            replicates[numbers] = exact
            gap = gaps[:size].std(axis=0, ddof=1).max()
            return replicates, Agreement(len(numbers), float(gap))
        if not worst <= 2:  # more refits would not clear it, or one of them failed
            break
    return None
