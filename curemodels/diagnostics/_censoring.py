"""Checks on the censoring model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_choice
from curemodels._typing import Array
from curemodels.base import specification_of
from curemodels.censoring import (
    Cox,
    CoxEstimator,
    ProductEstimator,
    Regression,
    chi_squared,
    design_covariance,
    inverse_root,
)
from curemodels.checks import grouping
from curemodels.diagnostics._shared import (
    failure_table,
    from_origin,
    group_title,
    panel_titles,
    split,
    time_label,
)
from curemodels.ipcw import inspect
from curemodels.numerics import blocks
from curemodels.report import plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TIMES = 200


def _time_scale(transform: str, times: Array, problem: Regression, events_first: bool) -> Array:
    check_choice("transform", transform, ["km", "rank", "identity", "log"])
    if transform == "log" and not times.all():
        raise CureError("transform='log' needs censoring times above zero. Use 'km'.")
    if transform in ("identity", "log"):
        return np.log(times) if transform == "log" else times
    data = replace(problem.data, counts=problem.data.case_weights, sample_weights=None)
    weighted = replace(problem, data=data)
    table = failure_table(weighted, np.arange(len(problem.failed)), 0.05, events_first)
    places = np.searchsorted(table.index, times)
    if transform == "km":
        return 1 - np.r_[1, table["survival"]][places]
    return -(table["at_risk"] - (table["events"] + table["censored"]) / 2).to_numpy()[places]


def cox_zph(results: Any, transform: str = "km") -> pd.DataFrame:
    r"""Test the proportional hazards of a Cox censoring model, as R's ``cox.zph`` does.

    This is Grambsch and Therneau's score test of coefficients that change with time. Where the
    default turned to periods or to logistic regressions, it tests the single model that they
    replaced. Under ``sample_weights`` or ``groups`` the statistics have a Rao-Scott correction,
    which R's lack.

    Parameters
    ----------
    results : IPCWResults or RegularizedResults
    transform : {"km", "rank", "identity", "log"}, default "km"
        The scale of time on which they change.

    Returns
    -------
    pandas.DataFrame
        ``chisq``, ``df`` and ``pvalue`` for each term, and for all of them as ``GLOBAL``.

    Notes
    -----
    The alternative is :math:`\beta(t) = \beta + \gamma g(t)`, where :math:`g` is the `transform`,
    centred. The statistic for :math:`\gamma = 0` is

    .. math:: \chi^2 = U^\top V^{-1} U, \qquad U = \sum_k g(t_k) s_k,

    where :math:`s_k` sums the Schoenfeld residuals at censoring time :math:`t_k`, and :math:`V` is
    the information for :math:`\gamma`, net of :math:`\beta`. A term's test takes its own rows and
    columns.

    References
    ----------
    - Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and diagnostics based
      on weighted residuals. *Biometrika*, 81, 515-526.
    - Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency tables
      with cell proportions estimated from survey data. *Annals of Statistics*, 12, 46-60.
    """
    fit = inspect(results)
    cox, spec = fit.response.censoring.recorded, fit.spec
    if isinstance(cox, ProductEstimator):
        if spec.censor_model is not None:
            raise CureError(
                "cox_zph does not cover Cox(periods=...), whose coefficients already change with "
                "time. Use censoring_curves(), or test a fit without periods."
            )
        cox = CoxEstimator(Cox(), cox.problem)
    if not isinstance(cox, CoxEstimator) or not cox.basis.rank:
        raise CureError(
            "cox_zph needs a Cox censoring model with covariates, and some censored subjects. "
            "For another model, use censoring_curves()."
        )
    point, problem, basis = cox.point(), cox.problem, cox.basis
    deaths, size = point.objective.deaths[0], point.objective.size[0]
    scale = _time_scale(transform, cox.sets.times, problem, cox.events_first)
    scale = scale - deaths @ scale / size
    plain, mixed, square = (part[0] for part in point.informations([None, scale, scale**2]))
    adjustment = mixed @ np.linalg.pinv(plain, 1e-10, True)
    information = size * (square - adjustment @ mixed)

    # From the solver's coordinates to the design's columns, each scaled to unit length.
    kept = [j for j in range(len(problem.names)) if j not in basis.aliased]
    loadings = np.linalg.inv(basis.back[kept]).T
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    score = size * loadings @ point.weighted_score(scale)[0]
    information = loadings @ information @ loadings.T
    pairs = zip(
        point.score_residuals(loadings, scale),
        point.score_residuals(loadings @ adjustment),
        strict=True,
    )
    covariance = design_covariance(problem, (a - b for a, b in pairs), len(score), cox.order)

    design = spec.designs["censor"]
    place = {problem.names[j]: k for k, j in enumerate(kept)}
    terms = {
        term: [place[design.names[j]] for j in columns if design.names[j] in place]
        for term, columns in design.terms.items()
    }
    rows = {}
    for term, columns in (terms | {"GLOBAL": list(place.values())}).items():
        if columns:
            block = np.ix_(columns, columns)
            root = inverse_root(information[block], 1e-10 * np.abs(information[block]).max())
            robust = None if covariance is None else root @ covariance[block] @ root.T
            test = chi_squared(term, root @ score[columns], len(root), robust)
            rows[term] = {"chisq": test.statistic, "df": test.df, "pvalue": test.pvalue}
    return pd.DataFrame.from_dict(rows, orient="index")


def censoring_curves(results: Any, by: Any = None, alpha: float = 0.05) -> pd.DataFrame:
    """Compare the fitted censoring curves with Kaplan-Meier's, group by group.

    Both are left limits. The fitted curve of a group is built from its members' hazards,
    averaged over those still at risk, since that is what Kaplan-Meier estimates when censoring
    depends on covariates.

    Parameters
    ----------
    results : IPCWResults or RegularizedResults
    by : str or array-like, optional
        A variable of the model, or a label for each row.
    alpha : float, default 0.05

    Returns
    -------
    pandas.DataFrame
        By group and time, at up to 200 times: ``kaplan_meier``, its ``ci_lower`` and
        ``ci_upper``, and ``fitted``.
    """
    fit = inspect(results)
    estimator = fit.response.censoring.recorded
    problem, tables = estimator.problem, {}
    groups = split(grouping(fit.spec, by), len(problem.data.time), "by")
    events_first = getattr(estimator.model, "events_first", True)
    for name, rows in groups.items():
        time, counts = problem.data.time[rows], problem.data.case_weights[rows]
        table = failure_table(problem, rows, alpha, events_first)
        table = table[["survival", "ci_lower", "ci_upper"]].shift(fill_value=1.0)
        table = table.iloc[np.unique(np.linspace(0, len(table) - 1, _MOST_TIMES).astype(int))]
        grid = table.index.to_numpy()[:, None]
        staying, present = np.zeros((2, len(grid)))
        for block in blocks(len(rows), len(grid)):
            own = rows[block]
            strata = None if problem.strata is None else problem.strata[own]
            survival = estimator.curve.survival_before(grid, problem.exog[own], strata)
            earlier = np.vstack([np.ones(len(own)), survival[:-1]])
            at_risk = time[block] >= np.vstack([0, grid[:-1]])
            staying += (at_risk * survival / np.maximum(earlier, 1e-300)) @ counts[block]
            present += at_risk @ counts[block]
        table = table.rename(columns={"survival": "kaplan_meier"})
        tables[name] = table.assign(fitted=np.cumprod(staying / present))
    return pd.concat(tables, names=["group"])


def _draw_group(ax: "Axes", table: pd.DataFrame, label: Any, fitted_colour: Any = None) -> None:
    times, *curves = from_origin(table, "kaplan_meier", "fitted", "ci_lower", "ci_upper")
    # A left limit holds up to its time, so it is drawn from the time before.
    observed, fitted, lower, upper = (np.r_[curve[1:], curve[-1]] for curve in curves)
    colour = plotting.steps(ax, times, observed, label, (lower, upper))
    ax.step(times, fitted, "--", where="post", color=fitted_colour or colour)


def plot_censoring_curves(
    results: Any, by: Any = None, alpha: float = 0.05, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw :func:`censoring_curves`: Kaplan-Meier solid with its band, and the fit dashed.

    Parameters
    ----------
    results, by, alpha
        As for :func:`censoring_curves`.
    ax : matplotlib.axes.Axes, optional
        Draw all the groups on these axes, each in its own colour. By default, each has a panel.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel; its ``figure`` has them all.
    """
    table = censoring_curves(results, by, alpha)
    groups = {name: x.droplevel(0) for name, x in table.groupby(level=0, sort=False)}
    xlabel = time_label(specification_of(results).data.labels["time"])
    ylabel, is_single = "Chance of being uncensored", len(groups) == 1
    if ax is None and not is_single:
        panels = plotting.panels(panel_titles(by, groups), xlabel, ylabel)
    else:
        panels = [plotting.axes(ax, xlabel, ylabel)]
    first = panels[0]
    if len(panels) == len(groups):
        for panel, part in zip(panels, groups.values(), strict=True):
            _draw_group(panel, part, "Kaplan-Meier", plotting.level_colour(1))
            panel.lines[-1].set_label("Fitted")
        first.set(xlim=(0, None), ylim=(0, 1.02))
        return plotting.legend(first) if is_single else plotting.key_below_panels(first)
    for name, part in groups.items():
        _draw_group(first, part, name)
    first.plot([], [], "-", color="0.45", label="Kaplan-Meier")
    first.plot([], [], "--", color="0.45", label="Fitted")
    return plotting.probability_scale(first, group_title(by))
