"""What the model says of data that do not determine cure, and of bad input."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from curemodels import CureError, CureWarning, NoEstimateError, diagnostics
from curemodels.base import specification_of
from tests.parametric.support import draw, errors, everything, parametric
from tests.support import warns


def warned(model, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model.fit(**options)
    assert all(issubclass(x.category, CureWarning) for x in caught)
    return results, {x.message.code: str(x.message) for x in caught}


def uncured(n=300):
    """Return the quantiles of a distribution that falls faster than the exponential."""
    when = stats.weibull_min(1.5).ppf((np.arange(n) + 0.5) / n)
    return pd.DataFrame({"time": np.minimum(when, 1.2), "status": when <= 1.2, "z": 1})


@pytest.mark.parametrize("cov_type", ["nonrobust", "influence"])
def test_cure_drifting_to_zero_gives_the_model_without_cure(cov_type):
    data = uncured()
    model = parametric(data, "cure ~ 1", dist="exponential")
    results, message = warned(model, cov_type=cov_type)
    events, rate = data["status"].sum(), data["status"].sum() / data["time"].sum()
    assert "cure=False" in message["estimate"]
    assert message["estimate"] in " ".join(str(results.summary()).split())
    remedied = parametric(data, "cure ~ 1", dist="exponential", cure=False)
    assert warned(remedied)[0].llf == pytest.approx(results.llf)
    assert not results.converged
    assert results.bse["Intercept"] > 100
    assert results.llf == pytest.approx(events * (np.log(rate) - 1))
    assert_allclose(results.predict_survival(data[:1], 2), np.exp(-2 * rate))
    with pytest.raises(NoEstimateError, match="no finite estimate to bootstrap"):
        model.fit(cov_type="bootstrap")
    for report in (model.check(), results.check()):
        assert not report.summary_frame().loc["estimate", "passed"]


def test_a_fraction_that_has_stopped_at_its_limit_has_no_interval():
    data = uncured().assign(x=np.r_[np.random.default_rng(0).random(297), 2, 2, 2])
    results = warned(parametric(data, "cure ~ x", latency="1", dist="exponential"))[0]
    fraction = results.cure_fraction()
    assert fraction["mean"] == pytest.approx(0.01, abs=0.005)
    assert fraction[["ci_lower", "ci_upper"]].isna().all()
    assert "nan" not in str(results.summary())


def test_cure_drifting_in_one_group_leaves_the_other_alone():
    other = draw(400, dist="exponential").assign(z=0)[["time", "status", "z"]]
    results, message = warned(
        parametric(pd.concat([other, uncured()]), "cure ~ z", dist="exponential")
    )
    assert all(named in message["estimate"] for named in ("300 of the 700", "'z'"))
    alone = parametric(other, "cure ~ 1", dist="exponential").fit()
    assert_allclose(everything(results)[[0, 2]], everything(alone), atol=1e-6)
    assert_allclose(errors(results)[[0, 2]], errors(alone), rtol=1e-4)
    bands = results.get_survival({"z": [1]}, 1, n_boot=20, rng=1)
    assert bands.n_failed == 0


def test_a_flat_likelihood_and_an_extrapolated_plateau_are_told_from_a_clear_one():
    assert "identification" in warned(parametric(draw(300, end=0.8), "cure ~ 1"))[1]
    assert "extrapolation" in warned(parametric(draw(20_000, end=1.3)))[1]
    assert not warned(parametric(draw(500)))[1]
    assert not warned(parametric(draw(1000, background=True)))[1]


def test_a_higher_limit_can_be_passed_over():
    # Beyond the last event in x, a few subjects are followed for long: they alone may be cured.
    data = draw(100, cure=-3, end=2.5)
    extra = pd.DataFrame({"time": 3.5, "status": False, "x": [-1.01, -1.02]})
    model = parametric(pd.concat([data, extra]), latency="latency ~ 1")
    limit, message = warned(model)
    assert "to one for 2 of" in message["estimate"]
    assert "allow_limit=False" in message["estimate"]
    local, message = warned(model, allow_limit=False)
    assert local.converged
    assert f"{limit.llf - local.llf:.2g}" in message["estimate"]


def test_a_limit_that_is_only_trivially_higher_is_passed_over():
    data = draw(100, cure=-3, end=2.5)
    extra = pd.DataFrame({"time": 3.3, "status": False, "x": [-1.01, -1.02]})
    model = parametric(pd.concat([data, extra]), latency="latency ~ 1")
    (results, message), highest = warned(model), specification_of(model).maximize()
    assert not highest.finite
    assert 0 < highest.llf - results.llf < 0.5
    assert results.converged
    assert "estimate" in message


def test_improper_gompertz_reports_the_whole_plateau():
    rng, n = np.random.default_rng(0), 20_000
    with np.errstate(invalid="ignore"):
        when = np.nan_to_num(-2 * np.log1p(-0.5 * rng.exponential(size=n)), nan=np.inf)
    when[rng.random(n) < 0.3] = np.inf
    data = pd.DataFrame({"time": np.minimum(when, 15), "status": when <= 15})
    model = parametric(data, "cure ~ 1", dist="gompertz")
    results, message = warned(model)
    assert "improper distribution" in message
    plateau = 0.3 + 0.7 * np.exp(-2)
    fraction = results.cure_fraction()
    assert abs(fraction["mean"] - plateau) < 3 * fraction["mean_se"] < 0.012
    assert_allclose(results.predict_survival(data[:1], 1e4), fraction["mean"])
    with warns("improper distribution"):
        assert_allclose(results.predict(data[:1]), special.expit(results.params))
    row = diagnostics.compare_distributions(model, "gompertz").iloc[0]
    assert row["cure"] == pytest.approx(fraction["mean"])
    assert row["warning"] == "improper distribution"


@pytest.mark.parametrize("role", ["cure", "latency"])
def test_a_group_without_events_has_no_estimate(role):
    data = draw(300).assign(spared=lambda d: ~d["status"] & (d["x"] > 0.8))
    formulas = {"cure": "x", "latency": "x", role: "x + spared"}
    with pytest.raises(NoEstimateError, match=r"spared.*no events"):
        parametric(data, formulas["cure"], latency=formulas["latency"]).fit()


def test_events_at_one_time_have_no_estimate_but_the_exponential():
    data = pd.DataFrame({"time": [1.0] * 8 + [9.0] * 8, "status": [1] * 8 + [0] * 8})
    with pytest.raises(NoEstimateError, match="collapses"):
        parametric(data, "cure ~ 1").fit()
    table = diagnostics.compare_distributions(parametric(data, "1"), ["weibull", "exponential"])
    assert table.loc["exponential", "cure"] == pytest.approx(0.5, abs=1e-3)
    assert table.loc["weibull", "warning"] == "No estimate"


def test_times_of_zero():
    data = draw(500)
    more = pd.concat([data, data[:2].assign(time=0.0, status=False)], ignore_index=True)
    results, message = warned(parametric(more))
    assert "rows 500, 501" in message["zero times"]
    assert_allclose(errors(results), errors(parametric(data).fit()))
    more.loc[501, "status"] = True
    with pytest.raises(CureError, match=r"zero for 1 event.*rows 501"):
        parametric(more)


@pytest.mark.parametrize(
    ("options", "cov_type", "message"),
    [
        ({"dist": "lnorm"}, None, "'lognormal'"),
        ({"mixture": "no"}, None, "True or False"),
        ({"dist": "exponential", "ancillary": "z"}, None, "no shape"),
        ({"latency": "x + I(2 * x)"}, None, "latency model has collinear"),
        ({"sample_weights": np.arange(1, 101)}, "nonrobust", "sample_weights="),
    ],
)
def test_bad_options_are_named(options, cov_type, message):
    with pytest.raises(CureError, match=message):
        parametric(draw(100), **options).fit(cov_type=cov_type)


def test_entry_after_the_early_events_is_extrapolation():
    data = draw(6000, dist="exponential")
    late = data[data["time"] > 0.6].assign(entry=0.6)
    with warns("delayed entry", "conditional_after=0.6"):
        results = parametric(late, dist="loglogistic").fit()
    cured = 1 / (1 + np.exp(0.3))
    later = cured / (cured + (1 - cured) * np.exp(-0.6))
    assert_allclose(results.predict({"x": [0]}, conditional_after=0.6), later, atol=0.05)


def test_a_background_hazard_in_the_wrong_unit():
    data = draw(1500, background=True)
    assert (
        "high"
        in warned(parametric(data.assign(time=365.25 * data["time"])))[1]["background hazard"]
    )
    with warns("background hazard", "365.25"):
        parametric(data.assign(expected=data["expected"] / 365.25)).fit()
    assert parametric(data).fit().params["Intercept"] == pytest.approx(-0.3, abs=0.2)


def test_a_level_in_which_all_had_the_event():
    data = draw(600)
    data["level"] = np.where(data["status"] & (data.index < 30), 2, data["z"])
    with warns("estimate", "merge"):
        parametric(data, "cure ~ C(level)").fit()
    assert parametric(data, "cure ~ I(level > 0)").fit().converged


def test_a_misspelt_level_is_named_first():
    data = draw(600)
    data["arm"] = np.where(data["z"], "treated", "control")
    data.loc[data["status"].idxmax(), "arm"] = "traeted"
    with warns("estimate", "'traeted'", "'treated'"):
        assert not parametric(data, "cure ~ arm").fit().converged
