"""Accuracy on new censored data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from curemodels._errors import CureError, as_list, listing
from curemodels._findings import DataWarning, Finding, FollowUpWarning, quietly, warn
from curemodels._typing import Array
from curemodels.base import CureResults, specification_of
from curemodels.censoring import CensoringModel, resolve
from curemodels.formula import Specification, explaining_habits, from_formulas
from curemodels.frames import Arguments, Column, Table
from curemodels.metrics._scores import Labels, mid_ranks, within_range
from curemodels.metrics._weighting import (
    censoring_model,
    censoring_roles,
    of_test_data,
    slope_columns,
    weighted_labels,
)
from curemodels.numerics import LOGIT

#: The share of the fit's events that may come after the new data's follow-up has ended.
_UNSEEN_SHARE = 0.05


class Judged(NamedTuple):
    """Predicted chances of cure, what to hold them against, and the reasons to distrust that."""

    predicted: Array
    spec: Specification
    labels: Labels
    findings: list[Finding]


def _outcome_columns(table: Table, given: dict[str, Any]) -> dict[str, pd.Series]:
    """Return the arguments as named columns, whose index is the position of each row."""
    columns = {}
    for role, value in vars(Arguments.among(given)).items():
        if isinstance(value, str):
            columns[role] = pd.Series(table.column(value).array, name=value)
        elif role in ("time", "event") or (value is not None and value is not False):
            aligned = table.aligned(value, role)
            columns[role] = pd.Series(aligned.array, name=aligned.name)
    return columns


def _read_outcomes(
    table: Table, complete: Array, model: CensoringModel | None, given: dict[str, Any]
) -> tuple[Specification, Array]:
    """Return the outcomes of the rows that are `complete` and have them, and those positions."""
    if not complete.any():
        raise CureError("No row of the data has a prediction. Fill in the missing values.")
    censor, strata = given["censor"], model and model._strata
    names = [] if censor is None else [name for name in table.names if name in str(censor)]
    if isinstance(strata, str | list | tuple) and len(as_list(strata)) != len(table):
        names += as_list(strata)
    elif strata is not None:
        strata = table.aligned(strata, "strata").array
    frame = pd.DataFrame({name: table.column(name).array for name in names}, range(len(table)))
    formulas = {"cure": "1", "censor": censor}
    arguments = Arguments(**_outcome_columns(table, given))
    with quietly() as found:
        data, designs = from_formulas(frame, formulas, arguments, strata=strata, subset=complete)
    warn(*(x for x in found if x.code != "missing values"))
    if left_out := data.n_dropped + (~complete).sum():
        where = f" (in {listing(data.dropped)})" if complete.all() else ""
        cause = f"The measure leaves out {left_out} row(s) with missing values{where}."
        remedy = next((x.remedy for x in found if x.code == "missing values"), "")
        warn(Finding(DataWarning, "missing values", cause, remedy))
    positions = data.index.to_numpy()
    data = replace(data, index=table.index[positions])
    return Specification(data=data, designs=designs, link=LOGIT), positions


def _unseen_events(fitted: Specification, judged: Specification) -> list[Finding]:
    """Warn if the fit knows of events at times that the new data do not reach."""
    if fitted.data.remains:  # its rows were removed
        return []
    counted = replace(fitted, horizon=judged.horizon).counted
    weights, end = fitted.data.case_weights * counted, judged.data.time.max()
    share = weights @ (fitted.data.time > end) / weights.sum()
    if share <= _UNSEEN_SHARE:
        return []
    cause = (
        f"Follow-up ends at {end:g}, and {share:.0%} of the fit's events came later, so such "
        "subjects count here as cured."
    )
    remedy = "Use data with longer follow-up, or pass a horizon that these data reach."
    return [Finding(FollowUpWarning, "follow-up", cause, remedy)]


def _read_scores(purpose: str, scores: Any, table: Table) -> Array:
    """Return predictions from anywhere, row for row with the table and NaN where missing."""
    if not pd.api.types.is_list_like(scores):
        raise CureError(
            f"{purpose} takes the results of a fit, or predicted chances of cure; got "
            f"{type(scores).__name__}. Call fit() or predict() first."
        )
    column = Column.read("the predictions", table.aligned(scores, "The predictions"))
    values, known = np.full(len(table), np.nan), np.flatnonzero(~column.missing)
    values[known] = column.take(known).numbers()
    if purpose != "auc" and (outside := (values < 0) | (values > 1)).any():
        raise CureError(
            f"{purpose} takes chances of cure, from 0 to 1; got {listing(values[outside], 3)}. "
            "Convert the predictions, or use auc, which needs only their order."
        )
    return values


def _predict(res: CureResults, newdata: Any, horizon: float | None) -> Array:
    """Return a fit's chances of cure or, at another horizon than its own, of no event by then."""
    own = specification_of(res).horizon
    if horizon == own:
        return res.predict(newdata).to_numpy()
    if own is not None and horizon is not None and horizon > own:
        raise CureError(
            f"The fit says nothing of times after its horizon, {own:g}. Pass an earlier horizon=, "
            "or leave it out."
        )
    return res.predict_survival(newdata, [horizon]).to_numpy()[0]


def _judge_scores(
    purpose: str, scores: Any, model: CensoringModel | None, given: dict[str, Any]
) -> Judged:
    table = Table(given["data"])
    predicted = _read_scores(purpose, scores, table)
    spec, used = _read_outcomes(table, np.isfinite(predicted), model, given)
    if given["horizon"] is not None:
        spec = replace(spec, horizon=spec.data.instant(given["horizon"], "horizon"))
    # Ranks are the same on any scale, and give no extreme weights.
    ranks = mid_ranks(predicted[used], spec.data.case_weights)
    own = {"the predictions": ranks} if np.ptp(ranks) else {}
    terms = own if given["censor"] is None else slope_columns(spec, ["censor"])
    return Judged(predicted[used], spec, *weighted_labels(spec, model, terms, own))


def _judge_fit(
    purpose: str, res: CureResults, model: CensoringModel | None, given: dict[str, Any]
) -> Judged:
    fitted, roles = specification_of(res), censoring_roles(res, purpose)
    data, censor, horizon = given["data"], given["censor"], given["horizon"]
    for role, label in fitted.data.labels.items():
        if role in given and given[role] is None:
            unless = "" if role in ("time", "event") else f", or {role}=False if they have none"
            raise CureError(
                f"The fit had {role}={label!r}, and the measure depends on it.",
                f"Pass {role}= for these data too{unless}.",
            )
    if model is None and censor is None:
        model = censoring_model(res)
        if fitted.data.strata and not fitted.data.strata.names:
            raise CureError(
                "The fit's censoring strata were an array, which says nothing of these data. "
                "Pass censor_model= with their own strata."
            )
    horizon = fitted.horizon if horizon is None else fitted.data.instant(horizon, "horizon")
    predicted = _predict(res, data, horizon)
    rows = fitted.rows(data, ["cure", *roles] if censor is None else ["cure"])
    complete = rows.complete & np.isfinite(predicted)
    spec, used = _read_outcomes(fitted.cure.table(data), complete, model, given)
    if spec.data.in_days and not fitted.data.in_days:
        raise CureError("time holds timedeltas, but the fit had plain numbers. Use their unit.")
    spec = replace(spec, data=replace(spec.data, actuarial=fitted.data.actuarial), horizon=horizon)
    places = (np.cumsum(rows.complete) - 1)[used]

    def columns(roles: list[str]) -> dict[str, Array]:
        return {name: x[places] for name, x in slope_columns(fitted, roles, rows).items()}

    terms = columns(roles) if censor is None else slope_columns(spec, ["censor"])
    labels, findings = weighted_labels(spec, model, terms, columns(["cure"]))
    return Judged(predicted[used], spec, labels, _unseen_events(fitted, spec) or findings)


def judge(purpose: str, res: Any, given: dict[str, Any]) -> Judged:
    """Weight new subjects for censoring, and give a fit's or anyone's predictions for them.

    `given` holds the arguments of `brier_score`.
    """
    model = None if given["censor_model"] is None else resolve(given["censor_model"])
    method = _judge_fit if isinstance(res, CureResults) else _judge_scores
    judged = method(purpose, res, model, given)
    warn(*of_test_data(judged.findings))
    return judged


@explaining_habits
def brier_score(
    res: Any,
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
    horizon: Any = None,
) -> float:
    r"""Estimate the mean squared error of predicted cure, on new censored data. Lower is better.

    B*, from a censoring model fitted to `data`, stands in for cure. Without a horizon, cure means
    being event-free at the end of follow-up, which must therefore outlast the events.

    Parameters
    ----------
    res : results of any model, or array-like
        A fit, or chances of cure from anywhere, one for each row of `data`. Fits with ``entry``,
        ``background_hazard``, ``interval`` or ``cure=False`` are refused.
    data : DataFrame or dict
        With the variables of the cure and censoring formulas. Incomplete rows are left out, with
        a warning.
    time, event : str or array-like
        As in the model.
    competing, freq_weights, sample_weights, weights : str, array-like or False, optional
        As in the model. If the fit had one, give it here too, or False if these data have none.
    censor, censor_model : optional
        A censoring formula or model, as in ``cmf.cure``. The default terms are the fit's
        censoring terms, all the terms of a likelihood model, or the ranks of an array of
        predictions. An array does not tell what else censoring depends on, so name it here.
        To compare models, give them the same. With `censor` alone, the data choose the model.
    horizon : float or timedelta, optional
        Judge the chance of being event-free at this time; by default, the fit's horizon. A fit
        then predicts that from its survival curves.

    Returns
    -------
    float
        An estimate outside [0, 1], which few or heavily censored data can give, is cut to that
        range with a warning.

    Notes
    -----
    With predictions :math:`p`, weights :math:`c`, and the IPCW indicator :math:`B^*` of
    :class:`~curemodels.IPCWCure`, the score is

    .. math:: \frac{\sum_i c_i \{B_i^* (1 - p_i)^2 + (1 - B_i^*) p_i^2\}}{\sum_i c_i}.

    References
    ----------
    - Brier, G. W. (1950). Verification of forecasts expressed in terms of probability. *Monthly
      Weather Review*, 78, 1-3.
    - Gerds, T. A. and Schumacher, M. (2006). Consistent estimation of the expected Brier score in
      general survival models with right-censored event times. *Biometrical Journal*, 48,
      1029-1040.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, metrics
    >>> colon, outcome = datasets.load_colon(), {"time": "time", "event": "status"}
    >>> res = cmf.cure("cure ~ trt + nodes", colon[::2], horizon=1825, **outcome).fit(rng=1)
    >>> round(metrics.brier_score(res, colon[1::2], **outcome), 2)
    0.23
    """
    judged = judge("brier_score", res, locals())
    return judged.labels.brier_score(judged.predicted)


@explaining_habits
def auc(
    res: Any,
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
    horizon: Any = None,
) -> float:
    r"""Estimate the chance that a cured subject is ranked above an uncured one, on new data.

    Parameters
    ----------
    res : results of any model, or array-like
        A fit, or any scores that are higher where cure is likelier.
    data, time, event, competing, freq_weights, sample_weights, weights
        As for :func:`brier_score`.
    censor, censor_model, horizon
        As for :func:`brier_score`.

    Returns
    -------
    float
        One half is no better than chance. An estimate outside [0, 1] is cut, with a warning.

    Notes
    -----
    With scores :math:`p`, weights :math:`c`, and the IPCW indicator :math:`B^*` of
    :class:`~curemodels.IPCWCure`, the area under the ROC curve is

    .. math::

       \frac{\sum_{i \ne j} w_{ij} \{1(p_i > p_j) + 1(p_i = p_j) / 2\}}{\sum_{i \ne j} w_{ij}},
       \qquad w_{ij} = c_i c_j B_i^* (1 - B_j^*).

    References
    ----------
    - Burke, K. and Patilea, V. (2020). A likelihood-based approach for cure regression models.
      Preprint at arXiv:1812.05334.
    - Uno, H., Cai, T., Tian, L. and Wei, L. J. (2007). Evaluating prediction rules for t-year
      survivors with censored regression models. *Journal of the American Statistical Association*,
      102, 527-537.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, metrics
    >>> colon, outcome = datasets.load_colon(), {"time": "time", "event": "status"}
    >>> res = cmf.cure("cure ~ trt + nodes", colon[::2], horizon=1825, **outcome).fit(rng=1)
    >>> round(metrics.auc(res, colon[1::2], **outcome), 2)
    0.67
    >>> round(metrics.auc(colon["nodes"] != ">4", colon, horizon=1825, **outcome), 2)
    0.62
    """
    predicted, _, labels, _ = judge("auc", res, locals())
    if labels.cure_rate <= 1e-9 or np.isnan(value := labels.pairs(predicted).auc):
        raise CureError(
            "The AUC has no estimate: the events, once weighted, stand for all of the subjects, "
            "which leaves nobody cured to compare them with. Use data with longer follow-up, or "
            "set a horizon before the latest events."
        )
    return within_range("AUC", value)
