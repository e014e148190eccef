"""Say when cure is not identified. ``benchmarks/parametric.py`` shows how often."""

import numpy as np

from curemodels._errors import listing
from curemodels._typing import Array
from curemodels.numerics._newton import maximize
from curemodels.parametric._fit import ParametricFit
from curemodels.parametric._likelihood import ParametricObjective
from curemodels.parametric._search import plain_starts
from curemodels.parametric._specification import ParametricSpecification

#: A probability of cure this near zero or one, in a fit without a maximum, is drifting there.
_DRIFTED = 1e-3
#: The likelihood is flat if this share of the cure fraction loses less than half of the 95% point
#: of chi-squared, and so lies within the profile interval.
_LITTLE_CURE, _FLAT_LOSS = 0.05, 1.92
#: The same is not tried when the mean cure predictor has a standard error below this.
_PRECISE = 0.03
#: The share of the uncured who may outlast follow-up before the plateau counts as extrapolated.
_OUTLASTING = 0.15

_REMEDY = (
    "Compare distributions with diagnostics.compare_distributions(), or use cmf.cure with a "
    "horizon within follow-up."
)


def identification_warnings(spec: ParametricSpecification, fit: ParametricFit) -> list[str]:
    """Return the reasons to doubt that the data determine cure."""
    improper = improper_warning(spec, fit.params)
    if not fit.finite:
        return [_no_maximum(spec, fit), *improper]
    return improper + (_flat(spec, fit) or _extrapolated(spec, fit))


def _mean(spec: ParametricSpecification, values: Array) -> float:
    return float(np.average(values, weights=spec.data.case_weights))


def improper_warning(spec: ParametricSpecification, params: Array, least: float = 0) -> list[str]:
    """Return a warning if S_0 is improper, and lifts some subject's plateau by `least` or more."""
    curves, subjects = spec.curves(params), spec.fitted_subjects()
    with np.errstate(all="ignore"):
        improper = np.isfinite(spec.distribution.log_limit(curves.predictors(subjects)[1:]))
    if not improper.any():
        return []
    lift = curves.plateau(subjects) - curves.cured(subjects)
    if lift.max() < least:
        return []
    whom = "" if improper.all() else f" for {spec.data.counts @ improper:g} subjects"
    return [
        f"The {spec.distribution.title} shape is negative{whom}, so the distribution is improper: "
        "some of the uncured never have the event either. The probability of cure and its "
        "coefficients are then not the whole plateau, which is higher by "
        f"{_mean(spec, lift):.2g} on average and by {lift.max():.2g} at most. Use "
        "predict_plateau() and cure_fraction() for the whole, or another distribution."
    ]


def _unsettled_names(spec: ParametricSpecification, fit: ParametricFit) -> list[str]:
    directions, likelihood, names = fit.unsettled_directions(), fit.likelihood, []
    for j, (part, basis) in enumerate(zip(likelihood.parts, likelihood.bases, strict=True)):
        own = directions[np.linalg.norm(directions[:, part], axis=1) > 0.05, part]
        moved = np.array(spec.names[j])[basis.involved(own)]
        names += [f"{name} (latency)" if j == 1 else str(name) for name in moved]
    return names


def _no_maximum(spec: ParametricSpecification, fit: ParametricFit) -> str:
    cured, counts = fit.curves().cured(spec.fitted_subjects()), spec.data.counts
    none, certain = counts @ (cured < _DRIFTED), counts @ (cured > 1 - _DRIFTED)
    cure_moves = np.linalg.norm(fit.unsettled_directions()[:, fit.likelihood.parts[0]]) > 0.05
    arbitrary = (
        f"The values shown for {listing(_unsettled_names(spec, fit))} are where the search "
        "stopped, and their errors and tests mean nothing"
    )
    if not (cure_moves and (none or certain)):
        return (
            "The model is not identified: the likelihood is flat, or keeps rising, as some "
            f"coefficients move. {arbitrary}. Use fewer terms, or another distribution."
        )
    if (cured < _DRIFTED).all():
        drift = "the cure fraction drifts to zero, so a model without cure fits best"
    else:
        sizes = {"zero": none, "one": certain}
        ends = " and ".join(f"to {end} for {size:g}" for end, size in sizes.items() if size)
        drift = f"its probability drifts {ends} of the {spec.nobs:g} subjects"
    return (
        f"Cure is not identified: {drift}. {arbitrary}; the curves and the log-likelihood are "
        f"those of the limit. {_REMEDY}"
    )


@np.errstate(all="ignore")
def _flat(spec: ParametricSpecification, fit: ParametricFit) -> list[str]:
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
    return [
        f"Cure is poorly identified: the likelihood is nearly flat from the estimated fraction, "
        f"{shares @ cured:.2g}, down to almost none, where it is only {max(loss, 0):.2f} lower. "
        f"The data do not show that anyone is cured, and intervals may be too narrow. {_REMEDY}"
    ]


def _extrapolated(spec: ParametricSpecification, fit: ParametricFit) -> list[str]:
    curves, subjects, end = fit.curves(), spec.fitted_subjects(), spec.data.time.max()
    plateau = curves.plateau(subjects)
    waiting = curves.survival(subjects, np.array([[end]]), "population")[0] - plateau
    if (share := _mean(spec, waiting) / _mean(spec, 1 - plateau)) <= _OUTLASTING:
        return []
    return [
        f"The plateau is extrapolated: by this fit, {share:.0%} of the uncured are still without "
        f"the event when follow-up ends, at {end:g}. The cure fraction rests on the tail of the "
        f"{spec.distribution.title} distribution, and may be far off either way. {_REMEDY}"
    ]


def censored_at_zero(spec: ParametricSpecification) -> list[str]:
    data = spec.data
    if not (unseen := data.time == 0).any():
        return []
    return [
        f"Column {data.labels['time']!r} is zero for {data.counts @ unseen:g} censored "
        f"subject(s), in rows {listing(data.index[unseen])}. They carry no information: they are "
        "counted, but change no estimate. Leave them out with subset=."
    ]
