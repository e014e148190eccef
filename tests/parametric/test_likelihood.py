"""Estimates and errors against R, against SciPy's distributions, and against a known truth."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from curemodels import ParametricCure
from curemodels.parametric import _special
from curemodels.parametric._derivatives import Differentiable
from tests.parametric.support import SHAPES, draw, errors, everything, log_likelihoods, parametric
from tests.support import REFERENCE

FITS = json.loads((REFERENCE / "flexsurvcure.json").read_text())["fits"]
pytestmark = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")


@pytest.mark.parametrize("name", FITS)
def test_matches_flexsurvcure(name, colon):
    reference, data = FITS[name], colon.assign(time=colon["time"] / 365.25)
    if name == "background":
        data["expected"] = 1e-4 * np.exp(0.08 * (data["age"] + data["time"]))
    if name == "delayed_entry":
        data["entry"] = 0.5 * (np.arange(1, len(data) + 1) % 2 == 0)
        data = data[data["entry"] < data["time"]]
    dist = {"exp": "exponential", "lnorm": "lognormal", "llogis": "loglogistic"}.get(
        reference["dist"], reference["dist"]
    )
    results = parametric(data, "cure ~ trt + nodes", dist=dist, mixture=reference["mixture"]).fit()
    terms = ["trtLev", "trtLev+5FU", "nodes>4"]
    location = list(reference["coef"])[-1].partition("(")[0]
    order = ["theta", *terms, location, *(f"{location}({term})" for term in terms)]
    order += [key for key in reference["coef"] if key not in order]
    assert (results.nobs, results.converged) == (reference["n"], True)
    assert results.llf == pytest.approx(reference["loglik"], abs=1e-6)
    assert_allclose(everything(results), [reference["coef"][key] for key in order], atol=1e-5)
    assert_allclose(errors(results), [reference["se"][key] for key in order], rtol=1e-4)


@pytest.mark.parametrize("mixture", [True, False])
@pytest.mark.parametrize(("k", "dist"), list(enumerate(SHAPES)))
def test_derivatives_match_differences_with_every_option(k, dist, mixture):
    data = draw(1000, k, dist, entry=True, background=True)
    data["w"] = 1 + data["z"] + (data["x"] > 0)
    link, varied = ["logit", "probit", "cloglog", "loglog"][(k + mixture) % 4], bool(SHAPES[dist])
    options = {"dist": dist, "mixture": mixture, "link": link}
    ancillary = "ancillary ~ z" if varied else None
    results = parametric(data, ancillary=ancillary, sample_weights="w", **options).fit()
    params, weights = everything(results), (data["w"] / data["w"].mean()).to_numpy()

    def terms(params):
        return weights * log_likelihoods(params, data, ancillary=varied, **options)

    scores = approx_fprime(params, terms, centered=True)
    bread = np.linalg.inv(-approx_hess(params, lambda x: terms(x).sum(), epsilon=2e-4))
    assert results.llf == pytest.approx(terms(params).sum(), abs=1e-6)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-4)
    assert_allclose(errors(results), np.linalg.norm(scores @ bread, axis=0), rtol=1e-3)
    size = np.trace(bread @ scores.T @ scores)
    assert results.aic == pytest.approx(2 * size - 2 * results.llf, abs=0.01)


@pytest.mark.parametrize("q", [-4, -0.5, -0.0101, -0.0099, 0, 1e-9, 0.0099, 0.0101, 0.3, 1, 5])
def test_log_gamma_tails_match_quadrature(q):
    def at(function, w):
        return function(Differentiable(np.array([w])), Differentiable(np.array([q]))).value[0]

    def rise(t, w):
        """Return the log density at w + t, less that at w."""
        if abs(q) < 1e-6:
            return -w * t - t**2 / 2
        return (q * t - np.exp(q * w) * np.expm1(min(q * t, 500))) / q**2

    for w in (-3.0, 0.0, 0.5, 2.0, 9.0, 30.0, 45.0, 500.0):
        if q * w < 12:
            width = 1 / max(w * special.exprel(q * w), 0.25)
            area = integrate.quad(lambda s, w=w, h=width: np.exp(rise(s * h, w)), 0, np.inf)[0]
            hazard = -np.log(width * area)
            assert at(_special.log_hazard, w) == pytest.approx(hazard, abs=2e-6)
            survival = at(_special.log_density, w) - hazard
            assert at(_special.log_survival, w) == pytest.approx(survival, abs=2e-6)


def test_generalized_gamma_is_smooth_through_the_lognormal():
    w, q = np.linspace(-4, 6, 11), np.array([[-1e-7], [0], [1e-7]])
    found = _special.log_survival(Differentiable(w, {0: 1.0}), Differentiable(q, {1: 1.0}))
    normal = special.log_ndtr(-w)
    assert_allclose(found.value[1], normal, rtol=1e-12)
    slope = -(w**2 + 2) / 6 * np.exp(-(w**2) / 2 - normal) / np.sqrt(2 * np.pi)
    assert_allclose(found.first[1], np.tile(slope, (3, 1)), rtol=1e-5)


@pytest.mark.parametrize("dist", SHAPES)
def test_same_fit_in_any_units(dist):
    data = draw(1000, 1, dist, entry=True, background=True)
    days = data.assign(
        time=365.25 * data["time"],
        entry=365.25 * data["entry"],
        expected=data["expected"] / 365.25,
        x=2000 + 1e-3 * data["x"],
    )
    one, other = (parametric(d, dist=dist).fit() for d in (data, days))
    assert other.llf + data["status"].sum() * np.log(365.25) == pytest.approx(one.llf, abs=1e-6)
    assert_allclose(other.bse["x"], 1e3 * one.bse["x"], rtol=1e-5)
    times = np.array([0.5, 3, 30])
    curves = (
        one.predict_survival(data[:5], times),
        other.predict_survival(days[:5], 365.25 * times),
    )
    assert_allclose(*curves, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_no_restart_of_another_optimizer_does_better(seed):
    data = draw(40, seed, cure=-1.5, end=2.5)
    time, event, x = (data[name].to_numpy() for name in ("time", "status", "x"))

    def loss(p):
        cured, hazard = (
            special.expit(p[0] + p[1] * x),
            (time / np.exp(p[2] + p[3] * x)) ** np.exp(p[4]),
        )
        waiting = (1 - cured) * np.exp(-hazard)
        return -np.log(
            np.where(event, waiting * np.exp(p[4]) * hazard / time, cured + waiting)
        ).sum()

    starts = np.random.default_rng(seed).normal(size=(8, 5)) * [3, 3, 0.5, 0.5, 0.3]
    with np.errstate(all="ignore"):
        best = -np.nanmin([optimize.minimize(loss, start).fun for start in starts])
    assert parametric(data).fit().llf > best - 1e-3


@pytest.mark.parametrize("option", ["entry", "background"])
def test_recovers_the_truth_only_if_told(option):
    data, truth = draw(20_000, 2, **{option: True}), [-0.3, 0.8, 0, 0.3, *SHAPES["weibull"]]
    told, untold = (parametric(d).fit() for d in (data, data[["time", "status", "x"]]))
    assert told.wald_test((np.eye(5), truth)).pvalue > 0.001
    assert untold.wald_test((np.eye(5), truth)).pvalue < 1e-10


def test_frequencies_repeat_rows_and_sampling_weights_have_no_unit():
    data = draw(300).assign(w=lambda d: 1 + 2 * d["z"])
    counted = parametric(data, freq_weights="w").fit()
    repeated = parametric(data.loc[data.index.repeat(data["w"])]).fit()
    assert_allclose([*errors(counted), counted.bic], [*errors(repeated), repeated.bic], rtol=1e-8)
    one, other = (parametric(data, sample_weights=k * data["w"]).fit() for k in (1, 1000))
    assert_allclose(everything(one), everything(counted), atol=1e-8)
    assert_allclose([*errors(one), one.aic], [*errors(other), other.aic], rtol=1e-8)


def test_copies_in_one_group_add_no_information():
    data = draw(400).assign(person=np.arange(400))
    once = parametric(data).fit(cov_type="influence")
    thrice = parametric(data.loc[data.index.repeat(3)], groups="person").fit()
    assert thrice.cov_type == "influence"
    assert_allclose(errors(thrice), errors(once) * np.sqrt(400 / 399), rtol=1e-7)


def test_arrays_and_cell_means_give_the_same_model():
    data = draw(800)
    usual = parametric(data, "cure ~ z", ancillary="ancillary ~ x", dist="gompertz").fit()
    cells = parametric(data, "cure ~ 0 + C(z)", ancillary="ancillary ~ x", dist="gompertz").fit()
    exog = np.c_[data["z"], np.ones(800)]
    arrays = ParametricCure(
        data["time"], data["status"], exog, None, data[["x"]], dist="gompertz"
    ).fit()
    assert list(usual.latency_params.index) == ["Intercept", "z", "shape", "shape:x"]
    assert list(arrays.latency_params.index) == ["const", "x1", "shape", "shape:x"]
    for other in (cells, arrays):
        assert other.llf == pytest.approx(usual.llf, abs=1e-8)
        assert_allclose(
            other.predict_survival(times=2), usual.predict_survival(times=2), atol=1e-7
        )


def test_a_replicate_is_the_fit_to_its_resample():
    data = draw(500, entry=True, background=True)
    counts = np.random.default_rng(0).poisson(1.0, (3, len(data))).astype(float)
    replicates = parametric(data, mixture=False).fit()._fit.refit(counts)
    for replicate, weights in zip(replicates, counts, strict=True):
        alone = parametric(data, mixture=False, freq_weights=weights).fit()
        assert_allclose(replicate, everything(alone), atol=1e-6)
