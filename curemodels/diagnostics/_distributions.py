"""How much a parametric cure model depends on its distribution."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, NoEstimateError, as_list, check_choice, quietly, warn
from curemodels._typing import Array
from curemodels.base._results import specification_of
from curemodels.base._subgroups import grouping
from curemodels.diagnostics._shared import from_origin, split, survival_table
from curemodels.numerics._basis import blocks
from curemodels.parametric._distributions import DISTRIBUTIONS
from curemodels.parametric._model import ParametricCure
from curemodels.parametric._results import ParametricResults, warnings_of
from curemodels.parametric._specification import ParametricSpecification
from curemodels.report import _plotting
from curemodels.report._frames import NotedFrame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTE = (
    "cure is the fitted plateau, averaged over the subjects. AIC judges the fit within follow-up "
    "alone: where cure differs among fits with like AIC, the data do not determine it."
)


@dataclass(frozen=True)
class _Candidate:
    spec: ParametricSpecification
    #: None if there is no estimate.
    results: ParametricResults | None
    #: The opening words of the fit's first warning, or of its error.
    caveat: str


def _parametric(model: Any) -> ParametricSpecification:
    if not isinstance(spec := specification_of(model), ParametricSpecification):
        raise CureError("This takes a parametric model. Build one with cmf.parametric_cure(...).")
    return spec


def _candidate(spec: ParametricSpecification) -> _Candidate:
    with quietly():
        try:
            results = ParametricCure._from_spec(spec).fit()
        except NoEstimateError as error:
            return _Candidate(spec, None, str(error))
    messages = warnings_of(results)
    return _Candidate(spec, results, messages[0].partition(":")[0] if messages else "")


def _candidates(spec: ParametricSpecification, dists: Any, both: bool) -> dict[str, _Candidate]:
    """Fit each distribution, and return the fits by label from the lowest AIC up."""
    if dists is None:
        dists = [name for name, x in DISTRIBUTIONS.items() if x.shapes or not spec.ancillary_names]
    if not (names := [check_choice("dists", name, DISTRIBUTIONS) for name in as_list(dists)]):
        raise CureError("dists is empty. Name some distributions, or pass None for all of them.")
    forms = {" mixture": True, " non-mixture": False} if both else {"": spec.mixture}
    found = {
        name + suffix: _candidate(replace(spec, dist=name, mixture=mixture))
        for name in names
        for suffix, mixture in forms.items()
    }
    if not any(x.results for x in found.values()):
        raise NoEstimateError(next(iter(found.values())).caveat)
    aic = {label: x.results.aic if x.results else np.inf for label, x in found.items()}
    return {label: found[label] for label in sorted(aic, key=aic.__getitem__)}


def compare_distributions(
    model: Any, dists: Any = None, *, both_forms: bool = False, alpha: float = 0.05
) -> pd.DataFrame:
    """Refit a parametric model with each distribution, and compare AIC and the cure fraction.

    Parameters
    ----------
    model : ParametricCure or ParametricResults
        It gives the data, the terms, the link and the form.
    dists : list of str, optional
        By default all seven, less the exponential if there are ancillary terms.
    both_forms : bool, default False
        Fit the mixture and the non-mixture of each.
    alpha : float, default 0.05
        One minus the level of the intervals, which use closed-form errors.

    Returns
    -------
    pandas.DataFrame
        From the lowest AIC up: ``llf``, ``aic``, ``delta_aic``, ``bic`` (unless there are
        ``sample_weights``), ``cure`` as from ``cure_fraction``, its ``ci_lower`` and ``ci_upper``,
        and ``warning``, the opening words of any that the fit gave.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, diagnostics
    >>> data = datasets.load_colon()
    >>> model = cmf.parametric_cure("cure ~ nodes", data, time="time", event="status")
    >>> table = diagnostics.compare_distributions(model, ["weibull", "loglogistic"])
    >>> table["cure"].round(2).to_dict()
    {'loglogistic': 0.41, 'weibull': 0.44}
    """
    spec, rows = _parametric(model), {}
    for label, candidate in _candidates(spec, dists, both_forms).items():
        if (results := candidate.results) is None:
            rows[label] = {"warning": "No estimate"}
            continue
        row: dict[str, Any] = {"llf": results.llf, "aic": results.aic}
        if spec.data.sample_weights is None:
            row["bic"] = results.bic
        fraction = results.cure_fraction(alpha).drop("mean_se").rename({"mean": "cure"})
        rows[label] = row | fraction.to_dict() | {"warning": candidate.caveat}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="dist"))
    table.insert(2, "delta_aic", table["aic"] - table["aic"].min())
    return NotedFrame.of(table, _NOTE)


def _mean_survival(
    spec: ParametricSpecification, results: ParametricResults, rows: Array, times: Array
) -> Array:
    curves = spec.curves(np.r_[results.params, results.latency_params])
    subjects, weights = spec.fitted_subjects().take(rows), spec.data.case_weights[rows]
    total = np.zeros(len(times))
    for part in blocks(len(rows), len(times)):
        total += curves.survival(subjects.take(part), times[:, None], "population") @ weights[part]
    return total / weights.sum()


def plot_distributions(
    model: Any,
    dists: Any = None,
    *,
    both_forms: bool = False,
    by: Any = None,
    until: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Lay each distribution's survival, averaged over the subjects, over the Kaplan-Meier curve.

    With a background hazard the fitted curves are relative survival. The Kaplan-Meier curve counts
    all deaths, so it is left out.

    Parameters
    ----------
    model, dists, both_forms
        As for :func:`compare_distributions`.
    by : str or array-like, optional
        Groups, as for :func:`kaplan_meier`. Each gets its own curves.
    until : number, optional
        The end of the time axis; by default, twice the longest follow-up.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    spec = _parametric(model)
    data, last = spec.data, spec.data.time.max()
    times = np.linspace(0, 2 * last if until is None else data.instant(until, "until"), 200)
    groups = split(grouping(data, by), len(data.time), by if isinstance(by, str) else "by")
    candidates = _candidates(spec, dists, both_forms)
    least = min(x.results.aic for x in candidates.values() if x.results)
    ax = _plotting.axes(ax, data.labels["time"], spec.survival_label)
    if data.background_hazard is None:
        for k, rows in enumerate(groups.values()):
            table = survival_table(spec.outcomes.take(rows), 0.05)
            at, curve, lower, upper = from_origin(table, "survival", "ci_lower", "ci_upper")
            ax.step(at, curve, where="post", color="black", label=None if k else "Kaplan-Meier")
            ax.fill_between(at, lower, upper, step="post", color="0.9", linewidth=0)
    for k, (label, candidate) in enumerate(candidates.items()):
        if (results := candidate.results) is None:
            warn(f"The {label} fit is left out. {candidate.caveat}")
            continue
        mark = "*" if candidate.caveat else ""
        cure = results.cure_fraction()["mean"]
        name = f"{label}{mark}: AIC +{results.aic - least:.1f}, cure {cure:.2f}"
        style = "-" if candidate.spec.mixture or not both_forms else "--"
        colour = f"C{list(DISTRIBUTIONS).index(candidate.spec.dist)}"
        for j, (group, rows) in enumerate(groups.items()):
            curve = _mean_survival(candidate.spec, results, rows, times)
            ax.plot(times, curve, style, color=colour, linewidth=1, label=None if j else name)
            if by is not None and not k:
                place = (times[-1], curve[-1])
                ax.annotate(
                    _plotting.plain(group), place, (4, 0), textcoords="offset points", va="center"
                )
    ax.axvline(last, **_plotting.GUIDE, label="End of follow-up")
    ax.set(xlim=(0, times[-1]), ylim=(0, 1.02))
    warned = any(x.caveat for x in candidates.values() if x.results)
    title = "* The fit gave a warning" if warned else None
    ax.legend(frameon=False, fontsize="small", title=title, title_fontsize="small", loc="best")
    return ax
