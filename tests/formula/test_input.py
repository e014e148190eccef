"""Data as analysts hold it: the same answer as a clean frame, or an error that names the cause."""

import datetime
import io
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import curemodels.formula.api as cmf
from curemodels import CureError, DataWarning, IPCWCure, censoring
from curemodels._findings import quietly
from tests.support import cure, draw, estimate, mixture, warns

FORMULA = "cure ~ g + center(x) + z"


def clean():
    data = draw(150, step=0.125)
    return data.assign(time=8 * data["time"], g=np.array(["a", "b", "c"])[data.index % 3])


EXPECTED = estimate(clean(), FORMULA)


def changed(**columns):
    return clean().assign(**columns)


def with_cell(column, value):
    data = clean().astype({column: object})
    data.loc[7, column] = value
    return data


SAME = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "text": lambda d: d.astype(str),
    "padded text": lambda d: d.assign(
        time=d["time"].map(" {} ".format), x=d["x"].map("{} ".format)
    ),
    "decimal": lambda d: d.assign(x=d["x"].map(Decimal)),
    "sparse": lambda d: d.assign(z=pd.arrays.SparseArray(d["z"])),
    "small integers": lambda d: d.astype({"time": "uint16", "status": "int8", "z": "uint8"}),
    "dict": lambda d: {name: d[name].to_numpy() for name in d},
    "dict of shuffled series": lambda d: {**d, "x": d["x"].sort_values()},
    "single precision": lambda d: d.assign(
        time=(d["time"].astype("f") / 10 * (k := (1 + d.index % 7).astype("f"))) / k
    ),
    "dict of lists": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_records(),
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "polars enum": lambda d: pl.DataFrame(d.to_dict("list")).cast({"g": pl.Enum(list("_abc"))}),
    "polars categorical": lambda d: pl.LazyFrame(d.to_dict("list")).cast({"g": pl.Categorical}),
    "arrow table": lambda d: pa.table(d.to_dict("list")),
    "arrow dictionary": lambda d: d.astype(
        {"g": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))}
    ),
    "duplicate index": lambda d: d.set_axis(d.index % 5),
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "bool events": lambda d: d.astype({"status": bool}),
    "nullable bool events": lambda d: d.astype({"status": "boolean"}),
    "yes and no": lambda d: d.assign(status=np.where(d["status"], " Yes", "NO ")),
    "true and false": lambda d: d.assign(
        status=pd.Categorical(np.where(d["status"], "TRUE", "false"))
    ),
    "tiny times": lambda d: d.assign(time=d["time"] * 1e-30),
    "huge times": lambda d: d.assign(time=d["time"] * 1e30),
    "time zero": lambda d: d.assign(time=d["time"] - 1),
    "rounding": lambda d: d.assign(time=(d["time"] * 0.1 + d.index) - d.index),
    "timedelta": lambda d: d.assign(time=pd.to_timedelta(d["time"], "D")),
    "nanoseconds": lambda d: d.assign(time=pd.to_timedelta(d["time"], "ns")),
    "python timedelta": lambda d: {
        **d,
        "time": np.array([datetime.timedelta(t) for t in d["time"]]),
    },
    "arrow duration": lambda d: d.assign(
        time=pd.array(pd.to_timedelta(d["time"], "D"), pd.ArrowDtype(pa.duration("s")))
    ),
    "unused levels": lambda d: d.assign(g=pd.Categorical(d["g"], list("_abzc"))),
    "unused junk": lambda d: d.assign(junk=np.nan, more=[[]] * len(d)),
    "empty rows": lambda d: d.reindex(range(-3, 160)),
    "level in a dropped row": lambda d: pd.concat([d, d[:1].assign(g="A", x=np.nan)]),
    "blank level": lambda d: pd.concat([d, d[:1].assign(g=" ")]),
}


@pytest.mark.parametrize("build", [cure, mixture])
@pytest.mark.parametrize("name", SAME)
@pytest.mark.filterwarnings("ignore:Event times are heavily tied")
def test_same_as_a_clean_frame(name, build):
    data = SAME[name](clean())
    before = data.copy() if isinstance(data, pd.DataFrame) else None
    res, expected = (build(d, FORMULA).fit(cov_type="none") for d in (data, clean()))
    assert_allclose(res.params, expected.params, atol=1e-7)
    assert res.nobs == 150
    if name not in ("level in a dropped row", "blank level"):
        assert_allclose(res.predict(data).dropna(), res.fittedvalues)
    if before is not None:
        pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]"])
def test_true_false_covariates(dtype):
    data = clean().astype({"z": bool}).astype({"z": dtype})
    res = estimate(data, FORMULA)
    assert res.params["z[T.True]"] == pytest.approx(EXPECTED.params["z"])
    assert_allclose(res.predict(data), EXPECTED.fittedvalues)


def test_later_changes_to_the_frame_do_not_reach_the_model():
    data = clean()
    model = cure(data, FORMULA)
    data.loc[:, ["time", "x"]] = 1.0
    assert_allclose(model.fit(cov_type="none").params, EXPECTED.params)


def test_names_with_spaces_and_accents():
    data = clean().rename(columns={"time": "durée (j)", "x": "âge moyen", "z": "é"})
    res = estimate(data, "cure ~ g + center(Q('âge moyen')) + é", time="durée (j)")
    assert_allclose(res.params, EXPECTED.params)


def test_formula_features_carry_over_to_prediction():
    def squash(x):
        return np.tanh(x)

    knots = [0.0]  # noqa: F841
    outside, data = np.arange(600) % 7, draw(600)
    formula = "cure ~ C(z) * squash(x) + bs(x, knots=knots, degree=1) + standardize(outside)"
    res = cmf.cure(formula, data, time="time", event="status", censor="bs(x, 3)").fit(
        cov_type="none"
    )
    assert len(res.params) == 7
    some = data.assign(outside=outside).query("z == 1")[::-9]
    pd.testing.assert_series_equal(res.predict(some), res.fittedvalues[some.index])


def test_five_hundred_terms():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 500))).add_prefix("v")
    assert cure(clean().join(wide), "cure ~ " + " + ".join(wide)).exog.shape == (150, 501)


def test_series_are_matched_by_label():
    data = clean()
    res = estimate(data[:100], FORMULA, event=data["status"][::-1] == 1)
    assert_allclose(res.params, estimate(data[:100], FORMULA).params)


def test_array_models_respect_labels_and_masks():
    data = clean().assign(one=1)
    expected = estimate(data[1:], "cure ~ x", censor="z")
    masked = np.ma.masked_equal(data[["one", "x"]].to_numpy(), data["x"][0])
    res = IPCWCure(data["time"], data["status"][::-1], masked, data["z"].sort_values()).fit(
        cov_type="none"
    )
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(pd.Series({"x1": 0.3, "const": 1})), expected.predict({"x": 0.3}))
    numbered = pd.DataFrame(data[["one", "x"]].to_numpy())
    res = IPCWCure(data["time"], data["status"], numbered, exog_latency=2 * numbered).fit(
        cov_type="none"
    )
    assert_allclose(res.predict(numbered), res.fittedvalues)
    with pytest.raises(CureError, match="different columns named"):
        res.predict_survival(numbered)


def test_dtypes_keep_their_meaning_in_formulas():
    data = changed(big=lambda d: (1e7 * d["x"]).astype(int), digits=lambda d: d["z"].astype(str))
    data["g"] = pd.Categorical(data["g"], ordered=True)
    res = estimate(data, "I(g > 'a') + I(big ** 3) + digits", censor="C(digits)")
    expected = estimate(data, "I(g != 'a') + I(x ** 3) + z", censor="z")
    assert_allclose(res.predict(data), expected.fittedvalues, atol=1e-6)
    assert "digits" in res.params


def test_a_horizon_meets_single_precision_times():
    single, double = (
        estimate(changed(time=lambda d, t=t: (d["time"] / 10).astype(t)), horizon=0.2)
        for t in "fd"
    )
    assert_allclose(single.params, double.params)


def test_subset():
    data = changed(keep=lambda d: d["g"] != "a").set_axis(range(1000, 1150))
    expected = estimate(data[data["keep"]], FORMULA)
    for subset in (data["keep"], data["keep"].to_numpy(), "keep", data.index[data["keep"]]):
        res = estimate(data, FORMULA, subset=subset)
        pd.testing.assert_series_equal(res.fittedvalues, expected.fittedvalues)


def test_rows_are_dropped_once_and_reported():
    data = changed(u=np.cos(np.arange(150)), w=1.0, s=np.arange(150) % 2.0)
    for row, column in enumerate(["x", "x", "u", "time", "g", "w", "s"]):
        data.loc[row, column] = None
    options = {"censor": "bs(u, 3)", "weights": "w", "censor_model": censoring.Cox(strata="s")}
    with warns("missing values", "7 of the 150"):
        res = estimate(data, FORMULA, **options)
    assert_allclose(res.params, estimate(data[7:], FORMULA, **options).params)
    assert list(res.fittedvalues.index) == list(range(7, 150))
    where = "time (1), w (1), g (1), x (2), u (1), s (1)"
    assert f"Rows dropped for missing values: 7. Missing in: {where}." in res.summary().notes
    with pytest.raises(CureError, match=r"missing in .*'x' \(2\).*missing='drop'"):
        cure(data, FORMULA, missing="raise")


def test_predict_keeps_the_callers_rows():
    new = pd.DataFrame(
        {"g": ["c", None, "c"], "x": [0.5, 0.5, pd.NA], "z": 1}, index=["p", "p", "a"]
    )
    predicted = EXPECTED.predict(new)
    eta = EXPECTED.params @ [1, 0, 1, 0.5 - clean()["x"].mean(), 1]
    assert list(predicted.index) == ["p", "p", "a"]
    assert_allclose(predicted, [1 / (1 + np.exp(-eta)), np.nan, np.nan])
    assert EXPECTED.predict(new[1:]).isna().all()
    assert EXPECTED.predict(new[:0]).empty
    assert_allclose(EXPECTED.predict({"g": "c", "x": 0.5, "z": True}), predicted[:1])


DATES = pd.date_range("2020-01-01", periods=150)
REFUSED = [
    (changed(status=lambda d: d["status"] + 1), {}, r"'status'.*1, 2.*map\({1: 0, 2: 1}"),
    (changed(status=lambda d: d.index % 3), {}, r"'status'.*0, 1, 2.*censored.*competing="),
    (
        changed(status=lambda d: np.where(d["status"], "dead", "alive")),
        {},
        "'alive': 0, 'dead': 1",
    ),
    (with_cell("status", "?"), {}, r"'status'.*'\?'.*na_values"),
    (changed(status=0), {}, "'status' shows no events"),
    (changed(status=1), {}, "'status' shows no censoring"),
    (clean(), {"time": "status", "event": "time"}, "swapped"),
    (changed(time=DATES), {}, "'time' holds dates, such as 2020-01-01.*Subtract"),
    (changed(time=DATES.date), {}, "'time' holds dates"),
    (changed(time=DATES.strftime("%d/%m/%Y")), {}, "'time' holds dates"),
    (changed(x=DATES), {"formula": "x"}, "'x' holds dates"),
    (with_cell("time", -2), {}, "'time' has negative times: -2"),
    (with_cell("time", np.inf), {}, r"'time' has infinite values \(inf\)"),
    (with_cell("time", "5 days"), {}, "'time' has text .* '5 days'"),
    (with_cell("x", -np.inf), {}, "'x' has infinite values"),
    (changed(w=-1), {"weights": "w"}, "'w' has negative weights: -1"),
    (changed(w=np.inf), {"freq_weights": "w"}, "'w' has infinite"),
    (changed(w=0), {"weights": "w"}, "'w' are all zero"),
    (clean(), {"formula": "np.log(z)"}, r"'np.log\(z\)' is not finite \(-inf\)"),
    (clean(), {"formula": "pd.cut(x, [0, 1, 2])"}, "gives no level to"),
    (clean()[:0], {}, "no rows"),
    (changed(x=np.nan), {}, r"No rows are left.*'x' \(150\)"),
    (clean(), {"time": np.ones(3)}, "time has length 3.*150"),
    ({**clean(), "x": [1, 2]}, {}, "'x' has length 2"),
    (clean(), {"weights": pd.Series(1, range(1, 151))}, "index of weights does not match"),
    (clean(), {"weights": 2}, "one value for each subject"),
    (clean(), {"subset": clean()["z"]}, "subset=df.column == 1"),
    (clean(), {"subset": [999]}, "not in the data's index: 999"),
    (clean(), {"missing": "none"}, "missing='none' is not known"),
    (clean(), {"event": "Status"}, "Did you mean 'status'"),
    (changed(age=1), {"formula": "center(agee)"}, "'agee' in the formula.*Did you mean 'age'"),
    (clean(), {"formula": "id"}, "'id' in the formula is not a column"),
    (clean(), {"formula": "log(x)"}, "use np.log"),
    (clean(), {"formula": "x +"}, "Cannot evaluate"),
    (clean(), {"formula": "x z"}, r"Cannot evaluate.*Q\('a b'\)"),
    (clean(), {"formula": "C(g, Treatment('q'))"}, "Cannot evaluate.*'q'"),
    (clean(), {"formula": "censor ~ x", "censor": "cure ~ x"}, 'swapped.*censor="censor ~'),
    (clean(), {"censor": "cure ~ x"}, "swapped"),
    (
        clean(),
        {"formula": "Surv(time, status) ~ x"},
        '"cure ~ x", data, time="time", event="status"',
    ),
    (clean(), {"formula": "status ~ x"}, "must be the word 'cure'"),
    (clean(), {"censor": "np.sqrt(time)"}, "'time' is the outcome"),
    (clean(), {"formula": "status", "event": clean()["status"] == 1}, "'status' is the outcome"),
    (
        changed(y=lambda d: 2 * d["x"] - d["z"]),
        {"formula": "x + z + y"},
        "'y' is a linear combination of 'x', 'z'",
    ),
    (
        changed(y=lambda d: 1 - d["z"]),
        {"censor": "z + y"},
        "censor model has collinear terms: 'y'",
    ),
    (changed(x=0.1), {"formula": "x"}, "'x' is constant"),
    (changed(x=0.1), {}, r"'center\(x\)' is constant"),
    (changed(g="a"), {}, "'g' is constant"),
    (
        changed(id=range(150)),
        {"formula": "C(id)"},
        r"more terms than the data can carry.*'C\(id\)'",
    ),
    (with_cell("x", "."), {}, r"'x' has text that is not a number: '\.'.*na_values.*C\(x\)"),
    (with_cell("z", "n/a"), {}, "'z' has text that is not a number: 'n/a'"),
    (
        changed(x=lambda d: d["x"].astype(str).str.replace(".", ",")),
        {},
        "'x' has text.*decimal=','",
    ),
    (with_cell("g", "b."), {}, r"The level 'b\.' of 'g' has a single row"),
    (clean(), {"formula": "time", "time": clean()["time"] / 7}, "'time' is the outcome"),
    (clean(), {"formula": "cr(x, df=4)"}, "constraints='center'"),
    (clean(), {"subset": "x > 0"}, r"subset=df.eval\('x > 0'\)"),
    (clean(), {"censor_model": censoring.Cox(strata="x")}, "Use coarser strata"),
    (changed(x=[[1]] * 150), {}, "'x' holds containers"),
    (pd.concat([clean(), clean()["x"]], axis=1), {}, "several columns named 'x'"),
    ("data.csv", {}, "must be a pandas or polars DataFrame"),
]


@pytest.mark.parametrize(("data", "options", "message"), REFUSED, ids=[x[2] for x in REFUSED])
def test_refused(data, options, message):
    options = {"formula": FORMULA, "time": "time", "event": "status"} | options
    with pytest.raises(CureError, match=message) as caught:
        cmf.cure(data=data, **options).fit(cov_type="none")
    assert caught.value.__context__ is None or caught.value.__suppress_context__


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (lambda t, e, x: (t, e[:-1], x), "event has length 149"),
        (lambda t, e, x: (t, e, x[:-1]), "exog has length 149"),
        (lambda t, e, x: (t, e, x, x[1:]), "exog_censor has length 149"),
        (lambda t, e, x: (t, e, np.c_[x, x[:, 0]]), "'x2' is constant"),
        (lambda t, e, x: (t, e, np.c_[x, t]), "is the outcome"),
        (lambda t, e, x: (t, e, None), "column of ones"),
    ],
)
def test_refused_arrays(arrays, message):
    data = clean()
    with pytest.raises(CureError, match=message):
        IPCWCure(
            *arrays(
                data["time"].to_numpy(), data["status"].to_numpy(), np.c_[np.ones(150), data["x"]]
            )
        )


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("g", {"g": ["a", "d"]}, "'g' has levels .* 'd'. Recode them as one of 'a', 'b', 'c'"),
        ("C(z)", {"z": [2]}, r"'C\(z\)'.* 2 .*recode it"),
        ("I(x > x.median())", {"x": [1, 2]}, "depends on all the rows"),
        ("x", {"y": [2]}, "'x' is not a column of newdata"),
        ("x", {"x": ["old"]}, "'x' has text"),
        ("bs(x, 3)", {"x": [9]}, "outside the range"),
        ("I(x - x.mean())", {"x": [1, 2]}, r"depends on all the rows.*center\(\)"),
    ],
)
def test_refused_at_prediction(formula, new, message):
    with pytest.raises(CureError, match=message):
        estimate(clean(), formula).predict(new)


def test_mostly_numeric_text_can_be_asked_to_be_a_factor():
    data = changed(g=lambda d: d["g"].map({"a": "1", "b": "2", "c": "3+"}))
    assert_allclose(estimate(data, "cure ~ C(g) + center(x) + z").params, EXPECTED.params)


def test_a_huge_design_is_refused_before_it_is_allocated():
    data = draw(200_000).assign(id=range(200_000))
    tracemalloc.start()
    with pytest.raises(CureError, match=r"too large.*'C\(id\)', with 200,000 levels.*groups="):
        cure(data, "cure ~ x + C(id)")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**27


@pytest.mark.parametrize("twin", ["A", " a"])
def test_levels_that_differ_in_case_or_spaces(twin):
    with pytest.warns(DataWarning, match="'g'") as caught:
        cure(with_cell("g", twin), FORMULA)
    assert caught[0].filename.endswith("support.py")


CSV = clean().to_csv(index=False)


@pytest.mark.parametrize(
    ("text", "encoding", "message"),
    [
        ("\ufeff" + CSV, "utf-8", None),
        (CSV.replace("\n", "\r\n,,,,\r\n"), "utf-8", None),
        (CSV.replace(",", ", ").replace(", ", ",", 4), "utf-8", None),
        ("\ufeff" + CSV, "latin-1", "utf-8-sig"),
        (clean().to_csv(index=False, sep=";", decimal=","), "utf-8", "sep=';', and decimal=','"),
        (clean().to_csv(index=False, sep="\t"), "utf-8", r"sep='\\t'"),
        (CSV.replace(",", " , ", 4), "utf-8", r"with spaces.*str.strip"),
        ("Trial 7\n" + CSV, "utf-8", "skiprows"),
        ("Trial 7,,,,\n" + CSV, "utf-8", "skiprows"),
        (CSV + CSV, "utf-8", "'status'.*na_values"),
    ],
    ids=range(10),
)
def test_csv_files_as_people_save_them(text, encoding, message):
    data = pd.read_csv(io.BytesIO(text.encode()), encoding=encoding)
    if message is None:
        assert_allclose(estimate(data, FORMULA).params, EXPECTED.params)
    else:
        with pytest.raises(CureError, match=message):
            estimate(data, FORMULA)


@pytest.mark.parametrize("seed", range(150))
def test_messy_frames_give_the_right_answer_or_a_cure_error(seed):
    rng, data = np.random.default_rng(seed), clean().astype(object)
    gaps, junk = (
        [None, np.nan, pd.NA, pd.NaT, "", "  "],
        [".", "1,5", np.inf, "n/a", DATES[0], (1,), 1j],
    )
    rows, spoilt = rng.choice(150, 4, replace=False), rng.random() < 0.4
    for row in rows:
        data.at[row, rng.choice(data.columns)] = gaps[rng.integers(len(gaps))]
    if spoilt:
        column = rng.choice(["time", "status", "x", "z"])
        data.at[np.setdiff1d(data.index, rows)[seed % 100], column] = junk[rng.integers(len(junk))]
    for name in data:
        data[name] = [
            lambda x: x,
            lambda x: x.infer_objects(),
            lambda x: x.convert_dtypes(),
            lambda x: x.map(str, na_action="ignore").astype("string[pyarrow]"),
        ][rng.integers(4)](data[name])
    data = data.sample(frac=1, random_state=seed).set_axis(rng.integers(50, size=150))
    if spoilt:
        with pytest.raises(CureError, match=f"'{column}'"), quietly():
            estimate(data, FORMULA)
    else:
        with quietly():
            found = estimate(data, FORMULA).params
        assert_allclose(found, estimate(clean().drop(rows), FORMULA).params)
