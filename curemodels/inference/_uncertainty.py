"""The uncertainty of a coefficient vector, and of anything computed from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtr, chdtri

from curemodels._errors import CureError
from curemodels._findings import Finding, InferenceWarning, warn
from curemodels._typing import Array
from curemodels.inference._intervals import Deferred, JackknifeValues, Sampling

_STEP = 1e-5
_BULK = 0.99
_DRAWS_A_DIMENSION = 20  # with fewer, the bulk cannot be told from the rest


def successful(replicates: Array) -> Array:
    """Return the replicates that did not fail."""
    return replicates[np.isfinite(replicates).all(axis=1)]


def failures(replicates: Array) -> str | None:
    """Describe the failed replicates, if they are more than 1% or leave too few to use."""
    total = len(replicates)
    failed = total - len(successful(replicates))
    if total - failed < 2:
        return f"{failed} of {total} bootstrap replicates failed, which leaves too few."
    if failed <= 0.01 * total:
        return None
    return (
        f"{failed} of {total} bootstrap replicates ({failed / total:.1%}) failed to give a finite "
        "estimate and are left out, so intervals may be too narrow."
    )


def failure_findings(replicates: Array) -> list[Finding]:
    """Warn if more than 1% of the replicates failed; raise if too few are left to use."""
    if (cause := failures(replicates)) is None:
        return []
    remedy = "results.check() gives the cause and the next step."
    if len(successful(replicates)) < 2:
        raise CureError(cause, remedy)
    warn(finding := Finding(InferenceWarning, "failed replicates", cause, remedy))
    return [finding]


def resistant_cov(draws: Array) -> Array:
    """Return the covariance of the bulk of `draws` (n, k), which a few outliers cannot inflate.

    Concentration steps find the central three quarters, as for Rousseeuw's minimum covariance
    determinant; then all that a normal 99% ellipsoid would hold are taken back. scikit-learn has
    that estimator, but is a large dependency and draws random subsets. The result is consistent
    for normal draws, and follows any linear change of coordinates.
    """
    k, kept, spread = draws.shape[1], draws, draws.std(axis=0)
    # A handful of groups can be resampled in only a few ways, whose bulk may be a single point.
    distinct = np.unique((draws / np.where(spread > 0, spread, 1)).round(4), axis=0)
    if len(distinct) < _DRAWS_A_DIMENSION * (k + 1):
        return np.atleast_2d(np.cov(draws.T))
    for share in (0.75, 0.75, 0.75, 0.75, _BULK, _BULK):
        centred = draws - kept.mean(axis=0)
        scaled = centred @ np.linalg.pinv(np.atleast_2d(np.cov(kept.T)), hermitian=True)
        distance = (scaled * centred).sum(axis=1)
        kept = draws[distance <= np.median(distance) * chdtri(k, 1 - share) / chdtri(k, 0.5)]
    return np.atleast_2d(np.cov(kept.T)) * _BULK / chdtr(k + 2, chdtri(k, 1 - _BULK))


def inflation(replicates: Array) -> Array:
    """Return each coefficient's bootstrap standard error over that of the bulk of replicates."""
    draws = successful(replicates)
    bulk = np.sqrt([resistant_cov(column[:, None]).item() for column in draws.T])
    return np.divide(draws.std(axis=0, ddof=1), bulk, out=np.ones_like(bulk), where=bulk > 0)


@dataclass(frozen=True)
class Uncertainty:
    """Estimates with their covariance and, after a bootstrap, the successful replicates."""

    params: Array
    cov: Array
    replicates: Array | None = None
    jackknife: Deferred[JackknifeValues] | None = None
    df: int | None = None

    def _root(self) -> Array:
        """Return independent moves (p, p) of one standard error: ``root.T @ root`` is `cov`."""
        se = np.sqrt(np.diag(self.cov))
        scale = np.where(se > 0, se, 1)
        variances, axes = np.linalg.eigh(self.cov / np.outer(scale, scale))
        return (axes * np.sqrt(np.maximum(variances, 0))).T * scale

    def in_standard_errors(self, changes: Array) -> Array:
        """Express changes (p, n) in the coefficients as multiples of the moves of `slopes`."""
        scale = np.sqrt(np.diag(self.cov))[:, None]
        return np.linalg.pinv(self._root().T / scale) @ (changes / scale)

    def slopes(self, function: Callable[[Array], Array]) -> Iterator[Array]:
        """Yield the derivatives (m,) of `function` along each independent move of one error."""
        for step in _STEP * self._root():
            above, below = function(self.params + np.array([step, -step]))
            yield (above - below) / (2 * _STEP)

    def draws(self, rng: np.random.Generator, size: int) -> Array:
        """Draw coefficients from the normal approximation or, with groups, from Student's."""
        moves = rng.normal(size=(size, len(self.params))) @ self._root()
        if self.df is not None:
            moves /= np.sqrt(rng.chisquare(self.df, (size, 1)) / self.df)
        return self.params + moves

    def of(self, function: Callable[[Array], Array], jacobian: Array | None = None) -> Sampling:
        """Describe `function`, from (draws, p) to (draws, m), by replicates or the delta method.

        Without its `jacobian` (m, p), it is differenced.
        """
        estimate = function(self.params[None])[0]
        if self.replicates is not None:
            jackknife = Deferred(partial(self.jackknife_of, function))
            return Sampling.bootstrap(estimate, function(self.replicates), jackknife, self.df)
        if jacobian is None:
            variance = sum((slope**2 for slope in self.slopes(function)), 0 * estimate)
        else:
            variance = ((jacobian @ self.cov) * jacobian).sum(axis=1)
        return Sampling(estimate, np.sqrt(np.maximum(variance, 0)), df=self.df)

    def jackknife_of(self, function: Callable[[Array], Array]) -> JackknifeValues:
        assert self.jackknife is not None
        values, weights = self.jackknife.value
        return JackknifeValues(function(values), weights)

    def linear(self, matrix: Array) -> Sampling:
        """Describe the combinations ``matrix @ params``."""
        return self.of(lambda params: params @ matrix.T, matrix)
