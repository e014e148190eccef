"""Events that are known only to lie between two times."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, ParametricCure, diagnostics
from tests.parametric.support import SHAPES, draw, errors, everything, parametric, population
from tests.support import warns

BOUNDS = ("lower", "upper")


def visited(data, seed=0):
    """Leave a fifth of the events exact, and put the rest between visits of their own."""
    rng, event = np.random.default_rng(seed), data["status"]
    step = rng.uniform(0.3, 1, len(data))
    blurred = event & (rng.random(len(data)) < 0.8)
    before = np.floor(data["time"] / step) * step
    lower = np.maximum(before.where(blurred, data["time"]), data.get("entry", 0))
    upper = (before + step).where(blurred, data["time"]).where(event)
    return data.assign(lower=lower, upper=upper)


def model(data, formula="cure ~ x", **options):
    return cmf.parametric_cure(formula, data, **{"interval": BOUNDS} | options)


def log_likelihoods(params, data, **options):
    """Write each row's term from all-cause survival, with a constant background hazard."""
    lower, upper = data["lower"], data["upper"].fillna(data["lower"])
    (before, density), (after, _), (entered, _) = (
        population(params, data, time.to_numpy(), **options)
        for time in (lower, upper, data["entry"])
    )
    mass = before - after * np.exp(-data["expected"] * (upper - lower))
    event = np.where(lower == upper, density + data["expected"] * before, mass)
    return np.log(np.where(data["status"], event, before) / entered)


@pytest.mark.parametrize(
    ("dist", "mixture"), [*((dist, True) for dist in SHAPES), ("weibull", False)]
)
def test_every_kind_of_row_against_scipy(dist, mixture):
    data = visited(draw(900, dist=dist, entry=True, background=True))
    counts, options = 1 + np.arange(len(data)) % 3, {"dist": dist, "mixture": mixture}
    results = model(
        data, entry="entry", background_hazard="expected", freq_weights=counts, **options
    ).fit()

    def total(params):
        return counts @ log_likelihoods(params, data, **options)

    params = everything(results)
    assert results.llf == pytest.approx(total(params), abs=1e-5)
    assert_allclose(approx_fprime(params, total, centered=True), 0, atol=1e-3)
    expected = np.sqrt(np.diag(np.linalg.inv(-approx_hess(params, total))))
    assert_allclose(errors(results), expected, rtol=1e-3)


def test_a_life_table_is_followed_through_each_interval():
    data = visited(draw(900, background=True)).assign(age=lambda d: 60.3 + 10 * d["z"])
    ages = np.arange(60, 90)
    rates = 0.01 * 1.2 ** (ages - 60)
    table = curemodels.LifeTable(pd.DataFrame({"age": ages, "rate": rates}), hazard="rate")
    results = model(data, background_hazard=table.match(age="age")).fit()
    lower, upper = (data["age"] + data[bound] for bound in BOUNDS)
    before, after = (np.interp(x, ages, rates.cumsum() - rates) for x in (lower, upper))
    mean = ((after - before) / (upper - lower)).fillna(pd.Series(rates[lower.astype(int) - 60]))
    terms = log_likelihoods(everything(results), data.assign(expected=mean, entry=0.0))
    assert results.llf == pytest.approx(terms.sum())


def test_the_sandwich_with_groups():
    data = visited(draw(600)).assign(entry=0.0, expected=0.0, site=np.arange(600) // 3)
    results = model(data, groups="site").fit()
    params = everything(results)
    scores = approx_fprime(params, log_likelihoods, args=(data,), centered=True)
    bread = np.linalg.inv(approx_hess(params, lambda x: log_likelihoods(x, data).sum()))
    moves = scores.reshape(200, 3, -1).sum(axis=1) @ bread
    assert_allclose(errors(results), np.sqrt((moves**2).sum(axis=0)), rtol=0.01)


@pytest.mark.parametrize("width", [0, 1e-7])
def test_narrow_intervals_are_exact_times(width):
    data = draw(400)
    upper = (data["time"] * (1 + width)).where(data["status"], np.inf)
    exact = parametric(data, dist="gengamma").fit()
    found = model(data, dist="gengamma", interval=("time", upper)).fit()
    assert_allclose(errors(found), errors(exact), rtol=1e-4)
    widths = np.log(width * data["time"][data["status"]]).sum() if width else 0
    assert found.llf == pytest.approx(exact.llf + widths, abs=1e-3)


def test_the_remedy_for_coarse_times_removes_the_bias_of_visits():
    data = draw(4000)
    step = np.where(data["z"], 1.5, 0.25)
    last = np.floor(np.random.default_rng(1).uniform(3, 8, 4000) / step) * step
    when = draw(4000, end=1000).pipe(lambda d: d["time"].where(d["status"], np.inf))
    seen = np.minimum(np.ceil(when / step) * step, last)
    data = data.assign(time=seen, status=when <= last, upper=seen.where(when <= last))
    data["lower"] = seen - step * data["status"]
    with warns("tied times", "interval="):
        naive = parametric(data, latency="x + z").fit()
    assert naive.time_ratios().loc["z", "time_ratio"] > 1.4
    mended = model(data, latency="x + z").fit()
    assert abs(mended.latency_params["z"]) < 2 * mended.latency_bse["z"] < 0.1


def test_events_at_time_zero_can_be_left_censored():
    data = draw(2000)
    early = data["time"] < 0.1
    data["time"] = data["time"].mask(early, 0)
    with pytest.raises(CureError, match=r"left-censored with interval="):
        parametric(data)
    upper = data["time"].mask(early, 0.1).where(data["status"])
    found = model(data, interval=("time", upper)).fit()
    assert_allclose(everything(found), everything(parametric(draw(2000)).fit()), atol=0.02)


def test_bounds_in_any_form_and_a_saved_file():
    data = visited(draw(400))
    data[list(BOUNDS)] = (100 * data[list(BOUNDS)]).round()
    data = data[data["upper"] != 0]
    results, exog = model(data).fit(), np.c_[np.ones(len(data)), data["x"]]
    lower, upper = data["lower"], data["upper"]
    pairs = [
        (lower.mask(lower == 0), upper.fillna(np.inf)),
        (lower.astype("Int64"), upper.astype("Int64")),
        (pd.to_timedelta(lower, "D"), pd.to_timedelta(upper, "D")),
        (lower.tolist(), [None if np.isnan(x) else x for x in upper]),
    ]
    for pair in pairs:
        assert ParametricCure(exog=exog, interval=pair).fit().llf == pytest.approx(results.llf)
    with pytest.raises(CureError, match="missing in 'lower'"):
        model(data.assign(lower=lower.where(data["status"])), missing="raise")
    results.save(file := io.BytesIO())
    again = curemodels.load(io.BytesIO(file.getvalue())).model
    assert again.fit().llf == pytest.approx(results.llf)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"lower": 5, "upper": 4}, {}, "above the upper bound 'upper' in 1 row.*: 7"),
        ({"lower": -1}, {}, "'lower'.* is negative in 1 row.*: 7"),
        ({"upper": -np.inf}, {}, "'upper'.* is negative in 1 row.*: 7"),
        ({"lower": 0, "upper": 0}, {}, "'upper' is zero for 1 event.*rows 7"),
        ({"lower": 1, "upper": 3, "start": 2}, {"entry": "start"}, "before the entry.*rows 7"),
        ({}, {"time": "time"}, "takes the place of time="),
        ({}, {"interval": "lower"}, "must be a pair"),
        ({}, {"interval": ("lower", np.full(50, np.nan))}, "no events"),
        ({}, {"latency": "lower"}, "'lower' is the outcome"),
    ],
)
def test_bad_bounds_are_named(changes, options, message):
    data = visited(draw(50)).assign(start=0.0)
    for name, value in changes.items():
        data.loc[7, name] = value
    with pytest.raises(CureError, match=message):
        model(data, **options)


@pytest.mark.parametrize("other", [cmf.cure, cmf.mixture_cure])
def test_the_other_models_point_here(other):
    data = visited(draw(1500))
    with pytest.raises(CureError, match=r"parametric_cure.*dist='spline'"):
        other("cure ~ x", data, interval=BOUNDS)
    assert_allclose(model(data, dist="spline").fit().params, [-0.3, 0.8], atol=0.2)


def test_the_overlay_is_turnbulls_curve():
    data = visited(draw(2000))
    lines = {
        line.get_label().partition(":")[0]: line.get_xydata()
        for line in diagnostics.plot_distributions(model(data), "weibull").lines
    }
    times = [0.5, 1, 2]
    observed, fitted = (np.interp(times, *lines[name].T) for name in ("Turnbull", "Weibull"))
    # Kaplan-Meier's curve of the upper bounds is 0.1 too high.
    assert_allclose(observed, fitted, atol=0.03)
