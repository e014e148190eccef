"""The built-in censoring models against R, statsmodels, plain loops and known truths."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.tools.numdiff import approx_hess

from curemodels import CureError, censoring
from tests.support import R_TERMS, TRUTH, R, cure, draw, estimate, product_limit_before

BUILT_IN = ["cox", "exponential", "weibull", "beran", "proportionalodds", "transformation"]


@pytest.mark.parametrize("case", R["cox"])
def test_cox_against_r(colon, case):
    model = censoring.Cox(case["ties"], "sex" if case["strata"] else None, case["events_first"])
    fitted = estimate(colon, "cure ~ 1", censor=R_TERMS, censor_model=model).censoring
    assert_allclose(fitted.params, case["coef"], atol=1e-9)
    assert_allclose(fitted.bse, case["se"], rtol=1e-6)
    assert_allclose(fitted.fittedvalues[::10], case["before"], atol=1e-9)
    some = colon[::10]
    assert_allclose(
        np.diag(fitted.predict_survival(some, some["time"])), case["before"], atol=1e-9
    )


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_against_statsmodels(ties):
    data = draw(300, step=0.5)
    expected = PHReg(data["time"], data[["x", "z"]], 1 - data["status"], ties=ties).fit()
    fitted = estimate(data, censor_model=censoring.Cox(ties, events_first=False)).censoring
    assert_allclose(fitted.params, expected.params, atol=1e-8)
    assert_allclose(fitted.bse, expected.bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "before_three"),
    [
        (censoring.KaplanMeier(), 1 - 2 / 5),
        (censoring.KaplanMeier(events_first=False), 1 - 2 / 6),
        (censoring.Cox(), np.exp(-1 / 5 - 1 / 4)),
        (censoring.Cox("breslow"), np.exp(-2 / 5)),
        (censoring.Cox(events_first=False), np.exp(-1 / 6 - 1 / 5)),
    ],
)
@pytest.mark.filterwarnings("ignore:Follow-up")
def test_tiny_tied_data_in_closed_form(model, before_three):
    data = {"time": [3, 2, 5, 2, 1, 2, 3], "status": [1, 0, 0, 1, 1, 0, 0]}
    res = estimate(data, "cure ~ 1", censor_model=model)
    assert_allclose(res.synthetic_cure, [1 - 1 / before_three, 1, 1, 0, 0, 1, 1])


def test_huge_tie_counts_follow_efrons_sum():
    data = {"time": [1, 2, 3], "status": [0, 1, 0], "n": [3_000_000, 500_000, 1_000_000]}
    res = estimate(data, "cure ~ 1", censor_model="cox", freq_weights="n")
    hazard = (1 / (4_500_000 - np.arange(3_000_000))).sum()
    assert_allclose(res.censoring.fittedvalues[1], np.exp(-hazard), rtol=1e-7)


@pytest.mark.parametrize("events_first", [True, False])
def test_kaplan_meier_has_a_curve_for_each_group(colon, events_first):
    model = censoring.KaplanMeier(events_first)
    fitted = estimate(colon, "cure ~ 1", censor="trt + sex", censor_model=model).censoring
    time, censored = colon["time"].to_numpy(), colon["status"].to_numpy() == 0
    for i, row in colon[::40].iterrows():
        peers = ((colon["trt"] == row["trt"]) & (colon["sex"] == row["sex"])).to_numpy()
        expected = product_limit_before(time, censored, peers, row["time"], events_first)
        assert fitted.fittedvalues[i] == pytest.approx(expected)
        assert fitted.predict_survival(row, row["time"]).iloc[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["weibull", "exponential"])
@pytest.mark.filterwarnings("ignore:The data reject")
def test_parametric_against_r(colon, name):
    params = estimate(colon, "cure ~ 1", censor="trt + age", censor_model=name).censoring.params
    assert_allclose(params[:4], R[name]["coef"], rtol=1e-7)
    assert params.get("shape", 1) == pytest.approx(R[name]["shape"])


@pytest.mark.parametrize(
    ("model", "transform"),
    [
        (censoring.ProportionalOdds(), lambda u: (np.log1p(u), 1 / (1 + u))),
        (
            censoring.Transformation("logarithmic", 2),
            lambda u: (np.log1p(2 * u) / 2, 1 / (1 + 2 * u)),
        ),
        (censoring.Transformation("boxcox", 2), lambda u: (u + u**2 / 2, 1 + u)),
        (censoring.Transformation("boxcox", 0), lambda u: (np.log1p(u), 1 / (1 + u))),
    ],
)
def test_transformation_against_direct_maximization(model, transform):
    data = draw(40, seed=1)
    time, x, censored = (
        data["time"].to_numpy(),
        data["x"].to_numpy(),
        data["status"].to_numpy() == 0,
    )
    steps = time[censored]

    def loss(params):
        risk, jumps = np.exp(params[0] * x), np.exp(params[1:])
        hazard, slope = transform(risk * ((time[:, None] >= steps) @ jumps))
        return hazard.sum() - np.log(jumps * (risk * slope)[censored]).sum()

    best = minimize(loss, np.r_[0, np.full(len(steps), -3.0)], method="BFGS", tol=1e-9).x
    before = np.exp(best[0] * x) * ((time[:, None] > steps) @ np.exp(best[1:]))
    fitted = estimate(data, "cure ~ 1", censor="x", censor_model=model).censoring
    assert_allclose(fitted.params, best[0], atol=1e-5)
    assert_allclose(fitted.fittedvalues, np.exp(-transform(before)[0]), atol=1e-5)
    assert_allclose(fitted.bse, np.linalg.inv(approx_hess(best, loss))[0, 0] ** 0.5, rtol=1e-3)


@pytest.mark.parametrize("identity", [("logarithmic", 0), ("boxcox", 1)])
def test_transformation_at_the_identity_is_breslows_cox(colon, identity):
    ours, cox = (
        estimate(colon, "cure ~ trt + age", censor_model=model)
        for model in (censoring.Transformation(*identity), censoring.Cox("breslow"))
    )
    assert_allclose(ours.params, cox.params, atol=1e-6)
    assert_allclose(ours.censoring.bse, cox.censoring.bse, rtol=1e-4)


def test_beran_against_its_definition():
    data = draw(150, step=0.25)
    time, censored = data["time"].to_numpy(), data["status"].to_numpy() == 0
    x, z = data["x"].to_numpy(), data["z"].to_numpy()
    index = x + 0.5 * z
    kernels = {
        censoring.Beran([0.8, 0.5]): lambda i: (z == z[i]) * (1 - ((x - x[i]) / 0.8) ** 2),
        censoring.Beran(0.7, index=[1, 0.5]): lambda i: 1 - ((index - index[i]) / 0.7) ** 2,
    }
    for model, kernel in kernels.items():
        weights = [kernel(i).clip(0) for i in range(150)]
        expected = [
            product_limit_before(time, censored, w, t) for w, t in zip(weights, time, strict=True)
        ]
        assert_allclose(estimate(data, censor_model=model).censoring.fittedvalues, expected)


def test_beran_on_factors_is_kaplan_meier_by_group(colon):
    beran, km = (estimate(colon, "cure ~ trt", censor_model=m) for m in ("beran", "km"))
    assert_allclose(beran.params, km.params)


def test_beran_trims_through_omega():
    data = draw(400)
    x = data["x"].to_numpy()
    density = (1 - ((x[:, None] - x) / 0.6) ** 2).clip(0).sum(axis=1)
    omega = density >= np.sort(density)[40]
    trimmed = estimate(data, censor="x", censor_model=censoring.Beran(0.6, trim=0.1))
    weighted = estimate(data, censor="x", censor_model=censoring.Beran(0.6), weights=omega)
    assert_allclose(trimmed.params, weighted.params)
    assert "40 subjects in sparse regions" in str(trimmed.censoring.summary())


def test_beran_never_holds_an_n_by_n_matrix():
    model = cure(draw(4000), censor="x", censor_model="beran")
    tracemalloc.start()
    model.fit(cov_type="none")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2


@pytest.mark.parametrize(
    ("model", "censor", "n"),
    [
        ("cox", lambda e, x: (8 * e * np.exp(-0.6 * x)) ** 0.8, 40_000),
        ("exponential", lambda e, x: 5 * e * np.exp(-0.6 * x), 40_000),
        ("weibull", lambda e, x: (12 * e * np.exp(-0.6 * x)) ** 0.5, 40_000),
        ("proportionalodds", lambda e, x: 3 * np.expm1(e) * np.exp(-x), 40_000),
        (
            censoring.Transformation("boxcox", 2),
            lambda e, x: 8 * (np.sqrt(1 + 2 * e) - 1) * np.exp(-0.5 * x),
            40_000,
        ),
        ("beran", lambda e, x: 7 * e * np.exp(-0.6 * x**2), 6000),
    ],
)
def test_each_model_recovers_the_truth_on_its_own_data(model, censor, n):
    params = estimate(draw(n, censor=censor), censor="x", censor_model=model).params
    assert_allclose(params, TRUTH, atol=3.5 * 5.5 / n**0.5)  # no SE is above 5.5 / sqrt(n)


@pytest.mark.parametrize("model", [*BUILT_IN, censoring.Cox("breslow", strata="z"), "km"])
@pytest.mark.filterwarnings("ignore:The data reject")
def test_frequency_weights_are_repeated_rows(model):
    data = draw(200, step=0.25)
    data["n"] = np.random.default_rng(0).integers(4, size=200)
    options = {"censor": "z" if model == "km" else "x", "censor_model": model}
    formula = "cure ~ center(x) + z"
    counted = cure(data, formula, freq_weights="n", **options).fit(n_boot=4, rng=1)
    repeated = cure(data.loc[data.index.repeat(data["n"])], formula, **options).fit(
        n_boot=4, rng=1
    )
    assert counted.nobs == repeated.nobs
    assert_allclose(counted.params, repeated.params, atol=1e-6)
    assert_allclose(counted.replicates, repeated.replicates, atol=1e-5)
    assert_allclose(counted.censoring.bse, repeated.censoring.bse, rtol=1e-4)
    assert "Censoring Model" in str(counted.censoring.summary())


@pytest.mark.parametrize("model", ["cox", "exponential", "weibull", "proportionalodds"])
@pytest.mark.parametrize("reference", ["a", "b"])
def test_a_group_with_nobody_censored_does_not_stop_the_fit(model, reference):
    data = draw(400)
    never = (data["status"] == 1) & (data.index % 4 == 0)
    data["g"] = np.where(never, "a", "b")
    censor = f"x + C(g, Treatment('{reference}'))"
    res = cure(data, censor=censor, censor_model=model).fit(n_boot=20, rng=1)
    rest = estimate(data[~never], censor="x", censor_model=model)
    assert_allclose(res.synthetic_cure[never], 0, atol=1e-5)
    assert_allclose(res.synthetic_cure[~never], rest.synthetic_cure, atol=1e-4)
    assert res.n_failed == 0
    if model != "proportionalodds":
        assert "No finite coefficient for" in str(res.censoring.summary())
        assert (
            cure(data, censor=censor, censor_model=model).fit(cov_type="influence").bse.max() < 1
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_an_outlier_beyond_the_range_of_exp_changes_nothing(sign):
    """The first censored, at huge risk, or the last, at none, tells nothing of the coefficient."""
    data = draw(200).assign(u=lambda d: d["x"])
    censored = data.query("status == 0")["time"]
    row = censored.idxmin() if sign == 1 else censored.idxmax()
    expected = estimate(data.drop(row), censor="u").censoring.params
    data.loc[row, "u"] = sign * 9999
    res = cure(data, censor="u").fit(n_boot=20, rng=1)
    assert_allclose(res.censoring.params, expected, atol=1e-6)
    assert res.n_failed == 0


def test_strata_absorb_their_own_term(colon):
    both = estimate(colon, "cure ~ trt + age", censor_model=censoring.Cox(strata="trt"))
    model = censoring.Cox(strata=colon["trt"].to_numpy())
    assert_allclose(
        both.params, estimate(colon, "cure ~ trt + age", censor="age", censor_model=model).params
    )
    assert both.censoring.params.isna().tolist() == [True, True, False]


class OwnExponential:
    def fit(self, time, censored, exog, weights):
        self.rate = weights @ censored / (weights @ time)
        return self

    def survival_before(self, time, exog):
        return np.exp(-self.rate * time)


def test_a_users_model_is_refitted_and_left_unchanged():
    data, own = draw(300), OwnExponential()
    ours, theirs = (
        cure(data, censor="1", censor_model=m).fit(n_boot=10, rng=1) for m in ("exponential", own)
    )
    assert_allclose(ours.replicates, theirs.replicates, atol=1e-6)
    assert not vars(own)


def test_a_known_distribution():
    data = draw(300)
    res = estimate(data, censor_model=lambda t, exog: np.exp(-t * np.exp(0.4 * exog[:, 0]) / 6))
    expected = 1 - data["status"] * np.exp(data["time"] * np.exp(0.4 * data["x"]) / 6)
    pd.testing.assert_series_equal(res.synthetic_cure, expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (censoring.Known(lambda t, x: 0 * t), r"gave 0.0 .* must lie in \(0, 1\]"),
        (censoring.Known(lambda t, x: 1.5 + 0 * t), "gave 1.5"),
        (censoring.Known(lambda t, x: np.nan * t), "gave nan"),
        (censoring.Known(lambda t, x: 0.5), "one probability for each"),
        ("kaplanmeier", "'x' is continuous"),
        ("lognormal", "not known. Use 'cox'"),
        (3, "is not a model"),
        (OwnExponential, "Pass an instance"),
        (censoring.Beran([1, 2, 3]), "bandwidth has 3 values"),
        (censoring.Beran(index=[1]), "index has 1 coefficients"),
    ],
)
def test_unusable_models(model, message):
    with pytest.raises(CureError, match=message):
        estimate(draw(100), censor_model=model)


@pytest.mark.parametrize(
    "build",
    [
        lambda: censoring.Cox("exact"),
        lambda: censoring.Cox(events_first="no"),
        lambda: censoring.Beran(-1),
        lambda: censoring.Beran(trim=1),
        lambda: censoring.Transformation("gamma"),
        lambda: censoring.Transformation(parameter=-1),
    ],
)
def test_bad_options(build):
    with pytest.raises(CureError, match=r"must be|is not known"):
        build()
