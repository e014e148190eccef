"""The mixture whose uncured follow a semiparametric accelerated failure time model."""

import io
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import curemodels
from curemodels import CureError, MixtureCure, NoEstimateError
from curemodels.base import specification_of
from curemodels.inference import Units
from tests.support import CDF, mixture, warns

aft = partial(mixture, latency_model="aft")
unchecked = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
TRUTH = [-0.5, 0.5, 0.5, 0.5, -0.5]


def accelerated(n, seed=0, link="logit", end=12):
    """The uncured have two waves of events, so their hazards are far from proportional."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1.5, 1.5, n), rng.integers(2, size=n)
    base = np.where(rng.random(n) < 0.7, rng.uniform(0, 1, n), rng.uniform(2, 3, n))
    cured = rng.random(n) < CDF[link](-0.5 + 0.5 * x + 0.5 * z)
    when = np.where(cured, np.inf, base * np.exp(0.5 * x - 0.5 * z))
    leave = rng.uniform(0, end, n) * np.exp(0.3 * z)
    return pd.DataFrame({"time": np.minimum(when, leave), "status": when <= leave, "x": x, "z": z})


def both(model):
    res = model.fit(cov_type="none")
    assert res.converged
    return np.r_[res.params, res.latency_params]


def test_colon_is_within_a_quarter_of_an_error_of_the_unsmoothed_estimate(colon):
    # Zhang and Peng's EM as in R's smcure 2.0, but with each M step solved accurately.
    exact = [-0.365443, 0.145670, 0.695477, -1.066373, -0.060740, 0.165080, -0.614932]
    res = aft(colon, "cure ~ trt + nodes").fit(n_boot=60, rng=1)
    gaps = np.r_[res.params, res.latency_params] - exact
    assert (np.abs(gaps) < np.r_[res.bse, res.latency_bse] / 4).all()
    assert_allclose(res.time_ratios()["time_ratio"], np.exp(res.latency_params))
    assert "time ratio" in str(res.summary())


def test_the_estimate_solves_the_equations_written_out_pair_by_pair():
    data = accelerated(150)
    res = aft(data).fit(cov_type="none")
    x, event, log_time = data[["x", "z"]].to_numpy(), data["status"], np.log(data["time"])
    design = np.c_[np.ones(150), x]
    squares = np.linalg.lstsq(design[event], log_time[event])[1][0]
    width = np.sqrt(squares) / event.sum()
    e = log_time.to_numpy() - x @ res.latency_params
    later = np.clip((e - e[:, None]) / (2 * width) + 0.5, 0, 1)[event]
    cured, w = expit(design @ res.params), np.ones(150)
    for _ in range(200):
        survival = np.exp(-(1 / (later @ w)) @ later) * np.clip((e[event].max() - e) / width, 0, 1)
        w = np.where(event, 1, (1 - cured) * survival / (cured + (1 - cured) * survival))
    assert_allclose(design.T @ (1 - w - cured), 0, atol=1e-5)
    assert_allclose(np.einsum("ij,ijk", later * w, x[event][:, None] - x), 0, atol=1e-3)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_large_sample_gives_the_truth_and_its_curves(link):
    res = aft(accelerated(30_000, link=link), link=link).fit(cov_type="none")
    assert_allclose(np.r_[res.params, res.latency_params], TRUTH, atol=0.07)  # about 2.5 SE
    times = np.exp(0.5) * np.array([0.5, 1.5, 2.5, 3.5])
    curve = res.predict_survival({"x": 1, "z": 0}, times, kind="uncured")[0]
    assert_allclose(curve, [0.65, 0.3, 0.15, 0], atol=0.03)


def test_without_terms_the_curve_is_kaplan_meier_s():
    data, times = accelerated(2000), [0.3, 1, 2.5, 5]
    res = aft(data, "cure ~ 1").fit(cov_type="none")
    fitter = pytest.importorskip("lifelines").KaplanMeierFitter()
    expected = fitter.fit(data["time"], data["status"]).predict(times)
    assert_allclose(res.predict_survival(times=times).iloc[:, 0], expected, atol=1e-3)


def test_the_curve_has_stepped_at_each_subject_s_own_event():
    data = accelerated(200)
    res, events = aft(data).fit(cov_type="none"), data[data["status"]]
    at, before = (
        np.diag(res.predict_survival(events, events["time"] * share)) for share in (1, 1 - 1e-5)
    )
    assert (at < before).all()


def test_order_units_and_the_way_of_weighting_do_not_matter():
    data = accelerated(200).assign(w=lambda d: 1 + d.index % 3)
    copies = data.loc[data.index.repeat(data["w"])].sample(frac=1, random_state=0)
    expected = both(aft(copies.reset_index()))
    exog = np.c_[np.ones(200), data[["x", "z"]]]
    for model in (
        aft(data, freq_weights="w"),
        aft(data.assign(time=365.25 * data["time"], w=data["w"] / 7), sample_weights="w"),
        MixtureCure(data.time, data.status, exog, freq_weights=data.w, latency_model="aft"),
    ):
        assert_allclose(both(model), expected, atol=1e-6)


@unchecked
def test_replicates_are_fits_to_resampled_groups():
    data = accelerated(300).assign(g=lambda d: d.index // 5)
    model = aft(data, groups="g")
    res = model.fit(n_boot=4, rng=2)
    resamples = Units.of(specification_of(model)).resamples(2, np.arange(4))
    expected = [both(aft(data, freq_weights=counts)) for counts in resamples]
    # A replicate keeps the sample's width of ramp.
    assert_allclose(np.c_[res.replicates, res.latency_replicates], expected, atol=0.02)


def test_rare_events_are_not_taken_for_a_flat_equation():
    data = accelerated(600)
    data["w"] = np.where(data["time"] > 8, 1e4, 1)
    assert_allclose(
        both(aft(data, "cure ~ 1", latency="x + z", freq_weights="w"))[1:], TRUTH[3:], atol=0.3
    )


def test_subjects_censored_at_time_zero_change_nothing():
    data = accelerated(200)
    more = pd.concat([data, data[:9].assign(time=0, status=False)], ignore_index=True)
    assert_allclose(both(aft(more)), both(aft(data)), atol=1e-6)


@unchecked
def test_saved_results_and_pickled_models():
    model, file = aft(accelerated(200)), io.BytesIO()
    res = model.fit(n_boot=5, rng=1)
    res.save(file)
    loaded = curemodels.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(res.summary())
    first, second = (x.get_survival({"x": 0, "z": 1}, [1, 2]) for x in (res, loaded))
    assert first.summary_frame().equals(second.summary_frame())
    assert pickle.loads(pickle.dumps(model)).latency_model == "aft"


def test_what_it_does_not_take_is_refused_by_name():
    data = accelerated(100)
    res = aft(data).fit(cov_type="none")
    refusals = {
        "entry=": lambda: aft(data, entry=data["time"] / 2),
        "baseline='discrete'": lambda: aft(data, baseline="discrete"),
        "events at time = 0": lambda: aft(data.assign(time=data["time"].round())),
        "cov_type='influence'": lambda: aft(data).fit(cov_type="influence"),
        "fit_regularized": lambda: aft(data).fit_regularized(),
        "time_ratios": res.hazard_ratios,
        "no likelihood": lambda: res.llf,
        "latency_model": lambda: mixture(data, latency_model="weibull"),
    }
    for words, call in refusals.items():
        with pytest.raises(CureError, match=words):
            call()


def test_coarse_times_are_warned_of_and_the_remedy_is_silent():
    data = accelerated(1000).assign(time=lambda d: np.ceil(d["time"] * 4))
    with warns("tied times", "baseline='discrete'"):
        aft(data).fit(cov_type="none")
    assert mixture(data, baseline="discrete").fit(cov_type="none").converged


@unchecked
def test_no_estimate_names_the_subjects_and_the_remedies_work():
    data = accelerated(300)
    data["g"] = ~data["status"] & (data.index % 5 == 0)
    with pytest.raises(NoEstimateError, match=r"whose g is True has the event.*subset="):
        aft(data, "cure ~ x + g", latency="x").fit(cov_type="none")
    with pytest.raises(NoEstimateError, match=r"latency= formula without 'g\[T.True\]'"):
        aft(data, "cure ~ x", latency="x + g").fit(cov_type="none")
    data["g"] = data["status"] & (data.index % 5 == 0)
    with pytest.raises(NoEstimateError, match="whose g is True is followed past"):
        aft(data, "cure ~ x + g", latency="x").fit(cov_type="none")
    assert aft(data, "cure ~ x", subset=~data["g"]).fit(cov_type="none").converged


def test_too_few_steps_are_warned_of():
    with warns("estimate", "maxiter"):
        assert not aft(accelerated(200)).fit(cov_type="none", maxiter=2).converged
