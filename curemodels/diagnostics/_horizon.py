"""What a horizon changes."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, NoEstimateError, as_list, check_number
from curemodels._findings import quietly
from curemodels._parallel import tracked
from curemodels._typing import Array
from curemodels.base import model_on, specification_of
from curemodels.diagnostics._shared import check_terms, time_label
from curemodels.inference import Sampling
from curemodels.ipcw import inspect, is_ipcw
from curemodels.mixture import RegularizedMixtureResults
from curemodels.report import plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _with_horizon(results: Any, horizon: float, alpha: float) -> Array:
    """Return IPCW's coefficients and limits (p, 3)."""
    inspection = inspect(results)
    params, cov = inspection.at_horizon(horizon)
    se = np.full(len(params), np.nan) if cov is None else np.sqrt(np.diag(cov))
    return np.c_[params, Sampling(params, se, df=inspection.spec.data.df).interval(alpha)]


def _closed_at(results: Any, horizon: float, alpha: float) -> Array:
    """Return a likelihood model's coefficients and limits (p, 3), with follow-up cut short."""
    data = specification_of(results).data
    # Under the actuarial reading, only those who leave after a time have completed its period.
    closing = horizon * (1 + 1e-6 * data.actuarial)
    time, event = np.minimum(data.time, closing), data.event & (data.time <= horizon)
    if data.lower is not None:
        raise CureError(
            "horizon_sensitivity does not take interval=, as a horizon may fall inside one.",
            "See how cure depends on the tail with diagnostics.compare_distributions().",
        )
    if data.entry is not None and (data.entry >= horizon).any():
        raise CureError(
            f"With entry=, every horizon must be after the last entry, at {data.entry.max():g}."
        )
    if not event.any():
        raise NoEstimateError
    data = replace(data, time=time, event=event)
    if isinstance(results, RegularizedMixtureResults):  # it makes its selection again
        params = results._params_for(data)
        return np.c_[params, np.full((len(params), 2), np.nan)]
    model, cov_type = model_on(results, data), "influence" if data.dependence else "nonrobust"
    fit = model.fit(cov_type="none" if specification_of(model).latency_kind == "aft" else cov_type)
    if not fit.converged:
        raise NoEstimateError
    return fit.summary_frame(alpha).reindex(columns=["coef", "ci_lower", "ci_upper"]).to_numpy()


def horizon_sensitivity(results: Any, horizons: Any = None, alpha: float = 0.05) -> pd.DataFrame:
    """Refit with each of several horizons.

    Each horizon is its own question, the odds of being event-free at that time. Estimates that
    settle as it grows suggest that cure is well determined.

    Parameters
    ----------
    results : model or results
        A penalized fit makes its selection again at each.
        A likelihood model has no horizon, and is refitted as if the study had closed then.
    horizons : array-like, optional
        By default, 20 times from the median event to the last.
    alpha : float, default 0.05

    Returns
    -------
    pandas.DataFrame
        By horizon and term: ``coef``, and ``ci_lower`` and ``ci_upper`` where the fit has a
        closed-form variance. NaN marks a horizon with no finite estimate.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, diagnostics
    >>> colon = datasets.load_colon()
    >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
    >>> table = diagnostics.horizon_sensitivity(model, [1000, 2000])
    >>> table.xs("trt[T.Lev+5FU]", level="term")["coef"].round(2).tolist()
    [0.57, 0.65]
    """
    spec, alpha = specification_of(results), check_number("alpha", alpha, 0, 1)
    data, refit = spec.data, _with_horizon if is_ipcw(results) else _closed_at
    if horizons is None:
        times = data.time[data.event]
        horizons = np.unique(np.linspace(np.median(times), times.max(), 20))
        horizons = horizons if data.entry is None else horizons[horizons > data.entry.max()]
    tables, columns = {}, ["coef", "ci_lower", "ci_upper"]
    for horizon in tracked(data.instants(horizons, "horizons"), "Horizons"):
        values = np.full((len(spec.cure.names), 3), np.nan)
        with suppress(NoEstimateError), quietly():
            values = refit(results, horizon, alpha)
        tables[horizon] = pd.DataFrame(values, spec.cure.names, columns)
    if not tables:
        raise CureError("There are no horizons to try. Give at least one, within follow-up.")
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
    spec = specification_of(results)
    terms = check_terms(spec.cure.names if terms is None else as_list(terms), spec.cure.names)
    table = horizon_sensitivity(results, horizons, alpha)
    xlabel = "Horizon" if is_ipcw(results) else "End of follow-up"
    if (unit := time_label(spec.data.labels["time"])) != "Time":
        xlabel += f" ({unit})"
    scale = "log odds of cure" if spec.link.name == "logit" else f"{spec.link.name} link"
    ax = plotting.axes(ax, xlabel, f"Coefficient ({scale})")
    ax.axhline(0, **plotting.GUIDE)
    for k, term in enumerate(terms):
        part = table.xs(term, level="term").sort_index()
        band = (part["ci_lower"], part["ci_upper"]) if len(terms) <= 3 else None
        plotting.steps(ax, part.index, part["coef"], term, band, smooth=True)
        ax.lines[-1].set(marker=plotting.level_marker(k), markersize=4)
    return plotting.legend(ax)
