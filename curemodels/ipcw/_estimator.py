"""The cure regression on B*, its refits, and its influence function."""

import numpy as np

from curemodels._findings import Finding
from curemodels._typing import Array
from curemodels.inference import Linear, Refit
from curemodels.ipcw._response import Response
from curemodels.ipcw._second_order import SecondOrder
from curemodels.ipcw._working import typical_weight
from curemodels.numerics import (
    LOGIT,
    Basis,
    BinaryObjective,
    Link,
    Maximum,
    blocks,
    fit_binary,
    flat_directions,
    invert,
    is_flat,
    maximize,
    take,
    to_shares,
)

#: The augmented response is only as exact as its working model. Where that model runs away, it
#: leaves a group's mean a hair from 0 or 1, and less information than this many subjects have.
_LEAST_INFORMATION = 0.02


class TwoStep:
    """Both steps, fitted to the sample. Inside, subjects are in the censoring model's order."""

    def __init__(self, response: Response, exog: Array, link: Link) -> None:
        self.response, self._link = response, link
        self._order, self.basis = self._coordinates(exog)
        self._omega, self._counts, self._values = (
            take(x, self._order)
            for x in (response.omega, response.censoring.data.case_weights, response.values)
        )
        self.maximum = self._fit_sample()
        self.params = self.basis.back @ self.maximum.params[0]

    def _coordinates(self, exog: Array) -> tuple[Array, Basis]:
        censoring = self.response.censoring
        weights = self.response.omega * censoring.data.case_weights
        return censoring.order, Basis(
            exog, weights, order=censoring.order, offset=censoring.data.offset
        )

    def _fit_sample(self) -> Maximum:
        return fit_binary(self.basis, self._link, self._values, self._omega * self._counts)

    def _fit_resamples(self, values: Array, counts: Array) -> Maximum:
        shares = to_shares(take(counts, self._order) * self._omega)
        objective = BinaryObjective(self.basis, self._link, values, shares)
        return maximize(objective, *self.maximum.warm_start(self.basis, len(counts)))

    def _finite(self, found: Maximum) -> Array:
        return found.is_finite(self.basis)

    @property
    def is_finite(self) -> bool:
        return bool(self._finite(self.maximum)[0])

    def runaway(self) -> Array:
        """Flag the coefficients that have no finite value."""
        return self.maximum.runaway(self.basis)

    def findings(self, names: list[str]) -> list[Finding]:
        """Judge the coefficients of these `names`, which are finite."""
        return [Finding.passing("estimate", "The likelihood has a maximum.")]

    def refit(self, counts: Array) -> Array:
        """Repeat both steps on each row of `counts`; give NaN where there is no estimate."""
        values = take(self.response.resampled(counts), self._order)
        usable = np.isfinite(values).all(axis=1)
        values[~usable] = 0.5
        found = self._fit_resamples(values, counts)
        usable &= self._finite(found)
        return np.where(usable[:, None], found.params @ self.basis.back.T, np.nan)

    def _influence(self, through_censoring: bool) -> Array:
        columns, response = self.basis.columns, self.response
        eta, total = self.basis.predictor(self.maximum.params[0]), np.zeros_like(columns)
        parts = blocks(len(eta), len(columns))
        if through_censoring:
            # B* falls by its weight for each unit added to -log S_C.
            by_hazard = self._counts * self._omega * (self._values - 1)
            for rows in parts:
                total[:, rows] = columns[:, rows] * (
                    by_hazard[rows] * self._link.response_slope(eta[rows])
                )
            total = response.censoring.influence(total)
        bread = (
            self.basis.back @ invert(self.maximum.information[0]) / (self._counts @ self._omega)
        )
        for rows in parts:
            score = self._link.likelihood(eta[rows], self._values[rows])[1] * self._omega[rows]
            total[:, rows] = bread @ (total[:, rows] + columns[:, rows] * score)
        return total

    def influence(self, through_censoring: bool = True) -> Array:
        """Return the derivative (p, n) of the estimates in each row's case weight.

        B* is held fixed without `through_censoring`, or if its part has no closed form.
        """
        values = self._influence(through_censoring and self._has_closed_form)
        for row in values:
            row[self._order] = row.copy()
        return values

    @property
    def _has_closed_form(self) -> bool:
        """Whether `influence` is whole. Plain IPCW needs that of the censoring model."""
        return self.response.working is not None or self.response.censoring.model._closed_form

    def linearized(self, influence: Array | None = None) -> Refit | None:
        if not self._has_closed_form:
            return None
        response, weights = self.response, self.response.censoring.data.case_weights
        influence = self.influence() if influence is None else influence
        places = np.argsort(self._order)
        corrected = SecondOrder(
            Linear(self.params, influence, weights),
            self._link,
            take(self.basis.columns, places),
            take(self.basis.predictor(self.maximum.params[0]), places),
            response.values,
            response.omega / (weights @ response.omega),
            self.maximum.information[0],
            self.basis.back,
        )
        return corrected if corrected.matters(response.censoring.data) else corrected.linear


class AugmentedFit(TwoStep):
    """The regression on the doubly robust response."""

    @property
    def _least_curvature(self) -> float:
        unit = typical_weight(self.response.censoring.data, self.response.weights > 0)
        return _LEAST_INFORMATION * unit / self._counts.sum()

    def _finite(self, found: Maximum) -> Array:
        return super()._finite(found) & ~is_flat(found.information, self._least_curvature)

    def _unweighted(self, counts: Array) -> Maximum:
        """Regress having no event on the terms, for each row of `counts`.

        Where that has no maximum, neither has the working model. It stops at some large
        coefficient, which the augmented response then repeats with almost no variance.
        """
        free = take(self.response.weights == 0, self._order)
        shares = to_shares(take(counts, self._order) * self._omega)
        objective = BinaryObjective(
            self.basis, LOGIT, np.tile(1.0 * free, (len(counts), 1)), shares
        )
        return maximize(objective, self.basis.coordinates(np.zeros(1), shares))

    def _separated(self, counts: Array) -> Array:
        return ~self._unweighted(counts).is_finite(self.basis)

    @property
    def is_finite(self) -> bool:
        counts = self.response.censoring.data.case_weights
        return super().is_finite and not self._separated(counts[None])[0]

    def refit(self, counts: Array) -> Array:
        return np.where(self._separated(counts)[:, None], np.nan, super().refit(counts))

    def runaway(self) -> Array:
        unweighted = self._unweighted(self.response.censoring.data.case_weights[None])
        if not unweighted.is_finite(self.basis)[0]:
            return unweighted.runaway(self.basis)
        if not self.maximum.is_finite(self.basis)[0]:
            return super().runaway()
        information = self.maximum.information[0]
        return self.basis.involved(flat_directions(information, self._least_curvature))

    def _influence(self, through_censoring: bool) -> Array:
        # The augmentation removes the first-order effect of S_C if the working model is right.
        return super()._influence(False)
