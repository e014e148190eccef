"""Say when cure is not identified. ``benchmarks/parametric.py`` shows how often."""

from itertools import chain, compress

import numpy as np

from curemodels._errors import listing
from curemodels._findings import (
    DataWarning,
    Finding,
    FollowUpWarning,
    InferenceWarning,
    MisfitWarning,
)
from curemodels._typing import Array
from curemodels.checks import late_subgroup, misspelt_level
from curemodels.frames import Sample
from curemodels.numerics import maximize, weighted_quantile
from curemodels.parametric._fit import ParametricFit
from curemodels.parametric._likelihood import ParametricObjective, background_between
from curemodels.parametric._search import plain_starts
from curemodels.parametric._specification import ParametricSpecification
from curemodels.prediction import Subjects

#: A probability of cure this near zero or one, in a fit without a maximum, is drifting there.
_DRIFTED = 1e-3
#: The likelihood is flat if this share of the cure fraction loses less than half of the 95% point
#: of chi-squared, and so lies within the profile interval.
_LITTLE_CURE, _FLAT_LOSS = 0.05, 1.92
#: The same is not tried when the mean cure predictor has a standard error below this.
_PRECISE = 0.1
#: The share of the uncured whose events may fall outside follow-up before cure is extrapolated.
_OUTLASTING = 0.15
#: With delayed entry, observation is taken to begin once this many subjects have entered.
_ENTERED = 10
#: Times are coarse if one of them has over this share of the events, and over this many.
_COARSE, _FEW_TIED = 0.2, 10
#: A hazard that rises with age overstates the expected events, but not by this factor.
_TOO_MANY = 5
#: Below this share of the events, a background hazard is more likely a daily one against years.
_TOO_FEW = 1 / 300

_REMEDY = "Rely on survival within follow-up, and see diagnostics.compare_distributions()."


def identification_findings(spec: ParametricSpecification, fit: ParametricFit) -> list[Finding]:
    """Return the reasons to doubt that the data determine cure."""
    improper = improper_findings(spec, fit.params)
    if not fit.finite:
        return [Finding(InferenceWarning, "estimate", *_no_maximum(spec, fit)), *improper]
    if fit.shortfall:
        cause = (
            f"{_doubt(spec)}: this is only a local maximum, {fit.shortfall:.2g} below the "
            "log-likelihood of a limit, so intervals may be too narrow."
        )
        return [Finding(InferenceWarning, "estimate", cause, _REMEDY), *improper]
    findings = [Finding.passing("estimate", "The likelihood has a maximum."), *improper]
    if spec.has_cure:
        findings += _flat(spec, fit) or _extrapolated(spec, fit)
    return findings + (_unseen_start(spec, fit) or late_subgroup(spec))


def _doubt(spec: ParametricSpecification) -> str:
    """Open a warning that the data do not determine the fit."""
    if not spec.has_cure:
        return "The model is poorly identified"
    if spec.knots is None:
        return "Cure is poorly identified"
    return "The spline can trade its tail against cure"


def _mean(spec: ParametricSpecification, values: Array) -> float:
    return float(np.average(values, weights=spec.data.case_weights))


def improper_findings(
    spec: ParametricSpecification, params: Array, least: float = 0
) -> list[Finding]:
    """Return a warning if S_0 is improper, and lifts some subject's plateau by `least` or more."""
    curves, subjects = spec.curves(params), Subjects.of(spec)
    with np.errstate(all="ignore"):
        improper = np.isfinite(spec.distribution.log_limit(curves.predictors(subjects)[1:]))
    if not improper.any():
        return []
    lift = curves.survival(subjects, np.inf) - curves.cured(subjects)
    if lift.max() < least:
        return []
    whom = "" if improper.all() else f" for {spec.data.counts @ improper:g} subjects"
    cause = (
        f"The {spec.distribution.title} distribution is improper, with a negative shape{whom}, so "
        f"the plateau is above the probability of cure, by {_mean(spec, lift):.2g} on average."
    )
    remedy = "Use predict_plateau() and cure_fraction() for the whole, or another distribution."
    return [Finding(MisfitWarning, "improper distribution", cause, remedy)]


def _unsettled_names(spec: ParametricSpecification, fit: ParametricFit) -> list[str]:
    cure, location, *shapes = spec.names
    names = [*cure, *(f"{name} (latency)" for name in location), *chain(*shapes)]
    moves = np.abs(fit.unsettled_directions() @ fit.likelihood.back.T) / spec.coefficient_sizes()
    return list(compress(names, (moves > 1e-3 * moves.max(axis=1, keepdims=True)).any(axis=0)))


def _no_maximum(spec: ParametricSpecification, fit: ParametricFit) -> tuple[str, str]:
    """Return a cause and a remedy."""
    cured, counts = fit.curves().cured(Subjects.of(spec)), spec.data.counts
    none, certain = counts @ (cured < _DRIFTED), counts @ (cured > 1 - _DRIFTED)
    cure_moves = np.linalg.norm(fit.unsettled_directions()[:, fit.likelihood.parts[0]]) > 0.05
    arbitrary = (
        f"the estimates and tests of {listing(_unsettled_names(spec, fit), 6)} mean nothing"
    )
    if not (cure_moves and (none or certain)):
        fewer = "another distribution" if spec.knots is None else "a smaller df"
        cause = f"The likelihood is flat or has no maximum, so {arbitrary}."
        return cause, f"Use fewer terms, or {fewer}."
    remedy = _REMEDY
    if (cured < _DRIFTED).all():
        drift = "to zero for everyone"
        if spec.mixture:
            remedy = "Pass cure=False, which fits as well."
    else:
        sizes = {"zero": none, "one": certain}
        ends = " and ".join(f"to {end} for {size:g}" for end, size in sizes.items() if size)
        drift = f"{ends} of the {spec.nobs:g} subjects"
    if not certain and spec.data.event[cured < _DRIFTED].all():
        if none == 1 and (lone := misspelt_level(spec)):
            return lone, ""
        remedy = "All of those had the event, so merge their level with another, or drop the term."
    elif fit.ends.finite.any():
        remedy = (
            "Rely on survival within follow-up, or pass allow_limit=False to fit() for a local "
            f"maximum whose log-likelihood is {fit.without_limits().shortfall:.2g} lower."
        )
    doubt = "Cure is not identified" if spec.knots is None else _doubt(spec)
    return f"{doubt}: its probability drifts {drift}, so {arbitrary}.", remedy


@np.errstate(all="ignore")
def _flat(spec: ParametricSpecification, fit: ParametricFit) -> list[Finding]:
    """Take most of the cure away, with its effects or without, and let the latency make up."""
    likelihood, link = fit.likelihood, spec.link
    cure, shares = likelihood.parts[0], likelihood.shares
    if (
        likelihood.ones[0] @ fit.inverse_information()[cure, cure] @ likelihood.ones[0]
        < _PRECISE**2
    ):
        return []
    cured = link.probability(likelihood.predictors(fit.unknowns)[0] + likelihood.offset)
    lowered = _LITTLE_CURE * np.array([cured, np.full_like(cured, shares @ cured)])
    held = link.predictor(np.maximum(lowered, 1e-12)) * shares @ likelihood.bases[0].columns.T
    objective = ParametricObjective(likelihood, np.array([shares, shares]), held)
    starts = np.array([fit.unknowns, plain_starts(likelihood)[-1]])[:, cure.stop :]
    values = objective.at(maximize(objective, starts).params).value
    loss = (fit.ends.value[0] - np.nan_to_num(values, nan=-np.inf).max()) * likelihood.total
    if loss >= _FLAT_LOSS:
        return []
    cause = (
        f"{_doubt(spec)}: the likelihood is nearly flat from a fraction of {shares @ cured:.2g} "
        "down to almost none, so intervals may be too narrow."
    )
    return [Finding(InferenceWarning, "identification", cause, _REMEDY)]


def _extrapolated(spec: ParametricSpecification, fit: ParametricFit) -> list[Finding]:
    curves, subjects, end = fit.curves(), Subjects.of(spec), spec.data.time.max()
    plateau = curves.survival(subjects, np.inf)
    waiting = curves.survival(subjects, end) - plateau
    if (share := _mean(spec, waiting) / _mean(spec, 1 - plateau)) <= _OUTLASTING:
        return []
    doubt = "The plateau is extrapolated" if spec.knots is None else _doubt(spec)
    cause = (
        f"{doubt}: by this fit, {share:.0%} of the uncured have the event after follow-up ends, "
        f"at {end:g}, so cure may be far off."
    )
    return [Finding(FollowUpWarning, "extrapolation", cause, _REMEDY)]


def _unseen_start(spec: ParametricSpecification, fit: ParametricFit) -> list[Finding]:
    if (entry := spec.data.entry) is None:
        return []
    start = float(weighted_quantile(entry, spec.data.counts, min(_ENTERED / spec.nobs, 0.5)))
    curves, subjects = fit.curves(), Subjects.of(spec)
    early = 1 - curves.survival(subjects, start)
    share = _mean(spec, early) / _mean(spec, 1 - curves.survival(subjects, np.inf))
    if share <= _OUTLASTING:
        return []
    cause = (
        f"Early events are extrapolated: by this fit {share:.0%} of them come before {start:g}, "
        "when hardly anyone has entered, so estimates from time 0 may be far off."
    )
    method = "predict" if spec.has_cure else "predict_survival"
    remedy = f"Use {method}(newdata, conditional_after={start:g}), for those event-free then."
    return [Finding(FollowUpWarning, "delayed entry", cause, remedy)]


def time_findings(data: Sample) -> list[Finding]:
    """Return warnings of times that are zero, coarse, or in another unit than the background."""
    findings, exact = [], data.event & (data.midpoints == data.time)
    if (unseen := data.time == 0).any():
        cause = (
            f"{data.counts @ unseen:g} subject(s) are censored at time zero, in rows "
            f"{listing(data.index[unseen])}, and so carry no information."
        )
        findings.append(Finding(DataWarning, "zero times", cause, "Leave them out with subset=."))
    ties = np.bincount(np.unique(data.time[exact], return_inverse=True)[1], data.counts[exact])
    events, tied = data.counts @ data.event, ties.max(initial=0)
    if tied > max(_COARSE * events, _FEW_TIED):
        cause = (
            f"Event times are coarse: {tied / events:.0%} of them share one value, yet are taken "
            "as exact, which biases the fit."
        )
        remedy = "Give the visits or periods between which each fell, as interval=(lower, upper)."
        findings.append(Finding(MisfitWarning, "tied times", cause, remedy))
    return findings + _background_findings(data)


def _background_findings(data: Sample) -> list[Finding]:
    if data.background_hazard is None:
        return []
    start = np.zeros_like(data.time) if data.entry is None else data.entry
    expected = data.case_weights @ background_between(data, start, data.time)
    seen, name = data.case_weights @ data.event, data.labels["background_hazard"]
    if expected > _TOO_MANY * seen:
        fault, remedy = "high", "divide a yearly hazard by 365.25 if times are in days"
    elif 0 < expected < _TOO_FEW * seen:
        fault, remedy = "low", "multiply a daily hazard by 365.25 if times are in years"
    else:
        return []
    if data.matching:
        remedy = "check per_year= in match()"
    cause = (
        f"The background hazard looks too {fault}: {name!r} alone implies about "
        f"{expected:,.1f} events, and there are {seen:,.0f}."
    )
    remedy = f"It must be per unit of {data.labels['time']!r}: {remedy}."
    return [Finding(DataWarning, "background hazard", cause, remedy)]
