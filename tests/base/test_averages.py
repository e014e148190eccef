"""Predictions averaged over the subjects, and the way that predictions print."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.formula.api import logit

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, diagnostics
from curemodels._findings import quietly
from curemodels.base import specification_of
from curemodels.inference import Units
from tests import designs
from tests.support import cure, draw, mixture, warns

TIMES = np.array([0, 0.5, 1.2])
FEW = {"n_boot": 4, "rng": 1}


def arms(n=500):
    data = draw(n)
    return data.assign(arm=np.where(data["z"], "new", "old"), w=1 + (data["x"] > 0) * 2)


@pytest.mark.parametrize("model", [cmf.cure, cmf.mixture_cure, cmf.parametric_cure])
@pytest.mark.parametrize("weights", ["freq_weights", "sample_weights"])
def test_curves_are_those_of_the_standardized_population(model, weights):
    data = arms()
    with quietly():
        res = cure(data, "cure ~ arm * center(x)", model, latency="arm + x", **{weights: "w"}).fit(
            cov_type="influence"
        )
    w, level = data["w"] / data["w"].sum(), "old"
    everyone = data.assign(arm=level)
    cured = res.predict(everyone) @ w
    whole, later = (res.predict_survival(everyone, t).to_numpy() @ w for t in (TIMES, TIMES + 0.5))
    for (kind, start), expected in {
        ("population", None): whole,
        ("uncured", None): (whole - cured) / (1 - cured),
        ("cured", None): cured / whole,
        ("population", 0.5): later / later[0],
        ("uncured", 0.5): (later - cured) / (later[0] - cured),
        ("cured", 0.5): cured / later,
    }.items():
        found = res.get_survival(times=TIMES, kind=kind, by="arm", conditional_after=start, **FEW)
        assert_allclose(found.predicted[level], expected)
    assert res.get_prediction(by="arm").predicted_mean[level] == pytest.approx(cured)
    assert_allclose(res.get_prediction(average=True).predicted_mean, res.predict() @ w)


def test_rows_with_their_own_times_count_in_full():
    data = arms()
    res, cases = cure(data).fit(**FEW), data[data["status"] == 0]
    options = {"conditional_after": "time"}
    found = res.get_prediction(cases, average=True, **options).predicted_mean
    assert_allclose(found, res.predict(cases, **options).mean())
    curve = res.get_survival(cases, TIMES, average=True, **options).predicted["average"]
    assert_allclose(curve, res.predict_survival(cases, TIMES, **options).mean(axis=1))


def test_errors_match_statsmodels_when_nobody_leaves_early():
    data = arms().assign(time=lambda d: np.where(d["status"], d["time"], 9))
    found = cure(data, "cure ~ arm * x").fit(cov_type="influence").get_prediction(data, by="arm")
    plain = logit("I(1 - status) ~ arm * x", data).fit(disp=0, cov_type="HC0")
    for level in ("new", "old"):
        other = plain.get_prediction(data.assign(arm=level), average=True)
        assert_allclose(found.predicted_mean[level], other.predicted, rtol=1e-6)
        assert_allclose(found.se_mean[level], other.se, rtol=0.01)


def test_adjustment_removes_confounding():
    data = designs.confounded(np.random.default_rng(0), 20_000)
    data["x"] = -np.log(data["w"] - 1) * (2 * data["arm"] - 1)
    res = cure(data, "arm + x", event="event").fit(cov_type="influence")
    assert_allclose(res.get_prediction(by="arm").predicted_mean, 0.5, atol=0.02)
    assert_allclose(res.get_survival(times=2, by="arm", **FEW).predicted, 0.599, atol=0.02)


def test_bootstrap_intervals_average_each_replicate():
    res = mixture(arms()).fit(n_boot=20, rng=1)
    chances = expit(res.replicates @ res.model.exog.T)
    found = res.get_prediction(arms(), average=True)
    assert_allclose(found.conf_int(0.2).iloc[0], np.percentile(chances.mean(axis=1), [10, 90]))
    # The fit's own subjects are resampled along with the coefficients.
    counts = Units.of(specification_of(res)).resamples(1, np.arange(20))
    draws = np.average(chances, axis=1, weights=counts)
    found = res.get_prediction(average=True)
    assert_allclose(found.conf_int(0.2).iloc[0], np.percentile(draws, [10, 90]))
    effect = res.get_prediction(by="z").predicted_mean.diff()[1]
    assert effect == pytest.approx(res.get_margeff("z").margeff.item())


def test_new_rows_chosen_values_and_arrays():
    data = arms()
    res = cure(data, "cure ~ arm + np.exp(x)").fit(cov_type="influence")
    new = pd.DataFrame({"arm": ["old", "new", None]})
    with warns("missing values", "1 row"):
        found = res.get_prediction(new, by={"x": [0, 1]})
    assert_allclose(found.predicted_mean, [res.predict(new.assign(x=x)).mean() for x in (0, 1)])
    res = cure(data).fit(cov_type="influence")
    arrays = curemodels.IPCWCure(data["time"], data["status"], res.model.exog)
    assert_allclose(
        arrays.fit(cov_type="influence").get_prediction(by="x2").summary_frame(),
        res.get_prediction(by="z").summary_frame(),
    )
    exog = np.c_[res.model.exog, data["x"] * data["z"]]
    product = curemodels.IPCWCure(data["time"], data["status"], exog).fit(cov_type="influence")
    with pytest.raises(CureError, match="'x3' is tied to it"):
        product.get_prediction(by="x2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "x"}, r"500 values.*by=\{'x': \["),
        ({"by": "w"}, "not a variable.*'arm', 'x'"),
        ({"by": ["arm", "x"]}, "one variable"),
        ({"by": {"arm": ["newer"]}}, "not fitted on"),
        ({"by": {"x": []}}, "at least one"),
        ({"average": "arm"}, "True or False"),
    ],
)
def test_bad_averages(options, message):
    with pytest.raises(CureError, match=message):
        cure(arms(), "cure ~ arm + x").fit(cov_type="influence").get_prediction(**options)


def test_the_plot_lays_curves_over_kaplan_meier():
    data = arms().rename(columns={"time": "years"})
    res = cure(data, "cure ~ arm + x", time="years").fit(**FEW)
    ax = pickle.loads(pickle.dumps(res.get_survival(by="arm"))).plot(kaplan_meier=True)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert (ax.get_xlabel(), labels) == ("years", ["new", "old", "Kaplan-Meier, unadjusted"])
    for k, level in enumerate(["new", "old"]):
        own = diagnostics.kaplan_meier(data[data["arm"] == level], time="years", event="status")
        assert ax.lines[k].get_color() == ax.lines[k + 2].get_color()
        assert_allclose(ax.lines[k + 2].get_ydata()[-50:], own["survival"][-50:])
    for options in ({"newdata": data[:1]}, {"by": "arm", "kind": "uncured"}):
        with pytest.raises(CureError, match="kaplan_meier=True is not available"):
            res.get_survival(**options).plot(kaplan_meier=True)


def test_predictions_print_as_short_tables_with_their_caveats():
    data = arms()
    res = cure(data, "cure ~ arm + x", horizon=2).fit(**FEW)
    long = [res.get_prediction(), res.get_survival(by="arm"), res.get_survival(data[:50], [1])]
    for found in [res.get_prediction(by="arm"), res.get_survival(data[:2], [1]), *long]:
        assert len(repr(found).splitlines()) < 40
        assert "<table" in found._repr_html_()
        assert ("summary_frame() has them all" in repr(found)) == (found in long)
        for text in (repr(found), found._repr_html_(), repr(found.summary_frame())):
            assert "event-free at time 2" in text
        assert len(found.summary().tables[0].rows) == len(found.summary_frame())
    assert f"{res.predict()[9]:.4f}" in repr(long[0])


def test_hazards_and_restricted_means_print_too():
    data = arms()
    with quietly():
        res = cure(data, model=cmf.parametric_cure, sample_weights="w").fit()
    for found in (res.get_hazard(data[:2]), res.get_rmst(data[:2], [1, 2])):
        assert len(repr(found).splitlines()) < 50
        for text in (repr(found), found._repr_html_(), repr(found.summary_frame())):
            assert "weighted by w" in text
        assert found.plot().get_xlabel() == "time"
