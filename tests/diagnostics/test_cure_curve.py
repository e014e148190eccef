"""The nonparametric cure curve."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.stats.proportion import proportion_confint

import curemodels.formula.api as cmf
from curemodels import CureError, datasets, diagnostics
from curemodels._findings import quietly
from curemodels.diagnostics import cure_curve
from tests.support import cure, draw, estimate, mixture, warns

#: probcure of R's npcure 0.1-5 on load_colon(), at ages 40, 50, ..., 80, by bandwidth.
NPCURE = {
    10: [0.419215507764, 0.470900022205, 0.444538819349, 0.401583809764, 0.416958373799],
    20: [0.440256348545, 0.450813313146, 0.437049938755, 0.419167831684, 0.400852721935],
}


def shaped(n, shape, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, n)
    end = np.where(rng.random(n) < shape(x), np.inf, rng.random(n))
    leave = rng.exponential(2 * np.exp(-0.3 * x))
    return pd.DataFrame({"time": np.minimum(end, leave), "status": end <= leave, "x": x})


@pytest.mark.parametrize("bandwidth", NPCURE)
def test_it_agrees_with_npcure(closed, bandwidth):
    table = cure_curve(closed, "age", at=[40, 50, 60, 70, 80], bandwidth=bandwidth)
    assert_allclose(table["mean"], NPCURE[bandwidth], atol=1e-10)


def test_without_censoring_the_limits_are_wilsons():
    data = draw(300, censor=lambda unit, x: 9 + unit)
    table, cured = cure_curve(estimate(data), "z"), (1 - data["status"]).groupby(data["z"])
    limits = proportion_confint(cured.sum(), cured.size(), method="wilson")
    assert_allclose(table.iloc[:, :3], np.column_stack([cured.mean(), *limits]))


def test_the_default_finds_a_shape_that_the_model_misses():
    def wave(x):
        return expit(1.2 * np.sin(2 * x))

    table = cure_curve(estimate(shaped(5000, wave), "x"), "x", alpha=0.01)
    truth = wave(table.index.to_numpy())
    assert np.sqrt(np.mean((table["mean"] - truth) ** 2)) < 0.04
    assert ((table["ci_lower"] < truth) & (truth < table["ci_upper"])).mean() > 0.9
    assert table["fitted"].between(table["ci_lower"], table["ci_upper"]).mean() < 0.5
    flat = cure_curve(estimate(shaped(5000, lambda x: 0.5), "x"), "x")
    assert flat.attrs["bandwidth"] > 2 * table.attrs["bandwidth"]


def test_along_the_predictor_it_estimates_the_link():
    def floored(x):
        return 0.3 + 0.7 * expit(4 * x)

    res = estimate(shaped(8000, floored), "x")
    table = cure_curve(res)
    truth = floored((table.index.to_numpy() - res.params["Intercept"]) / res.params["x"])
    assert_allclose(table["mean"], truth, atol=0.08)
    assert np.abs(table["fitted"] - truth).max() > 0.12


def test_counts_order_and_scale():
    data = draw(400).assign(k=1 + np.arange(400) % 3)
    table = cure_curve(estimate(data, freq_weights="k"), "x")
    repeated = data.loc[data.index.repeat(data["k"])][::-1].assign(x=lambda d: 1000 * d["x"])
    other = cure_curve(estimate(repeated), "x")
    assert_allclose(other, table, atol=1e-7)
    assert_allclose(other.index, 1000 * table.index)


@pytest.mark.parametrize("kind", ["plain", "competing", "entry", "horizon"])
def test_a_window_is_a_weighted_life_table(kind):
    data = draw(600).assign(w=1.0 + np.arange(600) % 2)
    data = data.assign(gone=(data["status"] == 0) & (data.index % 4 == 0), start=data["time"] / 4)
    design = {"competing": {"competing": "gone"}, "entry": {"entry": "start"}}.get(kind, {})
    options = design | ({"horizon": 1.5} if kind == "horizon" else {})
    with quietly():
        model = (mixture if kind == "entry" else cure)(data, sample_weights="w", **options)
        found = cure_curve(model.fit(cov_type="none"), "x", at=0.2, bandwidth=1).iloc[0]
    near = data.assign(w=data["w"] * (1 - (data["x"] - 0.2) ** 2)).query("w > 0")
    table = diagnostics.kaplan_meier(
        near, time="time", event="status", sample_weights="w", **design
    )
    last = table.loc["all"].loc[: options.get("horizon")].iloc[-1]
    assert found["mean"] == pytest.approx(last["survival"])
    # Both sets of limits come from one variance, on different scales.
    p, z = found["mean"], stats.norm.isf(0.025)
    ours = (
        (found["ci_upper"] - p)
        / z
        * np.sqrt(p * (1 - p) / found["ci_upper"] / (1 - found["ci_upper"]))
    )
    theirs = np.log(np.log(last["ci_lower"]) / np.log(p)) / z * -p * np.log(p)
    assert ours == pytest.approx(theirs)


def test_copies_within_groups_add_no_precision():
    data = draw(400).assign(site=np.arange(400))
    alone = cure_curve(estimate(data), "x", at=[0, 1], bandwidth=1)
    copies = estimate(pd.concat([data] * 4, ignore_index=True), groups="site")
    assert_allclose(cure_curve(copies, "x", at=[0, 1], bandwidth=1), alone, atol=0.002)


def test_censoring_by_another_term_is_warned_of():
    rng, n = np.random.default_rng(0), 4000
    x, z = rng.uniform(-1.5, 1.5, (2, n))
    end = np.where(rng.random(n) < expit(x + 2 * z), np.inf, rng.random(n))
    leave = rng.exponential(1.2 * np.exp(z))
    data = pd.DataFrame({"time": np.minimum(end, leave), "status": end <= leave, "x": x, "z": z})
    with quietly():
        res = estimate(data)
    with warns("censoring model", "'x'"):
        cure_curve(res, "x")
    table = diagnostics.calibration(res, 4, 0.01)
    assert table["fitted"].between(table["ci_lower"], table["ci_upper"]).all()


def test_refusals_and_empty_windows(closed, colon):
    assert cure_curve(closed, "age", at=[200], bandwidth=5).isna().all(axis=None)
    for options, message in [
        ({"term": "trt"}, "kaplan_meier"),
        ({"term": "aeg"}, "Did you mean 'age'"),
        ({"bandwidth": 0}, "bandwidth must be"),
        ({"at": [np.nan]}, "Each point in at"),
    ]:
        with pytest.raises(CureError, match=message):
            cure_curve(closed, **options)
    with pytest.raises(CureError, match="a number that varies"):
        cure_curve(estimate(colon, "1"))


def test_the_figure_draws_both_curves():
    res = estimate(datasets.load_colon(), "age + nodes", horizon=1825)
    ax, table = diagnostics.plot_cure_curve(res, "age"), cure_curve(res, "age")
    assert_allclose([line.get_ydata() for line in ax.lines], table[["mean", "fitted"]].T)
    assert ax.get_xlabel() == "age"


def test_with_delayed_entry_both_curves_describe_those_who_started():
    rng, n = np.random.default_rng(0), 12_000
    (x, z), start = rng.normal(size=(2, n)), rng.uniform(0, 5, n) * (rng.random(n) < 0.7)
    end = np.where(rng.random(n) < expit(0.5 * x + 2 * z), np.inf, rng.weibull(1.3, n))
    leave = start + rng.uniform(0, 12, n)
    data = pd.DataFrame({"time": np.minimum(end, leave), "status": end <= leave, "x": x, "z": z})
    model = cure(data.assign(start=start)[end > start], model=cmf.parametric_cure, entry="start")
    found = cure_curve(model.fit(cov_type="none"), "x", at=0, bandwidth=2)
    assert_allclose(found[["mean", "fitted"]], 0.5, atol=0.02)
