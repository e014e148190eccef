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
from curemodels.parametric._likelihood import ParametricObjective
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

_REMEDY = (
    "Rely on survival within follow-up, and see how cure depends on the tail with "
    "diagnostics.compare_distributions()."
)


def identification_findings(spec: ParametricSpecification, fit: ParametricFit) -> list[Finding]:
    """Return the reasons to doubt that the data determine cure."""
    improper = improper_findings(spec, fit.params)
    if not fit.finite:
        cause, remedy = _no_maximum(spec, fit)
        if fit.ends.finite.any():
            remedy += (
                " fit(allow_limit=False) gives a local maximum at finite coefficients, whose "
                f"log-likelihood is {fit.without_limits().shortfall:.2g} lower."
            )
        return [Finding(InferenceWarning, "estimate", cause, remedy), *improper]
    if fit.shortfall:
        cause = (
            "Cure is not identified: this is only a local maximum, and the log-likelihood is "
            f"{fit.shortfall:.2g} higher in a limit, which fit() gives. Intervals may be "
            "too narrow."
        )
        return [Finding(InferenceWarning, "estimate", cause), *improper]
    findings = [Finding.passing("estimate", "The likelihood has a maximum."), *improper]
    findings += _flat(spec, fit) or _extrapolated(spec, fit)
    return findings + (_unseen_start(spec, fit) or late_subgroup(spec))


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
        f"The {spec.distribution.title} distribution is improper: its shape is negative{whom}, so "
        "some of the uncured never have the event either. The probability of cure and its "
        "coefficients are then not the whole plateau, which is higher by "
        f"{_mean(spec, lift):.2g} on average and by {lift.max():.2g} at most."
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
        f"The values shown for {listing(_unsettled_names(spec, fit), 12)} are where the search "
        "stopped, and their errors and tests mean nothing"
    )
    if not (cure_moves and (none or certain)):
        return (
            "The model is not identified: the likelihood is flat, or keeps rising, as some "
            f"coefficients move. {arbitrary}.",
            "Use fewer terms, or another distribution.",
        )
    remedy = _REMEDY
    if not certain and spec.data.event[cured < _DRIFTED].all():
        remedy = "All of those had the event. Merge their level with another, or drop the term."
        if none == 1 and (lone := misspelt_level(spec)):
            return f"{lone} Cure has no finite estimate with it. {arbitrary}.", ""
    if (cured < _DRIFTED).all():
        drift = "the cure fraction drifts to zero, so a model without cure fits best"
    else:
        sizes = {"zero": none, "one": certain}
        ends = " and ".join(f"to {end} for {size:g}" for end, size in sizes.items() if size)
        drift = f"its probability drifts {ends} of the {spec.nobs:g} subjects"
    return (
        f"Cure is not identified: {drift}. {arbitrary}; the curves and the log-likelihood are "
        "those of the limit.",
        remedy,
    )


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
    cured = link.probability(likelihood.predictors(fit.unknowns)[0])
    lowered = _LITTLE_CURE * np.array([cured, np.full_like(cured, shares @ cured)])
    held = link.predictor(np.maximum(lowered, 1e-12)) * shares @ likelihood.bases[0].columns.T
    objective = ParametricObjective(likelihood, np.array([shares, shares]), held)
    starts = np.array([fit.unknowns, plain_starts(likelihood)[-1]])[:, cure.stop :]
    values = objective.at(maximize(objective, starts).params).value
    loss = (fit.ends.value[0] - np.nan_to_num(values, nan=-np.inf).max()) * likelihood.total
    if loss >= _FLAT_LOSS:
        return []
    cause = (
        f"Cure is poorly identified: the likelihood is nearly flat from the estimated fraction, "
        f"{shares @ cured:.2g}, down to almost none, where it is only {max(loss, 0):.2f} lower. "
        "The data do not show that anyone is cured, and intervals may be too narrow."
    )
    return [Finding(InferenceWarning, "identification", cause, _REMEDY)]


def _extrapolated(spec: ParametricSpecification, fit: ParametricFit) -> list[Finding]:
    curves, subjects, end = fit.curves(), Subjects.of(spec), spec.data.time.max()
    plateau = curves.survival(subjects, np.inf)
    waiting = curves.survival(subjects, end) - plateau
    if (share := _mean(spec, waiting) / _mean(spec, 1 - plateau)) <= _OUTLASTING:
        return []
    cause = (
        f"The plateau is extrapolated: by this fit, {share:.0%} of the uncured are still without "
        f"the event when follow-up ends, at {end:g}. The cure fraction rests on the tail of the "
        f"{spec.distribution.title} distribution, and may be far off either way."
    )
    return [Finding(FollowUpWarning, "extrapolation", cause, _REMEDY)]


def _unseen_start(spec: ParametricSpecification, fit: ParametricFit) -> list[Finding]:
    if (entry := spec.data.entry) is None:
        return []
    start = float(weighted_quantile(entry, spec.data.counts, min(_ENTERED / spec.nobs, 0.5)))
    curves, subjects = fit.curves(), Subjects.of(spec)
    early = 1 - curves.survival(subjects, start)
    if (
        share := _mean(spec, early) / _mean(spec, 1 - curves.survival(subjects, np.inf))
    ) <= _OUTLASTING:
        return []
    cause = (
        f"Early events are extrapolated: hardly anyone enters before {start:g}, yet by this fit "
        f"{share:.0%} of the uncured have had the event by then. Cure from time 0 rests on the "
        f"shape of the {spec.distribution.title} distribution, and may be far off either way."
    )
    remedy = (
        f"predict(newdata, conditional_after={start:g}) gives cure among those event-free then."
    )
    return [Finding(FollowUpWarning, "delayed entry", cause, remedy)]


def time_findings(data: Sample) -> list[Finding]:
    """Return warnings of times that are zero, coarse, or in another unit than the background."""
    findings, name, event = [], data.labels["time"], data.event
    if (unseen := data.time == 0).any():
        cause = (
            f"Some times are zero: {name!r} is zero for {data.counts @ unseen:g} censored "
            f"subject(s), in rows {listing(data.index[unseen])}. They carry no information, and "
            "are counted but change no estimate."
        )
        findings.append(Finding(DataWarning, "zero times", cause, "Leave them out with subset=."))
    ties = np.bincount(np.unique(data.time[event], return_inverse=True)[1], data.counts[event])
    if ties.max() > max(_COARSE * ties.sum(), _FEW_TIED):
        cause = (
            f"Event times are coarse: {ties.max() / ties.sum():.0%} of them share one value, yet "
            "this model takes them as exact, which biases its shape."
        )
        remedy = (
            "If they mark the ends of periods, use the midpoints, or cmf.mixture_cure with "
            "baseline='discrete'."
        )
        findings.append(Finding(MisfitWarning, "tied times", cause, remedy))
    return findings + _background_findings(data)


def _background_findings(data: Sample) -> list[Finding]:
    if data.background_hazard is None:
        return []
    faults, time, name = [], data.labels["time"], data.labels["background_hazard"]
    if missing := data.dropped.get(name):
        cause = (
            f"The background hazard is missing for {missing} row(s), which were dropped. It "
            "is read at each subject's own time, so if the life table ran out these are the "
            "longest survivors, and cure is understated."
        )
        faults.append((cause, f"Fill in {name!r} from the table's last age and year."))
    exposure = data.time if data.entry is None else data.time - data.entry
    expected = data.case_weights @ (data.background_hazard * exposure)
    if expected > _TOO_MANY * (seen := data.case_weights @ data.event):
        cause = (
            f"The background hazard looks too high: {name!r} alone implies about "
            f"{expected:,.0f} events, and there are {seen:,.0f}."
        )
        remedy = "divide a yearly hazard by 365.25 if times are in days"
        faults.append((cause, f"It must be per unit of {time!r}: {remedy}."))
    elif 0 < expected < _TOO_FEW * seen:
        cause = (
            f"The background hazard looks too low: {name!r} implies about {expected:.2g} of the "
            f"{seen:,.0f} events, so survival is in effect from all causes."
        )
        remedy = "multiply a daily hazard by 365.25 if times are in years"
        faults.append((cause, f"It must be per unit of {time!r}: {remedy}."))
    return [Finding(DataWarning, "background hazard", *fault) for fault in faults]
