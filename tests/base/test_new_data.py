"""Predictions where offsets, life tables, limits and separate fits meet."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import curemodels.formula.api as cmf
from curemodels import CureError, LifeTable, ParametricCure, datasets
from curemodels._findings import quietly
from tests.support import warns

TRIAL = datasets.make_trial(rng=1).assign(z=lambda d: (d.age - 60) / 20)
TABLE = LifeTable(datasets.make_life_table(), hazard="hazard")
ARMS = {"arm": ["control", "treated"]}


def fit(terms, data=TRIAL, n_draws=20, **options):
    with quietly():
        model = cmf.parametric_cure(terms, data, time="years", event="died", **options)
        return model.fit(cov_type="nonrobust", n_boot=n_draws)


def test_separate_fits_have_independent_draws():
    arms = (TRIAL[TRIAL.arm == arm] for arm in ARMS["arm"])
    one, other = (fit("cure ~ 1", arm, 500).get_rmst({"z": [0]}, 10) for arm in arms)
    expected = np.hypot(one.se.iloc[0, 0], other.se.iloc[0, 0])
    assert_allclose(np.ravel(one.replicates - other.replicates).std(), expected, rtol=0.1)


def test_cure_shares_its_draws_with_the_curves():
    res = fit("cure ~ arm")
    cure, plateau = res.get_survival(ARMS, 0, kind="cured"), res.get_survival(ARMS, 1e6)
    assert_allclose(cure.replicates, plateau.replicates)


def test_separate_fits_without_seeds_have_their_own_resamples():
    # Sorted times, as from a digitized curve, would make shared resamples move together.
    halves = (TRIAL.sort_values("years").iloc[k::2] for k in (0, 1))
    with quietly():
        fits = [cmf.cure("cure ~ 1", x, time="years", event="died") for x in halves]
        bands = [x.fit(cov_type="influence").get_survival({"z": [0]}, 2, n_boot=99) for x in fits]
    assert abs(np.corrcoef([np.ravel(x.replicates) for x in bands])[0, 1]) < 0.3


def test_a_series_places_subjects_as_its_name_does():
    question = {"times": 40, "kind": "all_cause", "by": {"age": [40, 80]}}
    named, given = (
        fit("cure ~ age", background_hazard=TABLE.match(age=age, year="randomized"))
        for age in ("age", TRIAL.age)
    )
    assert_allclose(given.get_rmst(**question).predicted, named.get_rmst(**question).predicted)


@pytest.mark.parametrize("by", [{"z": [-1, 1]}, "old", "gender"], ids=str)
def test_by_does_not_leave_the_life_table_behind(by):
    data = TRIAL.assign(old=np.where(TRIAL.age > 65, "yes", "no"), gender=TRIAL.sex.str[0])
    name = by if isinstance(by, str) else "z"
    match = TABLE.match(age="age", year="randomized")
    res = fit(f"cure ~ {name}", data, background_hazard=match)
    with pytest.raises(CureError, match=r"the life table's .* goes with it"):
        res.get_rmst(times=40, kind="all_cause", by=by)
    own = data[data.old == "yes"].head(20)
    mean = res.get_rmst(own, 40, kind="all_cause", average=True).predicted.iloc[0, 0]
    assert_allclose(mean, res.predict_rmst(own, 40, kind="all_cause").mean(axis=1).iloc[0])


def test_arrays_take_a_life_table_and_by():
    exog = pd.DataFrame({"const": 1.0, "t": (TRIAL.arm == "treated") * 1.0})
    match = TABLE.match(age=TRIAL.age, year=2012, sex=TRIAL.sex)
    options = {"times": 10, "kind": "all_cause"}
    expected = fit("cure ~ arm", background_hazard=match).get_rmst(by="arm", **options).predicted
    with quietly():
        res = ParametricCure(TRIAL.years, TRIAL.died, exog, background_hazard=match).fit()
        decades = pd.DataFrame({"age": TRIAL.age / 10})
        clash = ParametricCure(
            TRIAL.years, TRIAL.died, exog, exog_latency=decades, background_hazard=match
        ).fit()
    assert_allclose(res.get_rmst(by="t", **options).predicted, expected, rtol=1e-5)
    with pytest.raises(CureError, match="'age' is not the life table's age"):
        clash.predict_survival(exog.assign(age=decades.age, sex=TRIAL.sex), **options)


def test_an_offset_does_not_overwrite_a_term_of_its_name():
    res, z = fit("cure ~ z", offset="z"), np.array([-1, 0, 1])
    expected = expit(res.params["Intercept"] + res.params["z"] * z)
    assert_allclose(res.predict({"z": z}, offset=0), expected)
    assert_allclose(res.get_prediction({"z": z}, offset=0).predicted, expected)
    levels = res.get_prediction({"z": [5]}, by={"z": z.tolist()}, offset=0)
    assert_allclose(levels.predicted, expected)


def test_a_column_named_offset_is_not_taken_for_another_offset():
    data = TRIAL.assign(offset=TRIAL.z)
    res = fit("cure ~ arm", data, offset=-0.5 * data.offset)
    with pytest.raises(CureError, match="has an offset, which newdata lacks"):
        res.predict(data)
    assert_allclose(res.predict(data.assign(**{"offset (array)": -0.5 * data.z})), res.predict())


def test_an_offset_leaves_other_values_matched_as_they_were():
    res, elapsed = fit("cure ~ age", offset=TRIAL.age * 0), pd.Series([0.0, 1, 3], [2, 0, 1])
    apart = res.predict({"age": [60] * 3}, offset=0, conditional_after=elapsed)
    assert_allclose(apart, res.predict({"age": [60] * 3, "offset": 0}, conditional_after=elapsed))


def test_those_who_cannot_survive_are_not_made_immortal():
    times = np.random.default_rng(1).weibull(5, 200) * 2
    res, new = fit("cure ~ 1", {"years": times, "died": [1] * 200}, cure=False), {"z": [0]}
    assert res.predict(new, conditional_after=8).iloc[0] == 0
    assert not res.get_survival(new, [0, 8], kind="cured").summary_frame().to_numpy().any()
    for method, at in ((res.get_survival, 1), (res.get_rmst, 1), (res.get_quantile, 0.5)):
        with warns("nobody left"):
            assert method(new, at, conditional_after=8).predicted.isna().all(axis=None)
    with warns("nobody left"):
        mean = res.get_survival({"z": [0, 0]}, 1, conditional_after=[1, 8], average=True)
    assert mean.predicted.isna().all(axis=None)


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_a_fit_at_a_limit_compares_rows():
    res = fit("cure ~ arm", TRIAL[(TRIAL.died == 1) | (TRIAL.arm == "treated")].iloc[::4])
    assert not res.converged
    gain = res.get_prediction(ARMS, reference=0, n_boot=5, rng=1).predicted[1]
    assert_allclose(gain, res.predict(ARMS).diff()[1])
