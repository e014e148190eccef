"""The chance of cure against one variable, with no model for either."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, as_list, check_number
from curemodels._findings import Finding, MisfitWarning, warn
from curemodels._typing import Array
from curemodels.base import CureResults, specification_of
from curemodels.checks import ProductLimit
from curemodels.diagnostics._cure import judge_own
from curemodels.diagnostics._shared import check_terms, critical_value
from curemodels.frames import Sample
from curemodels.inference import sandwich
from curemodels.metrics import check_cure_is_seen, mid_ranks
from curemodels.prediction import Population, Subjects
from curemodels.report import note_below, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _CHECKED_POINTS, _BINS = 50, 10, 400
#: The share of subjects at each end who lie beyond the default points.
_TAIL = 0.025
#: The best bandwidth for the estimate leaves a bias that its limits do not allow for.
_UNDERSMOOTHING = 0.6
#: A bias matters from this size, if it is also half a standard error.
_LEAST_BIAS = 0.03


def _kernel(distance: Array, bandwidth: float) -> Array:
    return np.maximum(1 - (distance / bandwidth) ** 2, 0)


def _variable(res: CureResults, term: str | None) -> pd.Series:
    """Return the value of `term` for each row, named for an axis."""
    spec = specification_of(res)
    if term is None:
        values = pd.Series(
            Subjects.of(spec).cure_predictor(res.params.to_numpy()), name="Fitted predictor"
        )
    else:
        designs = spec.designs.values()
        known = {name: x for d in designs for name, x in zip(d.names, d.matrix.T, strict=True)}
        known |= {name: x for d in designs for name, x in d.variables.items()}
        values = pd.Series(known[check_terms([str(term)], list(known))[0]], name=term)
    if values.dtype.kind not in "biuf" or values.nunique() < 2:
        raise CureError(
            f"cure_curve needs a number that varies, and {values.name!r} is not one. For levels, "
            "or for all subjects together, use diagnostics.kaplan_meier()."
        )
    return values.astype(float)


class _Beran:
    """A fit's subjects along one variable. In order of time, each window is quick to sort."""

    def __init__(self, res: CureResults, x: Array) -> None:
        spec = specification_of(res)
        data, starters = spec.data, np.ones(len(x))
        if data.entry is not None:
            # The curve describes those who started, so a mean beside it must too.
            starters = Population.of(spec, starters).multipliers(res._curves())
        weights = data.weighted(data.omega)
        self._rows = rows = np.flatnonzero(weights)[np.argsort(data.time[weights > 0])]
        self._data = replace(data, event=spec.counted, sample_weights=weights).take(rows)
        self._x, self._weights, self._starters = x[rows], weights[rows], starters[rows]
        self._ranks = mid_ranks(self._x, self._data.case_weights)
        self._inner = np.abs(self._ranks - 0.5) <= 0.5 - _TAIL

    def points(self, size: int) -> Array:
        """Return each value if there are at most `size`, or so many that span the most."""
        values, inner = np.unique(self._x), self._x[self._inner]
        if len(values) <= size:
            return values
        return np.unique(np.linspace(inner.min(), inner.max(), size))

    def bandwidth(self) -> float:
        """Predict each subject's pseudo-value of cure from the others', and take the least error.

        The subjects are put in bins, so the cost grows only as their number does.
        """
        x, own, weights = self._x, self._weights, self._data.case_weights
        pseudo = weights.sum() * ProductLimit(self._data).influence()
        _, bins = np.unique(np.floor(_BINS * self._ranks), return_inverse=True)
        mass, total = np.bincount(bins, weights), np.bincount(bins, weights * pseudo)
        centres = np.bincount(bins, weights * x) / mass

        def error(bandwidth: float) -> float:
            kernel = _kernel(centres[:, None] - centres, bandwidth)
            others = (kernel @ mass)[bins] - own
            others[others < 1e-9 * own] = np.inf
            fitted = ((kernel @ total)[bins] - own * pseudo) / others
            return float((weights * self._inner) @ (pseudo - fitted) ** 2)

        span = np.ptp(x[self._inner]) or np.ptp(x)
        return _UNDERSMOOTHING * float(min(span * np.geomspace(1 / 40, 1, 30), key=error))

    def table(self, points: Any, bandwidth: float, alpha: float, fitted: Array) -> pd.DataFrame:
        """Return the estimate at each point, and the mean there of the rows' `fitted` values."""
        found, fitted = np.full((len(points), 5), np.nan), fitted[self._rows]
        for k, point in enumerate(points):
            kernel = self._weights * _kernel(self._x - point, bandwidth)
            if (near := np.flatnonzero(kernel)).size:
                window = replace(self._data, sample_weights=kernel).take(near)
                found[k, :4] = _plateau(window, alpha)
                shares = window.case_weights * self._starters[near]
                found[k, 4] = np.average(fitted[near], weights=shares)
        return pd.DataFrame(found, points, ["mean", "ci_lower", "ci_upper", "se", "fitted"])


def _plateau(window: Sample, alpha: float) -> list[float]:
    """Return where a window's curve ends, Wilson's limits for that, and its standard error."""
    table = ProductLimit(window)
    cure = float(np.clip(table.survival[-1], 0, 1))
    if window.groups is not None:
        window = replace(window, groups=np.unique(window.groups, return_inverse=True)[1])
        if not window.df:
            return [cure, np.nan, np.nan, np.nan]
    z = critical_value(alpha, window.df)
    variance = sandwich(table.influence()[None], window).item()
    # The number of uncensored subjects who would give that variance or, if it is zero, Kish's.
    size = window.case_weights.sum() ** 2 / window.squared_weights.sum()
    if variance > 1e-20:
        size = cure * (1 - cure) / variance
    centre, margin = size * cure + z**2 / 2, z * np.sqrt(size * cure * (1 - cure) + z**2 / 4)
    return [cure, *np.array([centre - margin, centre + margin]) / (size + z**2), np.sqrt(variance)]


def _check_censoring(res: CureResults, beran: _Beran, bandwidth: float, name: Any) -> None:
    """Warn if weights for censoring on all of the fit's terms give another curve."""
    try:
        cured = judge_own(res, "cure_curve").labels.cured
    except CureError:  # as with entry=, where there are no such weights
        return
    table = beran.table(beran.points(_CHECKED_POINTS), bandwidth, 0.05, cured)
    shift = (table["fitted"] - table["mean"]).mean()
    if abs(shift) > max(_LEAST_BIAS, table["se"].mean() / 2):
        cause = (
            f"The curve assumes that censoring depends on {name!r} alone, and weighting on all "
            f"the terms moves it by {shift:+.2f}."
        )
        remedy = "Judge the fit by diagnostics.calibration()."
        warn(Finding(MisfitWarning, "censoring model", cause, remedy))


def cure_curve(
    res: CureResults,
    term: str | None = None,
    *,
    at: Any = None,
    bandwidth: float | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    r"""Estimate the chance of cure against one variable, without assuming its form.

    At each point x, this is the value at the last event (or at the fit's horizon) of Beran's
    curve: Kaplan-Meier's, with the weights ``max(0, 1 - ((x_i - x) / bandwidth)**2)``. Censoring
    must be independent of the event given that variable alone; a warning says where the fit's
    other terms show that it is not.

    Parameters
    ----------
    res : results of any model
        Its weights, groups, entry times and competing events are allowed for. Fits with
        ``background_hazard``, ``interval`` or ``cure=False`` are refused.
    term : str, optional
        A numeric variable of any of its formulas, or a column of a design. By default the fitted
        linear predictor, along which the curve estimates the link.
    at : array-like, optional
        By default, 50 points that span the middle 95% of subjects, or each value if they are few.
    bandwidth : float, optional
        Half the kernel's width. By default 0.6 of the one that does best in leave-one-out
        cross-validation, as a narrower one has less bias for the limits to miss.
    alpha : float, default 0.05
        One minus the level of the pointwise limits. They are Wilson's, with the infinitesimal
        jackknife's variance, and take the variable and the bandwidth as given.

    Returns
    -------
    pandas.DataFrame
        Indexed by `at`: ``mean``, ``ci_lower``, ``ci_upper``, and ``fitted``, the model's chances
        of cure averaged with the same weights. NaN where nobody is within a bandwidth.
        ``attrs["bandwidth"]`` holds that.

    Notes
    -----
    This is a nonparametric estimate of the incidence. With :math:`\tau` the last event or the
    horizon, and without competing events,

    .. math:: \pi(x) = \prod_{t_k \le \tau} \left( 1 - \frac{d_k(x)}{n_k(x)} \right),

    where :math:`d_k(x)` sums the kernel weights of the events at :math:`t_k`, and :math:`n_k(x)`
    of those at risk.

    References
    ----------
    - Beran, R. (1981). *Nonparametric regression with randomly censored survival data*. Technical
      report, University of California, Berkeley.
    - Wilson, E. B. (1927). Probable inference, the law of succession, and statistical inference.
      *Journal of the American Statistical Association*, 22, 209-212.
    - Xu, J. and Peng, Y. (2014). Nonparametric cure rate estimation with covariates. *The Canadian
      Journal of Statistics*, 42, 1-17.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, diagnostics
    >>> model = cmf.cure("cure ~ age", datasets.load_colon(), time="time", event="status")
    >>> res = model.fit(cov_type="none")
    >>> diagnostics.cure_curve(res, "age", at=[50, 70], bandwidth=10)["mean"].round(3).tolist()
    [0.471, 0.402]
    """
    if not isinstance(res, CureResults):
        raise CureError(f"cure_curve takes the results of a fit; got {type(res).__name__}.")
    spec, alpha = specification_of(res), check_number("alpha", alpha, 0, 1)
    check_cure_is_seen(spec, "cure_curve")
    variable = _variable(res, term)
    beran = _Beran(res, variable.to_numpy())
    bandwidth = beran.bandwidth() if bandwidth is None else check_number("bandwidth", bandwidth)
    at = beran.points(_POINTS) if at is None else as_list(at)
    points = pd.Index(
        [check_number("Each point in at", x, -np.inf) for x in at], name=variable.name
    )
    table = beran.table(points, bandwidth, alpha, res.fittedvalues.to_numpy()).drop(columns="se")
    _check_censoring(res, beran, bandwidth, variable.name)
    table.attrs["bandwidth"] = bandwidth
    return table


def plot_cure_curve(
    res: CureResults,
    term: str | None = None,
    *,
    at: Any = None,
    bandwidth: float | None = None,
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw :func:`cure_curve` and its limits, beside the fitted model's curve.

    Parameters
    ----------
    res, term, at, bandwidth, alpha
        As for :func:`cure_curve`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = cure_curve(res, term, at=at, bandwidth=bandwidth, alpha=alpha).sort_index()
    ax = plotting.axes(ax, table.index.name, "Probability of cure")
    band = table["ci_lower"], table["ci_upper"]
    plotting.steps(ax, table.index, table["mean"], "Nonparametric", band, smooth=True)
    plotting.steps(ax, table.index, table["fitted"], "Fitted model", smooth=True)
    ax.set_ylim(0, 1.02)
    notes = [
        f"Both curves are smoothed with a bandwidth of {table.attrs['bandwidth']:.3g}. The band "
        f"holds pointwise {100 * (1 - alpha):g}% limits."
    ]
    if (horizon := specification_of(res).horizon) is not None:
        notes.append(f"Cure means no event by time {horizon:g}.")
    note_below(ax, notes)
    return plotting.legend(ax)
