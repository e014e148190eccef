"""Fit, or say why there is no estimate and what will give one."""

from dataclasses import replace

import numpy as np

from curemodels._errors import NoEstimateError, listing
from curemodels._typing import Array
from curemodels.checks import check_cure_size, misspelt_level, rare_group
from curemodels.ipcw._estimator import AugmentedFit, TwoStep
from curemodels.ipcw._remedies import Remedies
from curemodels.ipcw._specification import IPCWSpecification, both_steps
from curemodels.ipcw._weights import name_events
from curemodels.numerics import LOGIT, Basis, fit_binary
from curemodels.prediction import Subjects

_MOST_NAMED = 5
_NONE_CURED = -5.0  # on the scale of the link


def _explanation(spec: IPCWSpecification, fit: TwoStep, remedies: Remedies) -> tuple[str, str]:
    """Tell terms that separate the outcomes from weights that leave no room for cure."""
    weights, case_weights = fit.response.weights, spec.data.case_weights * fit.response.omega
    basis = Basis(spec.cure.matrix, case_weights, offset=spec.data.offset)

    def runaway(unweighted: Array) -> Array:
        """Flag the coefficients with no finite value, when some events have a weight of one."""
        response = 1 - weights
        response[unweighted] = 0
        return fit_binary(basis, LOGIT, response, case_weights).runaway(basis)

    events = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    if (separating := runaway(events)).any():
        return _separation(spec, separating, remedies)
    cause = (
        "weighted for censoring, the events outnumber the subjects of some kind, so that none is "
        f"left to be cured; the heaviest are in {name_events(spec.data, weights, events[:3])}"
    )
    if isinstance(fit, AugmentedFit) and not runaway(events[:0]).any():
        # The weights alone leave room for cure, so it is the augmentation that does not.
        return _none_cured_in_working_model(spec, fit), remedies.for_instability()
    for size in range(1, _MOST_NAMED + 1):
        if not runaway(events[:size]).any():
            which = name_events(spec.data, weights, events[:size])
            culprits = f"event in {which} stands" if size == 1 else f"events in {which} stand"
            cause = f"the late {culprits} for so many like subjects that none is left to be cured"
            break
    return cause, remedies.for_instability()


def _none_cured_in_working_model(spec: IPCWSpecification, fit: TwoStep) -> str:
    weights, eta = fit.response.weights, Subjects.of(spec).cure_predictor(fit.params)
    events = np.flatnonzero(weights)
    uncured = events[eta[events] <= max(eta[events].min(), _NONE_CURED)]
    latest = uncured[np.argmax(spec.data.time[uncured], keepdims=True)]
    return (
        "augmented by the working mixture model, the response leaves no room for cure among "
        f"subjects like the one in {name_events(spec.data, weights, latest)}, as too few of them "
        "are seen to outlast that event"
    )


def _separation(spec: IPCWSpecification, separating: Array, remedies: Remedies) -> tuple[str, str]:
    names = np.array(spec.cure.names)[separating]
    terms = listing(name for name in names if name in spec.cure.slope_names)
    penalty = "estimator='targeted'" if spec.data.competing is None else "fit_regularized()"
    sentences = [
        rare_group(spec, fewest=1) or "Use fewer terms.",
        remedies.set_horizon() or "No horizon helps.",
        f"With {penalty}, a penalty holds such a coefficient finite.",
    ]
    cause = f"those with the event are set apart from those without by {terms}"
    return cause, " ".join(filter(None, sentences))


def _no_estimate(spec: IPCWSpecification, estimator: str, fit: TwoStep) -> NoEstimateError:
    if lone := misspelt_level(spec):
        return NoEstimateError(f"{lone} No finite estimate exists with it.")
    remedies = Remedies(spec, estimator, fit.response.weights, resample=True)
    logit = replace(spec, link=LOGIT)
    if spec.link is not LOGIT and both_steps(logit, estimator, fit.response.censoring).is_finite:
        error = NoEstimateError(
            f"No finite estimate exists on the {spec.link.name} link, whose likelihood rewards a "
            "heavily weighted event without limit.",
            f"Use link='logit', which has one. {remedies.set_horizon() or ''}".strip(),
        )
    else:
        cause, remedy = _explanation(spec, fit, remedies)
        error = NoEstimateError(f"No finite estimate exists: {cause}.", remedy)
    error.horizon = remedies.horizon
    return error


def finite_fit(spec: IPCWSpecification, estimator: str) -> TwoStep:
    check_cure_size(spec, "Use fewer terms, or let fit_regularized() choose among them.")
    fit = both_steps(spec, estimator, spec.censoring())
    if not fit.is_finite:
        raise _no_estimate(spec, estimator, fit)
    return fit
