"""Predictions, effects and tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

from curemodels import CureError
from tests.support import CDF, cure, draw, estimate, warns


def test_no_invalid_statistics(booted):
    assert not [name for name in ("llf", "aic", "bic", "deviance") if hasattr(booted, name)]


def test_closed_form_inference_is_normal(closed):
    assert_allclose(closed.bse**2, np.diag(closed.cov_params()))
    assert_allclose(closed.pvalues, 2 * stats.norm.sf(closed.tvalues.abs()))
    assert_allclose(closed.conf_int().T, stats.norm.interval(0.95, closed.params, closed.bse))


def test_odds_ratios(booted):
    expected = np.exp(np.column_stack([booted.params, booted.conf_int(0.1)]))
    assert_allclose(booted.odds_ratios(0.1).iloc[:, :3], expected)
    with pytest.raises(CureError, match=r"probit link are not log odds.*get_margeff"):
        estimate(draw(200), link="probit").odds_ratios()


def test_bootstrap_predictions(booted, colon):
    new = colon[:4].assign(age=lambda d: d["age"].mask(d.index == 2))
    frame = booted.get_prediction(new).summary_frame(0.1)
    draws = expit(booted.replicates.to_numpy() @ booted.model.exog[[0, 1, 3]].T)
    assert frame.loc[2].isna().all()
    assert_allclose(frame["mean"], booted.predict(new))
    assert_allclose(frame["mean_se"].dropna(), draws.std(axis=0, ddof=1))
    assert_allclose(frame.dropna().iloc[:, 2:].T, np.percentile(draws, [5, 95], axis=0), atol=1e-5)


@pytest.mark.parametrize("link", CDF)
def test_closed_form_predictions_and_effects_use_the_delta_method(link):
    data = draw(800)
    res = cure(data, "cure ~ x * z", link=link).fit(cov_type="influence")
    x, z = data["x"].to_numpy(), data["z"].to_numpy()

    def quantities(b):
        def p(x, z):
            return CDF[link](b[0] + b[1] * x + b[2] * z + b[3] * x * z)

        slope = (p(x + 1e-4, z) - p(x - 1e-4, z)).mean() / 2e-4
        return np.array([slope, (p(x, 1) - p(x, 0)).mean(), p(x, z)[0]])

    params = res.params.to_numpy()
    jacobian = approx_fprime(params, quantities, centered=True)
    se = np.diag(jacobian @ res.cov_params().to_numpy() @ jacobian.T) ** 0.5
    effects, prediction = res.get_margeff(), res.get_prediction(data[:1])
    assert_allclose([*effects.margeff, *prediction.predicted_mean], quantities(params), rtol=1e-5)
    assert_allclose([*effects.margeff_se, *prediction.se_mean], se, rtol=1e-4)


def test_effects_of_factors_follow_their_reference(colon):
    formula = "cure ~ C(trt, Treatment('Lev')) * sex + I(age > 60) + bs(id, 3)"
    res = cure(colon, formula).fit(n_boot=20, rng=1)

    def mean(**values):
        return res.predict(colon.assign(**values)).mean()

    effects = res.get_margeff().margeff
    assert effects["C(trt, Treatment('Lev'))[T.Obs]"] == pytest.approx(
        mean(trt="Obs") - mean(trt="Lev")
    )
    assert effects["sex[T.male]"] == pytest.approx(mean(sex="male") - mean(sex="female"))
    assert effects["age[61 to 85]"] == pytest.approx(mean(age=70) - mean(age=50))
    assert list(res.get_margeff("id").margeff.index) == ["id"]
    with pytest.raises(CureError, match="'arm' is not a variable"):
        res.get_margeff("arm")


def test_effects_through_thresholds_and_indicators(colon):
    formula = "I(trt != 'Obs') + I(trt == 'Lev') + I(1 * (age > 50)) + I(age > 70.5)"
    res = cure(colon, formula).fit(cov_type="influence")
    means = [res.predict(colon.assign(trt=x)).mean() for x in ("Obs", "Lev", "Lev+5FU")]
    ages = [res.predict(colon.assign(age=x)).mean() for x in (40, 60, 80)]
    expected = np.r_[np.subtract(means[1:], means[0]), np.subtract(ages[1:], ages[0])]
    effects = res.get_margeff(pd.Index(["trt", "age"])).margeff
    assert_allclose(effects, expected)
    assert list(effects.index[2:]) == ["age[51 to 70]", "age[71 to 85]"]
    for formula in ("age + I(age > 60)", "I(age * (age > 60))", "I(age > id / 10)"):
        with pytest.raises(CureError, match="jumps at some values of 'age'"):
            cure(colon, formula).fit(cov_type="influence").get_margeff("age")


def test_the_slope_through_the_log_of_a_skewed_variable():
    data = draw(500).assign(u=lambda d: np.exp(5 * d["x"]))
    res = cure(data, "np.log(u)").fit(cov_type="influence")
    slope = res.params.iloc[1] * (res.fittedvalues * (1 - res.fittedvalues) / data["u"]).mean()
    assert_allclose(res.get_margeff().margeff, slope, rtol=1e-5)


def test_few_groups(colon):
    with warns("groups", "'trt'"):
        cure(colon, "age", groups="trt").fit(cov_type="influence")


def test_bootstrap_effect_between_arms(colon):
    res = cure(colon, "cure ~ sex").fit(n_boot=99, rng=1)
    draws = expit(res.replicates.sum(axis=1)) - expit(res.replicates["Intercept"])
    assert_allclose(res.get_margeff().conf_int().iloc[0], draws.quantile([0.025, 0.975]))


def test_t_test(booted):
    test = booted.t_test("trt[T.Lev+5FU] - trt[T.Lev] = 0.1")
    draws = booted.replicates["trt[T.Lev+5FU]"] - booted.replicates["trt[T.Lev]"]
    assert_allclose(test.sd, draws.std())
    assert_allclose(test.tvalue, (test.effect - 0.1) / draws.std())
    assert_allclose(test.pvalue, ((draws <= 0.1).sum() + 1) / 100)
    assert_allclose(booted.t_test(np.eye(5)).summary_frame(), booted.summary_frame())
    assert_allclose(
        booted.t_test(pd.Series({"nodes[T.>4]": 1})).effect, booted.params["nodes[T.>4]"]
    )
    with pytest.raises(CureError, match="Cannot read the hypothesis"):
        booted.t_test("arm = 0")


def test_wald_tests(closed):
    arms = ["trt[T.Lev]", "trt[T.Lev+5FU]"]
    chi2 = closed.params[arms] @ np.linalg.solve(
        closed.cov_params().loc[arms, arms], closed.params[arms]
    )
    test = closed.wald_test(", ".join(arms))
    assert_allclose([test.statistic, test.pvalue], [chi2, stats.chi2.sf(chi2, 2)])
    table = closed.wald_test_terms().table
    assert_allclose(table.loc["trt"], [chi2, test.pvalue, 2])
    assert table.loc["center(age)", "pvalue"] == pytest.approx(closed.pvalues["center(age)"])


def test_summary_col(booted, closed):
    table = summary_col([booted, closed], stars=True).tables[0]
    assert isinstance(table, pd.DataFrame)
    assert table.loc["trt[T.Lev+5FU]"].iloc[1] == "0.9407***"
