"""Expressions see what the user's frame holds, and so agree with patsy on that frame."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from numpy.testing import assert_allclose

import curemodels.formula.api as cmf
from curemodels import CureError
from tests.support import draw, warns

N = 90
BASE = draw(N)
SCORES = {"low": 1, "mid": 2.5, "high": 7}
RATES = pd.Series({"1": 0.5, "02": 1.5, "10": 4.0})
DAY = datetime.date(2020, 3, 29)
NOON = pd.Timestamp("2020-03-28 12:00", tz="Europe/Paris")


def urban(site):
    return np.where(site == "02", 1.0, 0.0)


def over_seventy(site, age):
    return (site == "02") * np.log(age)


def model(formula, data, **options):
    return cmf.cure(formula, data, time="time", event="status", **options)


def design(formula, data):
    return model(formula, data).exog


def new_design(fitted, data):
    return fitted._spec.rows(data, ["cure"]).matrices["cure"]


NUMPY = {"string": object, "Int64": "int64", "Float32": "float32", "Float64": "float64"}
TEXT = [object, "string", "string[pyarrow]", "category"]
#: For each column: its values, its dtypes, and expressions that patsy can evaluate on them.
COLUMNS = {
    "site": (
        ["1", "02", "10"],
        TEXT,
        [
            "C(site)",
            "C(site, Treatment('10'))",
            "C(site, Sum)",
            "I((site == '1') | (x > 1))",
            "I(site.isin(['1', '10']))",
            "I(site.str.len())",
            "site.map(RATES)",
            "urban(site)",
            "I(site.astype(int) ** 2)",
            "I((site != '02') * x)",
        ],
    ),
    "grade": (
        list(SCORES),
        [*TEXT, pd.CategoricalDtype(list(SCORES), ordered=True)],
        ["grade", "grade.map(SCORES)", "I(grade == 'mid')", "grade.str.upper()", "C(grade, Diff)"],
    ),
    "arm": (
        [b"1", b"2", b"x"],
        [object],
        ["I((arm == b'1') | (x > 1))", "C(arm, Treatment(b'2'))", "arm.str.decode('ascii')"],
    ),
    "dose": (
        [0.1, 0.3, 0.7],
        ["float32", "float64", "Float32", "Float64"],
        ["dose", "C(dose)", "I(dose > 0.3)", "I(dose >= 0.7)", "np.log(dose)", "I(dose == 0.1)"],
    ),
    "count": (
        [1, 2, 5, 11],
        ["int64", "int32", "uint8", "Int64"],
        [
            "count",
            "C(count)",
            "C(count // 2)",
            "I(count & 1)",
            "count.astype(str)",
            "bs(count, 3)",
        ],
    ),
    "big": (
        [2**60 + 1, 2**60 + 2, 40_000],
        ["int64", "uint64"],
        ["I(big % 2)", "C(big)", "np.log(big)"],
    ),
    "flag": ([True, False], [bool], ["flag", "I(~flag)", "I(flag & (x > 0))", "I(flag * x)"]),
    "price": (
        [Decimal("0.1"), Decimal("0.3"), Decimal("2")],
        [object],
        ["I(price == Decimal('0.3'))", "I(price > 1)", "price.astype(float)", "C(price)"],
    ),
    "day": (
        [DAY + datetime.timedelta(k) for k in (-1, 0, 40)],
        [object],
        ["I(day == DAY)", "I(day > DAY)", "C(day)"],
    ),
    "moment": (
        [NOON + pd.Timedelta(hours=k) for k in (0, 20, 50)],
        ["datetime64[ns, Europe/Paris]"],
        ["moment.dt.hour", "I(moment > NOON)", "I((moment - NOON).dt.total_seconds())"],
    ),
    "quarter": (
        list(pd.period_range("2020Q3", periods=3, freq="Q")),
        ["period[Q]"],
        ["C(quarter.astype(str))", "quarter.dt.year", "I(quarter > '2020Q3')"],
    ),
    "band": (
        list(pd.interval_range(0, 3)),
        ["category"],
        ["band", "band.cat.codes", "I(band == pd.Interval(1, 2))"],
    ),
}


def random_case(rng):
    """Return a frame and a formula, with a term for each of two columns."""
    data, terms = BASE.copy(), []
    for name in rng.choice(list(COLUMNS), 2, replace=False):
        values, dtypes, expressions = COLUMNS[name]
        cells = pd.Series([values[k] for k in rng.integers(len(values), size=N)], dtype=object)
        data[str(name)] = cells.astype(dtypes[rng.integers(len(dtypes))])
        terms.append(rng.choice(expressions))
    return data, " + ".join(terms) + rng.choice(["", " + center(x)", ":x"])


@pytest.mark.parametrize("seed", range(150))
def test_designs_are_patsys(seed):
    rng = np.random.default_rng(seed)
    data, formula = random_case(rng)
    data.index = rng.permutation(N)
    # patsy fails on pandas' nullable dtypes, so it gets the same values in NumPy's.
    nullable = {name: NUMPY[str(x)] for name, x in data.dtypes.items() if str(x) in NUMPY}
    expected, fitted = patsy.dmatrix(formula, data.astype(nullable)), model(formula, data)
    assert_allclose(fitted.exog, expected, rtol=1e-12)
    assert_allclose(new_design(fitted, data[::-7]), expected[::-7], rtol=1e-6)
    if not {"arm", "band", "price", "day"} & set(data):
        assert fitted.exog_names == expected.design_info.column_names


NUMBERS = BASE.assign(age=np.arange(N) % 30 * 3 + 5, site=np.arange(N) % 4)


@pytest.mark.parametrize(
    "formula",
    [
        "age",
        "center(age) + site",
        "np.log(age * (site + 1))",
        "I(age > 70)",
        "I(age * 2)",
        "I(age * z)",
        "I((site == 1) | (age > 70))",
        "I(site.isin([1, 2]))",
        "site.map({0: 1, 1: 5, 2: 3, 3: 4})",
        "bs(age, 3)",
        "I(age ** -1.0)",
    ],
)
def test_digits_are_numbers_where_numbers_are_meant(formula):
    fitted = model(formula, NUMBERS.astype({"age": str, "site": str}))
    assert_allclose(fitted.exog, patsy.dmatrix(formula, NUMBERS))
    new = NUMBERS[:20].assign(age=lambda d: d["age"] + 1)
    assert_allclose(new_design(fitted, new.astype(str)), new_design(model(formula, NUMBERS), new))


def test_one_column_as_text_and_another_as_numbers():
    text = NUMBERS.astype({"age": str, "site": str})
    found = design("site + I((site == '1') | (age > 70))", text)
    assert_allclose(found, patsy.dmatrix("site + I((site == 1) | (age > 70))", NUMBERS))
    padded = text.assign(site="0" + text["site"])
    with pytest.raises(CureError, match=r"does not show which.*pd.to_numeric"):
        design("over_seventy(site, age)", padded)
    found = design("over_seventy(site, age)", padded.assign(age=pd.to_numeric(text["age"])))
    assert_allclose(found[:, 1], (NUMBERS["site"] == 2) * np.log(NUMBERS["age"]))


def test_digits_that_could_be_either_get_a_warning():
    text = NUMBERS.assign(limit=50 - NUMBERS["site"]).astype({"age": str, "limit": str})
    with warns("digits as text", "'age', 'limit'"):
        assert_allclose(design("I(age > limit)", text), patsy.dmatrix("I(age > limit)", text))


def test_digits_in_c_are_a_factor_throughout_their_formula():
    text = NUMBERS.astype({"site": str})
    assert_allclose(design("C(site) + x:site", text), patsy.dmatrix("C(site) + x:site", text))


@pytest.mark.parametrize(
    "term", ["pd.get_dummies(g, drop_first=True, dtype=float)", "g.cat.codes"]
)
def test_text_serves_as_a_factor_where_one_is_needed(term):
    data = BASE.assign(g=list("abc") * 30)
    expected = patsy.dmatrix(term, data.astype({"g": "category"}))
    assert_allclose(new_design(model(term, data), data[1:2]), expected[1:2])


def test_bytes_can_still_be_written_as_text():
    data = BASE.assign(g=[b"a", b"b", b"c"] * 30)
    fitted = model("C(g, Treatment('b')) + I((g == 'a') * x)", data)
    assert fitted.exog_names[1] == "C(g, Treatment('b'))[T.a]"
    assert_allclose(fitted.exog[:, -1], (data["g"] == b"a") * data["x"])


@pytest.mark.parametrize("dtype", ["int16", "int64", "Int32", str])
@pytest.mark.parametrize("term", ["I({} ** 5)", "center({} ** 5)", "I({} ** 5 > 1e21)"])
def test_powers_of_integers_do_not_overflow(dtype, term):
    data = BASE.assign(days=np.arange(N) * 300, real=np.arange(N) * 300.0)
    found = design(term.format("days"), data.astype({"days": dtype}))
    assert_allclose(found, design(term.format("real"), data))


def test_nor_do_they_at_prediction():
    fitted = model("I(days ** 5)", BASE.assign(days=np.arange(N)))
    assert new_design(fitted, {"days": [30_000]})[0, 1] == pytest.approx(30_000.0**5)


@pytest.mark.parametrize(("fit", "new"), [("f", "d"), ("d", "f")])
def test_a_dose_is_the_same_in_either_precision(fit, new):
    data = BASE.assign(dose=[0.1, 0.3, 0.7] * 30)
    for formula in ("C(dose)", "I(dose > 0.3)", "C(dose, Treatment(0.3))"):
        fitted = model(formula, data.astype({"dose": fit}))
        assert_allclose(new_design(fitted, data.astype({"dose": new})), design(formula, data))


@pytest.mark.parametrize("formula", ["np.log(dose)", "I(dose > 0.3)", "I(1.0 * (dose >= 0.7))"])
def test_marginal_effects_in_single_precision(formula):
    data = draw(300).assign(dose=[0.1, 0.3, 0.7] * 100)
    single, double = (
        model(formula, data.astype({"dose": dtype})).fit(cov_type="influence").get_margeff()
        for dtype in "fd"
    )
    assert_allclose(single.summary_frame(), double.summary_frame(), rtol=1e-4)


def test_a_polars_categorical_of_digits_is_a_factor():
    data = pl.DataFrame(NUMBERS.astype({"site": str}).to_dict("list"))
    assert_allclose(
        design("site", data.cast({"site": pl.Categorical})), design("C(site)", NUMBERS)
    )


def test_nan_in_a_nullable_column_is_missing():
    ratio = pd.arrays.FloatingArray(np.r_[np.nan, BASE["x"][1:]], np.zeros(N, bool))
    assert_allclose(design("ratio", BASE.assign(ratio=ratio)), design("x", BASE[1:]))


def test_subset_of_a_multiindex():
    data = BASE.set_axis(pd.MultiIndex.from_product([["a", "b", "c"], range(30)]))
    mask = pd.Series(np.arange(N) >= 30, data.index)
    for subset in (mask, mask[::-1], data.index[30:], list(data.index[30:]), ["b", "c"]):
        assert_allclose(model("x", data, subset=subset).exog, design("x", BASE[30:]))
    with pytest.raises(CureError, match=r"not in the data's index: \('d', 1\)"):
        model("x", data, subset=[("d", 1)])


def test_later_changes_reach_neither_constants_nor_variables():
    scores, data = dict(SCORES), BASE.assign(g=list(SCORES) * 30, k=np.arange(N))
    fitted = cmf.cure("g.map(scores) + np.exp(x) + k", data, time="time", event="status")
    before = data.copy()
    scores["low"] = 100
    data.loc[:, ["x", "k"]] = 0
    assert_allclose(new_design(fitted, before), fitted.exog)
    assert_allclose(fitted._spec.cure.variables["x"], before["x"])
    assert_allclose(fitted._spec.cure.variables["k"], before["k"])
