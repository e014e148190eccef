"""The parametric models written plainly with scipy.stats, and data drawn from them."""

import numpy as np
import pandas as pd
from scipy import stats

import curemodels.formula.api as cmf
from tests.support import CDF

SHAPES = {
    "exponential": [],
    "weibull": [0.3],
    "lognormal": [-0.2],
    "loglogistic": [0.7],
    "gamma": [0.5],
    "gompertz": [0.4],
    "gengamma": [-0.3, 0.6],
}


def base(dist, location, shape=None, q=None):
    """Return SciPy's distribution for parameters on the working scale."""
    scale = np.exp(location)
    if dist == "gengamma":
        power = q / np.exp(shape)
        return stats.gengamma(q**-2, power, scale=scale * (q**2) ** (1 / power))
    return {
        "exponential": lambda: stats.expon(scale=1 / scale),
        "weibull": lambda: stats.weibull_min(np.exp(shape), scale=scale),
        "lognormal": lambda: stats.lognorm(np.exp(shape), scale=scale),
        "loglogistic": lambda: stats.fisk(np.exp(shape), scale=scale),
        "gamma": lambda: stats.gamma(np.exp(shape), scale=1 / scale),
        "gompertz": lambda: stats.gompertz(scale / shape, scale=1 / shape),
    }[dist]()


def population(params, data, time, dist="weibull", mixture=True, link="logit", ancillary=False):
    """Return survival and density for ``cure ~ x``, ``latency ~ x`` and ``ancillary ~ z``."""
    x, shapes = data["x"].to_numpy(), list(params[4:])
    if ancillary:
        slope = shapes.pop(1)
        shapes[0] = shapes[0] + slope * data["z"].to_numpy()
    cured = CDF[link](params[0] + params[1] * x)
    latency = base(dist, params[2] + params[3] * x, *shapes)
    if mixture:
        return cured + (1 - cured) * latency.sf(time), (1 - cured) * latency.pdf(time)
    survival = cured ** latency.cdf(time)
    return survival, -np.log(cured) * latency.pdf(time) * survival


def log_likelihoods(params, data, **options):
    survival, density = population(params, data, data["time"].to_numpy(), **options)
    terms = np.where(data["status"], density + data.get("expected", 0) * survival, survival)
    if "entry" in data:
        terms = terms / population(params, data, data["entry"].to_numpy(), **options)[0]
    return np.log(terms)


def draw(n, seed=0, dist="weibull", *, cure=-0.3, end=8.0, entry=False, background=False):
    """Draw from the mixture with the coefficients `cure`, 0.8; 0, 0.3; and `SHAPES`."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, n), rng.integers(2, size=n)
    when = base(dist, 0.3 * x, *SHAPES[dist]).ppf(rng.random(n))
    when[rng.random(n) < CDF["logit"](cure + 0.8 * x)] = np.inf
    data = pd.DataFrame({"x": x, "z": z})
    if background:
        data["expected"] = 0.08 * z
        when = np.minimum(when, np.where(z, rng.exponential(1 / 0.08, n), np.inf))
    leave = rng.uniform(end / 4, end, n)
    data["time"], data["status"] = np.minimum(when, leave), when <= leave
    if entry:
        data["entry"] = rng.uniform(0, 1, n) * rng.integers(2, size=n)
        data = data[data["entry"] < data["time"]].reset_index(drop=True)
    return data


def parametric(data, formula="cure ~ x", **options):
    columns = {"entry": "entry", "background_hazard": "expected"}
    present = {argument: name for argument, name in columns.items() if name in data}
    return cmf.parametric_cure(formula, data, time="time", event="status", **present, **options)


def everything(results):
    return np.r_[results.params, results.latency_params]


def errors(results):
    return np.r_[results.bse, results.latency_bse]
