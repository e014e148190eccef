"""The variance of a fit: by resampling, from its information, or from each subject's influence."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, cast

import numpy as np

from curemodels._errors import check_count
from curemodels._parallel import to_seed
from curemodels._typing import Array, Seed
from curemodels.formula import Specification
from curemodels.frames import Sample
from curemodels.inference._resampling import Resampler
from curemodels.inference._uncertainty import successful
from curemodels.numerics import gram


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


def sandwich(influence: Array, data: Sample) -> Array:
    """Return the covariance from `influence` (p, n), the derivative in each row's case weight.

    With G groups, influences are summed within them, and the result is scaled by G / (G - 1).
    """
    if data.groups is None:
        return gram(influence, data.squared_weights)
    totals = np.array([np.bincount(data.groups, row * data.case_weights) for row in influence])
    size = totals.shape[1]
    return totals @ totals.T * size / (size - 1)


@dataclass(frozen=True)
class Resampling:
    """The arguments of a bootstrap, as the user gave them."""

    n_boot: int | None = None
    rng: Seed = None
    n_jobs: int | None = 1
    progress: bool | None = None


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

    @classmethod
    def of(
        cls, spec: Specification, fit: Fit, cov_type: str, options: Resampling, advice: str = ""
    ) -> "Variance":
        """Find the variance of a fit. For "nonrobust" it must have a ``covariance()`` too.

        `advice` says what to do about a bootstrap that would take long.
        """
        n_boot, df = 999 if options.n_boot is None else options.n_boot, spec.data.df
        if cov_type == "bootstrap":
            resampler = Resampler.of(spec, options.rng, options.n_jobs, options.progress)
            replicates = resampler.bootstrap(fit.refit, n_boot, advice)
            used = successful(replicates)
            cov = np.atleast_2d(np.cov(used, rowvar=False)) if len(used) > 1 else None
            return cls(cov_type, cov, replicates, resampler.seed, len(replicates), df)
        cov = None
        if cov_type == "influence":
            with np.errstate(all="ignore"):
                cov = sandwich(fit.influence(), spec.data)
        elif cov_type == "nonrobust":
            cov = cast(Any, fit).covariance()
        seed = None if options.rng is None else to_seed(options.rng)
        return cls(cov_type, cov, None, seed, n_boot or 999, df)

    def resampling(self, given: Resampling) -> Resampling:
        """Fill in what a later call leaves open, so that one fit always gives the same answer."""
        n_boot = self.n_boot if given.n_boot is None else check_count("n_boot", given.n_boot, 2)
        rng = (self.seed or 0) if given.rng is None else given.rng
        return replace(given, n_boot=n_boot, rng=rng)
