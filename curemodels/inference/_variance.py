"""The variance of a fit: by resampling, from its information, or from each subject's influence."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from curemodels._errors import check_fits
from curemodels._parallel import fingerprint, to_seed, tracked
from curemodels._typing import Array, Seed
from curemodels.formula import Specification
from curemodels.frames import Sample
from curemodels.inference._linearized import Agreement, is_large, linearized_bootstrap
from curemodels.inference._resampling import Refit, Resampler
from curemodels.inference._uncertainty import successful
from curemodels.numerics import blocks, gram

_LARGE = 0.01


class Fit(Protocol):
    """Estimates, with the cure coefficients first, and the way to find them again.

    A fit holds no model or formula, as it is sent to a bootstrap's workers.
    """

    @property
    def params(self) -> Array: ...

    def refit(self, counts: Array) -> Array:
        """Return `params` for each row of `counts` (batch, n); NaN where there is no estimate."""

    def influence(self) -> Array:
        """Return the derivative (p, n) of `params` in each row's case weight."""

    def linearized(self, influence: Array | None = None) -> Refit | None:
        """Return a cheap approximation to `refit`, if any. Pass the `influence` if at hand."""


def _group_totals(influence: Array, data: Sample) -> Array:
    """Return about how far each of G groups moves the estimates (p, G), times sqrt(1 - 1 / G)."""
    assert data.groups is not None
    totals = np.array([np.bincount(data.groups, row * data.case_weights) for row in influence])
    return totals / np.sqrt(1 - 1 / totals.shape[1])


def sandwich(influence: Array, data: Sample) -> Array:
    """Return the covariance from `influence` (p, n), the derivative in each row's case weight.

    With G groups, influences are summed within them, and the result is scaled by G / (G - 1).
    """
    if data.groups is None:
        return gram(influence, data.squared_weights)
    totals = _group_totals(influence, data)
    return totals @ totals.T


def sandwich_diagonal(influence: Array, data: Sample) -> Array:
    if data.groups is None:
        return influence**2 @ data.squared_weights
    return (_group_totals(influence, data) ** 2).sum(axis=1)


def _cluster_jackknife(fit: Fit, influence: Array, data: Sample) -> Array:
    """Return ``(1 - 1 / G) * sum(d d')``, where d is the change on leaving one group out.

    The sandwich understates d for a group that is a fair part of the sample, so each with at least
    `_LARGE` of the weight is really left out. For the rest, and where that fails, the sandwich's
    first-order change stands.
    """
    assert data.groups is not None
    moves = _group_totals(influence, data)
    shares = np.bincount(data.groups, data.case_weights) / data.case_weights.sum()
    large = np.flatnonzero(shares >= _LARGE)
    for part in tracked(blocks(len(large), len(data.groups)), "Groups"):
        without = fit.refit(data.case_weights * (data.groups != large[part, None]))
        exact = (fit.params - without).T * np.sqrt(1 - 1 / len(shares))
        moves[:, large[part]] = np.where(np.isfinite(exact), exact, moves[:, large[part]])
    return moves @ moves.T


@dataclass(frozen=True)
class Resampling:
    """The arguments of a bootstrap, as the user gave them."""

    n_boot: int | None = None
    rng: Seed = None
    n_jobs: int | None = 1
    progress: bool | None = None
    #: False where the user left cov_type open, so that a large sample may be linearized.
    exact: bool = True

    def run(
        self,
        spec: Specification,
        refit: Refit,
        linearize: Callable[[], Refit | None],
        advice: str = "",
        joint: bool = True,
    ) -> "Bootstrap":
        """Run the bootstrap. `linearize` is called only if its result may be used.

        Coefficients are `joint`: their combinations matter as much as they do.
        """
        resampler = Resampler.of(spec, self.rng, self.n_jobs, self.progress)
        n_boot = check_fits("n_boot", 999 if self.n_boot is None else self.n_boot, 2)
        linearized = linearize() if not self.exact and is_large(resampler, n_boot) else None
        found = linearized and linearized_bootstrap(resampler, refit, linearized, n_boot, joint)
        if found:
            return Bootstrap(found[0], resampler.seed, found[1])
        return Bootstrap(resampler.bootstrap(refit, n_boot, advice), resampler.seed, None)


class Bootstrap(NamedTuple):
    replicates: Array
    seed: int
    #: None if every resample was refitted.
    agreement: Agreement | None


@dataclass(frozen=True)
class Variance:
    """The covariance of all of a fit's `params`, and any bootstrap behind it."""

    cov_type: str
    cov: Array | None = None
    #: One row a replicate, of NaN if it failed.
    replicates: Array | None = None
    #: The seed and the size of the bootstrap. Without one they are kept for later draws.
    seed: int | None = None
    n_boot: int = 999
    #: With groups, one less than their number; intervals and tests then use Student's t.
    df: int | None = None
    #: Whether later bootstraps, such as those for bands, must refit every resample.
    exact: bool = True
    #: Set if the replicates come from the influence function.
    agreement: Agreement | None = None

    @classmethod
    def of(
        cls,
        spec: Specification,
        fit: Fit,
        cov_type: str,
        options: Resampling,
        advice: str = "",
        influence: Array | None = None,
    ) -> "Variance":
        """Find the variance of a fit. For "nonrobust" it must have a ``covariance()`` too.

        `advice` says what to do about a bootstrap that would take long. Pass the fit's
        `influence` if it is at hand.
        """
        n_boot, df = 999 if options.n_boot is None else options.n_boot, spec.data.df
        if cov_type == "bootstrap":
            linearize = partial(fit.linearized, influence)
            replicates, drawn_by, agreement = options.run(spec, fit.refit, linearize, advice)
            used = successful(replicates)
            cov = np.atleast_2d(np.cov(used, rowvar=False)) if len(used) > 1 else None
            return cls(
                cov_type, cov, replicates, drawn_by, len(replicates), df, options.exact, agreement
            )
        cov = None
        if cov_type == "influence":
            with np.errstate(all="ignore"):
                influence = fit.influence() if influence is None else influence
                if spec.data.groups is None:
                    cov = sandwich(influence, spec.data)
                else:
                    cov = _cluster_jackknife(fit, influence, spec.data)
        elif cov_type == "nonrobust":
            cov = cast(Any, fit).covariance()
        seed = None if options.rng is None else to_seed(options.rng)
        return cls(cov_type, cov, None, seed, n_boot or 999, df, exact=False)

    def resampling(self, given: Resampling, params: Array) -> Resampling:
        """Fill in what a later call leaves open, so that one fit always gives the same answer."""
        n_boot = self.n_boot if given.n_boot is None else check_fits("n_boot", given.n_boot, 2)
        rng = self.seed_for(params) if given.rng is None else given.rng
        return replace(given, n_boot=n_boot, rng=rng, exact=self.exact)

    def seed_for(self, params: Array) -> int:
        """Return the fit's seed or, if it has none, one that other fits do not share."""
        return fingerprint(params) if self.seed is None else self.seed
