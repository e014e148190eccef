"""Whether predicted chances of cure come true."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_count, listing
from curemodels._findings import warn
from curemodels.base import CureResults, findings_of, specification_of
from curemodels.diagnostics._shared import critical_value
from curemodels.formula import explaining_habits
from curemodels.inference import sandwich
from curemodels.ipcw import inspect, is_ipcw
from curemodels.metrics import Judged, Labels, judge, mid_ranks, of_test_data, own_labels
from curemodels.report import note_below, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def judge_own(results: CureResults, purpose: str) -> Judged:
    """Return a fit's own subjects, with any doubts of their weights that it has not given."""
    spec, fitted = specification_of(results), results.fittedvalues.to_numpy()
    if not is_ipcw(results):
        labels, findings = own_labels(results, purpose)
        given = {finding.code for finding in findings_of(results)}
        return Judged(fitted, spec, labels, [x for x in findings if x.code not in given])
    data, response = spec.data, inspect(results).response
    labels = Labels(response.pseudo_outcome, data.counts, data.weighted(response.omega))
    return Judged(fitted, spec, labels, [])


def _by_group(judged: Judged, n_groups: int, z: float) -> pd.DataFrame:
    data, mass, cured, rows = judged.spec.data, judged.labels.mass, judged.labels.cured, []
    bins = np.floor(mid_ranks(judged.predicted, mass) * n_groups)
    for label in np.unique(bins[mass > 0]):
        share = mass * (bins == label)
        share /= share.sum()
        observed = share @ cured
        influence = share / data.case_weights * (cured - observed)
        margin = z * np.sqrt(sandwich(influence[None], data).item())
        size, expected = data.counts @ (share > 0), share @ judged.predicted
        rows.append([size, expected, observed, observed - margin, observed + margin])
    columns = ["subjects", "fitted", "observed", "ci_lower", "ci_upper"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="group"), columns)


@explaining_habits
def calibration(
    results: Any,
    n_groups: int = 10,
    alpha: float = 0.05,
    *,
    data: Any = None,
    time: Any = None,
    event: Any = None,
    competing: Any = None,
    freq_weights: Any = None,
    sample_weights: Any = None,
    weights: Any = None,
    groups: Any = None,
    censor: str | None = None,
    censor_model: Any = None,
    horizon: Any = None,
) -> pd.DataFrame:
    r"""Compare mean B* with the predicted probability of cure, in groups of similar probability.

    Parameters
    ----------
    results : results of any model, or array-like
        For a likelihood model, B* comes from the default censoring model on all of its terms.
        With `data`, this may be chances of cure from anywhere, one for each row.
    n_groups : int, default 10
        Groups of about equal size. Equal probabilities stay together, so there may be fewer.
    alpha : float, default 0.05
        One minus the level of the normal intervals for mean B*. They allow for ``groups`` but
        take S_C as known, which makes them a little wide.
    data : DataFrame or dict, optional
        Held-out data, to which a censoring model is fitted. By default, the rows of the fit.
    time, event, competing, freq_weights, sample_weights, weights, groups
        Columns of `data`, as for :func:`curemodels.metrics.brier_score`.
    censor, censor_model, horizon
        With `data`, as for :func:`curemodels.metrics.brier_score`.

    Returns
    -------
    pandas.DataFrame
        For each group: ``subjects``, ``fitted``, ``observed``, ``ci_lower`` and ``ci_upper``.
        B* is not confined to [0, 1], so its mean need not be. ``attrs["horizon"]`` holds the time
        at which cure was judged, if there is one.

    Notes
    -----
    In a group :math:`G`, with weights :math:`c` and predictions :math:`\pi`,

    .. math::

       \text{observed} = \frac{\sum_{i \in G} c_i B_i^*}{\sum_{i \in G} c_i}, \qquad
       \text{fitted} = \frac{\sum_{i \in G} c_i \pi_i}{\sum_{i \in G} c_i}.

    :math:`B^*` is the synthetic indicator of :class:`~curemodels.IPCWCure`, whose mean is the true
    chance of cure. On its own rows, a doubly robust fit uses its pseudo-outcome.

    References
    ----------
    - Burke, K. and Patilea, V. (2020). A likelihood-based approach for cure regression models.
      Preprint at arXiv:1812.05334.
    - Gerds, T. A., Andersen, P. K. and Kattan, M. W. (2014). Calibration plots for risk prediction
      models in the presence of competing risks. *Statistics in Medicine*, 33, 3191-3203.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, diagnostics
    >>> colon, outcome = datasets.load_colon(), {"time": "time", "event": "status"}
    >>> res = cmf.cure("cure ~ nodes", colon[::2], horizon=1825, **outcome).fit(cov_type="none")
    >>> diagnostics.calibration(res, data=colon[1::2], **outcome).round(2)
           subjects  fitted  observed  ci_lower  ci_upper
    group
    1         132.0    0.30      0.25      0.17      0.32
    2         332.0    0.56      0.57      0.52      0.63
    """
    given = dict(locals())
    n_groups, z = check_count("n_groups", n_groups), critical_value(alpha)
    keywords = [x for x in given if x not in ("results", "n_groups", "alpha")]
    if data is not None:
        judged = judge("calibration", results, given)
    elif not isinstance(results, CureResults):
        raise CureError(
            f"calibration takes the results of a fit; got {type(results).__name__}. Call fit() "
            "first or, for an array of predictions, pass data=, time= and event=."
        )
    elif unused := [name for name in keywords if given[name] is not None]:
        raise CureError(f"{listing(unused)} can be given only with data=. Pass that too.")
    else:
        judged = judge_own(results, "calibration")
        warn(*of_test_data(judged.findings))
    table = _by_group(judged, n_groups, z)
    table.attrs["horizon"] = judged.spec.horizon
    return table


def plot_calibration(
    results: Any,
    n_groups: int = 10,
    alpha: float = 0.05,
    *,
    ax: "Axes | None" = None,
    **held_out: Any,
) -> "Axes":
    """Draw :func:`calibration` against the line of agreement.

    Parameters
    ----------
    results, n_groups, alpha
        As for :func:`calibration`.
    ax : matplotlib.axes.Axes, optional
    **held_out
        ``data``, ``time``, ``event`` and the other keywords of :func:`calibration`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = calibration(results, n_groups, alpha, **held_out)
    ax = plotting.axes(
        ax, "Fitted probability of cure", "Observed cure, allowing for censoring", 5, 5.5
    )
    ax.plot([0, 1], [0, 1], **plotting.GUIDE)
    fitted, observed, upper = table[["fitted", "observed", "ci_upper"]].to_numpy().T
    ax.errorbar(fitted, observed, upper - observed, fmt="o", color=plotting.level_colour(0))
    if (horizon := table.attrs["horizon"]) is not None:
        note_below(ax, [f"Cure means no event by time {horizon:g}."])
    return ax
