"""B* for the subjects on whom predictions are judged, from a censoring model fitted to them."""

from dataclasses import replace
from typing import Any

import numpy as np

from curemodels._errors import CureError
from curemodels._findings import Finding, InfluenceWarning, failed
from curemodels._typing import Array
from curemodels.base import specification_of
from curemodels.censoring import CensoringModel, Known, Regression, fit_censoring
from curemodels.checks import FollowUp
from curemodels.formula import Rows, Specification
from curemodels.ipcw import Response, heavy_weights, inspect, is_ipcw, positivity
from curemodels.metrics._scores import Labels

_HORIZON = "To judge cure by a time that these data reach, set that as the horizon."


def check_cure_is_seen(spec: Specification, purpose: str) -> None:
    """Refuse a fit whose cure cannot be read from the times and events alone."""
    data = spec.data
    obstacles = {
        "background_hazard=, as the cured have events too": data.background_hazard is not None,
        "interval=, as it needs the events' exact times": data.lower is not None,
        "cure=False, as nobody is cured": not spec.cure.names,
    }
    for obstacle, present in obstacles.items():
        if present:
            remedy = "Compare such fits by their aic."
            raise CureError(f"{purpose} is not available with {obstacle}.", remedy)


def censoring_roles(subject: Any, purpose: str) -> list[str]:
    """Return the roles whose terms model censoring; refuse fits that weighting cannot judge.

    A likelihood model lets censoring depend on any of its terms, so the weights must too.
    """
    if is_ipcw(subject):
        return ["censor"]
    spec = specification_of(subject)
    check_cure_is_seen(spec, purpose)
    if spec.data.entry is not None:
        raise CureError(
            f"{purpose} is not available with entry=, under which weighting for censoring does "
            "not estimate cure.",
            "Use diagnostics.cure_curve(), which allows for it.",
        )
    return spec.curve_roles


def slope_columns(
    spec: Specification, roles: list[str], rows: Rows | None = None
) -> dict[str, Array]:
    """Return, by name, the columns of the `roles` other than intercepts, and any offset."""
    rows = rows or spec.rows(None, roles)
    columns: dict[str, Array] = {}
    for role in roles:
        design = spec.designs[role]
        columns |= zip(design.slope_names, design.slopes(rows.matrices[role]).T, strict=True)
    if "cure" in roles and rows.offset is not None and np.ptp(rows.offset):
        columns[spec.data.labels["offset"]] = rows.offset
    return columns


def censoring_model(subject: Any) -> CensoringModel | None:
    """Return the censoring model that a fit named; None leaves the choice to the data."""
    return inspect(subject).spec.censor_model if is_ipcw(subject) else None


def weighted_labels(
    spec: Specification,
    model: CensoringModel | None,
    terms: dict[str, Array],
    cure_terms: dict[str, Array],
) -> tuple[Labels, list[Finding]]:
    """Return the labels of the subjects of `spec`, and the reasons to distrust them.

    Censoring is modelled on `terms`, and tested for the `cure_terms` that those leave out.
    """
    data, counted, names = spec.data, spec.counted, list(terms)
    if not counted.any():
        raise CureError(
            f"These data have no events by the horizon, {spec.horizon:g}, so accuracy "
            "cannot be measured. Check the unit of the times."
        )
    censored = data.counts @ data.censored
    if 0 < censored < len(names) and not isinstance(model, Known):
        raise CureError(
            f"These data have {censored:g} censored subjects, too few for the {len(names)} terms "
            "of the censoring model. Use more data, or give censor= only the terms on which "
            "censoring depends, such as censor='censor ~ 1'."
        )
    problem = Regression(
        data=data,
        failed=data.censored,
        exog=np.column_stack([np.empty((len(data.time), 0)), *terms.values()]),
        names=names,
        strata=data.strata.codes if data.strata else None,
        last_event=data.time[counted].max(),
        counted=counted,
        omitted={name: x for name, x in cure_terms.items() if name not in terms},
    )
    censoring = fit_censoring(model, problem)
    weights = data.omega if censoring.keep is None else data.omega * censoring.keep
    response = Response(censoring, counted, weights)
    labels = Labels(response.values, data.counts, data.weighted(weights))

    problems = [heavy_weights(data, response.weights), positivity(censoring, response.weights)]
    if labels.cure_rate <= 1e-9:
        problems.append(
            "The events, once weighted, stand for all of the subjects, as when follow-up ends "
            "with an event."
        )
    findings = [Finding(InfluenceWarning, "weights", x, _HORIZON) for x in problems if x]
    follow_up = FollowUp(spec).finding(lambda: _HORIZON)
    return labels, failed([*censoring.findings, *findings, follow_up])


def own_labels(subject: Any, purpose: str) -> tuple[Labels, list[Finding]]:
    """Return `weighted_labels` for the subjects of a model or its results."""
    spec, roles = specification_of(subject), censoring_roles(subject, purpose)
    terms, cure_terms = slope_columns(spec, roles), slope_columns(spec, ["cure"])
    return weighted_labels(spec, censoring_model(subject), terms, cure_terms)


def of_test_data(findings: list[Finding]) -> list[Finding]:
    """Say that the findings are about the measure, and not about the fit."""
    return [replace(x, cause=f"In the data that measure accuracy: {x.cause}") for x in findings]
