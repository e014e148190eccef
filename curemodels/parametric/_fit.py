"""A parametric likelihood with its maximum: variances, curves and refits."""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.numerics import flat_directions, is_flat, to_shares
from curemodels.parametric._curves import ParametricCurves
from curemodels.parametric._likelihood import Likelihood
from curemodels.parametric._search import FLAT, LocalMaxima, maximize_from, plain_starts

#: Another maximum within this much log-likelihood of the best may overtake it in a resample.
_RIVAL = 4.0
_MOST_RIVALS = 2


@dataclass(frozen=True)
class ParametricFit:
    """`ends` are those of the search, best first."""

    likelihood: Likelihood
    ends: LocalMaxima
    #: How much higher the log-likelihood gets in a limit that was passed over.
    shortfall: float = 0.0

    def without_limits(self) -> "ParametricFit":
        """Return the best maximum at finite coefficients, of which there must be one."""
        ends = self.ends.take(self.ends.finite)
        shortfall = (self.ends.value[0] - ends.value[0]) * self.likelihood.total
        return ParametricFit(self.likelihood, ends, shortfall)

    @property
    def unknowns(self) -> Array:
        return self.ends.unknowns[0]

    @property
    def finite(self) -> bool:
        """Whether the likelihood has a maximum, rather than a limit that it approaches."""
        return bool(self.ends.finite[0])

    @property
    def params(self) -> Array:
        return self.likelihood.coefficients(self.unknowns)

    @property
    def llf(self) -> float:
        return self.likelihood.llf(self.unknowns)

    def inverse_information(self) -> Array:
        """Return the covariance of the unknowns.

        Along a flat direction it is huge, but not so huge that rounding spoils the rest.
        """
        curvature, axes = np.linalg.eigh(self.ends.information[0])
        return axes / np.maximum(curvature, FLAT) @ axes.T / self.likelihood.total

    def covariance(self) -> Array:
        back = self.likelihood.back
        return back @ self.inverse_information() @ back.T

    @np.errstate(all="ignore")
    def influence(self) -> Array:
        return (
            self.likelihood.back
            @ self.inverse_information()
            @ self.likelihood.scores(self.unknowns)
        )

    def unsettled_directions(self) -> Array:
        """Return the directions (k, p) in which the likelihood is flat or still rising."""
        information = self.ends.information[0]
        least = np.linalg.eigh(information)[0][0]
        return flat_directions(information, -np.inf if self.finite else max(100 * FLAT, least))

    def unsettled_covariance(self) -> Array:
        """Return the part of `covariance` that comes from those directions."""
        directions = self.unsettled_directions()
        moves = self.likelihood.back @ directions.T
        return moves @ (directions @ self.inverse_information() @ directions.T) @ moves.T

    def _refit(self, counts: Array) -> LocalMaxima:
        """Start from the sample's maximum and from its rivals, and keep each resample's best."""
        ends, shares = self.ends, to_shares(counts)
        near = (ends.value[0] - ends.value) * self.likelihood.total < _RIVAL
        starts = ends.unknowns[near & ends.finite][: 1 + _MOST_RIVALS]
        if not self.finite:
            starts = np.vstack([self.unknowns, starts, plain_starts(self.likelihood)[0]])
        size = len(counts)
        found = maximize_from(
            self.likelihood, starts.repeat(size, 0), np.tile(shares, (len(starts), 1))
        )
        return found.take(found.value.reshape(-1, size).argmax(axis=0) * size + np.arange(size))

    def refit(self, counts: Array) -> Array:
        found = self._refit(counts)
        return np.where(
            found.finite[:, None], self.likelihood.coefficients(found.unknowns), np.nan
        )

    def _curves(self, unknowns: Array) -> ParametricCurves:
        likelihood = self.likelihood
        params = likelihood.coefficients(unknowns)
        return ParametricCurves(likelihood.user_form, [params[part] for part in likelihood.parts])

    def curves(self) -> ParametricCurves:
        return self._curves(self.unknowns)

    def refit_curves(self, counts: Array) -> list[ParametricCurves | None]:
        # Where cure drifts to zero the coefficients have no limit, but the curves do. They are
        # lost only if the resample says nothing of some subjects' times.
        found, event = self._refit(counts), self.likelihood.data.event
        usable = np.isfinite(found.value)
        for basis in set(self.likelihood.bases):
            usable &= ~is_flat(basis.gram(to_shares(counts * event)), FLAT)
        pairs = zip(found.unknowns, found.finite | usable, strict=True)
        return [self._curves(unknowns) if kept else None for unknowns, kept in pairs]

    def linearized(self, influence: Array | None = None) -> None:
        """Give no approximation: the default has closed-form errors, so a bootstrap is wanted."""

    def linearized_curves(self) -> None:
        """Give no approximation, for the same reason."""
