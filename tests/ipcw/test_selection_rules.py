"""The robust BIC, selection of whole terms and with other responses, and what selection says."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import curemodels
from curemodels import CureError, InferenceWarning, NoEstimateError
from curemodels.base import specification_of
from curemodels.inference import Units
from curemodels.simulation import Scenario
from tests import designs
from tests.ipcw.test_selection import likelihood
from tests.support import CDF, FULL, TRUTH, cure, draw

unchecked = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
NOISY = "cure ~ x + z + a + b + c + d"


def with_noise(data, seed=1):
    noise = np.random.default_rng(seed).normal(size=(4, len(data)))
    return data.assign(**dict(zip("abcd", noise, strict=True)))


def with_factors(n=600):
    data = draw(n)
    codes = np.random.default_rng(2).integers(4, size=n)
    data["site"] = np.array(list("pqrs"))[codes]
    return data.assign(band=pd.cut(data["x"], [-2, -0.5, 0.9, 2], labels=["lo", "mid", "hi"]))


def test_the_robust_bic_charges_the_trace():
    res = cure(draw(400)).fit_regularized(alpha="robust-bic", n_alphas=10)
    exog, response = res.model.exog, res.synthetic_cure.to_numpy()
    for alpha, params in res.path.iterrows():
        part = exog[:, params != 0]
        variance = part.T * (response - response.mean()) ** 2 @ part
        trace = np.trace(np.linalg.solve(part.T @ part, variance))
        trace /= response.mean() * (1 - response.mean())
        expected = -800 * likelihood(res, params.to_numpy()) + trace * np.log(400)
        assert res.criterion.loc[alpha, "robust_bic"] == pytest.approx(expected)
    assert res.alpha == res.criterion["robust_bic"].idxmin()
    assert res.plot_path().figure.axes[1].get_ylabel() == "Robust BIC"


def test_without_weights_the_robust_bic_counts_coefficients():
    data = with_noise(draw(3000, censor=lambda e, x: 4 + e))
    table = cure(data, NOISY).fit_regularized(alpha="robust-bic", n_alphas=10).criterion
    assert_allclose(table["effective_df"], table["df"], rtol=0.03)


@unchecked
def test_the_robust_bic_drops_more_needless_terms_under_heavy_weights():
    scenario, needless = Scenario(0.4, 0.2, 2, n_covariates=6), {"bic": 0, "robust-bic": 0}
    for seed in range(10):
        model = cure(scenario.sample(1000, seed), scenario.formula, event="event")
        for rule in needless:
            selected = model.fit_regularized(alpha=rule, n_alphas=25).selected
            assert selected[:2] == ["x1", "x2"]
            needless[rule] += len(selected) - 2
    assert needless["robust-bic"] <= 2 < 6 <= needless["bic"]


@unchecked
@pytest.mark.parametrize("estimator", ["ipcw", "targeted"])
def test_copies_in_one_cluster_are_no_more_evidence(estimator):
    data = with_noise(draw(500)).reset_index(names="id")
    copies = pd.concat([data] * 20, ignore_index=True)
    single, clustered = (
        cure(frame, NOISY, censor="x", censor_model="exponential", groups="id")
        for frame in (data, copies)
    )
    options = {"n_alphas": 20, "estimator": estimator}
    expected = single.fit_regularized(alpha="robust-bic", **options)
    res = clustered.fit_regularized(alpha="robust-bic", **options)
    assert res.selected == expected.selected
    assert clustered.fit_regularized(**options).selected == res.selected
    assert res.criterion["effective_df"].iloc[-1] == pytest.approx(
        20 * expected.criterion["effective_df"].iloc[-1], rel=0.02
    )


@unchecked
def test_a_cluster_drawn_twice_counts_as_two():
    data = with_noise(draw(240)).assign(g=lambda d: d.index // 4)
    options = {"censor": "x", "censor_model": "exponential", "groups": "g"}
    model = cure(data, NOISY, **options)
    res = model.fit_regularized(alpha="robust-bic", n_alphas=15)
    resamples = Units.of(specification_of(model)).resamples(1, np.arange(6))
    for counts, found in zip(resamples, res._fit.refit(resamples), strict=True):
        rows = data.loc[data.index.repeat(counts.astype(int))]
        rows["g"] += 1000 * rows.groupby(level=0).cumcount()
        again = cure(rows.reset_index(), NOISY, **options)
        assert_allclose(
            found, again.fit_regularized(alpha="robust-bic", n_alphas=15).params, atol=1e-6
        )


@pytest.mark.parametrize("rule", ["robust-bic", "cv-1se"])
def test_sampling_weights_of_any_scale(rule):
    data = with_noise(designs.undersampled(np.random.default_rng(0), 10_000))
    res, scaled = (
        cure(
            data, "cure ~ x + a + b + c", event="event", sample_weights=data["w"] * scale
        ).fit_regularized(alpha=rule, n_alphas=15, n_folds=4, rng=1)
        for scale in (1, 1e3)
    )
    assert res.selected == ["x"]
    assert_allclose(scaled.criterion, res.criterion, rtol=1e-6)


def test_selection_with_competing_events():
    data = with_noise(designs.prepayment(np.random.default_rng(0), 4000))
    model = cure(data, "cure ~ a + b", event="event", competing="prepaid")
    res = model.fit_regularized(alpha="robust-bic", n_alphas=10)
    assert not res.selected
    assert res.fittedvalues.iloc[0] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("rule", ["bic", "robust-bic", "cv-1se"])
def test_selection_on_the_targeted_response(rule):
    """The response is a smooth function of every term, needless ones too."""
    model = cure(with_noise(draw(2500)), NOISY, censor="x")
    res = model.fit_regularized(alpha=rule, n_alphas=15, n_folds=4, rng=1, estimator="targeted")
    assert res.selected[0] == "x"
    assert set(res.selected) <= {"x", "z"}
    assert res.refit(cov_type="none").estimator == "targeted"
    assert res.selection_frequency(3, rng=1)["x"] == 1


def test_cross_validation_does_not_let_the_targeted_response_see_the_held_out():
    model = cure(with_noise(draw(500)), NOISY, censor="x")
    augmented, targeted = (
        model.fit_regularized("lasso", "cv", n_alphas=5, n_folds=4, rng=1, estimator=estimator)
        for estimator in ("augmented", "targeted")
    )
    assert_allclose(targeted.criterion["cv_error"], augmented.criterion["cv_error"], rtol=0.01)


@pytest.mark.parametrize("link", CDF)
@pytest.mark.parametrize("method", ["lasso", "alasso"])
def test_optimality_of_whole_terms(link, method):
    model = cure(with_factors(), "cure ~ band + site + z", link=link, censor="x")
    res = model.fit_regularized(method, group_factors=True, unpenalized="z", n_alphas=12)
    full, sizes = model.fit(cov_type="none").params.to_numpy(), set()
    for alpha, params in res.path.iterrows():
        params = params.to_numpy()
        score = approx_fprime(params, lambda b: likelihood(res, b), centered=True)
        assert_allclose(score[[0, 6]], 0, atol=1e-6)
        for term in ([1, 2], [3, 4, 5]):
            cov, part = np.cov(model.exog[:, term].T), params[term]
            bound = alpha * len(term) ** 0.5
            if method == "alasso":
                bound /= np.sqrt(full[term] @ cov @ full[term] / len(term))
            if part.any():
                assert part.all()
                slope = cov @ part / np.sqrt(part @ cov @ part)
                assert_allclose(score[term], bound * slope, atol=1e-6)
            else:
                assert score[term] @ np.linalg.solve(cov, score[term]) <= (bound + 1e-6) ** 2
        sizes.add(np.count_nonzero(params))
    assert sizes == {2, 4, 7}
    assert res.selected == ["band[T.mid]", "band[T.hi]", "z"]


@pytest.mark.parametrize("rule", ["bic", "robust-bic", "cv"])
def test_whole_terms_do_not_depend_on_the_reference_level(rule):
    first, second = (
        cure(with_factors(), f"cure ~ {terms} + z", censor="x").fit_regularized(
            "lasso", rule, group_factors=True, n_alphas=15, n_folds=3, rng=1
        )
        for terms in ("band + site", "C(band, Treatment('hi')) + C(site, Sum)")
    )
    assert_allclose(first.criterion["bic"], second.criterion["bic"])
    if rule != "cv":  # the folds are dealt in an order that depends on the columns
        assert_allclose(first.fittedvalues, second.fittedvalues, atol=1e-7)


def test_whole_terms_of_one_column_are_the_lasso():
    model = cure(with_noise(draw(300)), NOISY)
    plain, grouped = (model.fit_regularized(group_factors=x, n_alphas=20) for x in (False, True))
    assert_allclose(grouped.path, plain.path, atol=1e-7)
    assert grouped.path.eq(0).equals(plain.path.eq(0).set_axis(grouped.path.index))


def test_whole_terms_in_saved_files_resamples_and_bad_options():
    model, file = cure(with_factors(), "cure ~ band + site", censor="x"), io.BytesIO()
    model.fit_regularized(alpha=0.002, group_factors=True, n_alphas=5).save(file)
    shares = curemodels.load(io.BytesIO(file.getvalue())).selection_frequency(10, rng=1)
    assert shares.filter(like="site").nunique() == 1
    with pytest.raises(CureError, match="Name the whole term, 'site'"):
        model.fit_regularized(group_factors=True, unpenalized="site[T.q]")
    assert model.fit_regularized(group_factors=True, unpenalized="site").params[3:].all()
    with pytest.raises(CureError, match="group_factors must be True or False"):
        model.fit_regularized(group_factors="site")


def with_a_late_event(weight, **options):
    """Return the model under the true S_C, but for one more event that has this weight."""
    data = draw(4000)
    data.loc[4000] = {"time": 3.5, "status": 1, "x": 1.5, "z": 0}

    def known(time, exog):
        return np.where(time > 3.2, 1 / weight, np.exp(-time / 6 * np.exp(0.4 * exog[:, 0])))

    return cure(data, censor_model=known, **options)


@unchecked
def test_a_cut_path_is_reported():
    with pytest.warns(InferenceWarning, match="estimator='targeted'"):
        res = with_a_late_event(1300).fit_regularized(n_alphas=30)
    row = res.check().summary_frame().loc["path"]
    assert not row["passed"]
    assert row["detail"] in " ".join(res.summary().notes)


@unchecked
@pytest.mark.parametrize("free", [None, "z"])
def test_when_the_weights_leave_nobody_cured_no_term_is_blamed(free):
    with pytest.raises(NoEstimateError, match=r"No penalty can.*'targeted'.*horizon"):
        with_a_late_event(10_000).fit_regularized(unpenalized=free)


@unchecked
@pytest.mark.parametrize("weight", [1300, 10_000])
def test_each_remedy_for_heavy_weights_finds_the_effects(weight):
    for res in (
        with_a_late_event(weight).fit_regularized(n_alphas=20, estimator="targeted"),
        with_a_late_event(weight, horizon=3).fit_regularized(n_alphas=20),
    ):
        assert "path is cut" not in " ".join(res.summary().notes)
        assert_allclose(res.params, TRUTH, atol=0.25)  # three of the largest SE


def test_the_caveat_stays_with_all_that_comes_of_a_refit(colon):
    refit, file = (
        cure(colon, FULL).fit_regularized(n_alphas=20).refit(cov_type="influence"),
        io.BytesIO(),
    )
    refit.save(file)
    name = refit.params.index[1]
    reports = {
        "loaded": curemodels.load(io.BytesIO(file.getvalue())).summary(),
        "fitted again": refit.model.fit(cov_type="none", estimator="targeted").summary(),
        "selected again": refit.model.fit_regularized(n_alphas=5).summary(),
        "compare": curemodels.compare({"refit": refit}),
        "effects": refit.get_margeff().summary(),
        "t_test": refit.t_test(f"{name} = 0").summary(),
    }
    assert not [
        k for k, x in reports.items() if "follows selection" not in " ".join(str(x).split())
    ]
