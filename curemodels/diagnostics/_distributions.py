"""How much a parametric cure model depends on its distribution."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, NoEstimateError, as_list, check_choice
from curemodels._findings import Finding, InferenceWarning, quietly, warn
from curemodels._parallel import tracked
from curemodels._typing import Array
from curemodels.base import findings_of, specification_of
from curemodels.checks import grouping
from curemodels.diagnostics._shared import (
    from_origin,
    panel_titles,
    split,
    survival_table,
    time_label,
)
from curemodels.parametric import (
    DISTRIBUTIONS,
    ParametricCure,
    ParametricResults,
    ParametricSpecification,
)
from curemodels.prediction import Subjects
from curemodels.report import NotedFrame, name_ends, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Events that come in two waves need about this many degrees of freedom.
_SUPPLE_DF = 8
_SUPPLE = f"spline df={_SUPPLE_DF}"
_CHOICES = [*DISTRIBUTIONS, "spline", _SUPPLE]
_NOTE = (
    "cure is the fitted plateau, averaged over the subjects. AIC judges the fit within follow-up "
    "alone: where cure differs among fits with like AIC, the data do not determine it."
)


@dataclass(frozen=True)
class _Candidate:
    dist: str
    #: "mixture", "non-mixture" or "no cure".
    form: str
    #: None if there is no estimate.
    results: ParametricResults | None
    #: The codes of the fit's warnings, or its error.
    caveat: str


def _parametric(model: Any) -> ParametricSpecification:
    if not isinstance(spec := specification_of(model), ParametricSpecification):
        raise CureError("This takes a parametric model. Build one with cmf.parametric_cure(...).")
    return spec


def _candidate(spec: ParametricSpecification, dist: str, form: str) -> _Candidate:
    spec = spec.without_cure() if form == "no cure" else replace(spec, mixture=form == "mixture")
    with quietly():
        try:
            if dist == _SUPPLE:
                spec = spec.with_distribution("spline", _SUPPLE_DF)
            elif dist != spec.dist:
                spec = spec.with_distribution(dist)
            results = ParametricCure._from_spec(spec).fit()
        except NoEstimateError as error:
            return _Candidate(dist, form, None, str(error))
    codes = dict.fromkeys(finding.code for finding in findings_of(results))
    return _Candidate(dist, form, results, ", ".join(codes))


def _forms(spec: ParametricSpecification, both_forms: bool, no_cure: bool) -> dict[str, str]:
    """Return the forms to fit, each with what it adds to a label."""
    if not spec.has_cure:
        if both_forms:
            raise CureError("both_forms needs a model with cure.", "Build it without cure=False.")
        return {"no cure": ""}
    forms = {"mixture" if spec.mixture else "non-mixture": ""}
    if both_forms:
        forms = {"mixture": " mixture", "non-mixture": " non-mixture"}
    return forms | {"no cure": " no cure"} if no_cure else forms


def _candidates(
    spec: ParametricSpecification, dists: Any, forms: dict[str, str]
) -> dict[str, _Candidate]:
    """Fit each distribution, and return the fits by label from the lowest AIC up."""
    if dists is None:
        dists = [name for name in _CHOICES if name != "exponential" or not spec.ancillary_names]
    if not (names := [check_choice("dists", name, _CHOICES) for name in as_list(dists)]):
        raise CureError("dists is empty. Name some distributions, or pass None for all of them.")
    found = {
        name + suffix: _candidate(spec, name, form)
        for name in tracked(names, "Distributions")
        for form, suffix in forms.items()
    }
    if not any(x.results for x in found.values()):
        raise NoEstimateError(next(iter(found.values())).caveat)
    aic = {label: x.results.aic if x.results else np.inf for label, x in found.items()}
    return {label: found[label] for label in sorted(aic, key=aic.__getitem__)}


def compare_distributions(
    model: Any,
    dists: Any = None,
    *,
    both_forms: bool = False,
    no_cure: bool = False,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Refit a parametric model with each distribution, and compare AIC and the cure fraction.

    Parameters
    ----------
    model : ParametricCure or ParametricResults
        It gives the data, the terms, the link and the form.
    dists : list of str, optional
        By default all, less the exponential if there are ancillary terms. ``"spline"`` has the
        model's own knots, or ``df=3``, and ``"spline df=8"`` is a more supple one.
    both_forms : bool, default False
        Fit the mixture and the non-mixture of each.
    no_cure : bool, default False
        Also fit each with ``cure=False``, in rows such as ``"weibull no cure"``.
    alpha : float, default 0.05
        One minus the level of the intervals, which use closed-form errors.

    Returns
    -------
    pandas.DataFrame
        From the lowest AIC up: ``llf``, ``aic``, ``delta_aic``, ``bic`` (unless there are
        ``sample_weights``), ``cure`` as from ``cure_fraction``, its ``ci_lower`` and ``ci_upper``,
        and ``warning``, the codes of any that the fit gave.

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
    for label, candidate in _candidates(spec, dists, _forms(spec, both_forms, no_cure)).items():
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


def _mean_survival(results: ParametricResults, rows: Array, times: Array) -> Array:
    """Return the mean of the rows' curves, given survival to the first of the times.

    With delayed entry, each subject stands also for those like it who failed before entering.
    """
    spec = _parametric(results)
    curves = spec.curves(np.r_[results.params, results.latency_params])
    subjects, weights = Subjects.of(spec).take(rows), spec.data.case_weights[rows]
    if spec.data.entry is not None:
        weights = weights / curves.survival(subjects, spec.data.entry[rows])
    total = np.array([curves.survival(subjects, time) @ weights for time in times])
    return total / total[0]


def _line_styles(candidates: dict[str, _Candidate], cure_label: str) -> dict[str, dict[str, Any]]:
    """Return each fit's colour, dashes and legend label, warning of those with no estimate."""
    least = min(x.results.aic for x in candidates.values() if x.results)
    has_forms = len({x.form for x in candidates.values()}) > 1
    styles = {}
    for label, candidate in candidates.items():
        if (results := candidate.results) is None:
            cause = f"The {label} fit is left out."
            warn(Finding(InferenceWarning, "estimate", cause, candidate.caveat))
            continue
        dist, mark = candidate.dist, "*" if candidate.caveat else ""
        k, cure = _CHOICES.index(dist), results.cure_fraction()["mean"]
        name = (
            label.replace(dist, DISTRIBUTIONS[dist].title, 1) if dist in DISTRIBUTIONS else label
        )
        by_form = {"mixture": "-", "non-mixture": "--", "no cure": ":"}[candidate.form]
        styles[label] = {
            "label": f"{name}{mark}: AIC +{results.aic - least:.1f}, {cure_label} {cure:.2f}",
            "color": plotting.level_colour(k),
            "linestyle": by_form if has_forms else ("-.", "-", "--", ":")[k % 4],
        }
    return styles


def _draw_observed(ax: "Axes", spec: ParametricSpecification, rows: Array, label: Any) -> None:
    table = survival_table(spec.data.take(rows), 0.05)
    times, curve, lower, upper = from_origin(table, "survival", "ci_lower", "ci_upper")
    plotting.steps(ax, times, curve, label, (lower, upper), colour=plotting.ink())


def plot_distributions(
    model: Any,
    dists: Any = None,
    *,
    both_forms: bool = False,
    no_cure: bool = False,
    by: Any = None,
    until: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Lay each distribution's survival, averaged over the subjects, over the Kaplan-Meier curve.

    With a background hazard the fitted curves are relative survival. The Kaplan-Meier curve counts
    all deaths, so it is left out. With ``entry``, all of a group's curves are of survival beyond
    its earliest entry. With ``interval``, Turnbull's curve takes the place of Kaplan-Meier's.

    Parameters
    ----------
    model, dists, both_forms, no_cure
        As for :func:`compare_distributions`.
    by : str or array-like, optional
        Groups, as for :func:`kaplan_meier`. Each gets a panel, unless there is an ``ax``.
    until : number, optional
        The end of the time axis; by default, twice the longest follow-up.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        The first panel; its ``figure`` has them all.
    """
    spec = _parametric(model)
    data, last = spec.data, spec.data.time.max()
    end = 2 * last if until is None else data.instant(until, "until")
    groups = split(grouping(spec, by), len(data.time), by if isinstance(by, str) else "by")
    starts = {name: 0 if data.entry is None else data.entry[x].min() for name, x in groups.items()}
    if end <= max(starts.values()):
        raise CureError(f"until must be after {max(starts.values()):g}, where the curves start.")
    candidates = _candidates(spec, dists, _forms(spec, both_forms, no_cure))
    styles = _line_styles(candidates, "cure" if len(groups) == 1 else "overall cure")
    xlabel, ylabel = time_label(data.labels["time"]), spec.survival_label
    if any(starts.values()):
        ylabel += " from the earliest entry"
    has_panels = ax is None and len(groups) > 1
    if has_panels:
        panels = plotting.panels(panel_titles(by, groups), xlabel, ylabel, 2 + len(styles) // 2)
    else:
        ax = plotting.axes(ax, xlabel, ylabel, width=9.5 if both_forms else 7.5)
        panels = [ax] * len(groups)

    ends: dict[Any, float] = {}
    observed = "Kaplan-Meier" if data.lower is None else "Turnbull"
    for k, (panel, (group, rows)) in enumerate(zip(panels, groups.items(), strict=True)):
        if data.background_hazard is None:
            _draw_observed(panel, spec, rows, None if k else observed)
        # The times are closest at the start, where the curves are steepest.
        times = starts[group] + (end - starts[group]) * np.linspace(0, 1, 200) ** 2
        for label, style in tracked(styles.items(), "Curves"):
            fit = candidates[label]
            assert fit.results is not None
            curve = _mean_survival(fit.results, rows, times)
            panel.plot(times, curve, linewidth=1.2, **(style | {"label": None} if k else style))
            ends.setdefault(group, curve[-1])
        if last < end and (has_panels or not k):
            panel.axvline(last, **plotting.GUIDE, label="End of follow-up")
    first = panels[0]
    first.set(xlim=(0, end), ylim=(0, 1.02))
    title = "* The fit gave a warning" if any(candidates[x].caveat for x in styles) else None
    if has_panels:
        return plotting.key_below_panels(first, title)
    if len(groups) > 1:
        plotting.legend(first, title)  # first, since it may narrow the axes
        name_ends(first, end, ends, dict.fromkeys(ends, plotting.ink()), left=False)
    return plotting.legend(first, title)
