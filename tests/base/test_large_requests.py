"""Large predictions: stand-ins for an average, memory, and progress."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curemodels.formula.api as cmf
from curemodels import _parallel
from curemodels._findings import quietly
from tests.support import cure, draw

DISTRIBUTIONS = ["exponential", "weibull", "lognormal", "loglogistic", "gamma", "gompertz"]


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("dist", [*DISTRIBUTIONS, "gengamma", "spline"])
def test_stand_ins_give_the_mean_of_each_subject_s_own_curve(dist):
    data, times = draw(1500), np.linspace(0.05, 6, 12)
    with quietly():
        res = cure(data, model=cmf.parametric_cure, dist=dist).fit()
    survival, hazard = res.predict_survival(data, times), res.predict_hazard(data, times)
    found = res.get_survival(data, times, average=True).predicted["average"]
    assert_allclose(found, survival.mean(axis=1), atol=1e-8)
    found = res.get_hazard(data, times, average=True).predicted["average"]
    assert_allclose(found, (survival * hazard).sum(axis=1) / survival.sum(axis=1), atol=1e-7)


def test_a_hazard_far_in_the_tail_does_without_stand_ins():
    data, times = draw(1500), np.linspace(20, 60, 12)
    res = cure(data, model=cmf.parametric_cure).fit()
    survival = res.predict_survival(data, times, kind="uncured") * (1 - res.predict(data))
    density = survival * res.predict_hazard(data, times, kind="uncured")
    found = res.get_hazard(data, times, average=True, kind="uncured").predicted["average"]
    assert_allclose(found, density.sum(axis=1) / survival.sum(axis=1), rtol=1e-8)


@pytest.mark.parametrize("terms", ["C(site) + x", "C(site, Helmert) + x", "C(site) + site:x"])
def test_many_levels_need_a_few_designs_of_memory(terms):
    data = draw(4000).assign(site=np.arange(4000) % 40)
    res = cure(data, f"cure ~ {terms}", censor="censor ~ x").fit(cov_type="influence")
    assert peak_bytes(lambda: res.get_prediction(by="site")) < 12 * res.model.exog.nbytes
    expected = [res.predict(data.assign(site=site)).mean() for site in (0, 17, 39)]
    assert_allclose(res.get_prediction(by="site").predicted_mean[[0, 17, 39]], expected)


@pytest.mark.parametrize("method", ["predict_survival", "predict_hazard", "get_survival"])
def test_a_large_table_needs_a_small_multiple_of_itself(method):
    res = cure(draw(500), model=cmf.parametric_cure).fit()
    data, times = draw(40_000), np.linspace(0.1, 3, 50)
    tables = 12 if method == "get_survival" else 3
    assert peak_bytes(lambda: getattr(res, method)(data, times)) < tables * 8 * 50 * len(data)


@pytest.mark.parametrize("watched", [True, False])
def test_slow_steps_show_progress_to_someone_watching(monkeypatch, capsys, booted, watched):
    monkeypatch.setattr(_parallel, "_is_watched", lambda: watched)
    monkeypatch.setattr(_parallel, "_BAR_SECONDS", 0)
    booted.get_margeff()
    assert ("Effects" in capsys.readouterr().err) == watched


def test_a_hazard_does_not_depend_on_how_many_times_are_asked_for():
    data = draw(1500).assign(time=lambda frame: frame["time"] ** 2)
    res = cure(data, model=cmf.parametric_cure).fit()
    assert res.get_hazard(times=range(6), average=True).predicted.iloc[0, 0] == np.inf
    ratios = {"by": "z", "reference": 0, "contrast": "ratio"}
    one, many = (res.get_hazard(times=x, **ratios).predicted for x in (900, [900, 1, 2, 3, 4]))
    assert_allclose(many.iloc[0], one.iloc[0])


def test_a_band_is_narrow_where_survival_is_within_rounding_of_one():
    data = draw(1500).assign(time=lambda frame: 3 + frame["time"])
    with quietly():
        res = cure(data, model=cmf.parametric_cure, dist="lognormal").fit()
    lower, _ = res.get_survival(times=np.linspace(0.5, 1.6, 100), by="z").conf_int()
    assert lower.min(axis=None) > 1 - 1e-4
