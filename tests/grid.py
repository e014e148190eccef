"""Every estimator, crossed with every pair of options, on data whose truth is known.

``test_grid.py`` checks what must hold exactly, and ``benchmarks/grid.py`` the bias at large n. To
add an option, name it in `OPTIONS`, and let `draw` and `arguments` act on it.
"""

import itertools
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import curemodels
import curemodels.formula.api as cmf
from curemodels import censoring

#: The model, its own arguments, the method that fits it, and that method's arguments.
ESTIMATORS = {
    "ipcw": (cmf.cure, {}, "fit", {}),
    "augmented": (cmf.cure, {}, "fit", {"estimator": "augmented"}),
    "targeted": (cmf.cure, {}, "fit", {"estimator": "targeted"}),
    "penalized ipcw": (cmf.cure, {}, "fit_regularized", {"n_alphas": 8}),
    "cox": (cmf.mixture_cure, {}, "fit", {}),
    "aft": (cmf.mixture_cure, {"latency_model": "aft"}, "fit", {}),
    "penalized cox": (cmf.mixture_cure, {}, "fit_regularized", {"n_alphas": 4}),
    "weibull": (cmf.parametric_cure, {}, "fit", {}),
    "spline": (cmf.parametric_cure, {"dist": "spline", "df": 2}, "fit", {}),
}
#: Each option, with the word by which a refusal must name it.
OPTIONS = {
    "freq_weights": "freq_weights",
    "sample_weights": "sample_weights",
    "weights": "weights",
    "groups": "groups",
    "horizon": "horizon",
    "competing": "competing",
    "entry": "entry",
    "offset": "offset",
    "probit": "link",
    "actuarial": "actuarial",
    "strata": "censor_model",
    "life table": "background_hazard",
    "interval": "interval",
    "ancillary": "ancillary",
}
PAIRS = list(itertools.combinations(OPTIONS, 2))
HORIZON, PERIOD, VISITS, BACKGROUND = 1.5, 0.25, 0.5, 0.05
TIMES = ["time", "entry", "lower", "upper"]


def cure_chance(x, arm, known, options):
    eta = 0.2 + 0.7 * x - 0.5 * arm + ("offset" in options) * known
    return ndtr(eta) if "probit" in options else expit(eta)


def _scale(x):
    return np.exp(-0.2 * x)


def uncured_survival(time, x):
    """It is Weibull, so that hazards are proportional and time is accelerated."""
    return np.exp(-((time / _scale(x)) ** 1.5))


def _ended(rng, n, options, x, cured):
    """Return when each would have the event, and a competing one."""
    when = np.where(cured, np.inf, _scale(x) * rng.weibull(1.5, n))
    if "life table" in options:
        when = np.minimum(when, rng.exponential(1 / BACKGROUND, n))
    other = rng.exponential(8 * np.exp(0.2 * x)) if "competing" in options else np.inf
    return when, np.where(cured, other, np.inf)


def draw(rng, n, options):
    """Return a frame with every column that an option might name."""
    x, arm, known = rng.uniform(-1.5, 1.5, n), rng.integers(0, 2, n), rng.uniform(-1, 1, n)
    cured = rng.random(n) < cure_chance(x, arm, known, options)
    when, other = _ended(rng, n, options, x, cured)
    entry = rng.uniform(0, 1, n) * (rng.random(n) < 0.5) * ("entry" in options)
    if "actuarial" in options:
        entry = PERIOD * np.floor(entry / PERIOD)
    leave = np.minimum(entry + rng.exponential(9 * np.exp(-0.3 * x)), 6)
    if "interval" in options:
        leave = entry + VISITS * np.ceil((leave - entry) / VISITS)
    time = np.minimum.reduce([when, other, leave])
    event, competing = when == time, other == time
    lower = np.where(event, entry + VISITS * np.floor((time - entry) / VISITS), time)
    data = pd.DataFrame(
        {
            "time": PERIOD * np.ceil(time / PERIOD) if "actuarial" in options else time,
            "event": event,
            "competing": competing,
            "entry": entry,
            "lower": lower,
            "upper": np.where(event, lower + VISITS, np.nan),
            "x": x,
            "arm": arm,
            "known": known,
            "age": 60.0,
            "site": rng.integers(0, 120, n),
            "count": rng.integers(1, 3, n),
            "omega": 1 + arm / 2,
            # Half of those without an event are sampled.
            "w": np.where(event, 1.0, 2.0),
        }
    )
    sampled = event | (rng.random(n) < 0.5) | ("sample_weights" not in options)
    return data[sampled & (time > entry)]


@cache
def _life_table():
    rates = pd.DataFrame({"age": np.arange(111), "hazard": BACKGROUND})
    return curemodels.LifeTable(rates, hazard="hazard")


def arguments(estimator, options, unit=1):
    """Return the model's keywords, for times that have been multiplied by `unit`."""
    given = {
        "freq_weights": {"freq_weights": "count"},
        "sample_weights": {"sample_weights": "w"},
        "weights": {"weights": "omega"},
        "groups": {"groups": "site"},
        "horizon": {"horizon": HORIZON * unit},
        "competing": {"competing": "competing"},
        "entry": {"entry": "entry"},
        "offset": {"offset": "known"},
        "probit": {"link": "probit"},
        "actuarial": {"actuarial": True}
        | ({"baseline": "discrete"} if "cox" in estimator else {}),
        "strata": {"censor_model": censoring.Cox(strata="arm")},
        "life table": {"background_hazard": _life_table().match(age="age", per_year=unit)},
        "interval": {"interval": ("lower", "upper")},
        "ancillary": {"ancillary": "arm"},
    }
    outcome = {} if "interval" in options else {"time": "time", "event": "event"}
    return outcome | {name: x for option in options for name, x in given[option].items()}


def fit(estimator, data, options, unit=1, **how):
    """Fit a cell. `how` is for a fit that is not penalized."""
    build, own, method, settings = ESTIMATORS[estimator]
    model = build("cure ~ x + arm", data, **own, **arguments(estimator, options, unit))
    return getattr(model, method)(**settings, **(how if method == "fit" else {}))
