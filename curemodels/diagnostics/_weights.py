"""Checks on the weights: who carries the fit, and what a horizon changes."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, NoEstimateError, as_list, listing, nearest
from curemodels.base._results import specification_of
from curemodels.diagnostics._shared import normal_quantile
from curemodels.ipcw._existence import finite_fit
from curemodels.ipcw._inspection import inspect
from curemodels.ipcw._variance import has_closed_form
from curemodels.report import _plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED = 3


def weights(results: Any) -> pd.DataFrame:
    """List the events by their weight 1 / S_C, heaviest first.

    Parameters
    ----------
    results : IPCWResults or RegularizedResults

    Returns
    -------
    pandas.DataFrame
        With the data's index: ``time``, ``weight``, and one subject's ``share`` of the total.
    """
    fit = inspect(results)
    data, values = fit.spec.data, fit.weights
    columns = {"time": data.time, "weight": values, "share": values / (data.counts @ values)}
    table = pd.DataFrame(columns, index=data.index)[values > 0]
    return table.sort_values("weight", ascending=False, kind="stable")


def _scatter(ax: "Axes", time: Any, values: pd.Series) -> "Axes":
    """Draw values against time, and name the largest by their index."""
    x, y = np.asarray(time), values.to_numpy()
    ax.scatter(x, y, s=14, alpha=0.6, linewidths=0)
    for k in np.argsort(-np.abs(y))[:_LABELLED]:
        label = _plotting.plain(f"row {values.index[k]}")
        ax.annotate(
            label, (x[k], y[k]), (-5, 0), textcoords="offset points", ha="right", va="center"
        )
    return ax


def plot_weights(results: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw :func:`weights` against time, naming the three heaviest rows.

    Parameters
    ----------
    results : IPCWResults or RegularizedResults
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = weights(results)
    ax = _plotting.axes(ax, specification_of(results).data.labels["time"], "Weight of each event")
    return _scatter(ax, table["time"], table["weight"])


def influence(results: Any) -> pd.DataFrame:
    """Return how much each subject moves each coefficient: about the fit less the fit without it.

    This is the derivative in the subject's weight. It includes the subject's effect on S_C where
    ``cov_type="influence"`` is available. Otherwise it holds B* fixed, which still finds those
    who matter most; ``attrs["through_censoring"]`` says which.

    Parameters
    ----------
    results : IPCWResults

    Returns
    -------
    pandas.DataFrame
        A row for each row used, standing for one subject, and a column for each coefficient.
    """
    fit = inspect(results)
    exact = has_closed_form(fit.spec, fit.estimator)
    values = fit.two_step.influence(exact)
    table = pd.DataFrame(values, index=fit.spec.data.index, columns=fit.spec.cure.names)
    table.attrs["through_censoring"] = exact
    return table


def _check_terms(terms: list[str], names: list[str]) -> list[str]:
    for term in terms:
        if term not in names:
            hint = f"Did you mean {match!r}?" if (match := nearest(term, names)) else ""
            raise CureError(f"{term!r} is not one of {listing(names, 12)}. {hint}")
    return terms


def plot_influence(results: Any, term: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw :func:`influence` on one coefficient against time, naming the three largest.

    Parameters
    ----------
    results : IPCWResults
    term : str, optional
        By default, the coefficient that depends most on a single subject.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = influence(results)
    term = term or (table.abs().max() / table.std()).idxmax()
    _check_terms([term], list(table))
    ax = _plotting.axes(ax, specification_of(results).data.labels["time"], f"Influence on {term}")
    ax.axhline(0, **_plotting.GUIDE)
    return _scatter(ax, specification_of(results).data.time, table[term])


def horizon_sensitivity(results: Any, horizons: Any = None, alpha: float = 0.05) -> pd.DataFrame:
    """Refit with each of several horizons.

    Each horizon is its own question, the odds of being event-free at that time. Estimates that
    settle as it grows suggest that cure is well determined.

    Parameters
    ----------
    results : IPCWResults
    horizons : array-like, optional
        By default, 20 times from the median event to the last.
    alpha : float, default 0.05

    Returns
    -------
    pandas.DataFrame
        By horizon and term: ``coef``, and ``ci_lower`` and ``ci_upper`` where the fit has a
        closed-form variance. NaN marks a horizon with no finite estimate.
    """
    inspection = inspect(results)
    spec, estimator, data = inspection.spec, inspection.estimator, inspection.spec.data
    if horizons is None:
        times = data.time[data.event]
        horizons = np.unique(np.linspace(np.median(times), times.max(), 20))
    z, tables = normal_quantile(alpha), {}
    for horizon in data.instants(horizons, "horizons"):
        coef, se = np.full((2, len(spec.cure.names)), np.nan)
        try:
            fit = finite_fit(replace(spec, horizon=horizon), estimator)
        except NoEstimateError:
            pass
        else:
            coef = fit.params
            if has_closed_form(spec, estimator):
                se = np.sqrt(np.diag(fit.covariance(data.groups)))
        columns = {"coef": coef, "ci_lower": coef - z * se, "ci_upper": coef + z * se}
        tables[horizon] = pd.DataFrame(columns, index=spec.cure.names)
    return pd.concat(tables, names=["horizon", "term"])


def plot_horizon_sensitivity(
    results: Any,
    horizons: Any = None,
    alpha: float = 0.05,
    *,
    terms: str | list[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw :func:`horizon_sensitivity`, with bands when there are at most three terms.

    Parameters
    ----------
    results, horizons, alpha
        As for :func:`horizon_sensitivity`.
    terms : str or list of str, optional
        The coefficients to draw; by default, all.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table, names = horizon_sensitivity(results, horizons, alpha), results.model.exog_names
    terms = _check_terms(names if terms is None else as_list(terms), names)
    ax = _plotting.axes(ax, "Horizon", "Coefficient")
    ax.axhline(0, **_plotting.GUIDE)
    for term in terms:
        part = table.xs(term, level="term").sort_index()
        (line,) = ax.plot(part.index, part["coef"].to_numpy(), ".-", label=_plotting.plain(term))
        if len(terms) <= 3:
            limits = part[["ci_lower", "ci_upper"]].to_numpy().T
            ax.fill_between(
                part.index.to_numpy(), *limits, color=line.get_color(), alpha=0.15, linewidth=0
            )
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
