import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from curemodels import CureError, CureWarning, censoring, diagnostics
from tests.support import FULL, R_TERMS, R, cure, draw, estimate, fit_with_warnings, mixture, warns

OUTCOME = {"time": "time", "event": "status"}


def test_kaplan_meier_against_r(colon):
    table = diagnostics.kaplan_meier(colon, **OUTCOME).loc["all"]
    rows = table.reindex(R["km"]["time"], method="ffill")
    for ours, theirs in {"survival": "survival", "ci_lower": "lower", "ci_upper": "upper"}.items():
        assert_allclose(rows[ours], R["km"][theirs])
    assert_allclose(table["at_risk"].reindex(R["km"]["time"], method="bfill"), R["km"]["at_risk"])
    grouped = diagnostics.kaplan_meier(colon, by="trt", **OUTCOME)
    assert_allclose(
        grouped.loc["Lev"], diagnostics.kaplan_meier(colon.query("trt == 'Lev'"), **OUTCOME)
    )


def test_kaplan_meier_to_zero_and_without_events():
    data = {"time": [1, 2, 1, 2], "status": [1, 1, 0, 0], "g": list("aabb")}
    assert list(diagnostics.kaplan_meier(data, by="g", **OUTCOME)["survival"]) == [0.5, 0, 1, 1]
    assert_allclose(diagnostics.maller_zhou(data, by="g", **OUTCOME)["pvalue"], [1, np.nan])


def test_maller_zhou(colon):
    row = diagnostics.maller_zhou(colon, **OUTCOME).iloc[0]
    assert (row["events_in_window"], round(row["pvalue"], 6)) == (7, 0.000888)
    table = diagnostics.maller_zhou(cure(colon, "trt"))
    assert table.iloc[0].equals(row)
    assert "liberal" in str(table)
    assert "liberal" in table._repr_html_()


@pytest.mark.parametrize("case", [case for case in R["cox"] if not case["events_first"]])
def test_cox_zph_against_r(colon, case):
    model = censoring.Cox(case["ties"], "sex" if case["strata"] else None, False)
    res = estimate(colon, "cure ~ 1", censor=R_TERMS, censor_model=model)
    for transform, chisq in case["zph"].items():
        assert_allclose(diagnostics.cox_zph(res, transform)["chisq"], chisq, rtol=1e-6)


def test_cox_zph_with_events_first_and_on_the_papers_model(colon):
    res = estimate(colon, "cure ~ 1", censor=R_TERMS)
    assert_allclose(diagnostics.cox_zph(res)["chisq"], R["cox"][0]["zph"]["km"], rtol=1e-6)
    res = estimate(colon, FULL, censor_model=censoring.Cox(events_first=False))
    assert_allclose(
        diagnostics.cox_zph(res).loc["GLOBAL", ["chisq", "df"]], [6.7219, 9], atol=5e-5
    )
    with pytest.raises(CureError, match="needs a Cox censoring model"):
        diagnostics.cox_zph(estimate(colon, "cure ~ 1"))


def test_censoring_curves_expose_an_omitted_term():
    data = draw(5000, censor=lambda e, x: 6 * e * np.exp(-x))
    with warns("censoring model"):
        wrong = estimate(data, censor="z", horizon=1)
    gaps = []
    for res in (estimate(data, censor="x", horizon=1), wrong):
        table = diagnostics.censoring_curves(res, data["x"] > 0)
        gaps.append((table["fitted"] - table["kaplan_meier"]).abs().max())
    assert gaps[0] < 0.03
    assert gaps[1] > 0.15


def test_censoring_curves_agree_with_kaplan_meier_when_that_is_the_model(colon):
    table = diagnostics.censoring_curves(estimate(colon, "cure ~ trt", censor_model="km"), "trt")
    assert_allclose(table["fitted"], table["kaplan_meier"])


def test_weights(closed):
    table = diagnostics.weights(closed)
    assert list(table["weight"][:3].round()) == [13, 9, 5]
    size = table["weight"].sum() ** 2 / (table["weight"] ** 2).sum()
    text = " ".join(str(closed.summary()).split())
    assert "Largest Weight: 12.92" in text
    assert f"Effective Sample Size: {size:.1f}" in text


def test_influence_without_a_closed_form_follows_deletion():
    data = draw(300)
    options = {"censor_model": lambda time, exog: np.exp(-time / 6)}
    res = estimate(data, **options)
    table = diagnostics.influence(res)
    assert not table.attrs["through_censoring"]
    for row in range(3):
        change = res.params - estimate(data.drop(row), **options).params
        assert_allclose(table.loc[row], change, rtol=0.05, atol=1e-4)


def test_a_term_that_fixes_the_length_of_follow_up():
    data = draw(1000, censor=lambda e, x: 2 + 1.2 * x)
    with pytest.warns(CureWarning) as caught:
        res = estimate(data, "cure ~ z", censor="x")
    messages = " ".join(str(item.message) for item in caught)
    assert "never followed for long enough" in messages
    assert "did not converge in 'x'" in messages
    assert "did not converge" in str(res.censoring.summary())


def test_horizon_sensitivity(closed, colon):
    table = diagnostics.horizon_sensitivity(closed, [10, 1000])
    expected = cure(colon, FULL, horizon=1000).fit(cov_type="influence").summary_frame()
    assert_allclose(table.loc[1000], expected[list(table)])
    assert table.loc[10].isna().all(axis=None)
    assert_allclose(diagnostics.horizon_sensitivity(closed)["coef"].iloc[-10:], closed.params)


def test_calibration(colon):
    saturated = diagnostics.calibration(estimate(colon, "cure ~ trt"))
    assert sorted(saturated["subjects"]) == sorted(colon["trt"].value_counts())
    assert_allclose(saturated["observed"], saturated["fitted"])
    data = draw(8000).assign(u=lambda d: d["x"] ** 7)
    misses = []
    for formula in ("x + z", "u"):
        table = diagnostics.calibration(estimate(data, formula, censor="x"), alpha=0.01)
        misses.append((~table["fitted"].between(table["ci_lower"], table["ci_upper"])).sum())
    assert misses[0] <= 1
    assert misses[1] >= 4


def test_figures_draw_their_tables_on_the_given_axes(closed, colon):
    penalized = closed.model.fit_regularized()
    km = diagnostics.kaplan_meier(colon, by="trt", **OUTCOME)
    cases = [
        (
            lambda ax: diagnostics.plot_kaplan_meier(colon, by="trt", ax=ax, **OUTCOME),
            km.loc["Lev", "survival"],
        ),
        (
            lambda ax: diagnostics.plot_censoring_curves(closed, "sex", ax=ax),
            diagnostics.censoring_curves(closed, "sex").loc["male", "fitted"],
        ),
        (
            lambda ax: diagnostics.plot_weights(closed, ax=ax),
            diagnostics.weights(closed)["weight"],
        ),
        (
            lambda ax: diagnostics.plot_influence(closed, "Intercept", ax=ax),
            diagnostics.influence(closed)["Intercept"],
        ),
        (lambda ax: diagnostics.plot_horizon_sensitivity(closed, [2789], ax=ax), closed.params),
        (
            lambda ax: diagnostics.plot_calibration(closed, ax=ax),
            diagnostics.calibration(closed)["observed"],
        ),
        (lambda ax: diagnostics.plot_odds_ratios(closed, ax=ax), np.exp(closed.params[1:])),
        (lambda ax: penalized.plot_path(ax=ax), penalized.standardized_path["nodes[T.>4]"]),
    ]
    for plot, values in cases:
        ax = plt.subplots()[1]
        assert plot(ax) is ax
        ax.figure.canvas.draw()
        points = [line.get_xydata() for line in ax.lines] + [
            c.get_offsets() for c in ax.collections
        ]
        assert np.isin(values, np.concatenate(points)).all()
        assert ax.get_xlabel()


def test_wrong_arguments(closed, colon):
    with pytest.raises(CureError, match=r"takes the results of cmf.cure"):
        diagnostics.weights(mixture(colon, "trt"))
    with pytest.raises(CureError, match="takes a model or its results"):
        diagnostics.weights(colon)
    with pytest.raises(CureError, match="too many to group by"):
        diagnostics.kaplan_meier(colon, by="age", **OUTCOME)
    with pytest.raises(CureError, match="not among the model's variables"):
        diagnostics.censoring_curves(closed, "id")
    with pytest.raises(CureError, match=r"Did you mean 'sex\[T.male\]'"):
        diagnostics.plot_influence(closed, "sex[male]")


def test_a_model_serves_in_place_of_its_results(closed, colon):
    for diagnostic in (diagnostics.weights, diagnostics.influence, diagnostics.cox_zph):
        assert_allclose(diagnostic(closed.model), diagnostic(closed))
    by_arm = diagnostics.kaplan_meier(colon, by="trt", **OUTCOME)
    assert diagnostics.kaplan_meier(closed, by="trt").equals(by_arm)
    with pytest.raises(CureError, match="brings its own time"):
        diagnostics.kaplan_meier(closed, **OUTCOME)


def test_diagnostics_of_a_mixture_fit():
    data = draw(1500)
    res = mixture(data).fit(cov_type="none")
    table = diagnostics.calibration(res, 5, alpha=0.001)
    assert table["fitted"].between(table["ci_lower"], table["ci_upper"]).all()
    change = res.params - mixture(data.drop(3)).fit(cov_type="none").params
    assert_allclose(diagnostics.influence(res).loc[3, res.params.index], change, rtol=0.02)
    closed = data.assign(
        time=data["time"].clip(upper=2.5), status=data["status"] * (data["time"] <= 2.5)
    )
    expected = fit_with_warnings(mixture(closed), cov_type="nonrobust")[0].summary_frame()
    table = diagnostics.horizon_sensitivity(res, [2.5]).loc[2.5]
    assert_allclose(table, expected[list(table)])
