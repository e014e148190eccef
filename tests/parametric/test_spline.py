"""Royston and Parmar's spline, an offset, and models without cure."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.duration.survfunc import SurvfuncRight

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, CureWarning, NoEstimateError, datasets, diagnostics
from tests.parametric.support import draw, errors, everything, parametric
from tests.support import warns

COLON = datasets.load_colon()
ROWS = {"trt": ["Obs", "Lev+5FU", "Lev"], "nodes": ["<=4", "<=4", ">4"]}


def colon(**options):
    return cmf.parametric_cure("cure ~ trt + nodes", COLON, time="time", event="status", **options)


def unwarned(model):
    """Fit a model whose warnings are not what is tested."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CureWarning)
        return model.fit()


def reloaded(results):
    results.save(file := io.BytesIO())
    return curemodels.load(io.BytesIO(file.getvalue()))


def waves(n, start=2):
    """Return early and late relapses, with few between."""
    rng = np.random.default_rng(0)
    when = np.where(rng.random(n) < 0.7, 0.5 * rng.weibull(2, n), rng.uniform(start, 4, n))
    when, leave = np.where(rng.random(n) < 0.4, np.inf, when), rng.uniform(0, 8, n)
    data = pd.DataFrame({"time": np.minimum(when, leave), "status": when <= leave})
    return data.assign(z=rng.integers(2, size=n))


def truncated_powers(time, knots):
    """Return Royston and Parmar's own basis in log time, and its derivative."""
    u, k = np.log(np.asarray(time))[:, None], np.log(knots)
    share, beyond = (k[-1] - k[1:-1]) / (k[-1] - k[0]), np.maximum(u - k, 0)

    def natural(x):
        return x[:, 1:-1] - share * x[:, :1] - (1 - share) * x[:, -1:]

    return np.c_[u**0, u, natural(beyond**3)], np.c_[0 * u, u**0, natural(3 * beyond**2)]


def test_colon_against_cure():
    # GenFlexCureModel of the R package cuRe 1.1.1, with df = 3.
    model = colon(dist="spline", latency="1")
    results = unwarned(model)
    assert_allclose(model.knots, [8, 263.332911748, 611.328781239, 2789])
    assert results.llf == pytest.approx(-4304.65335, abs=1e-3)
    assert_allclose(results.params, [-0.55461, 0.14684, 0.87658, -1.75153], atol=1e-3)
    assert_allclose(results.bse, [0.26715, 0.22721, 0.23567, 0.47912], rtol=0.01)
    survival = results.predict_survival(ROWS, 365.25 * np.array([1, 8]))
    expected = [[0.757664, 0.839692, 0.657964], [0.441981, 0.630863, 0.212404]]
    assert_allclose(survival, expected, atol=1e-4)
    assert_allclose(reloaded(results).predict_survival(ROWS, survival.index), survival)


def test_a_tail_that_trades_against_cure_is_reported():
    with warns("extrapolation", "trade its tail against cure"):
        results = colon(dist="spline").fit()
    assert results.llf == pytest.approx(-4289.20316, abs=1e-3)  # cuRe, as above
    assert results.bse["Intercept"] == pytest.approx(1.18573, rel=0.01)


def test_without_cure_against_flexsurv():
    # flexsurvspline and flexsurvreg of flexsurv 2.3.2.
    spline, weibull = (unwarned(colon(cure=False, dist=x)) for x in ("spline", "weibull"))
    assert_allclose([spline.llf, weibull.llf], [-4293.27875, -4377.05188], atol=1e-3)
    ratios = spline.hazard_ratios()["hazard_ratio"]
    assert_allclose(np.log(ratios), [-0.035229, -0.478600, 0.862847], atol=1e-4)
    assert_allclose(spline.latency_bse[1:4], [0.103726, 0.112933, 0.092402], rtol=1e-3)
    assert_allclose(weibull.latency_bse, [0.11244, 0.14153, 0.15506, 0.12917, 0.03881], rtol=1e-3)
    assert weibull.aic == pytest.approx(2 * (5 - weibull.llf))
    assert spline.compare_lr_test(weibull).df == 2


@pytest.mark.parametrize("mixture", [True, False])
def test_one_degree_of_freedom_is_the_weibull(mixture):
    data = draw(500, entry=True, background=True)
    options = {"latency": "z", "ancillary": "z", "mixture": mixture}
    spline = parametric(data, dist="spline", df=1, **options).fit()
    weibull = parametric(data, **options).fit()
    assert spline.llf == pytest.approx(weibull.llf)
    assert_allclose(spline.bse, weibull.bse, rtol=1e-5)
    assert_allclose(*(x.predict_hazard(data[:5], [0.01, 30]) for x in (spline, weibull)), 1e-4)


def test_knots_and_unit_of_time():
    data = draw(600)
    counts = 1 + data["z"]
    weighted = parametric(data, dist="spline", freq_weights=counts)
    repeated = data.loc[data.index.repeat(counts)].reset_index()
    events = np.log(repeated["time"][repeated["status"]])
    assert_allclose(np.log(weighted.knots), np.quantile(events, [0, 1 / 3, 2 / 3, 1]))
    days = repeated.assign(time=365 * repeated["time"])
    given = parametric(days, dist="spline", knots=365 * weighted.knots)
    assert_allclose(everything(given.fit()), everything(weighted.fit()), atol=1e-6)


def test_two_waves_are_followed():
    data = waves(2000)
    observed = SurvfuncRight(data["time"], data["status"])
    gaps = [
        fit.predict_survival(data[:1], observed.surv_times)[0] - observed.surv_prob
        for fit in (
            unwarned(parametric(data, "1", **x)) for x in ({"dist": "spline", "df": 8}, {})
        )
    ]
    assert gaps[0].abs().max() < 0.03 < gaps[1].abs().max()


def test_the_hazard_is_held_at_zero_where_it_would_be_negative():
    data = waves(600, start=3.5)
    knots = [0.02, 0.5, 1.3, 3, 4]
    model = parametric(data, "1", dist="spline", knots=knots, cure=False, subset=data["status"])
    events = data["time"][data["status"]]
    values, slopes = truncated_powers(events, model.knots)
    everywhere = truncated_powers(np.geomspace(*model.knots[[0, -1]], 500), model.knots)[1]

    def loss(x):
        hazards = values @ x + np.log(np.maximum(slopes @ x, 1e-9) / events)
        return np.mean(np.exp(np.minimum(values @ x, 50)) - hazards)

    free, held = (
        optimize.minimize(loss, np.eye(5)[1], method="SLSQP", constraints=x, tol=1e-12)
        for x in ([], optimize.LinearConstraint(everywhere, 0))
    )
    assert (everywhere @ free.x).min() < -0.05
    assert unwarned(model).llf == pytest.approx(-len(events) * held.fun, abs=0.2)


def test_many_rows_reach_the_maximum_that_their_counts_do():
    data = draw(1000)
    many = parametric(data.loc[data.index.repeat(25)].reset_index(), dist="spline")
    counted = parametric(data, dist="spline", freq_weights=np.full(1000, 25))
    assert_allclose(everything(unwarned(many)), everything(unwarned(counted)), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"df": 3}, "takes no df"),
        ({"dist": "spline", "df": 0}, "df must be a whole number"),
        ({"dist": "spline", "df": 2, "knots": [1, 2, 3]}, "not both"),
        ({"dist": "spline", "knots": [2, 1]}, "rising order"),
        ({"dist": "spline", "df": 500}, "smaller df"),
        ({"cure": "no"}, "True or False"),
        ({"cure": False, "offset": "x"}, "Drop offset="),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(CureError, match=message):
        parametric(draw(100), **options)


@pytest.mark.parametrize("mixture", [True, False])
def test_an_offset_is_a_coefficient_that_is_known(mixture):
    data = draw(600)
    free = parametric(data, "x + z", latency="x", mixture=mixture).fit()
    data["known"] = free.params["z"] * data["z"] + 3 * data["x"]
    results = parametric(data, offset="known", mixture=mixture).fit()
    assert results.llf == pytest.approx(free.llf)
    assert_allclose(results.params, free.params[:2] - [0, 3], atol=1e-6)
    assert_allclose(*(x.predict_survival(data[:5], [1, 9]) for x in (results, free)), 1e-6)
    assert_allclose(reloaded(results).predict(data[:5]), free.predict(data[:5]), 1e-6)


def test_no_row_or_draw_has_a_rising_curve():
    results = unwarned(parametric(waves(600, 3.5), "z", dist="spline", df=6, ancillary="z"))
    rows, times = {"z": [-50, 0, 1, 50]}, np.geomspace(1e-3, 100, 400)
    assert (results.predict_hazard(rows, times) >= 0).all(axis=None)
    draws = results.get_survival(rows, times).replicates.to_numpy()
    assert (np.diff(draws.reshape(-1, 4, 400)) <= 1e-12).all()


def test_without_cure_the_exponential_has_its_closed_form():
    data = draw(300).query("status")
    fitted = parametric(data, "z", dist="exponential", cure=False).fit()
    means = data.groupby("z")["time"].mean().to_numpy()
    for results in (fitted, reloaded(fitted)):
        assert results.params.empty
        assert_allclose(errors(results)[0], (data["z"] == 0).sum() ** -0.5)
        assert_allclose(results.predict({"z": [0, 1]}), 0)
        assert_allclose(results.predict_rmst({"z": [0, 1]}, 100).iloc[0], means)
        assert results.cure_fraction()["mean"] == 0
        assert "No cure" in str(results.summary())
    with pytest.raises(CureError, match="cure=False"):
        fitted.odds_ratios()


def test_rows_without_cure_and_for_splines_in_the_comparison():
    data = waves(1000)
    dists = ["weibull", "spline df=8"]
    table = diagnostics.compare_distributions(parametric(data, "1"), dists, no_cure=True)
    assert table.index[0] == "spline df=8"
    alone = unwarned(parametric(data, "1", cure=False))
    assert_allclose(table.loc["weibull no cure", ["aic", "cure"]].tolist(), [alone.aic, 0])
    few = data.assign(time=np.ceil(data["time"]))
    with pytest.raises(NoEstimateError, match="smaller df"):
        diagnostics.compare_distributions(parametric(few, "1"), "spline df=8")
