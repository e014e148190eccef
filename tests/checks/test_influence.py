"""The warning that one subject decides an estimate."""

import re

import pytest
from numpy.testing import assert_allclose

from curemodels import InfluenceWarning, diagnostics
from tests.checks import designs
from tests.checks.support import build, caught, fit, sample
from tests.support import FULL, draw, offered_horizon

TERMS = FULL.removeprefix("cure ~ ")


def estimate_without(warning):
    return float(re.search(r"without it is (-?[\d.]+),", str(warning))[1])


@pytest.fixture
def trial(colon):
    return colon.rename(columns={"status": "event"}).rename(index="p{}".format)


def test_a_late_event_with_a_moderate_weight(trial):
    res, found = fit("ipcw", TERMS, trial)
    (warning,) = found.values()
    term, influence = "obstruction[T.yes]", diagnostics.influence(res)
    assert isinstance(warning, InfluenceWarning)
    assert diagnostics.weights(res)["weight"].max() < 15
    assert all(x in str(warning) for x in ("'p20'", term))
    assert f"{influence.loc['p20', term] ** 2 / res.bse[term] ** 2:.0%}" in str(warning)
    without = fit("ipcw", TERMS, trial.drop(index="p20"))[0]
    assert_allclose(estimate_without(warning), without.params[term], atol=1e-3)
    assert not res.check().summary_frame().loc[warning.code, "passed"]

    assert not fit("ipcw", TERMS, trial, horizon=offered_horizon(str(warning)))[1]


def test_a_row_of_many_subjects_is_not_one_subject(trial):
    assert not fit("ipcw", "trt + obstruction", trial.assign(k=3), freq_weights="k")[1]


@pytest.mark.parametrize("model", ["ipcw", "cox", "weibull"])
def test_a_large_sampling_weight(model):
    data = sample(designs.cohort, 600).assign(w=1.0)
    row = data.query("event and d == 1")["time"].sort_values().index[20]
    data.loc[row, "w"] = 25
    warning = fit(model, "a + d", data, sample_weights="w")[1]["influence"]
    assert f"row {row} " in str(warning)
    assert "horizon" not in str(warning)
    without, found = fit(model, "a + d", data.drop(index=row), sample_weights="w")
    assert "influence" not in found
    assert_allclose(estimate_without(warning), without.params["d"], atol=2e-3)


def test_a_level_whose_only_event_is_all_that_gives_an_estimate():
    data = sample(designs.cohort, 600).assign(rare=0)
    row = data.query("event").index[0]
    data.loc[[row, *data.query("time == 7").index[:20]], "rare"] = 1
    message = str(fit("ipcw", "rare", data)[1]["influence"])
    assert f"row {row} " in message
    assert "no estimate" in message


def test_one_heavy_weight_gives_one_warning_with_or_without_a_penalty():
    data = draw(1000).rename(columns={"status": "event"})
    row = data["time"].nlargest(8).index[-1]
    data.loc[row, "event"] = 1
    res, found = fit("ipcw", "1", data)
    (warning,) = found.values()
    assert warning.code == "influence"
    assert f"row {row} " in str(warning)
    mended, found = fit("ipcw", "1", data, horizon=offered_horizon(str(warning)))
    assert not found
    assert abs(mended.fittedvalues[0] - 0.383) < 0.04 < abs(res.fittedvalues[0] - 0.383)
    model = build("ipcw", "z", data)
    assert set(caught(lambda: model.fit_regularized("lasso", 0.05))[1]) == {"influence"}
