"""On large data the default bootstrap follows the influence function, where refits agree."""

import io

import numpy as np
import pytest

import curemodels
import curemodels.formula.api as cmf
from curemodels._findings import quietly
from curemodels.base import specification_of
from curemodels.inference import Resampler
from curemodels.inference._linearized import Linear, linearized_bootstrap, monte_carlo_error
from curemodels.prediction import read_request
from tests import designs, grid
from tests.support import cure, draw

#: The mixture's latency coefficients are nearly linear only in a larger sample.
MODELS = {
    "ipcw": (5000, cmf.cure, {}),
    "targeted": (5000, cmf.cure, {"estimator": "targeted"}),
    "cox": (15_000, cmf.mixture_cure, {}),
}


def is_linearized(results):
    return "influence function" in " ".join(str(results.summary()).split())


@pytest.fixture(scope="module", params=MODELS)
def pair(request):
    n, build, options = MODELS[request.param]
    model = cure(draw(n, 1), model=build)
    return [model.fit(cov_type=x, n_boot=199, rng=1, **options) for x in (None, "bootstrap")]


def assert_far_below_monte_carlo_error(se, limits, exact_se, exact_limits):
    assert np.abs(se / exact_se - 1).max() < 0.5 / np.sqrt(2 * 199)
    assert np.abs((limits - exact_limits) / exact_se).max() < 0.5 * monte_carlo_error(199)


def test_the_default_agrees_with_exact_refits_of_the_same_resamples(pair):
    default, exact = pair
    assert (is_linearized(default), is_linearized(exact)) == (True, False)
    assert (default.cov_type, default.replicates.shape) == ("bootstrap", (199, 3))
    np.testing.assert_allclose(default.replicates[:10], exact.replicates[:10], atol=1e-5)
    assert_far_below_monte_carlo_error(
        *(x.to_numpy().T for res in pair for x in (res.bse, res.conf_int()))
    )


def test_so_do_bands(pair):
    default, exact = (res.get_survival(by="z", times=[0.5, 1, 2]) for res in pair)
    assert (is_linearized(default), is_linearized(exact)) == (True, False)
    frames = [x.summary_frame().to_numpy().T for x in (default, exact)]
    assert_far_below_monte_carlo_error(frames[0][1], frames[0][2:], frames[1][1], frames[1][2:])


def test_a_saved_fit_keeps_its_note_and_its_choice(pair):
    for res in pair:
        res.save(file := io.BytesIO())
        loaded = curemodels.load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary()) == str(res.summary())
        assert loaded._record.variance.exact == (res is pair[1])


def test_small_samples_are_refitted(colon):
    model = cure(colon, "cure ~ trt")
    default, exact = (model.fit(cov_type=x, n_boot=100, rng=1) for x in (None, "bootstrap"))
    assert default.replicates.equals(exact.replicates)


@pytest.mark.parametrize("build", [cmf.cure, cmf.mixture_cure])
def test_a_rare_level_makes_it_refit_them_all(build):
    data = draw(5000, 2).assign(rare=0)
    data.loc[data.query("status == 1").index[:3], "rare"] = 1
    data.loc[data.query("status == 0").nlargest(40, "time").index, "rare"] = 1
    with quietly():
        res = cure(data, "cure ~ rare", model=build).fit(n_boot=100, rng=1)
    assert not is_linearized(res)
    assert res.n_failed > 0


@pytest.mark.parametrize(
    ("slope", "bend", "accepted"), [(1, 0, True), (1, 0.05, False), (1.04, 0, False)]
)
def test_a_gap_that_would_move_a_limit_is_seen(slope, bend, accepted):
    resampler = Resampler.of(specification_of(cure(draw(5000))), 1)
    influence = np.random.default_rng(0).normal(size=(1, 5000)) / np.sqrt(5000)
    linear = Linear(np.zeros(1), influence - influence.mean(), np.ones(5000))

    def refit(counts):
        return slope * linear(counts) + bend * linear(counts) ** 2

    assert (linearized_bootstrap(resampler, refit, linear, 999, True) is not None) == accepted


@pytest.mark.parametrize(("scale", "accepted"), [(1, True), (1.1, False)])
def test_an_uncentred_term_does_not_hide_the_mean(scale, accepted):
    resampler = Resampler.of(specification_of(cure(draw(5000))), 1)
    mean, slope = np.random.default_rng(0).normal(size=(2, 5000))
    linear, exact = (
        Linear(np.zeros(2), np.array([k * mean - 2000 * slope, slope]), np.ones(5000))
        for k in (1, scale)
    )
    assert (linearized_bootstrap(resampler, exact, linear, 999, True) is not None) == accepted


def test_resamples_of_unequal_groups_vary_in_size_to_no_effect():
    data = designs.hospitals(np.random.default_rng(0), 5000, sites=80, skew=1.0)
    model = cure(data, "cure ~ 1", event="event", groups="site")
    with quietly():
        default, exact = (model.fit(cov_type=x, rng=1) for x in (None, "bootstrap"))
    assert is_linearized(default)
    assert default.bse.item() == pytest.approx(exact.bse.item(), rel=0.005)


#: The options that each model takes; the grid's own test holds that it refuses the others.
SHARED = ["freq_weights", "sample_weights", "groups", "offset", "probit", "actuarial"]
TAKEN = {"ipcw": [*SHARED, "weights", "horizon", "competing", "strata"], "cox": [*SHARED, "entry"]}


@pytest.mark.parametrize(("estimator", "option"), [(x, y) for x in TAKEN for y in TAKEN[x]])
def test_linear_curves_have_the_slope_of_refits_under_each_option(estimator, option):
    rng = np.random.default_rng(0)
    with quietly():
        res = grid.fit(estimator, grid.draw(rng, 2000, [option]), [option], cov_type="none")
    spec, fit = specification_of(res), res._curve_fit()
    query = read_request(spec, None, spec.curve_roles, by="arm").query("survival", [0.5, 1])
    # Between two small tilts of the weights, what is not linear cancels.
    tilt = 0.01 * rng.normal(size=len(spec.data.time))
    counts = spec.data.case_weights * np.array([1 + tilt, 1 - tilt])
    exact, linear = (
        np.diff(query.resampled(refit, counts), axis=0)
        for refit in (fit.refit_curves, fit.linearized_curves())
    )
    np.testing.assert_allclose(linear, exact, atol=0.03 * np.abs(exact).max())
