"""Checks on the weights: who carries the fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels.base import CureModel, fit_of, specification_of
from curemodels.diagnostics._shared import check_terms, time_label
from curemodels.ipcw import inspect, is_ipcw
from curemodels.report import name_points, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED = 3


def weights(results: Any) -> pd.DataFrame:
    """List the events by their weight 1 / S_C, heaviest first.

    Parameters
    ----------
    results : IPCWCure or its results
        The model serves where there is no estimate.

    Returns
    -------
    pandas.DataFrame
        With the data's index: ``time``, ``weight``, and one subject's ``share`` of the total,
        which allows for any ``sample_weights``.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, diagnostics
    >>> colon = datasets.load_colon()
    >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
    >>> diagnostics.weights(model)["time"].head(3).tolist()
    [2789.0, 2695.0, 2725.0]
    """
    fit = inspect(results)
    data, values = fit.spec.data, fit.weights
    whole = data.weighted(values)
    columns = {"time": data.time, "weight": values, "share": whole / (data.counts @ whole)}
    table = pd.DataFrame(columns, index=data.index)[values > 0]
    return table.sort_values("weight", ascending=False, kind="stable")


def _row_name(label: Any) -> str:
    return "row " + ", ".join(map(str, label if isinstance(label, tuple) else [label]))


def _scatter(ax: "Axes", time: Any, values: pd.Series) -> "Axes":
    """Draw values against time, and name the largest by their index."""
    x, y = np.asarray(time), values.to_numpy()
    ax.scatter(x, y, s=14, alpha=0.6, linewidths=0, color=plotting.level_colour(0))
    largest = np.argsort(-np.abs(y), kind="stable")[:_LABELLED]
    name_points(ax, x, y, {k: _row_name(values.index[k]) for k in largest})
    return ax


def plot_weights(results: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw :func:`weights` against time, naming the three heaviest rows.

    Parameters
    ----------
    results : IPCWCure or its results
        The model serves where there is no estimate.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = weights(results)
    xlabel = time_label(specification_of(results).data.labels["time"])
    ax = plotting.axes(ax, xlabel, "Censoring weight of each event")
    return _scatter(ax, table["time"], table["weight"])


def influence(results: Any) -> pd.DataFrame:
    """Return how much each subject moves each coefficient: about the fit less the fit without it.

    This is the derivative in the subject's weight. It includes the subject's effect on S_C where
    ``cov_type="influence"`` is available. Otherwise it holds B* fixed, which still finds those
    who matter most; ``attrs["through_censoring"]`` says which.

    Parameters
    ----------
    results : model or results
        Of any family, without a penalty.

    Returns
    -------
    pandas.DataFrame
        A row for each row used, standing for one subject, and a column for each coefficient.
    """
    data = specification_of(results).data
    if is_ipcw(results):
        fit = inspect(results)
        exact = fit.estimator == "ipcw" and fit.spec.has_closed_form(fit.estimator)
        table = pd.DataFrame(fit.two_step.influence(exact).T, data.index, fit.spec.cure.names)
        table.attrs["through_censoring"] = exact
    else:
        fitted = results.fit(cov_type="none") if isinstance(results, CureModel) else results
        table = pd.DataFrame(fit_of(fitted).influence().T, data.index, fitted._all_names)
    if data.sample_weights is not None:
        table *= data.sample_weights[:, None]
    return table


def plot_influence(results: Any, term: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw :func:`influence` on one coefficient against time, naming the three largest.

    Parameters
    ----------
    results : model or results
        Of any family, without a penalty.
    term : str, optional
        By default, the coefficient that depends most on a single subject.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = influence(results)
    term = term or (table.abs().max() / table.std()).idxmax()
    check_terms([term], list(table))
    data = specification_of(results).data
    ax = plotting.axes(ax, time_label(data.labels["time"]), f"Influence on {term}")
    ax.axhline(0, **plotting.GUIDE)
    return _scatter(ax, data.time, table[term])
