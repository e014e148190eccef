"""The cure step and its closed-form variance."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from curemodels import CureError, IPCWCure, NoEstimateError, censoring, diagnostics
from tests.support import CDF, REFERENCE, TRUTH, R, cure, draw, estimate, warns

LINKS = sm.families.links
STATSMODELS = {
    "logit": LINKS.Logit(),
    "probit": LINKS.Probit(),
    "cloglog": LINKS.CLogLog(),
    "loglog": LINKS.LogLog(),
}


@pytest.mark.parametrize("link", CDF)
def test_cure_step_against_glm(link):
    data = draw(500)
    omega = np.random.default_rng(0).uniform(0.5, 2, 500)
    res = estimate(data, link=link, weights=omega)
    family = sm.families.Binomial(STATSMODELS[link])
    glm = sm.GLM(res.synthetic_cure.to_numpy(), res.model.exog, family, var_weights=omega)
    expected = glm.fit(TRUTH, method="newton", tol=1e-12)  # its default IRLS diverges on loglog
    assert_allclose(res.params, expected.params, atol=1e-8)
    assert_allclose(res.fittedvalues, expected.fittedvalues, atol=1e-8)
    assert_allclose(res.synthetic_cure, estimate(data).synthetic_cure)
    assert cure(data, link=STATSMODELS[link]).link == link


def test_horizon_against_mets_binreg():
    data = pd.read_csv(REFERENCE / "untied.csv")
    res = cure(data, "cure ~ x1 + x2", censor="1", horizon=2).fit(cov_type="influence")
    assert_allclose(-res.params, R["binreg"]["coef"], atol=1e-9)
    assert_allclose(res.bse, R["binreg"]["se"], rtol=1e-4)


def test_an_event_at_the_horizon_is_not_cure():
    data = draw(300, step=0.1)
    response = estimate(data, horizon=0.3).synthetic_cure
    assert ((response <= 0) == ((data["status"] == 1) & (data["time"] < 0.35))).all()


@pytest.mark.filterwarnings("ignore:The data reject the censoring model")
def test_coarse_times_need_events_first():
    data = draw(150_000, step=0.75)
    res = cure(data).fit(cov_type="influence")
    kept = estimate(data, censor_model=censoring.Cox(events_first=False))
    assert ((res.params - TRUTH).abs() < 3 * res.bse).all()
    assert abs(kept.params["Intercept"] - TRUTH[0]) > 5 * res.bse["Intercept"]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("model", ["cox", "weibull", "beran"])
def test_order_time_unit_and_covariate_scale_do_not_matter(seed, model):
    rng = np.random.default_rng(seed)
    data = draw(200, seed, step=[None, 0.25][seed % 2])
    scale, unit = 10 ** rng.uniform(-8, 8, 2)
    moved = data.assign(time=data["time"] * unit, x=(data["x"] + rng.normal(0, 1e4)) * scale)
    link = list(CDF)[seed % 4]
    a, b = (
        cure(frame, censor_model=model, link=link).fit(n_boot=3, rng=seed)
        for frame in (data, moved.sample(frac=1, random_state=seed))
    )
    assert_allclose(b.fittedvalues.sort_index(), a.fittedvalues, atol=1e-8)
    assert_allclose(b.replicates[["x", "z"]] * [scale, 1], a.replicates[["x", "z"]], atol=1e-5)


def test_arrays_match_formulas():
    data = draw(200)
    expected = cure(data, censor="x").fit(cov_type="influence")
    exog = sm.add_constant(data[["x", "z"]])
    for convert, names in ((np.asarray, ["const", "x1", "x2"]), (lambda x: x, list(exog))):
        parts = map(convert, (data["time"], data["status"], exog, exog[["const", "x"]]))
        res = IPCWCure(*parts).fit(cov_type="influence")
        assert list(res.params.index) == names
        assert_allclose(res.summary_frame(), expected.summary_frame())
        assert_allclose(res.predict(convert(exog[:5])), expected.predict(data[:5]))
        assert_allclose(res.get_margeff().margeff, expected.get_margeff().margeff)


def test_a_formula_without_an_intercept(colon):
    a, b = (estimate(colon, f"cure ~ {start} + trt + age") for start in (0, 1))
    assert_allclose(a.fittedvalues, b.fittedvalues)


def test_fit_leaves_the_model_unchanged():
    model = cure(draw(100))
    before = pickle.dumps(model)
    first = model.fit(n_boot=5, rng=1)
    params = first.params
    params[:] = 0
    assert pickle.dumps(model) == before
    assert pickle.loads(before).fit(n_boot=5, rng=1).replicates.equals(first.replicates)
    assert first.params.all()


@pytest.mark.parametrize("link", CDF)
@pytest.mark.parametrize("status", [0, 1])
def test_a_group_with_one_outcome_has_no_estimate(link, status):
    data = draw(300)
    data["g"] = (data["status"] == status) & (data.index % 10 == 0)
    with pytest.raises(
        NoEstimateError, match=r"No finite.*g\[T.True\].*leave that term out.*horizon.*penalty"
    ):
        estimate(data, "cure ~ x + g", censor="x", link=link)


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_existence_agrees_with_a_linear_program():
    """A logit estimate exists just when some p strictly inside (0, 1) has X'p = X'B*."""
    verdicts = []
    for seed in range(80):
        data = draw(25, seed)
        exog = np.column_stack([np.ones(25), data[["x", "z"]]])
        response = 1 - data["status"] * np.exp(data["time"] / 3)
        margin = linprog(
            np.r_[np.zeros(25), -1],
            np.column_stack([np.vstack([-np.eye(25), np.eye(25)]), np.ones(50)]),
            np.r_[np.zeros(25), np.ones(25)],
            np.column_stack([exog.T, np.zeros(3)]),
            exog.T @ response,
        )
        try:
            found = estimate(data, censor_model=lambda t, x: np.exp(-t / 3)) is not None
        except NoEstimateError:
            found = False
        assert found == (margin.success and margin.x[-1] > 1e-9)
        verdicts.append(found)
    assert 10 < sum(verdicts) < 70


@pytest.mark.parametrize(
    ("model", "link"),
    [
        ("km", "logit"),
        (censoring.KaplanMeier(False), "cloglog"),
        ("cox", "probit"),
        (censoring.Cox("breslow"), "loglog"),
        (censoring.Cox(strata="z", events_first=False), "logit"),
        (censoring.Cox("breslow", "z"), "cloglog"),
        ("exponential", "probit"),
        ("weibull", "logit"),
    ],
)
@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_influence_is_the_derivative_in_each_weight(model, link):
    data, rng = draw(50, seed=2, step=0.25), np.random.default_rng(0)
    counts, groups = rng.integers(1, 4, 50), np.arange(50) % 17
    censor = "z" if model == "km" or isinstance(model, censoring.KaplanMeier) else "x"
    options = {"censor": censor, "censor_model": model, "link": link, "horizon": 1.5}
    options["weights"] = rng.uniform(0.5, 2, 50)
    derivative = (
        np.array(
            [
                estimate(data, freq_weights=counts + step, **options).params
                - estimate(data, freq_weights=counts - step, **options).params
                for step in 1e-4 * np.eye(50)
            ]
        )
        / 2e-4
    )
    res = cure(data, freq_weights=counts, **options).fit(cov_type="influence")
    assert_allclose(diagnostics.influence(res), derivative, atol=1e-7)
    assert_allclose(res.cov_params(), derivative.T * counts @ derivative, rtol=1e-5)
    moves = np.array(
        [
            estimate(data, freq_weights=counts * (groups != g), **options).params - res.params
            for g in range(17)
        ]
    )
    res = cure(data, freq_weights=counts, groups=groups, **options).fit(cov_type="influence")
    assert_allclose(res.cov_params(), moves.T @ moves * 16 / 17, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "fit", "message"),
    [
        ({"censor_model": "beran"}, {"cov_type": "influence"}, "not Beran.*bootstrap"),
        ({}, {"cov_type": "HC1"}, "cov_type='HC1' is not known"),
        ({}, {"n_boot": 0}, "n_boot must be"),
        ({}, {"n_jobs": 0}, "n_jobs=0"),
        ({}, {"rng": 1.5}, "rng"),
        ({"link": "identity"}, {}, "link='identity' is not known"),
        ({"horizon": 1e-9}, {}, "no events by horizon"),
        ({"horizon": -1}, {}, "horizon must be"),
        ({"freq_weights": np.full(100, 1.5)}, {}, "must be whole numbers"),
        ({"groups": np.ones(100)}, {}, "one group"),
    ],
)
def test_bad_options(options, fit, message):
    with pytest.raises(CureError, match=message):
        cure(draw(100), **options).fit(**fit)


def test_fractional_counts_make_closed_form_errors_doubtful():
    with warns("frequency weights"):
        cure(draw(100), freq_weights=np.full(100, 1.5)).fit(cov_type="influence")
