"""Calls written as for another package get told what to write, and that works."""

import pytest

import curemodels.formula.api as cmf
from curemodels import CureError, metrics
from tests.support import cure, draw, estimate, mixture

DATA = draw(400)


@pytest.mark.parametrize("build", [cmf.cure, cmf.mixture_cure, cmf.parametric_cure])
def test_the_outcome_in_the_formula(build):
    with pytest.raises(CureError, match='"cure ~ x", data, time="time", event="status"'):
        build("Surv(time, status) ~ x", DATA)
    with pytest.raises(TypeError, match="outcome is given by keyword"):
        build("cure ~ x", DATA, "time", "status")


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: cure(DATA).fit(seed=1), "Write rng="),
        (lambda: cure(DATA).fit_regularized(random_state=1), "Write rng="),
        (lambda: cmf.cure("x", DATA, duration_col="time", event_col="status"), "Write time="),
        (lambda: mixture(DATA).fit(cov_type="HC0"), "cov_type='influence'"),
        (lambda: cure(DATA).fit(cov_type="cluster"), "groups="),
        (
            lambda: cure(DATA, entry=0 * DATA["time"]),
            "entry=.*mixture_cure or cmf.parametric_cure",
        ),
        (lambda: mixture(DATA, competing="z"), "competing=.*cmf.cure"),
        (lambda: mixture(DATA, weights="z"), "freq_weights=.*sample_weights="),
        (lambda: cure(DATA).fit(n_boots=5), "Did you mean n_boot="),
        (lambda: cure(DATA).fit(DATA), "model holds the data"),
        (lambda: cure(DATA).fit(groups="z"), "argument of the model"),
        (lambda: cure(DATA, seed=1), r"Write rng=. That is an argument of fit\(\)"),
        (lambda: cure(DATA, estimator="targeted"), r"cmf.cure\(...\).fit\(\)"),
        (lambda: estimate(DATA).get_survival(seed=1), "Write rng=.$"),
        (lambda: estimate(DATA).predict(by="z"), "argument of get_prediction"),
        (lambda: estimate(DATA).predict(times=1), "argument of predict_survival"),
        (lambda: metrics.cross_validate(estimate(DATA), cv=5), "Write n_folds=.$"),
        (lambda: metrics.cross_validate(cure(DATA), alpha="bic"), "regularized=True"),
        (lambda: metrics.auc(estimate(DATA), DATA, duration_col="time"), "Write time=.$"),
    ],
)
def test_keywords(call, advice):
    with pytest.raises(CureError, match=advice):
        call()


def test_attributes():
    res = estimate(DATA)
    for name, advice in {
        "aic": "parametric_cure",
        "print_summary": r"print\(results.summary",
    }.items():
        assert not hasattr(res, name)
        with pytest.raises(AttributeError, match=advice):
            getattr(res, name)
    parametric = cure(DATA, model=cmf.parametric_cure).fit()
    assert parametric.aic > 0
    with pytest.raises(AttributeError, match="To test terms"):
        _ = parametric.deviance
    with pytest.raises(AttributeError, match=r"ignore selection.*refit\(\)"):
        _ = res.model.fit_regularized().pvalues
