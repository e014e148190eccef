"""The uncertainty of a coefficient vector, and of anything computed from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from curemodels._errors import CureError, warn
from curemodels._typing import Array
from curemodels.inference._intervals import Deletions, Jackknife, Sampling


def successful(replicates: Array) -> Array:
    """Return the replicates that did not fail."""
    return replicates[np.isfinite(replicates).all(axis=1)]


def report_failures(replicates: Array) -> None:
    """Warn if more than 1% of the replicates failed; raise if too few are left to use."""
    total = len(replicates)
    failed = total - len(successful(replicates))
    remedy = "Use fewer terms or merge rare levels"
    if total - failed < 2:
        raise CureError(
            f"{failed} of {total} bootstrap replicates had no finite estimate, which leaves too "
            f"few. {remedy}, or pass cov_type='none' for the estimates alone."
        )
    if failed > 0.01 * total:
        warn(
            f"{failed} of {total} bootstrap replicates ({failed / total:.1%}) failed to give a "
            f"finite estimate and are left out, so intervals may be too narrow. {remedy}."
        )


@dataclass(frozen=True)
class Uncertainty:
    """Estimates with their covariance and, after a bootstrap, the successful replicates."""

    params: Array
    cov: Array
    replicates: Array | None = None
    jackknife: Jackknife | None = None
    df: int | None = None

    def of(self, function: Callable[[Array], Array], jacobian: Array) -> Sampling:
        """Describe `function`, from (draws, p) to (draws, m), whose derivative is (m, p)."""
        estimate = function(self.params[None])[0]
        if self.replicates is None:
            variance = ((jacobian @ self.cov) * jacobian).sum(axis=1)
            return Sampling(estimate, np.sqrt(np.maximum(variance, 0)), df=self.df)

        def jackknife() -> Deletions:
            assert self.jackknife is not None
            deletions = self.jackknife()
            return Deletions(function(deletions.values), deletions.weights)

        return Sampling.bootstrap(estimate, function(self.replicates), jackknife, self.df)

    def linear(self, matrix: Array) -> Sampling:
        """Describe the combinations ``matrix @ params``."""
        return self.of(lambda params: params @ matrix.T, matrix)
