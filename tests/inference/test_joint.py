"""Joint tests, and the allowance for few groups."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import curemodels.formula.api as cmf
from curemodels import CureError
from curemodels.inference._uncertainty import resistant_cov
from curemodels.simulation import Scenario
from tests.support import cure, draw, fit_with_warnings, mixture


def test_the_resistant_covariance_is_that_of_the_normal_bulk():
    rng, cov = np.random.default_rng(0), np.array([[1, 0.6], [0.6, 4]])
    draws = rng.multivariate_normal([3, -1], cov, 40_000)
    assert_allclose(resistant_cov(draws), cov, atol=0.06)
    draws[:400] *= 100
    assert_allclose(resistant_cov(draws), cov, atol=0.1)
    turn = np.array([[1, 2], [-30, 0.1]])
    assert_allclose(resistant_cov(draws @ turn), turn.T @ resistant_cov(draws) @ turn)


def test_outlying_replicates_do_not_take_away_the_wald_tests_power():
    scenario, power, plain = Scenario(0.2, 0.2), [], []
    for seed in range(30):
        model = cure(
            scenario.sample(300, seed), scenario.formula, event="event", censor_model="cox"
        )
        res = fit_with_warnings(model, cov_type="bootstrap", n_boot=199, rng=seed)[0]
        power += list(res.wald_test_terms().table["pvalue"][1:] < 0.05)
        plain += list(res.tvalues[1:].abs() > 1.96)
    assert np.mean(power) >= 0.85 > np.mean(plain)


def test_zero_and_repeated_rows_add_nothing(closed, booted):
    for res in (closed, booted):
        rows = np.eye(len(res.params))[1:3]
        expected = res.wald_test(rows)
        test = res.wald_test(np.vstack([rows, 0 * rows[0], rows.sum(axis=0)]))
        assert_allclose([test.statistic, test.pvalue], [expected.statistic, expected.pvalue])
        with pytest.raises(CureError, match="row of zeros"):
            res.wald_test(0 * rows)


def test_groups_bring_students_t():
    model = cure(draw(800).assign(g=lambda d: d.index % 16), groups="g")
    res = model.fit(cov_type="influence")
    assert_allclose(res.conf_int().T, stats.t.interval(0.95, 15, res.params, res.bse))
    assert_allclose(res.pvalues, 2 * stats.t.sf(res.tvalues.abs(), 15))
    assert res.wald_test("z = 0").pvalue == pytest.approx(res.pvalues["z"])
    joint = res.wald_test("x = 0, z = 0")
    assert joint.pvalue == pytest.approx(stats.f.sf(joint.statistic * 14 / 30, 2, 14))
    assert "t on 15 degrees" in " ".join(res.summary().notes)

    res = model.fit(n_boot=99, rng=1)
    tail = stats.norm.cdf(stats.t.ppf(0.025, 15) * (16 / 15) ** 0.5)
    assert_allclose(res.conf_int().T, res.replicates.quantile([tail, 1 - tail]))


def test_likelihood_ratio_and_two_part_tests(colon):
    full, small = (
        mixture(colon, terms).fit(cov_type="nonrobust") for terms in ("trt + sex", "sex")
    )
    statistic, pvalue, df = full.compare_lr_test(small)
    assert (statistic, df) == (2 * (full.llf - small.llf), 4)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 4))
    both = full.wald_test_terms(part="both").table.loc["trt"]
    assert both["df_constraint"] == 4
    assert both["statistic"] == pytest.approx(statistic, rel=0.1)
    named = full.wald_test(
        "trt[T.Lev], trt[T.Lev+5FU], latency:trt[T.Lev], latency:trt[T.Lev+5FU]"
    )
    assert named.statistic == pytest.approx(both["statistic"])
    assert_allclose(full.t_test("latency:sex[T.male]").sd, full.latency_bse["sex[T.male]"])
    assert_allclose(full.t_test(np.eye(4)).summary_frame(), full.summary_frame())


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda d: mixture(d, "age"), "not nested.*'age'"),
        (lambda d: mixture(d, "sex", link="probit"), "not nested"),
        (lambda d: cure(d, "1", cmf.parametric_cure), "not nested"),
        (lambda d: mixture(d[1:], "sex"), "different data"),
        (lambda d: mixture(d, "trt + sex + age"), "fewer coefficients"),
        (lambda d: mixture(d, "sex", groups="id"), "does not allow for groups="),
        (lambda d: cure(d, "sex"), "likelihood model"),
    ],
)
def test_likelihood_ratios_that_mean_nothing(colon, other, message):
    full = mixture(colon, "trt + sex").fit(cov_type="none")
    with pytest.raises(CureError, match=message):
        full.compare_lr_test(other(colon).fit(cov_type="none"))


def test_the_few_distinct_resamples_of_two_groups_are_not_outliers():
    model = cure(draw(600).assign(site=lambda d: d.index % 2), groups="site")
    res, messages = fit_with_warnings(model, cov_type="bootstrap", n_boot=199, rng=0)
    assert not any("outlying" in message for message in messages)
    tests = res.wald_test_terms()
    assert np.allclose(tests.table["statistic"], res.tvalues**2)
    assert "Hotelling's distribution, for 2 groups" in str(tests)
    assert "Hotelling's distribution, for 2 groups" in repr(res.wald_test("x = 0"))


def test_joint_tests_print_the_caveats():
    data = draw(600).assign(w=lambda d: 1 + d["z"])
    res = cure(data, horizon=2).fit(cov_type="influence")
    terms = res.wald_test_terms()
    for shown in (res.wald_test("x = 0"), terms, terms.summary_frame()):
        assert "event-free at time 2" in repr(shown)
    res = mixture(data, sample_weights="w").fit(cov_type="influence")
    assert "weighted by w" in str(res.wald_test_terms(part="both"))
