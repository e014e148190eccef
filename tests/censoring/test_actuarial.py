"""Times recorded in whole periods, when the censored left within their last."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

import curemodels
from curemodels import CureError, IPCWCure, censoring
from curemodels._findings import quietly
from tests.censoring.designs import tally, whole_years
from tests.support import cure, draw, estimate, mixture

pytestmark = pytest.mark.filterwarnings("error::curemodels.CureWarning")

YEARS = whole_years(np.random.default_rng(0))
COUNTS = tally(YEARS)


def model(data=COUNTS, **options):
    options = {"event": "event", "freq_weights": "n", "actuarial": True} | options
    return cure(data, "arm", **options)


def life_table(arm, end=5):
    """Return survival through each year, and Greenwood's variance of the log of the last."""
    own, survival, variance = YEARS[YEARS["arm"] == arm], [1.0], 0.0
    for year in range(1, end + 1):
        ended = own["event"][own["time"] == year]
        exposed = (own["time"] >= year).sum() - (~ended).sum() / 2
        survival.append(survival[-1] * (1 - ended.sum() / exposed))
        variance += ended.sum() / (exposed * (exposed - ended.sum()))
    return np.array(survival[1:]), variance


def log_odds(end=5):
    first, second = (logit(life_table(arm, end)[0][-1]) for arm in (0, 1))
    return [first, second - first]


@pytest.mark.parametrize("censor_model", ["km", "beran", censoring.Cox(strata="arm"), None])
@pytest.mark.parametrize("estimator", ["ipcw", "augmented", "targeted"])
def test_each_arm_gets_its_life_table(censor_model, estimator):
    res = model(censor_model=censor_model).fit(cov_type="none", estimator=estimator)
    # Cox's curve is not quite a product limit, and the targeted estimator has penalties.
    exact = censor_model in ("km", "beran") and estimator != "targeted"
    assert_allclose(res.params, log_odds(), atol=1e-6 if exact else 3e-3)


def discrete(actuarial=True, **options):
    options = {"baseline": "discrete", "latency": "1", "actuarial": actuarial} | options
    return mixture(COUNTS[COUNTS["arm"] == 1], "1", event="event", freq_weights="n", **options)


def test_the_discrete_mixture_is_the_life_table():
    res, (survival, variance) = discrete().fit(cov_type="nonrobust"), life_table(1)
    assert_allclose(res.predict_survival(COUNTS.head(1), [1, 2, 3, 4, 5]).iloc[:, 0], survival)
    assert_allclose(res.bse["Intercept"], variance**0.5 / (1 - survival[-1]), rtol=1e-6)
    row = discrete(False).fit(cov_type="none").check().summary_frame().loc["reading of ties"]
    assert f"to {logit(survival[-1]):.3g}" in row["detail"]
    with pytest.raises(CureError, match="baseline='discrete'"):
        discrete(baseline="breslow")


def test_the_error_is_greenwoods():
    survival, variance = life_table(0)
    res = model(censor_model="km").fit(cov_type="influence")
    assert_allclose(res.bse["Intercept"], variance**0.5 / (1 - survival[-1]), rtol=0.01)


def test_a_horizon_has_the_censored_of_its_own_year_at_risk_for_half():
    res = model(horizon=2).fit(cov_type="none")
    assert_allclose(res.params, log_odds(2), atol=1e-6)


def test_the_curve_is_the_life_table():
    res = cure(YEARS[YEARS["arm"] == 1], "1", event="event", actuarial=True).fit(cov_type="none")
    curve = res.predict_survival(YEARS.head(1), [1, 2, 3, 4, 5])
    assert_allclose(curve.to_numpy()[:, 0], life_table(1)[0])


@pytest.mark.parametrize(
    "censor_model", [None, "km", "proportionalodds", censoring.Cox(periods=[5])]
)
def test_counts_arrays_and_the_number_of_the_first_period_do_not_matter(censor_model):
    rows = YEARS.head(1000)
    options = {"censor_model": censor_model, "actuarial": True}
    exog = np.column_stack([np.ones(1000), rows["arm"]])
    with quietly():
        counted = model(tally(rows), **options).fit(cov_type="none")
        if isinstance(censor_model, censoring.Cox):
            options["censor_model"] = censoring.Cox(periods=[4])
        from_zero = IPCWCure(rows["time"] - 1, rows["event"], exog, **options).fit(cov_type="none")
    assert_allclose(from_zero.params, counted.params, atol=1e-5)


def test_without_ties_it_changes_nothing():
    data = draw(500, censor=lambda e, x: 6 * e)
    plain, actuarial = (
        estimate(data, censor_model="km", censor="I(x > 0) + z", actuarial=x)
        for x in (False, True)
    )
    assert_allclose(actuarial.params, plain.params, atol=1e-9)
    assert "reading of ties" not in plain.check().summary_frame().index


@pytest.mark.parametrize(
    "censor_model",
    ["weibull", censoring.Cox(events_first=False), lambda time, exog: np.exp(-time / 9)],
)
def test_models_that_read_ties_otherwise_are_refused(censor_model):
    with pytest.raises(CureError, match="actuarial=True"):
        model(censor_model=censor_model)


def test_other_refusals():
    with pytest.raises(CureError, match="actuarial"):
        model(actuarial="yes")
    with pytest.raises(CureError, match="actuarial=True"):
        model().fit(cov_type="none").predict_survival(COUNTS.head(1), [1], survival_model="cox")


def test_check_says_when_the_reading_matters():
    for actuarial in (False, True):
        report = model(actuarial=actuarial).fit(cov_type="influence").check()
        row = report.summary_frame().loc["reading of ties"]
        assert row["passed"]
        assert f"actuarial={not actuarial}" in row["detail"]
        other = model(actuarial=not actuarial).fit(cov_type="none").params["arm"]
        assert f"to {other:.3g}" in row["detail"]


def test_check_is_silent_on_ties_that_do_not_matter(colon):
    assert np.isin(colon["time"][colon["status"] == 0], colon["time"][colon["status"] == 1]).any()
    assert "reading of ties" not in estimate(colon, "trt").check().summary_frame().index


def test_the_reading_is_saved():
    res = model().fit(cov_type="influence")
    res.save(stream := io.BytesIO())
    stream.seek(0)
    loaded = curemodels.load(stream)
    assert_allclose(loaded.censoring.fittedvalues, res.censoring.fittedvalues)
    assert_allclose(loaded.model.fit(cov_type="none").params, res.params)
