"""Accuracy on new censored data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, as_list, listing
from curemodels._findings import DataWarning, Finding, FollowUpWarning, warn
from curemodels._typing import Array
from curemodels.base import CureResults, specification_of
from curemodels.censoring import resolve
from curemodels.formula import Design, Rows, Specification, explaining_habits, from_formulas
from curemodels.frames import Arguments, Sample, Table
from curemodels.metrics._scores import Labels, within_range
from curemodels.metrics._weighting import (
    censoring_model,
    censoring_roles,
    slope_columns,
    weighted_labels,
)

#: The share of the fit's events that may come after the new data's follow-up has ended.
_UNSEEN_SHARE = 0.05


def _outcome_columns(fitted: Sample, table: Table, given: dict[str, Any]) -> dict[str, pd.Series]:
    """Return the arguments as named columns, whose index is the position of each row."""
    columns = {}
    for role in [role for role in vars(Arguments.among(given)) if role in given]:
        value = given[role]
        if value is None and role in fitted.labels:
            unless = "" if role in ("time", "event") else f", or {role}=False if they have none"
            raise CureError(
                f"The fit had {role}={fitted.labels[role]!r}, and the measure depends on it. Pass "
                f"{role}= for these data too{unless}."
            )
        if isinstance(value, str):
            columns[role] = pd.Series(table.column(value).array, name=value)
        elif value is not None and (value is not False or role in ("time", "event")):
            aligned = table.aligned(value, role)
            columns[role] = pd.Series(aligned.array, name=aligned.name)
    return columns


def _read_outcomes(
    fitted: Sample, table: Table, rows: Rows, given: dict[str, Any], censor: Any, strata: Any
) -> tuple[Sample, dict[str, Design], Array]:
    """Return the outcomes of the complete rows, and their places in the matrices of `rows`."""
    if not rows.complete.any():
        raise CureError("No row of the data has all of the fit's variables. Fill them in.")
    names = [] if censor is None else [name for name in table.names if name in str(censor)]
    if isinstance(strata, str | list | tuple) and len(as_list(strata)) != len(table):
        names += as_list(strata)
    elif strata is not None:
        strata = table.aligned(strata, "strata").array
    frame = pd.DataFrame({name: table.column(name).array for name in names}, range(len(table)))
    data, designs = from_formulas(
        frame,
        {"cure": "1", "censor": censor},
        Arguments(**_outcome_columns(fitted, table, given)),
        strata=strata,
        subset=rows.complete,
    )
    if data.in_days and not fitted.in_days:
        raise CureError("time holds timedeltas, but the fit had plain numbers. Use their unit.")
    if left_out := data.n_dropped + (~rows.complete).sum():
        where = f" (in {listing(data.dropped)})" if rows.complete.all() else ""
        cause = f"The measure leaves out {left_out} row(s) with missing values{where}."
        warn(Finding(DataWarning, "missing values", cause))
    positions = data.index.to_numpy()
    return (
        replace(data, index=table.index[positions]),
        designs,
        (np.cumsum(rows.complete) - 1)[positions],
    )


def _unseen_events(fitted: Specification, data: Sample) -> list[Finding]:
    """Warn if the fit knows of events at times that the new data do not reach."""
    weights, end = fitted.data.case_weights * fitted.counted, data.time.max()
    share = weights @ (fitted.data.time > end) / weights.sum()
    if share <= _UNSEEN_SHARE:
        return []
    cause = (
        f"Follow-up in these data ends at {end:g}, and {share:.0%} of the fit's events came "
        "later. Such subjects count here as cured, which biases the measure."
    )
    remedy = (
        "Use data with longer follow-up, or fit cmf.cure with a horizon that these data reach."
    )
    return [Finding(FollowUpWarning, "follow-up", cause, remedy)]


def _judge(
    purpose: str, results: Any, newdata: Any, censor: Any, censor_model: Any, given: dict[str, Any]
) -> tuple[Labels, Array]:
    """Return the labels of the new subjects, and their predicted chances of cure."""
    if not isinstance(results, CureResults):
        raise CureError(
            f"{purpose} takes the results of a fit; got {type(results).__name__}. Call fit() "
            "first, or use cross_validate(model)."
        )
    spec, roles = specification_of(results), censoring_roles(results, purpose)
    fitted, model = spec.data, None
    if censor_model is not None:
        model = resolve(censor_model)
    elif censor is None:
        model = censoring_model(results)
        if fitted.strata and not fitted.strata.names:
            raise CureError(
                "The fit's censoring strata were an array, which says nothing of these data. "
                "Pass censor_model= with their own strata."
            )
    table = spec.cure.table(newdata)
    rows = spec.rows(newdata, ["cure", *roles] if censor is None else ["cure"])
    strata = model and model._strata
    data, designs, used = _read_outcomes(fitted, table, rows, given, censor, strata)
    judged = Specification(data=data, designs=designs, link=spec.link, horizon=spec.horizon)
    cure_terms = {name: x[used] for name, x in slope_columns(spec, rows, ["cure"]).items()}
    if censor is None:
        terms = {name: x[used] for name, x in slope_columns(spec, rows, roles).items()}
    else:
        terms = slope_columns(judged, judged.rows(None, ["censor"]), ["censor"])
    labels, findings = weighted_labels(judged, model, terms, cure_terms)
    warn(*(_unseen_events(spec, data) or findings))
    return labels, results.predict(newdata).to_numpy()[rows.complete][used]


@explaining_habits
def brier_score(
    res: CureResults,
    data: Any,
    *,
    time: Any,
    event: Any,
    competing: Any = None,
    freq_weights: Any = None,
    sample_weights: Any = None,
    weights: Any = None,
    censor: str | None = None,
    censor_model: Any = None,
) -> float:
    """Estimate the mean squared error of predicted cure, on new censored data. Lower is better.

    A censoring model is fitted to `data`, on the fit's censoring terms or, for a likelihood
    model, all of its terms. The score is the mean of ``B* (1 - p)**2 + (1 - B*) p**2``. Cure means
    what it did in the fit: being event-free at its horizon or, without one, at the end of
    follow-up, which must therefore outlast the events.

    Parameters
    ----------
    res : results of any model
        Fits with ``entry`` or ``background_hazard`` are refused.
    data : DataFrame or dict
        With the variables of the cure and censoring formulas. Incomplete rows are left out, with
        a warning.
    time, event : str or array-like
        As in the model.
    competing, freq_weights, sample_weights, weights : str, array-like or False, optional
        As in the model. If the fit had one, give it here too, or False if these data have none.
    censor, censor_model : optional
        Another censoring formula or model, as in ``cmf.cure``. To compare fits, give them the
        same. With `censor` alone, the data choose the model.

    Returns
    -------
    float
        An estimate outside [0, 1], which few or heavily censored data can give, is cut to that
        range with a warning.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, metrics
    >>> colon, outcome = datasets.load_colon(), {"time": "time", "event": "status"}
    >>> res = cmf.cure("cure ~ trt + nodes", colon[::2], horizon=1825, **outcome).fit(rng=1)
    >>> round(metrics.brier_score(res, colon[1::2], **outcome), 2)
    0.23
    """
    labels, predicted = _judge("brier_score", res, data, censor, censor_model, locals())
    return within_range("Brier score", labels.squared_error(predicted) / labels.mass.sum())


@explaining_habits
def auc(
    res: CureResults,
    data: Any,
    *,
    time: Any,
    event: Any,
    competing: Any = None,
    freq_weights: Any = None,
    sample_weights: Any = None,
    weights: Any = None,
    censor: str | None = None,
    censor_model: Any = None,
) -> float:
    """Estimate the chance that a cured subject is ranked above an uncured one, on new data.

    Each pair of different subjects i and j counts by ``B*_i (1 - B*_j)``, and a tie as a half.

    Parameters
    ----------
    res, data, time, event, competing, freq_weights, sample_weights, weights, censor, censor_model
        As for :func:`brier_score`.

    Returns
    -------
    float
        One half is no better than chance. An estimate outside [0, 1] is cut, with a warning.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, metrics
    >>> colon, outcome = datasets.load_colon(), {"time": "time", "event": "status"}
    >>> res = cmf.cure("cure ~ trt + nodes", colon[::2], horizon=1825, **outcome).fit(rng=1)
    >>> round(metrics.auc(res, colon[1::2], **outcome), 2)
    0.67
    """
    labels, predicted = _judge("auc", res, data, censor, censor_model, locals())
    if labels.cure_rate <= 1e-9 or np.isnan(value := labels.pairs(predicted).auc):
        raise CureError(
            "The AUC has no estimate: the events, once weighted, stand for all of the subjects, "
            "which leaves nobody cured to compare them with. Use data with longer follow-up, or "
            "fit cmf.cure with a horizon before the latest events."
        )
    return within_range("AUC", value)
