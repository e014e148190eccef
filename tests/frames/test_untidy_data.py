"""Values that are matched to rows, rows that are dropped, and columns that look like others."""

import io
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, IPCWCure, diagnostics
from tests.support import cure, draw, estimate, mixture, warns

DATA = draw(300).assign(id=np.arange(300), site=np.arange(300) % 7)
SHUFFLED = DATA.sample(frac=1, random_state=0)
#: Two studies, joined without new labels.
JOINED = DATA.set_axis(DATA.index % 150)


def from_arrays(data):
    exog = np.c_[np.ones(len(data)), data["x"]]
    return IPCWCure(data["time"].to_numpy(), data["status"].to_numpy(), exog)


def with_gaps(data):
    return data.assign(x=data["x"].mask(data["id"] % 50 == 3))


MODELS = {
    "pandas": cure,
    "polars": lambda data: cure(pl.from_pandas(data)),
    "dict": lambda data: cure({name: data[name].to_numpy() for name in data}),
    "arrays": from_arrays,
}


@pytest.mark.parametrize("build", MODELS.values(), ids=list(MODELS))
@pytest.mark.parametrize(
    "data", [SHUFFLED, JOINED, with_gaps(SHUFFLED), with_gaps(JOINED)], ids=range(4)
)
def test_values_given_after_the_fit_meet_their_own_rows(build, data):
    res, used = build(data).fit(cov_type="none"), data.dropna()
    res.save(file := io.BytesIO())
    for fit in (res, curemodels.load(file), pickle.loads(pickle.dumps(res.model))):
        for given in (data["id"], used["id"], data["id"].to_numpy(), list(used["id"])):
            assert_array_equal(fit._spec.data.aligned(given, "by"), used["id"])


def test_unique_labels_match_in_any_order():
    fitted = cure(SHUFFLED, subset=SHUFFLED["id"] > 20)._spec.data
    assert_array_equal(fitted.aligned(DATA["id"], "by"), fitted.index)
    with pytest.raises(CureError, match=r"length 5, .* 300 rows, of which 279 were used"):
        fitted.aligned(np.ones(5), "by")


def test_a_fresh_series_does_not_match_repeated_labels():
    fresh = pd.Series(1 + DATA["id"].to_numpy() // 100)
    second_study = cure(JOINED, subset=JOINED["id"] >= 150)._spec.data
    for call in (
        lambda: cure(JOINED, freq_weights=fresh),
        lambda: cure(JOINED, subset=fresh > 1),
        lambda: estimate(DATA).predict(JOINED, conditional_after=fresh),
        lambda: second_study.aligned(fresh, "by"),
    ):
        with pytest.raises(CureError, match=r"labels repeat.*to_numpy\(\).*loc\[df.index\]"):
            call()
    assert cure(JOINED, freq_weights=fresh.to_numpy()).fit(cov_type="none").nobs == 600
    assert cure(JOINED, freq_weights=fresh.loc[JOINED.index]).fit(cov_type="none").nobs == 400


def test_an_array_is_ambiguous_once_subset_has_reordered_the_rows():
    with pytest.raises(CureError, match="another order"):
        cure(DATA, subset=SHUFFLED.index)._spec.data.aligned(np.arange(300), "by")


@pytest.mark.parametrize(
    ("role", "values", "build"),
    [
        ("competing", (DATA["status"] == 0) & (DATA["site"] == 0), cure),
        ("entry", DATA["time"] / 5 * (DATA["site"] < 3), mixture),
    ],
)
def test_blanks_that_mean_zero_are_warned_of_and_the_remedy_works(role, values, build):
    whole = DATA.assign(other=values * 1.0)
    df = whole.assign(other=whole["other"].mask((whole["other"] == 0) & (DATA["id"] % 2 == 0)))
    with warns("missing values", "'other'") as caught:
        build(df, **{role: "other"})
    remedy = eval(re.search(rf"pass {role}=(.*?\));", str(caught[0].message))[1])
    assert_allclose(
        *(
            build(x, **{role: y}).fit(cov_type="none").params
            for x, y in [(df, remedy), (whole, "other")]
        )
    )


@pytest.mark.parametrize(
    ("column", "rows", "passes"),
    [("time", 1, False), ("status", 1, False), ("w", 1, False), ("x", 30, True), ("x", 31, False)],
)
def test_dropped_rows_are_in_every_report(column, rows, passes):
    data = DATA.assign(w=1)
    data[column] = data[column].mask(data["id"] < rows)
    if passes:
        model = cure(data, freq_weights="w")
    else:
        with warns("missing values", f"{column!r} ({rows})"):
            model = cure(data, freq_weights="w")
    res = model.fit(cov_type="influence")
    assert res.check().summary_frame().loc["missing values", "passed"] == passes
    assert ("Missing values drop" in " ".join(curemodels.compare({"a": res}).notes)) != passes
    chosen = estimate(data, subset=data[column].notna(), freq_weights="w")
    assert_allclose(chosen.params, res.params)


@pytest.mark.parametrize("role", ["time", "entry", "background_hazard"])
@pytest.mark.parametrize("dtype", ["polars", object, "category", "boolean", "bool[pyarrow]"])
def test_truth_values_are_no_numbers(role, dtype):
    data = DATA.assign(flag=DATA["x"] > 0)
    data = pl.from_pandas(data) if dtype == "polars" else data.astype({"flag": dtype})
    with pytest.raises(CureError, match=f"'flag', given as {role}, holds true/false"):
        cure(data, model=cmf.parametric_cure, **{role: "flag"})


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        *((term, "groups=") for term in ["(1|site)", "(1 + x | site)", "(z|site)", "(1||site)"]),
        ("(1|site/z)", "groups="),
        *((term, r"\*\*") for term in ["id^2", "I(id^2)", "I(x^0.5)", "(x + z)^2"]),
    ],
)
def test_operators_of_r_are_not_taken_as_bitwise(term, remedy):
    with pytest.raises(CureError, match=remedy):
        cure(DATA, f"cure ~ x + {term}")


def test_logic_that_is_meant_still_works():
    data = DATA.assign(a=DATA["site"] == 0, b=DATA["site"] == 1)
    wanted = estimate(data.assign(c=data["site"] < 2), "cure ~ c").params
    for term in ["a|b", "I((1 * a) | (1 * b))", "I(a ^ b)"]:
        assert_allclose(estimate(data, f"cure ~ {term}").params, wanted)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
def test_a_derived_series_does_not_pass_for_its_source(container):
    data = container(DATA.rename(columns={"time": "days"}))
    years = data["days"] / 365.25
    for time, label in [(data["days"], "days"), (years, "Time"), (years.rename("t"), "t")]:
        by_frame = diagnostics.plot_kaplan_meier(data, time=time, event="status")
        by_model = diagnostics.plot_kaplan_meier(cure(data, time=time))
        assert by_frame.get_xlabel() == by_model.get_xlabel() == label
    arrays = IPCWCure(years, data["status"], np.ones(300))
    assert diagnostics.plot_kaplan_meier(arrays).get_xlabel() == "Time"
    plt.close("all")


def test_a_recoded_status_is_not_named_as_the_competing_event():
    data = DATA.assign(status=DATA["status"] + 2 * ((DATA["status"] == 0) & (DATA["site"] == 0)))
    res = estimate(data, event=data["status"] == 1, competing=data["status"] == 2)
    assert "status" not in " ".join(res.summary().notes)


def test_a_derived_offset_is_not_read_from_its_source_in_new_data():
    res = estimate(DATA, offset=DATA["x"] / 2)
    with pytest.raises(CureError, match="a column 'offset'"):
        res.predict(DATA)
    assert_allclose(res.predict(DATA.assign(offset=DATA["x"] / 2)), res.predict())


def test_a_stream_cut_short_in_its_second_fit_is_damaged():
    estimate(DATA, "x").save(stream := io.BytesIO())
    first = stream.tell()
    estimate(DATA).save(stream)
    content = stream.getvalue()
    for end in (first + 1, first + 3, first + 500, *range(len(content) - 30, len(content))):
        with pytest.raises(CureError, match="damaged"):
            curemodels.load(io.BytesIO(content[:end]))


@pytest.mark.parametrize("unit", ["D", "h"])
def test_durations_from_a_csv_file_are_sent_to_to_timedelta(unit):
    data = DATA.assign(time=pd.to_timedelta(np.ceil(100 * DATA["time"]), unit))
    df = pd.read_csv(io.StringIO(data.to_csv()))
    with pytest.raises(CureError) as error:
        cure(df)
    remedy = eval(re.search(r"pd.to_timedelta\(.*\)", str(error.value))[0])
    assert_allclose(estimate(df, time=remedy).params, estimate(data).params)


@pytest.mark.parametrize("role", ["freq_weights", "sample_weights"])
def test_zero_weights_in_kaplan_meier(role):
    def curve(data, weights):
        return diagnostics.kaplan_meier(
            data, time="time", event="status", by="z", **{role: weights}
        )

    with pytest.raises(CureError, match="all zero"):
        curve(DATA, np.zeros(300))
    pd.testing.assert_frame_equal(curve(DATA, DATA["z"] * 1.0), curve(DATA.query("z == 1"), "z"))
