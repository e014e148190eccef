"""B* for the subjects on whom predictions are judged, from a censoring model fitted to them."""

from typing import Any

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.base._follow_up import FollowUp
from curemodels.base._results import specification_of
from curemodels.base._specification import Specification
from curemodels.censoring import CensoringModel, Known
from curemodels.censoring._base import Sample
from curemodels.censoring._choice import fit_censoring
from curemodels.ipcw._inspection import inspect, is_ipcw, weighted_view
from curemodels.ipcw._response import Response
from curemodels.ipcw._weights import heavy_weights, positivity
from curemodels.metrics._scores import Labels

_HORIZON = "To judge cure by a time that these data reach, fit cmf.cure with that horizon."


def censoring_role(subject: Any, purpose: str) -> str:
    """Return the role whose terms model censoring; refuse fits that weighting cannot judge."""
    if is_ipcw(subject):
        return "censor"
    weighted_view(specification_of(subject), purpose)
    return "cure"


def censoring_model(subject: Any) -> CensoringModel | None:
    """Return the censoring model that a fit named; None leaves the choice to the data."""
    return inspect(subject).spec.censor_model if is_ipcw(subject) else None


def weighted_labels(
    spec: Specification, model: CensoringModel | None, exog: Array, names: list[str]
) -> tuple[Labels, list[str]]:
    """Return the labels of the subjects of `spec`, and the reasons to distrust them."""
    data, counted = spec.data, spec.counted
    if not counted.any():
        raise CureError(
            f"These data have no events by the fit's horizon, {spec.horizon:g}, so accuracy "
            "cannot be measured. Check the unit of the times."
        )
    censored = data.counts @ data.censored
    if 0 < censored < len(names) and not isinstance(model, Known):
        raise CureError(
            f"These data have {censored:g} censored subjects, too few for the {len(names)} terms "
            "of the censoring model. Use more data, or give censor= only the terms on which "
            "censoring depends, such as censor='censor ~ 1'."
        )
    sample = Sample(
        time=data.time,
        failed=data.censored,
        exog=exog,
        names=names,
        counts=data.case_weights,
        strata=data.strata.codes if data.strata else None,
        sample_weights=data.sample_weights,
        last_event=data.time[counted].max(),
        groups=data.groups,
        counted=counted,
    )
    censoring = fit_censoring(model, sample)
    weights = data.omega if censoring.keep is None else data.omega * censoring.keep
    response = Response(censoring, counted, weights)
    if data.sample_weights is not None:
        weights = weights * data.sample_weights
    labels = Labels(response.values, data.counts, weights)

    problems = [heavy_weights(data, response.weights), positivity(censoring, response.weights)]
    if labels.cure_rate <= 1e-9:
        problems.append(
            "The events, once weighted, stand for all of the subjects, as when follow-up ends "
            "with an event."
        )
    if not (follow_up := FollowUp(spec).finding(lambda *_: _HORIZON)).passed:
        problems.append(follow_up.detail)
    warnings = censoring.warnings + [f"{problem} {_HORIZON}" for problem in problems if problem]
    return labels, [f"In the data that measure accuracy: {message}" for message in warnings]
