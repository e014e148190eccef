"""B* for the subjects on whom predictions are judged, from a censoring model fitted to them."""

from typing import Any

import numpy as np

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.base._follow_up import FollowUp
from curemodels.base._results import specification_of
from curemodels.base._specification import Specification
from curemodels.censoring import CensoringModel, Known
from curemodels.censoring._base import Sample
from curemodels.censoring._choice import fit_censoring
from curemodels.formula._dataset import Dataset, Rows
from curemodels.ipcw._inspection import inspect, is_ipcw, weighted_view
from curemodels.ipcw._response import Response
from curemodels.ipcw._weights import heavy_weights, positivity
from curemodels.metrics._scores import Labels

_HORIZON = "To judge cure by a time that these data reach, fit cmf.cure with that horizon."


def censoring_roles(subject: Any, purpose: str) -> list[str]:
    """Return the roles whose terms model censoring; refuse fits that weighting cannot judge.

    A likelihood model lets censoring depend on any of its terms, so the weights must too.
    """
    if is_ipcw(subject):
        return ["censor"]
    spec = specification_of(subject)
    weighted_view(spec, purpose)
    return spec.curve_roles


def slope_columns(data: Dataset, rows: Rows, roles: list[str]) -> dict[str, Array]:
    """Return, by name, the columns of the `roles` other than intercepts."""
    columns: dict[str, Array] = {}
    for role in roles:
        design = data.designs[role]
        columns |= zip(design.slope_names, design.slopes(rows.matrices[role]).T, strict=True)
    return columns


def censoring_model(subject: Any) -> CensoringModel | None:
    """Return the censoring model that a fit named; None leaves the choice to the data."""
    return inspect(subject).spec.censor_model if is_ipcw(subject) else None


def weighted_labels(
    spec: Specification,
    model: CensoringModel | None,
    terms: dict[str, Array],
    cure_terms: dict[str, Array],
) -> tuple[Labels, list[str]]:
    """Return the labels of the subjects of `spec`, and the reasons to distrust them.

    Censoring is modelled on `terms`, and tested for the `cure_terms` that those leave out.
    """
    data, counted, names = spec.data, spec.counted, list(terms)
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
        exog=np.column_stack([np.empty((len(data.time), 0)), *terms.values()]),
        names=names,
        counts=data.case_weights,
        strata=data.strata.codes if data.strata else None,
        sample_weights=data.sample_weights,
        last_event=data.time[counted].max(),
        groups=data.groups,
        counted=counted,
        omitted={name: x for name, x in cure_terms.items() if name not in terms},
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
