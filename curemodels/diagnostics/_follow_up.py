"""Checks before fitting, on whether the data show a plateau."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, warn
from curemodels._typing import Array
from curemodels.diagnostics._shared import from_origin, product_limit, split
from curemodels.formula._outcome import read_event, read_nonnegative, read_time
from curemodels.formula._reading import Arguments, argument_column, complete_rows
from curemodels.formula._table import Table
from curemodels.numerics import _followup
from curemodels.report import _plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _groups(data: Any, arguments: Arguments, by: Any) -> dict[Any, tuple[Array, Array, Array]]:
    """Return each group's times, events and counts."""
    table = Table(data)
    columns = arguments.columns(table)
    if isinstance(by, list) and len(by) != len(table):
        raise CureError(
            "by takes one column, or a label for each row. Join several columns: "
            "by=df.a.astype(str) + ', ' + df.b.astype(str)."
        )
    if by is not None:
        columns["by"] = argument_column(table, "by", by)
    rows, dropped = complete_rows(list(columns.values()), table.rows(None), "drop")
    if dropped:
        warn(f"{len(table) - len(rows)} rows are left out, for values missing in {list(dropped)}.")
    counts = np.ones(len(rows))
    if "freq_weights" in columns:
        counts = read_nonnegative(columns["freq_weights"].take(rows), "weights")
        rows, counts = rows[counts > 0], counts[counts > 0]
    event, time = read_event(columns["event"].take(rows)), read_time(columns["time"].take(rows))[0]
    labels = None if by is None else columns["by"].take(rows).values
    groups = split(labels, len(rows), by if isinstance(by, str) else "by")
    return {name: (time[own], event[own], counts[own]) for name, own in groups.items()}


def kaplan_meier(
    data: Any,
    *,
    time: Any,
    event: Any,
    by: Any = None,
    freq_weights: Any = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Estimate survival in each group. The last value of a curve is its plateau.

    Parameters
    ----------
    data, time, event, freq_weights
        As in :meth:`curemodels.IPCWCure.from_formula`.
    by : str or array-like, optional
        The groups.
    alpha : float, default 0.05
        One minus the level of the pointwise limits, which are Greenwood's on the log-log scale.

    Returns
    -------
    pandas.DataFrame
        By group and time: ``at_risk``, ``events``, ``censored``, ``survival``, ``ci_lower`` and
        ``ci_upper``.
    """
    groups = _groups(data, Arguments(time=time, event=event, freq_weights=freq_weights), by)
    tables = {name: product_limit(*arrays, alpha) for name, arrays in groups.items()}
    return pd.concat(tables, names=["group"])


def plot_kaplan_meier(
    data: Any,
    *,
    time: Any,
    event: Any,
    by: Any = None,
    freq_weights: Any = None,
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw :func:`kaplan_meier` with bands, censoring marks, plateaus and numbers at risk.

    Parameters
    ----------
    data, time, event, by, freq_weights, alpha
        As for :func:`kaplan_meier`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = kaplan_meier(
        data, time=time, event=event, by=by, freq_weights=freq_weights, alpha=alpha
    )
    curves = {name: part.droplevel(0) for name, part in table.groupby(level=0, sort=False)}
    xlabel = time if isinstance(time, str) else "Time"
    ax = _plotting.axes(ax, xlabel, "Survival", 4.5 + 0.2 * len(curves))
    colours = []
    for name, curve in curves.items():
        times, survival, lower, upper = from_origin(curve, "survival", "ci_lower", "ci_upper")
        label = f"{name} (ends at {survival[-1]:.2f})"
        colours.append(_plotting.steps(ax, times, survival, label, (lower, upper)))
        marks = curve.loc[curve["censored"] > 0, "survival"]
        ax.plot(marks.index, marks.to_numpy(), "|", color=colours[-1], markersize=5)
        ax.axhline(survival[-1], **_plotting.GUIDE | {"color": colours[-1]})
    _plotting.probability_scale(ax, by if isinstance(by, str) else None)

    ticks = [tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]]

    def write(text: str, x: float, line: int, **style: Any) -> None:
        shift = (-20 * (style["ha"] == "right"), -40 - 13 * line)
        place = ax.get_xaxis_transform()
        ax.annotate(text, (x, 0), shift, place, "offset points", fontsize="small", **style)

    write("At risk", 0, 0, ha="right", weight="bold")
    for line, ((name, curve), colour) in enumerate(zip(curves.items(), colours, strict=True), 1):
        write(_plotting.plain(name), 0, line, ha="right", color=colour)
        at_risk = np.r_[curve["at_risk"], 0][np.searchsorted(curve.index, ticks)]
        for tick, size in zip(ticks, at_risk, strict=True):
            write(f"{size:.0f}", tick, line, ha="center", color=colour)
    return ax


def maller_zhou(
    data: Any, *, time: Any, event: Any, by: Any = None, freq_weights: Any = None
) -> pd.DataFrame:
    """Test for sufficient follow-up. A small p-value says that it outlasts the events.

    The window is the stretch before the last event that is as long as the plateau after it. With
    N events in it among n subjects, ``p = (1 - N / n) ** n``.

    Parameters
    ----------
    data, time, event, by, freq_weights
        As for :func:`kaplan_meier`.

    Returns
    -------
    pandas.DataFrame
        For each group: ``last_event``, ``last_time``, ``events_in_window`` and ``pvalue``; NaN
        for a group without events.

    Notes
    -----
    The test rests on two extreme times, so one late subject can turn it. It ignores covariates and
    how many remain at risk, and it accepts short follow-up more often than its level says. Read
    it beside the Kaplan-Meier plot.

    References
    ----------
    Maller, R. A. and Zhou, S. (1994). Testing for sufficient follow-up and outliers in survival
    data. Journal of the American Statistical Association 89, 1499-1506.

    Examples
    --------
    >>> from curemodels import datasets, diagnostics
    >>> diagnostics.maller_zhou(datasets.load_colon(), time="time", event="status")
           last_event  last_time  events_in_window    pvalue
    group
    all        2789.0     3329.0               7.0  0.000888
    """
    groups = _groups(data, Arguments(time=time, event=event, freq_weights=freq_weights), by)
    rows = [
        _followup.maller_zhou(*arrays) if arrays[1].any() else [np.nan] * 4
        for arrays in groups.values()
    ]
    index = pd.Index(list(groups), name="group")
    return pd.DataFrame(np.array(rows), index=index, columns=_followup.FollowUp._fields)
