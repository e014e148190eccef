"""Checks on the cure model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_count
from curemodels.base import CureResults, specification_of
from curemodels.diagnostics._shared import normal_quantile
from curemodels.inference import sandwich
from curemodels.ipcw import inspect, is_ipcw, weighted_view
from curemodels.report import note_below, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def calibration(results: Any, n_groups: int = 10, alpha: float = 0.05) -> pd.DataFrame:
    """Compare mean B* with the fitted probability of cure, in groups of similar probability.

    Parameters
    ----------
    results : results of any model
        For a likelihood model, B* comes from the default censoring model on the cure terms.
    n_groups : int, default 10
        Groups of about equal size. Equal probabilities stay together, so there may be fewer.
    alpha : float, default 0.05
        One minus the level of the normal intervals for mean B*. They allow for ``groups`` but
        take S_C as known, which makes them a little wide.

    Returns
    -------
    pandas.DataFrame
        For each group: ``subjects``, ``fitted``, ``observed``, ``ci_lower`` and ``ci_upper``.
        B* is not confined to [0, 1], so its mean need not be.
    """
    if not isinstance(results, CureResults):
        raise CureError(f"calibration takes the results of a fit; got {type(results).__name__}.")
    spec = specification_of(results)
    fit = inspect(results) if is_ipcw(results) else weighted_view(spec, "calibration")
    data, omega = fit.spec.data, fit.response.omega
    fitted, response = results.fittedvalues.to_numpy(), fit.response.pseudo_outcome
    _, tie = np.unique(fitted.round(12), return_inverse=True)
    mass = np.bincount(tie, data.case_weights * omega)
    middle = (np.cumsum(mass) - mass / 2) / mass.sum()
    bins = np.floor(middle * check_count("n_groups", n_groups))[tie]
    z, rows = normal_quantile(alpha), []
    for label in np.unique(bins[omega > 0]):
        share = omega * (bins == label)
        share = share / (data.case_weights @ share)
        observed = data.case_weights @ (share * response)
        variance = sandwich((share * (response - observed))[None], data)
        margin = z * np.sqrt(variance.item())
        size, expected = data.counts @ (share > 0), data.case_weights @ (share * fitted)
        rows.append([size, expected, observed, observed - margin, observed + margin])
    columns = ["subjects", "fitted", "observed", "ci_lower", "ci_upper"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="group"), columns)


def plot_calibration(
    results: Any, n_groups: int = 10, alpha: float = 0.05, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw :func:`calibration` against the line of agreement.

    Parameters
    ----------
    results, n_groups, alpha
        As for :func:`calibration`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = calibration(results, n_groups, alpha)
    ax = plotting.axes(
        ax, "Fitted probability of cure", "Observed cure, allowing for censoring", 5, 5.5
    )
    ax.plot([0, 1], [0, 1], **plotting.GUIDE)
    fitted, observed, upper = table[["fitted", "observed", "ci_upper"]].to_numpy().T
    ax.errorbar(fitted, observed, upper - observed, fmt="o", color=plotting.level_colour(0))
    if (horizon := specification_of(results).horizon) is not None:
        note_below(ax, [f"Cure means no event by time {horizon:g}."])
    return ax
