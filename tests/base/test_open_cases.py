"""Predictions that are conditional on no event so far."""

import io
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, IPCWCure
from curemodels._findings import quietly
from tests import designs
from tests.support import TRUTH, cure, design, draw, estimate, mixture, warns

NEW = pd.DataFrame({"x": [-1, 0.5, 0], "z": [0, 1, 1], "t": [0.3, 1.5, 0]}, index=list("abc"))
FITS = {
    "ipcw": lambda data: cure(data).fit(cov_type="none"),
    "augmented": lambda data: cure(data).fit(cov_type="none", estimator="augmented"),
    "targeted": lambda data: cure(data).fit(cov_type="none", estimator="targeted"),
    "penalized": lambda data: cure(data).fit_regularized(n_alphas=10),
    "mixture": lambda data: mixture(data).fit(cov_type="none"),
    "parametric": lambda data: cure(data, model=cmf.parametric_cure).fit(),
    "promotion": lambda data: cure(data, model=partial(cmf.parametric_cure, mixture=False)).fit(),
}


@pytest.mark.parametrize("name", FITS)
def test_conditioning_divides_the_curves(name):
    with quietly():
        res = FITS[name](draw(500))
    times = np.array([0, 0.4, 1])
    for kind in ("population", "uncured", "cured"):
        found = res.predict_survival(NEW, times, kind=kind, conditional_after="t")
        for label, start in NEW["t"].items():
            whole = res.predict_survival(NEW, start + times, kind=kind)[label].to_numpy()
            assert_allclose(found[label], whole if kind == "cured" else whole / whole[0])
    res.save(file := io.BytesIO())
    again = curemodels.load(io.BytesIO(file.getvalue()))
    assert_allclose(again.predict(NEW, conditional_after="t"), found.iloc[0], rtol=1e-6)


def test_open_cases_have_their_true_chance():
    cured = expit(TRUTH[0] + NEW[["x", "z"]] @ TRUTH[1:])
    waiting = (1 - cured) * (1 - NEW["t"] / 3) ** np.exp(0.5 * NEW["x"] + 0.7)
    found = estimate(draw(30_000)).predict(NEW, conditional_after="t")
    assert_allclose(found, cured / (cured + waiting), atol=0.02)


def test_every_way_to_give_the_times():
    data = draw(300)
    res = estimate(data)
    expected = res.predict(NEW, conditional_after="t")
    for given in (NEW["t"].tolist(), NEW["t"][::-1], NEW["t"].astype("Float64")):
        assert_allclose(res.predict(exog=NEW, conditional_after=given), expected)
    assert res.predict(NEW, conditional_after=1.5)["b"] == pytest.approx(expected["b"])
    arrays = curemodels.IPCWCure(data["time"], data["status"], res.model.exog).fit(cov_type="none")
    matrix = np.c_[np.ones(3), NEW[["x", "z"]]]
    assert_allclose(arrays.predict(matrix, conditional_after=NEW["t"].to_numpy()), expected)
    days = estimate(data.assign(time=pd.to_timedelta(data["time"], unit="D")))
    assert_allclose(days.predict(NEW, conditional_after=pd.to_timedelta(NEW["t"], "D")), expected)
    assert_allclose(
        days.predict(NEW[1:2], conditional_after=pd.Timedelta(hours=36)), expected["b"]
    )


def test_missing_values_and_the_fitted_rows():
    data = draw(300)
    data.loc[4, "x"] = np.nan
    res = estimate(data)
    expected = res.predict(data, conditional_after="time").dropna()
    for given in ("time", data["time"]):
        pd.testing.assert_series_equal(res.predict(conditional_after=given), expected)
    gaps = NEW.assign(x=[np.nan, 0.5, 0], t=[1, 1.5, np.nan])
    assert_allclose(
        res.predict(gaps, conditional_after="t"),
        res.predict(NEW, conditional_after="t") * [np.nan, 1, np.nan],
    )
    assert res.predict_survival(NEW.assign(t=None), conditional_after="t").isna().all(axis=None)


@pytest.mark.parametrize("estimator", ["ipcw", "augmented", "targeted"])
def test_around_the_horizon(estimator):
    res = cure(draw(600, step=0.25), horizon=1).fit(cov_type="none", estimator=estimator)
    chances = res.predict(NEW, conditional_after=[0.99, 1, 7])
    assert chances["a"] < 0.99
    assert (chances[1:] == 1).all()
    with warns("past the horizon", "conditional_after"):
        curves = res.predict_survival(NEW, [0.7, 1], conditional_after="t")
    assert curves.isna().to_numpy().tolist() == [[False, True, False], [True, True, False]]
    assert curves.loc[0.7, "a"] == pytest.approx(res.predict(NEW, conditional_after="t")["a"])
    assert res.predict_survival(NEW, conditional_after=0.5).index.tolist() == [0, 0.25, 0.5]


def test_coarse_times_without_censoring_give_plain_shares():
    tenths = np.random.default_rng(0).integers(1, 16, 400).clip(max=10)
    data = pd.DataFrame({"time": tenths / 10, "status": tenths < 10})
    res = estimate(data, "cure ~ 1")
    assert 0.7 + 0.1 < 0.8
    found = res.predict_survival(data[:1], [0.1], conditional_after=0.7)
    assert_allclose(found, (tenths > 8).sum() / (tenths > 7).sum())
    expected = [(tenths == 10).sum() / (tenths > k).sum() for k in (8, 8, 9, 9)]
    assert_allclose(res.predict(data[:4], conditional_after=[0.8, 0.89, 0.9, 5]), expected)
    with warns("none uncured"):
        late = res.get_survival(
            data[:2], [0.05], kind="uncured", conditional_after=[0.8, 0.9], n_boot=5, rng=1
        )
    assert late.summary_frame().isna().sum(axis=1).tolist() == [0, 4]


def test_intervals_are_those_of_the_curves():
    res = mixture(draw(300)).fit(n_boot=12, rng=3)
    found = res.get_prediction(NEW, conditional_after="t")
    bands = res.get_survival(NEW, NEW["t"], kind="cured").conf_int()
    assert_allclose(found.conf_int().T, [np.diag(limit) for limit in bands])
    assert_allclose(found.predicted_mean, res.predict(NEW, conditional_after="t"))


def test_memory_is_linear_and_large_tables_are_refused():
    res, many = estimate(draw(300)), draw(100_000, seed=1)
    tracemalloc.start()
    with pytest.raises(CureError, match=r"80\.0 GB.*conditional_after"):
        res.predict_survival(many, many["time"], kind="cured")
    with pytest.raises(CureError, match="average=True"):
        res.get_survival(many, [1, 2])
    assert res.predict(many, conditional_after="time").between(0, 1).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * len(many)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1, -2, 0], "negative times: -2"),
        (-1, "conditional_after must be"),
        ([1, 2], "conditional_after has length 2"),
        ("when", "'when' is not a column of newdata"),
        ([True, False, True], "length of time"),
        (pd.to_datetime(["2020-01-01"] * 3), "length of time"),
        (pd.to_timedelta([1, 2, 3], "D"), "plain numbers"),
        ([1, np.inf, 0], "infinite"),
    ],
)
def test_bad_times(given, message):
    with pytest.raises(CureError, match=message):
        estimate(draw(100)).predict(NEW, conditional_after=given)


def test_refusals():
    res = design(designs.prepayment, "1", n=500, competing="prepaid").fit(cov_type="influence")
    with pytest.raises(CureError, match="competing="):
        res.predict_survival(kind="cured")
    res = estimate(draw(100))
    with pytest.raises(CureError, match="not a column that the fit keeps"):
        res.predict(conditional_after="t")
    with pytest.raises(CureError, match="only one"):
        res.predict(NEW, exog=NEW)
    with pytest.raises(CureError, match="only for conditional_after"):
        res.get_prediction(NEW, n_boot=5)


def test_a_model_from_arrays_knows_its_times_by_the_name_of_their_series():
    data = draw(200).rename(columns={"time": "days"})
    res = IPCWCure(data["days"], data["status"], np.ones(200)).fit(cov_type="none")
    assert_allclose(
        res.predict(conditional_after="days"), res.predict(conditional_after=data["days"])
    )
