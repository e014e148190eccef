"""The checks of an IPCW fit: those that it warns of, and the rest of ``check()``."""

from dataclasses import replace

import numpy as np

from curemodels._errors import CureError
from curemodels._findings import Finding, InfluenceWarning
from curemodels._typing import Array
from curemodels.censoring import Estimator
from curemodels.checks import FollowUp
from curemodels.inference import sandwich
from curemodels.ipcw._remedies import Remedies, event_quantiles
from curemodels.ipcw._response import Response
from curemodels.ipcw._specification import IPCWSpecification, both_steps, first_step
from curemodels.ipcw._targeted import weight_limit
from curemodels.ipcw._weights import effective_size, heavy_weights, positivity

#: A coefficient depends on the horizon if it moves by this many standard errors, and by this much
#: between levels, or over two standard deviations of a number.
_SHIFT_ERRORS = 2.5
_SHIFT_SIZE = 0.3


def _censoring(censoring: Estimator) -> list[Finding]:
    test, detail = censoring.fit_test, f"{censoring.model._label}, which is not tested."
    if test is not None:
        detail = f"{censoring.model._label}. {test.name}: p = {test.pvalue:.2g}."
        if test.pvalue < 0.05 and getattr(censoring.model, "periods", None) is None:
            detail += " The misfit is too slight to move the estimates."
    return censoring.findings or [Finding.passing("censoring model", detail)]


def _weights(
    spec: IPCWSpecification, response: Response, cov_type: str, remedies: Remedies, lone: bool
) -> Finding:
    data, weights = spec.data, response.weights
    heavy = heavy_weights(data, weights, lone or response.smooth)
    if heavy and response.smooth:
        # The targeted response is bounded, so no weight can carry that fit.
        heavy = None
        if cov_type == "influence":
            detail = (
                f"With weights of up to {weights.max():.3g}, the estimate leans on the working "
                "model, and closed-form errors may be too small."
            )
            return Finding(InfluenceWarning, "weights", detail, "Use cov_type='bootstrap'.")
    if cause := positivity(response.censoring, weights) or heavy:
        return Finding(InfluenceWarning, "weights", cause, remedies.for_instability())
    detail = (
        f"The largest is {weights.max():.3g}, and the {data.counts @ (weights > 0):.0f} events "
        f"count as {effective_size(data, weights):.0f}."
    )
    if response.smooth and weights.max() > (cap := weight_limit(spec.nobs)):
        detail += f" The targeting caps them at {cap:.3g}."
    return Finding.passing("weights", detail)


def first_step_findings(
    spec: IPCWSpecification,
    response: Response,
    cov_type: str,
    remedies: Remedies,
    lone: bool = True,
) -> list[Finding]:
    """Check follow-up, censoring and the weights; a `lone` one too, unless influence is judged."""
    return [
        FollowUp(spec).finding(remedies.for_follow_up),
        *_censoring(response.censoring),
        _weights(spec, response, cov_type, remedies, lone),
    ]


def findings_without_fit(spec: IPCWSpecification) -> list[Finding]:
    """Check as much as can be fitted."""
    try:
        response = first_step(spec, "ipcw", spec.censoring())
    except CureError:
        remedies = Remedies(spec, "ipcw", None, resample=True)
        return [FollowUp(spec).finding(remedies.for_follow_up)]
    remedies = Remedies(spec, "ipcw", response.weights, resample=True)
    return first_step_findings(spec, response, "none", remedies)


def horizon_finding(
    spec: IPCWSpecification, estimator: str, params: Array, remedies: Remedies
) -> Finding:
    """Compare the effects with those at the time by which 99% of the events had been seen."""
    time, events = spec.data.time[spec.counted], spec.data.counts @ spec.counted
    earlier = event_quantiles(spec, (min(0.99, 1 - 1 / events),)).item()
    left_out = spec.data.counts[spec.counted] @ (time > earlier)
    if not left_out:
        return Finding.passing("horizon", "No event comes alone after the others.")
    without = f"Without the latest {left_out:g} of {events:g} events (horizon={earlier:.5g})"
    moved, data = replace(spec, horizon=earlier), spec.data
    fit = both_steps(moved, estimator, moved.censoring())
    if not fit.is_finite:
        detail = f"{without}, there is no estimate."
        return Finding(InfluenceWarning, "horizon", detail, remedies.for_instability())
    se = np.sqrt(np.diag(sandwich(fit.influence(through_censoring=False), data)))
    shift, exog = np.abs(params - fit.params), spec.cure.matrix
    spread = np.where(((exog == 0) | (exog == 1)).all(axis=0), 1, 2 * exog.std(axis=0))
    slopes = [j for j, name in enumerate(spec.cure.names) if name in spec.cure.slope_names]
    large = [j for j in slopes if shift[j] * spread[j] > _SHIFT_SIZE]
    j = max(large or slopes or [0], key=lambda j: shift[j] / se[j])
    detail = (
        f"{without}, {spec.cure.names[j]!r} moves most: from {params[j]:.3g} to "
        f"{fit.params[j]:.3g}, or {shift[j] / se[j]:.1f} standard errors."
    )
    if j not in large or shift[j] <= _SHIFT_ERRORS * se[j]:
        return Finding.passing("horizon", detail)
    remedy = "Report it at a horizon where diagnostics.plot_horizon_sensitivity() is steady."
    return Finding(InfluenceWarning, "horizon", detail, remedy)
