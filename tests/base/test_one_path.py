"""Findings, answers and saved results are the same values wherever they are met."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import curemodels
import curemodels.formula.api as cmf
from curemodels import censoring, diagnostics
from curemodels.numerics import LOGIT
from curemodels.parametric import _distributions
from curemodels.parametric._derivatives import exp, log
from tests import designs
from tests.saved.objects import Constant
from tests.support import cure, design, draw

NEW = pd.DataFrame({"x": [-1.0, 0.5], "z": [0, 1]})
MODELS = [cmf.cure, cmf.mixture_cure, cmf.parametric_cure]


def caught(call):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        return call(), [item.message for item in found]


def reloaded(res):
    res.save(file := io.BytesIO())
    return curemodels.load(file)


def one_line(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize("model", MODELS)
def test_every_report_shows_what_was_warned_of(model):
    data = designs.one_group_seen_briefly(np.random.default_rng(0), 600)
    data["town"] = np.where(data["new"], "St. Louis", np.resize(["Cork", "cork"], len(data)))
    data["site"] = np.arange(len(data)) % 5
    options = {"time": "time", "event": "event", "groups": "site"}
    res, given = caught(lambda: model("town", data, **options).fit(cov_type="influence"))
    kinds = {warning.code: type(warning) for warning in given}
    assert kinds["follow-up"] is curemodels.FollowUpWarning
    assert kinds["groups"] is curemodels.InferenceWarning
    assert kinds["levels"] is curemodels.DataWarning
    for twin in (res, reloaded(res)):
        frame = twin.check().summary_frame()
        assert set(frame.index[~frame["passed"]]) - {"horizon"} == set(kinds)
        assert "'St. Louis'" in frame.loc["follow-up", "detail"]
        assert "Louis" not in frame.loc["follow-up", "next_step"]
        for report in (twin.summary(), curemodels.compare({"fit": twin})):
            assert all(one_line(warning) in one_line(report) for warning in given)
    assert pickle.loads(pickle.dumps(given[0])).code == given[0].code


@pytest.mark.parametrize("model", MODELS[1:])
def test_hazard_ratios_keep_the_warnings(model):
    res, given = caught(lambda: cure(draw(400, step=1), model=model).fit(cov_type="nonrobust"))
    assert given
    assert all(str(warning) in res.hazard_ratios().attrs["note"] for warning in given)


def test_horizon_sensitivity_of_a_penalized_fit_selects_again():
    data = draw(600)
    res = cure(data).fit_regularized("lasso", 0.03)
    table = diagnostics.horizon_sensitivity(res, [1.5])
    assert_allclose(table["coef"], cure(data, horizon=1.5).fit_regularized("lasso", 0.03).params)
    assert table["ci_lower"].isna().all()


def test_the_test_that_chose_periods_is_the_one_reported_after_loading():
    res = design(designs.study_ends, "arm").fit(cov_type="influence")
    assert "periods" in res.check().summary_frame().loc["censoring model", "detail"]
    for twin in (reloaded(res), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(twin.check().summary_frame(), res.check().summary_frame())


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("options", [{"cov_type": "influence"}, {"cov_type": "bootstrap"}])
def test_every_answer_can_be_pickled(model, options):
    res = cure(draw(120), model=model).fit(n_boot=20, rng=1, **options)
    answers = [res.get_prediction(NEW), res.get_prediction(by="z"), res.get_margeff()]
    answers.append(res.t_test("x = 0"))
    if model is cmf.parametric_cure:
        answers += [res.get_rmst(NEW, [1, 2]), res.get_hazard(NEW, [1, 2])]
    for answer in answers:
        twin, method = pickle.loads(pickle.dumps(answer)), "bca" if res.n_boot else None
        assert_array_equal(twin.summary_frame(0.1, method), answer.summary_frame(0.1, method))
    curves = res.get_survival(NEW, [1, 2])
    assert_array_equal(pickle.loads(pickle.dumps(curves)).summary_frame(), curves.summary_frame())


def test_a_link_is_one_object_in_any_process():
    assert pickle.loads(pickle.dumps(LOGIT)) is LOGIT


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
@pytest.mark.parametrize(
    "fit",
    [
        lambda data: cure(data, censor_model=Constant()).fit(cov_type="none"),
        lambda data: cure(data, censor_model=censoring.Cox()).fit_regularized(),
        lambda data: cure(data).fit(cov_type="none", estimator="targeted"),
        lambda data: cure(data, model=cmf.mixture_cure).fit(cov_type="none"),
        lambda data: cure(data, model=cmf.parametric_cure).fit(),
    ],
)
def test_predicting_after_loading_refits_nothing(fit):
    res = fit(draw(300))
    twin = reloaded(res)
    assert_array_equal(twin.predict_survival(NEW), res.predict_survival(NEW))
    assert_array_equal(
        twin.predict(NEW, conditional_after=1), res.predict(NEW, conditional_after=1)
    )
    assert one_line(twin.summary()) == one_line(res.summary())
    assert twin._fitted is None


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
@pytest.mark.parametrize("model", MODELS)
def test_one_fit_always_gives_the_same_bands(model):
    res = cure(draw(200), model=model).fit(cov_type="influence", n_boot=20)
    first, second = (res.get_survival(NEW, [1]).summary_frame() for _ in range(2))
    assert_array_equal(first, second)


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_a_parametric_fit_heeds_n_boot_and_rng():
    model = cure(draw(300), model=cmf.parametric_cure)
    res = model.fit(n_boot=20, rng=1)
    assert (res.cov_type, res.n_boot, res.seed) == ("bootstrap", 20, 1)
    assert_array_equal(
        res.replicates, model.fit(cov_type="bootstrap", n_boot=20, rng=1).replicates
    )
    assert (model.fit(rng=5).cov_type, model.fit(rng=5).seed) == ("nonrobust", 5)


class _Rising(_distributions.Distribution):
    """The hazard is ``rate * (1 + a t + b t**2 + c t**3)``, with t in units of the mean event."""

    title, location, shapes, direction = "cubic", "log rate", ("a", "b", "c"), -1

    def log_survival(self, time, parameters):
        rate, *shapes = map(exp, parameters)
        return -rate * (time + sum(x * (time**k / k) for k, x in enumerate(shapes, 2)))

    def log_hazard(self, time, parameters):
        shapes = map(exp, parameters[1:])
        return parameters[0] + log(1 + sum(x * time**k for k, x in enumerate(shapes, 1)))

    def start(self, mean, sd):
        return [-1, -1, -1, -1]


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_a_distribution_may_have_three_shapes(monkeypatch):
    monkeypatch.setitem(_distributions.DISTRIBUTIONS, "cubic", _Rising())
    data = draw(300)
    data["time"] /= data["time"][data["status"] == 1].mean()
    res = cure(data, "x", model=cmf.parametric_cure, latency="1", dist="cubic").fit()
    rate, a, b, c = np.exp(res.latency_params)
    uncured = res.predict_survival(NEW, [1.0], kind="uncured")
    assert_allclose(uncured, np.exp(-rate * (1 + a / 2 + b / 3 + c / 4)))
    assert "cubic" in str(res.summary())
