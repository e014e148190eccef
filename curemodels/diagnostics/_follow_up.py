"""Checks before fitting, on whether the data show a plateau."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import DataWarning, warn
from curemodels.base import CureModel, CureResults, specification_of
from curemodels.checks import MallerZhou, grouping, maller_zhou_test
from curemodels.diagnostics._shared import (
    from_origin,
    group_title,
    split,
    survival_table,
    time_label,
)
from curemodels.frames import Arguments, Sample, Table, argument_column, read_sample
from curemodels.report import NotedFrame, plotting, write_at_risk

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BANDS = 6
_MOST_MARKS = 1000
_LIBERAL = (
    "This test is liberal: a small p-value does not show that anyone is cured. With no cure at "
    "all, it can accept follow-up as sufficient about half of the time."
)


def _read(data: Any, arguments: Arguments, by: Any) -> tuple[Sample, Any]:
    """Return the outcomes in a frame, and each row's label."""
    if arguments.time is None or arguments.event is None:
        raise CureError("With a frame, pass time= and event=. Or pass a model in its place.")
    table = Table(data)
    columns = arguments.columns(table)
    if isinstance(by, list) and len(by) != len(table):
        raise CureError(
            "by takes one column, or a label for each row. Join several columns: "
            "by=df.a.astype(str) + ', ' + df.b.astype(str)."
        )
    labels = [] if by is None else [argument_column(table, "by", by)]
    sample, rows = read_sample(table, columns, labels, table.rows(None))
    # Without a summary to count them, even a few dropped rows get a warning.
    warn(*(replace(finding, category=DataWarning) for finding in sample.findings))
    return sample, labels[0].take(rows).values if labels else None


def _groups(data: Any, by: Any, arguments: Arguments) -> dict[Any, Sample]:
    """Return each group's outcomes, from a frame and its `arguments` or from a model."""
    if isinstance(data, CureModel | CureResults):
        if given := [name for name, value in vars(arguments).items() if value is not None]:
            raise CureError(f"A model brings its own {given[0]}. Drop {given[0]}=.")
        spec = specification_of(data)
        outcomes, labels = spec.data, grouping(spec, by)
    else:
        outcomes, labels = _read(data, arguments, by)
    groups = split(labels, len(outcomes.time), by if isinstance(by, str) else "by")
    return {name: outcomes.take(rows) for name, rows in groups.items()}


def kaplan_meier(
    data: Any,
    *,
    time: Any = None,
    event: Any = None,
    by: Any = None,
    freq_weights: Any = None,
    sample_weights: Any = None,
    competing: Any = None,
    entry: Any = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    r"""Estimate survival in each group. The last value of a curve is its plateau.

    Parameters
    ----------
    data : DataFrame, model or results
        A model or its results bring their own outcomes and weights. With ``interval=`` the curve
        is Turnbull's, without limits.
    time, event, freq_weights, sample_weights
        As in :meth:`curemodels.IPCWCure.from_formula`.
    competing : str or array-like, optional
        As there. The curve is then one minus Aalen and Johansen's cumulative incidence.
    entry : str or array-like, optional
        The time after which each subject is at risk.
    by : str or array-like, optional
        The groups.
    alpha : float, default 0.05
        One minus the level of the pointwise limits, which are Greenwood's on the log-log scale.
        With ``sample_weights`` they come from the infinitesimal jackknife.

    Returns
    -------
    pandas.DataFrame
        By group and time: ``at_risk``, ``events``, ``censored``, ``survival``, ``ci_lower`` and
        ``ci_upper``, and ``competing`` if it was given. Counts are of subjects, not of weights.

    Notes
    -----
    With :math:`d_k` events at time :math:`t_k`, of :math:`n_k` at risk, the product-limit curve
    and Greenwood's variance are

    .. math::

       S(t) = \prod_{t_k \le t} \left( 1 - \frac{d_k}{n_k} \right), \qquad
       V(t) = S(t)^2 \sum_{t_k \le t} \frac{d_k}{n_k (n_k - d_k)}.

    References
    ----------
    - Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous
      Markov chains based on censored observations. *Scandinavian Journal of Statistics*, 5,
      141-150.
    - Greenwood, M. (1926). The natural duration of cancer. *Reports on Public Health and Medical
      Subjects*, 33, 1-26.
    - Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations.
      *Journal of the American Statistical Association*, 53, 457-481.
    - Turnbull, B. W. (1976). The empirical distribution function with arbitrarily grouped,
      censored and truncated data. *Journal of the Royal Statistical Society, Series B*, 38,
      290-295.

    Examples
    --------
    >>> from curemodels import datasets, diagnostics
    >>> table = diagnostics.kaplan_meier(datasets.load_colon(), time="time", event="status")
    >>> round(float(table["survival"].iloc[-1]), 3)
    0.429
    """
    groups = _groups(data, by, Arguments.among(locals()))
    tables = {name: survival_table(outcomes, alpha) for name, outcomes in groups.items()}
    return pd.concat(tables, names=["group"])


def plot_kaplan_meier(
    data: Any,
    *,
    time: Any = None,
    event: Any = None,
    by: Any = None,
    freq_weights: Any = None,
    sample_weights: Any = None,
    competing: Any = None,
    entry: Any = None,
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw :func:`kaplan_meier` with bands, censoring marks, plateaus and numbers at risk.

    Bands and plateaus are left out beyond six groups, and a curve's marks beyond 1,000 times. The
    numbers at risk count subjects, whatever their ``sample_weights``.

    Parameters
    ----------
    data, time, event, by, freq_weights, sample_weights, competing, entry, alpha
        As for :func:`kaplan_meier`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, diagnostics
    >>> colon = datasets.load_colon()
    >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
    >>> ax = diagnostics.plot_kaplan_meier(model, by="trt")
    """
    groups = _groups(data, by, Arguments.among(locals()))
    if by is None:
        groups = {"All": groups["all"]}
    curves = {name: survival_table(outcomes, alpha) for name, outcomes in groups.items()}
    ylabel = "Survival" if competing is None else "Chance of no event"
    if time is None:
        spec = specification_of(data)
        is_relative = spec.data.background_hazard is not None
        ylabel = "Survival from all causes" if is_relative else spec.survival_label
    lengths = [len(str(name)) for name in groups]
    height = 4.5 + 0.2 * sum(1 + length // 28 for length in lengths)
    width = 7.5 + 0.1 * min(max(lengths), 40) if len(groups) > 3 or max(lengths) > 20 else 7.5
    first = next(iter(groups.values()))
    ax = plotting.axes(ax, time_label(first.labels["time"]), ylabel, height, width)
    colours, is_few = [], len(curves) <= _MOST_BANDS
    for name, curve in curves.items():
        times, survival, lower, upper = from_origin(curve, "survival", "ci_lower", "ci_upper")
        label = f"{name} (final value {survival[-1]:.2f})"
        colours.append(
            plotting.steps(ax, times, survival, label, (lower, upper) if is_few else None)
        )
        marks = curve.loc[curve["censored"] > 0, "survival"]
        if len(marks) <= _MOST_MARKS:
            ax.plot(marks.index, marks.to_numpy(), "|", color=colours[-1], markersize=5)
        if is_few:
            ax.axhline(survival[-1], **plotting.GUIDE | {"color": colours[-1]})
    plotting.probability_scale(ax, group_title(by))  # first, since a legend may narrow the axes
    is_weighted = first.sample_weights is not None
    at_risk = {name: outcomes.at_risk for name, outcomes in groups.items()}
    write_at_risk(ax, "At risk\n(unweighted)" if is_weighted else "At risk", at_risk, colours)
    return plotting.legend(ax)


def maller_zhou(
    data: Any,
    *,
    time: Any = None,
    event: Any = None,
    by: Any = None,
    freq_weights: Any = None,
    competing: Any = None,
    entry: Any = None,
) -> pd.DataFrame:
    r"""Test for sufficient follow-up. A small p-value says that it outlasts the events.

    The window is the stretch before the last event that is as long as the plateau after it.

    Parameters
    ----------
    data, time, event, by, freq_weights, competing, entry
        As for :func:`kaplan_meier`.

    Returns
    -------
    pandas.DataFrame
        For each group: ``last_event``, ``last_time``, ``events_in_window`` and ``pvalue``; NaN
        for a group without events. It prints with the caution below, which ``attrs["note"]``
        holds.

    Notes
    -----
    Of :math:`n` subjects with times :math:`Y` and event indicators :math:`\Delta`, let the last
    event be at :math:`t^*` and the last time be :math:`t_n`. Then

    .. math:: p = (1 - N / n)^n, \qquad N = \sum_i \Delta_i\, 1(Y_i > 2 t^* - t_n).

    The test rests on two extreme times, so one late subject can turn it. It ignores covariates and
    how many remain at risk, and it accepts short follow-up more often than its level says. Read
    it beside the Kaplan-Meier plot.

    References
    ----------
    - Maller, R. A. and Zhou, S. (1994). Testing for sufficient follow-up and outliers in survival
      data. *Journal of the American Statistical Association*, 89, 1499-1506.

    Examples
    --------
    >>> from curemodels import datasets, diagnostics
    >>> diagnostics.maller_zhou(datasets.load_colon(), time="time", event="status")
           last_event  last_time  events_in_window    pvalue
    group
    all        2789.0     3329.0               7.0  0.000888
    This test is liberal: ...
    """
    groups = _groups(data, by, Arguments.among(locals()))
    tests = [maller_zhou_test(x, np.zeros(len(x.time), int), 1) for x in groups.values()]
    index = pd.Index(list(groups), name="group")
    table = pd.DataFrame(np.array(tests)[..., 0], index, MallerZhou._fields)
    return NotedFrame.of(table, _LIBERAL)
