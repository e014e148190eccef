"""The targeted response: a probability of cure that is bounded and doubly robust."""

import numpy as np

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.censoring import Curve, Estimator
from curemodels.ipcw._response import Response
from curemodels.ipcw._targeting import Outlook, Residuals, Shifted, target
from curemodels.ipcw._working import WorkingMixture, typical_weight
from curemodels.numerics import LOGIT, Basis, Link, fit_firth, take, to_shares
from curemodels.prediction import Curves

#: On the summed likelihood, in orthonormal coordinates: for the working model and the targeting.
RIDGE = 0.5
_MAX_ROUNDS = 10
_SETTLED = 1e-5
_SURE = 1e-6


def weight_limit(n: float) -> float:
    """Return the cap on 1 / S_C. Under it one of `n` subjects moves a fit by about its error."""
    return max(5.0, float(np.sqrt(n)) / 2)


def score_weights(link: Link, eta: Array) -> Array:
    """Return the slope of each score in its response, held level where the fit is all but sure."""
    return link.response_slope(np.clip(eta, *link.predictor(np.array([_SURE, 1 - _SURE]))))


class TargetedResponse(Response):
    """S(tau | x) from the working model, once it is targeted at the cure coefficients."""

    estimator = "targeted"
    working: WorkingMixture
    smooth = True

    def __init__(self, censoring: Estimator, omega: Array, working: WorkingMixture) -> None:
        super().__init__(censoring, working.event, omega)
        self.working, counts = working, censoring.data.case_weights
        #: The order of the subjects in `basis`, in which they ascend in time.
        self.order = np.argsort(censoring.data.time, kind="stable")
        self.basis = Basis(
            working.subjects.exog, omega * counts, order=self.order, offset=censoring.data.offset
        )
        #: Turns counts into weights on the scale on which the penalties are worth a subject.
        self.scale = omega / typical_weight(censoring.data, working.event, omega)
        #: Where the regression starts: with the terms cancelling what they can of any offset.
        self.origin = self.basis.coordinates(
            np.zeros(1), to_shares(take(omega * counts, self.order))[None]
        )
        targeted = self._target(counts, censoring.curve, working.curves())
        if not np.isfinite(targeted.residual).all():
            raise CureError(
                "The censoring model gave NaN as a chance of being uncensored. The targeted "
                "estimator needs that chance for every subject, at any time up to the last event."
            )
        self.values, self.pseudo_outcome = targeted.cured, targeted.cured + targeted.residual
        #: How fast each subject's residual falls as its log odds of cure are shifted.
        self.curvature = targeted.curvature

    def relaxed(self, strength: float) -> Array:
        """Return `values` with the ridge multiplied, and the cap divided, by `strength`."""
        counts, curve = self.censoring.data.case_weights, self.censoring.curve
        return self._target(counts, curve, self.working.curves(), strength).cured

    def resampled(self, counts: Array) -> Array:
        return self.resampled_with_noise(counts)[0]

    def resampled_with_noise(self, counts: Array) -> tuple[Array, Array]:
        values, residuals = np.full((2, *counts.shape), np.nan)
        fits = zip(self.censoring.refit(counts), self.working.refit_curves(counts), strict=True)
        for k, (curve, working) in enumerate(fits):
            if curve is not None and working is not None:
                targeted = self._target(counts[k], curve, working)
                if np.isfinite(targeted.residual).all():
                    values[k], residuals[k] = targeted.cured, targeted.residual
        return values, values + residuals

    def _target(
        self, counts: Array, censoring: Curve, working: Curves, strength: float = 1.0
    ) -> Shifted:
        """Target the sample or a resample. Those who are not in it get zeros."""
        model, basis, ridge = self.working, self.basis, RIDGE * strength
        places = np.flatnonzero(take(counts, self.order))
        rows, most = self.order[places], weight_limit(counts.sum()) / strength
        problem = self.censoring.problem
        outlook = Outlook(working, model.subjects, problem.data, model.event, counts, most)
        residuals = Residuals(problem, model.event, counts, rows, censoring, outlook, most)
        columns = basis.columns if len(places) == len(counts) else take(basis.columns, places)
        weights = take(counts * self.scale, self.order)
        epsilon = target(residuals, columns, weights[places], ridge, np.zeros(basis.rank))

        # Other links weight each subject's score by a function of the fit, so they go round again.
        params, response = self.origin, np.zeros((1, len(counts)))
        for _ in range(0 if model.link is LOGIT else _MAX_ROUNDS):
            response[0, places] = residuals.shifted(epsilon @ columns).cured
            params = fit_firth(basis, model.link, response, weights[None], params, strength).params
            slope = take(weights * score_weights(model.link, basis.predictor(params[0])), places)
            previous, epsilon = epsilon, target(residuals, columns, slope, ridge, epsilon)
            if np.abs(epsilon - previous).max(initial=0) < _SETTLED:
                break

        shifted = residuals.shifted(epsilon @ columns)
        found = np.zeros((len(shifted), len(counts)))
        found[:, rows] = shifted
        return Shifted(*found)
