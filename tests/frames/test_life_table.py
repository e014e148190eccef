"""Life tables as they are published, and as the background hazard of a fit."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, DataWarning, LifeTable, ParametricCure, datasets

RATES = datasets.make_life_table()
TABLE = LifeTable(RATES, hazard="hazard")
MATCH = TABLE.match(age="age", year="randomized")
TRIAL = datasets.make_trial(400, rng=0)
PEOPLE = pd.DataFrame(
    {
        "age": [45.3, 71.9, 104.5],
        "year": [2000.6, 2019.25, 2024.9],
        "sex": ["female", *["male"] * 2],
    }
)
TIMES = [1, 10, 30]
#: From survexp(method="individual.h") in R's survival 3.5-3, on RATES and PEOPLE.
SURVEXP = np.array(
    [
        [0.001959398081, 0.029889906806, 0.727426981565],
        [0.02859138284, 0.46538439172, 10.71200059850],
        [0.2550833112, 5.0733268881, 35.8675495937],
    ]
)
WIDE = RATES.pivot(index=["year", "age"], columns="sex", values="hazard").reset_index()


def hazards(table=TABLE, people=PEOPLE, times=TIMES, **match):
    matched = table.match(**{"age": "age", "year": "year"} | match)
    return -np.log(matched.predict_survival(people, times).to_numpy())


def fit(data=TRIAL, background=MATCH, **options):
    options = {"time": "years", "event": "died", "background_hazard": background} | options
    return cmf.parametric_cure("cure ~ arm", data, **options).fit()


def test_expected_survival_agrees_with_r():
    assert_allclose(hazards(), SURVEXP, rtol=1e-8)


def mortality_database():
    """Write Mx_1x1.txt as the Human Mortality Database does, and read it."""
    rows = WIDE.assign(age=WIDE["age"].astype(str).replace("110", "110+"), total=0.5)
    text = rows.set_axis(["Year", "Age", "Female", "Male", "Total"], axis=1).to_csv(
        sep=" ", index=False
    )
    return pd.read_csv(io.StringIO("Death rates (period 1x1)\n\n" + text), sep=r"\s+", skiprows=2)


def with_measures(rates):
    survivors = np.exp(-rates.groupby(["sex", "year"])["hazard"].cumsum())
    return rates.assign(lx=(1e5 * survivors).round(), ax=0.5, open=rates["age"] == 110)


@pytest.mark.parametrize(
    ("frame", "column"),
    [
        (mortality_database(), {"hazard": ["Female", "Male"]}),
        (
            WIDE.set_axis(["year", "age", "f", "m"], axis=1),
            {"hazard": {"male": "m", "female": "f"}},
        ),
        (RATES.assign(hazard=-np.expm1(-RATES["hazard"])), {"probability": "hazard"}),
        (RATES.sample(frac=1, random_state=0).assign(country="Nowhere"), {"hazard": "hazard"}),
        (RATES.set_index(["age", "year", "sex"]), {"hazard": "hazard"}),
        (RATES.reindex(range(-2, len(RATES) + 2)), {"hazard": "hazard"}),
        (RATES.astype(str).rename(columns=str.upper), {"hazard": "HAZARD"}),
        (pl.from_pandas(RATES), {"hazard": "hazard"}),
        (with_measures(RATES), {"hazard": "hazard"}),
    ],
)
def test_published_forms_are_one_table(frame, column):
    assert_allclose(hazards(LifeTable(frame, **column)), SURVEXP, rtol=1e-8)


@pytest.mark.parametrize(
    "ages",
    [
        [0, 1, 5, 10],
        ["0", "1-4", "5-9", "10+"],
        ["<1", "1\u20134", "5 to 9 years", "10 and over"],
        ["Under 1 year", "1 - 4", "5-9", "10 years and over"],
    ],
)
def test_bands(ages):
    frame = {"age": ages * 2, "year": np.repeat(["2000-2004", "2005-2009"], 4)}
    table = LifeTable(frame | {"mx": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]}, hazard="mx")
    found = hazards(table, {"age": 0.5, "year": 2002.0}, [12])
    assert_allclose(found, 0.5 * 0.1 + 2.5 * 0.2 + 1.5 * 0.6 + 5 * 0.7 + 2.5 * 0.8)


def test_chances_for_bands_are_not_silently_taken_as_annual():
    with pytest.warns(DataWarning) as caught:
        LifeTable({"age": [60, 65, 70], "q": [0.05, 0.1, 0.2]}, probability="q")
    assert caught[0].message.code == "life table"
    abridged = {"age": [60, 65, 70], "qx": [0.05, 0.1, 1], "mx": [0.01, 0.02, 0.1]}
    with pytest.raises(CureError, match="as hazard="):
        LifeTable(abridged, probability="qx")
    assert_allclose(hazards(LifeTable(abridged, hazard="mx"), {"age": 60}, [11], year=None), 0.25)


@pytest.mark.parametrize(
    "column",
    [
        {"hazard": ["0.5", "0.6", ".", "0"]},
        {"hazard": [0.5, 0.6, np.nan, 0.6]},
        {"probability": -np.expm1([-0.5, -0.6, -0.6, -np.inf])},
    ],
)
def test_the_thin_end_of_a_table_is_carried_forward(column):
    ((argument, values),) = column.items()
    table = LifeTable({"age": [107, 108, 109, "110+"], "x": values}, **{argument: "x"})
    assert_allclose(hazards(table, {"age": 107}, [10], year=None), 0.5 + 9 * 0.6)


def test_each_stratum_has_its_own_last_year():
    short = LifeTable(RATES.query("sex == 'female' or year <= 2010"), hazard="hazard")
    men = LifeTable(RATES.query("sex == 'male' and year == 2010"), hazard="hazard")
    assert_allclose(hazards(short)[:, 0], SURVEXP[:, 0], rtol=1e-8)
    assert_allclose(hazards(short)[:, 1:], hazards(men, PEOPLE[1:], year=None))


@pytest.mark.parametrize(
    ("frame", "column", "message"),
    [
        (RATES, {}, "Name one column"),
        (RATES, {"hazard": "hazard", "probability": "hazard"}, "Name one column"),
        (RATES, {"hazard": RATES["hazard"]}, "must name a column"),
        (RATES.rename(columns={"age": "x"}), None, "'age' is not a column of the life table"),
        (RATES.query("age != 57"), None, "lacks age 57"),
        ({"age": ["0-4", "10-14"], "hazard": [0.1, 0.2]}, None, "lacks age 5"),
        (RATES.drop(index=60), None, "no rate for age 60 in 2000, sex 'female'"),
        (RATES[:-50], None, "no rate for age 61 in 2025, sex 'male'"),
        (RATES.drop(columns="sex"), None, "several rows for age 0 in 2000"),
        ({"age": ["0-4", "0-84", "5+"], "hazard": [0.1] * 3}, None, "overlap.*'0-84'"),
        ({"age": ["0", "Total"], "hazard": [0.1] * 2}, None, "'age' has the value 'Total'"),
        (RATES.assign(age=RATES["age"] * 365), None, "ages in years"),
        (RATES.assign(hazard=RATES["hazard"] * 1000), None, "per 1,000"),
        (RATES.assign(hazard=-RATES["hazard"]), None, "negative"),
        (RATES.assign(hazard=np.exp(-RATES["hazard"])), {"probability": "hazard"}, "surviving"),
    ],
)
def test_bad_tables_are_refused(frame, column, message):
    with pytest.raises(CureError, match=message):
        LifeTable(frame, **{"hazard": "hazard"} if column is None else column)


def test_ages_and_years_as_dates():
    dates = pd.to_datetime(["2012-07-02", "2015-01-01"])
    people = pd.DataFrame({"age": [60.5, 70], "year": [2012.5, 2015], "sex": "male"})
    born = pd.to_datetime(["1952-01-01", "1945-01-01"])
    for change in (
        {"year": dates},
        {"year": dates.strftime("%Y-%m-%d")},
        {"year": dates.date, "age": born},
        {"year": dates.tz_localize("Asia/Tokyo")},
        {"age": pd.to_timedelta(people["age"] * 365.25, "D")},
    ):
        assert_allclose(hazards(people=people.assign(**change)), hazards(people=people))


def test_units_ratios_and_other_names():
    assert_allclose(hazards(times=12 * np.array(TIMES), per_year=12), SURVEXP, rtol=1e-8)
    assert_allclose(hazards(times=pd.to_timedelta([365.25], "D")), SURVEXP[:1], rtol=1e-8)
    assert_allclose(hazards(smr=2), 2 * SURVEXP, rtol=1e-8)
    people = PEOPLE.assign(k=[1, 2, 3], gender=PEOPLE["sex"].str.title(), sex=0)
    assert_allclose(hazards(people=people, smr="k", sex="gender"), [1, 2, 3] * SURVEXP, rtol=1e-8)
    assert_allclose(hazards(age=71.9, year=2019.25)[:, 2], SURVEXP[:, 1], rtol=1e-8)


def test_incomplete_people_keep_their_place():
    people = PEOPLE.assign(sex=["female", None, "male"]).set_axis(list("abc"))
    curves = TABLE.match(age="age", year="year").predict_survival(people, TIMES)
    assert curves.columns.tolist() == list("abc")
    assert_allclose(-np.log(curves), SURVEXP * [1, np.nan, 1], rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "match", "message"),
    [
        ({"sex": [1, 2, 2]}, {}, "lacks the sex 1, 2, .* it has 'female', 'male'"),
        ({"age": [-3, 0, 3]}, {}, "lacks the age -3"),
        ({"year": 1999.5}, {}, "lacks the year 1999.5"),
        ({"age": 20_000}, {}, "the age 20000. Give it in years"),
        ({"year": 19_000}, {}, "the year 19000. Give it in years"),
        ({"year": "01/02/2015"}, {}, "pd.to_datetime"),
        ({"age": True}, {}, "true/false"),
        ({}, {"year": None}, "Pass year="),
        ({}, {"age": None}, "a value for age"),
        ({}, {"age": "years"}, "'years', the life table's age, is not a column"),
        ({}, {"race": "sex"}, "no stratum 'race'"),
        ({}, {"smr": -1}, "negative"),
        ({}, {"per_year": 0}, "per_year"),
    ],
)
def test_bad_matches_are_refused(change, match, message):
    with pytest.raises(CureError, match=message):
        hazards(people=PEOPLE.assign(**change), **match)


def test_strata_that_the_table_lacks_are_named():
    women = LifeTable(RATES.query("sex == 'female'"), hazard="hazard")
    with pytest.raises(CureError, match="lacks the sex 'male'"):
        hazards(women)
    frame = {"age": 0, "sex": list("ffm"), "area": [1, 2, 1], "mx": [0.1, 0.2, 0.3]}
    table, people = LifeTable(frame, hazard="mx"), {"age": 50, "sex": ["m", "f"], "area": [1, 2]}
    assert_allclose(hazards(table, people, [1], year=None), [[0.3, 0.2]])
    with pytest.raises(CureError, match=r"lacks \('m', 2"):
        hazards(table, people | {"area": 2}, year=None)


def test_a_fit_reads_the_table_at_each_exit():
    dates = TRIAL["randomized"].dt
    year = dates.year + (dates.dayofyear - 1) / (365 + dates.is_leap_year)
    at_exit = TRIAL.assign(age=(TRIAL.age + TRIAL.years) // 1, year=(year + TRIAL.years) // 1)
    merged = at_exit.merge(RATES, "left", on=["sex", "year", "age"])
    assert_allclose(fit().llf, fit(merged, "hazard").llf, rtol=1e-12)


def test_the_simulated_trial_has_the_stated_truth():
    res = fit(datasets.make_trial(20_000, rng=1), latency="1")
    assert_allclose(res.predict({"arm": ["control", "treated"]}), [0.3, 0.45], atol=0.015)
    assert_allclose(np.exp(res.latency_params), [1.8, 1.3], rtol=0.03)


def test_every_way_to_give_the_data_has_one_fit():
    days = TRIAL["years"] * 365.25
    arrays = TABLE.match(age=TRIAL.age[::-1], year=TRIAL.randomized, sex=TRIAL.sex.to_numpy())
    exog = np.c_[np.ones(len(TRIAL)), TRIAL["arm"] == "treated"]
    fits = [
        fit(pl.from_pandas(TRIAL)),
        fit(TRIAL[["years", "died", "arm"]], arrays),
        fit(time=pd.to_timedelta(days, "D")),
        fit(time=days, background=TABLE.match(age="age", year="randomized", per_year=365.25)),
        ParametricCure(TRIAL.years, TRIAL.died, exog, background_hazard=arrays).fit(),
    ]
    with pytest.raises(CureError, match=r"as in sex=df\['sex'\]"):
        ParametricCure(TRIAL.years, TRIAL.died, exog, background_hazard=MATCH)
    assert_allclose([res.params for res in fits], [fit().params] * len(fits), rtol=1e-6)


def test_only_the_rows_used_must_be_in_the_table():
    data = TRIAL.assign(age=TRIAL["age"].mask(TRIAL.index < 30, -1), w=1 + TRIAL.index % 2)
    wanted = fit(TRIAL[30:]).params
    assert_allclose(fit(data, subset=data["age"] > 0).params, wanted)
    assert_allclose(fit(data, freq_weights=1 * (data["age"] > 0)).params, wanted)
    blank = data.assign(age=data["age"].where(data["age"] > 0))
    with pytest.warns(DataWarning, match="'age'"):
        assert_allclose(fit(blank).params, wanted)
    with pytest.raises(CureError, match=r"'age' \(30\)"):
        fit(blank, missing="raise")


def test_a_wrong_unit_of_time_is_noticed():
    with pytest.raises(CureError, match="per_year="):
        fit(time=TRIAL["years"] * 365.25)
    with pytest.raises(CureError, match="does not suit timedeltas"):
        fit(
            time=pd.to_timedelta(TRIAL["years"] * 365.25, "D"),
            background=TABLE.match(age="age", year="randomized", per_year=12),
        )


def expected(res, newdata=None):
    spec = res._spec
    subjects = spec.rows(newdata, ["cure", "expected"]).matrices["expected"]
    return np.exp(-spec.life_table.cumulative_hazard(subjects, np.array([[1.0], [20]])))


def test_the_table_is_saved_and_pickled_with_the_fit():
    match = pickle.loads(pickle.dumps(TABLE.match(age="age", year="randomized", smr=1.5)))
    res, new = fit(TRIAL.astype({"sex": str}), match), datasets.make_trial(5, rng=2)
    res.save(file := io.BytesIO())
    model = pickle.loads(pickle.dumps(res.model))
    for copy in (res, curemodels.load(file), pickle.loads(pickle.dumps(res)), model.fit()):
        assert_allclose(expected(copy), match.predict_survival(TRIAL, [1, 20]))
        assert_allclose(expected(copy, new), match.predict_survival(new, [1, 20]))
        assert "life table by age, year (randomized), sex, times 1.5" in " ".join(
            copy.summary().notes
        )


def test_new_data_give_what_was_an_array_under_its_own_name_unless_that_was_taken():
    res = fit(background=TABLE.match(age="age", year=TRIAL["randomized"].to_numpy()))
    assert_allclose(-np.log(expected(res, PEOPLE.assign(arm="control"))[0]), SURVEXP[0], rtol=1e-8)
    res = fit(background=TABLE.match(age=TRIAL["age"] + 5, year="randomized"))
    with pytest.raises(CureError, match="given age as an array"):
        expected(res, TRIAL)
