"""Each remedy that a message offers, followed to the answer of a clean frame."""

import io
import re
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from curemodels import CureError, CureWarning, censoring
from curemodels.formula import from_formulas
from curemodels.frames import Arguments
from tests.support import cure, draw, estimate, warns

DATA = draw(150, step=0.125).assign(g=["a", "b", "c"] * 50)
EXPECTED = estimate(DATA).params
ORIGIN = pd.Timestamp("2020-01-01")
CSV = DATA.to_csv(index=False)


def refusal(data, formula="cure ~ x + z", **options):
    with pytest.raises(CureError) as caught:
        cure(data, formula, **options)
    return str(caught.value)


def run(pattern, message, df):
    """Run the code that a message suggests."""
    return eval(re.search(pattern, message)[1], {"df": df, "pd": pd})


def suggested(argument, message, df):
    return run(argument + r"=(\S+\.map\(\{.*?\}\))", message, df)


@pytest.mark.parametrize("codes", [("alive", "dead"), (1, 2), (b"A", b"D"), ("censored", "bust")])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, dict])
def test_missing_outcomes_stay_missing(codes, frame):
    status = [codes[s] if k % 10 else None for k, s in enumerate(DATA["status"])]
    data = frame(DATA.to_dict("list") | {"status": status})
    event = suggested("event", refusal(data), data)
    with warns("missing values"):
        res = estimate(data, event=event)
    assert_allclose(res.params, estimate(DATA[DATA.index % 10 > 0]).params)


@pytest.mark.parametrize("codes", [(0, 1, 2), ("alive", "default", "prepaid")])
def test_three_outcomes_get_both_choices(codes):
    other = (DATA["status"] == 0) & (DATA.index % 3 == 0)
    status = (DATA["status"] + 2 * other).map(dict(enumerate(codes))).mask(DATA.index < 5)
    data = DATA.assign(status=status)
    message = refusal(data)
    assert re.search("counts as censored.*as if.*only cmf.cure.*real world", message)
    flags = {name: suggested(name, message, data) for name in ("event", "competing")}
    with warns("missing values"):
        read = from_formulas(data, {"cure": "x"}, Arguments(time="time", **flags))[0]
        res = estimate(data, event=flags["event"])
    assert list(read.event) == list(DATA["status"][5:] == 1)
    assert list(read.competing) == list(other[5:])
    assert_allclose(res.params, estimate(DATA[5:]).params)


@pytest.mark.parametrize(
    ("twin", "cause"),
    [
        (unicodedata.normalize("NFD", "é b"), r"'e\u0301 b'"),
        ("É B", "case or spaces"),
        (" é b", "case or spaces"),
        ("éb", "case or spaces"),
        ("é\xa0b", "their Unicode form"),
        ("é b".encode() + b" ", "type, case or spaces"),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_twin_levels(twin, cause, dtype):
    clean = DATA.assign(
        g=DATA["g"].replace({"c": "é b", "a": None}).fillna("a").mask(DATA.index < 1)
    )
    data = clean.astype({"g": object})
    data.loc[[2, 5, 8], "g"] = twin
    data["g"] = pd.Categorical(data["g"], data["g"].dropna().unique()).astype(dtype)
    with pytest.warns(CureWarning, match=re.escape(cause)) as caught:
        cure(data, "g")
    data["g"] = run(r"replace the column with (.*)\.$", str(caught[0].message), data)
    assert_allclose(estimate(data, "g").fittedvalues, estimate(clean, "g").fittedvalues)


def test_a_new_level_in_another_unicode_form():
    res = estimate(DATA.replace({"g": {"c": "é"}}), "g")
    with pytest.raises(CureError, match=r"spells 'e\\u0301' as '\\xe9'"):
        res.predict({"g": "e\u0301"})


def test_dates_become_lengths_of_time():
    data = DATA.assign(origin=ORIGIN, time=ORIGIN + pd.to_timedelta(DATA["time"], "D"))
    time = run(r"time=(.*)\.$", refusal(data), data)
    assert_allclose(estimate(data, time=time).params, EXPECTED)


@pytest.mark.parametrize("origin", [ORIGIN, pd.Timedelta(0)])
def test_dated_covariates_become_numbers(origin):
    data = DATA.assign(x=origin + pd.to_timedelta(DATA["x"], "D"))
    data["x"] = run(r"example with (.*)\.$", refusal(data), data)
    assert_allclose(estimate(data).params[1:], EXPECTED[1:], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "remedy", "options"),
    [
        (DATA.to_csv(index=False, sep=";"), "sep=';'", {"sep": ";"}),
        (DATA.to_csv(index=False, decimal=","), "decimal=','", {"decimal": ","}),
        ("Trial 7\n" + CSV, "skiprows=", {"skiprows": 1}),
        (CSV + "1,1,.,1,a\n", "na_values=", {"na_values": "."}),
        (CSV + "1,?,1,1,a\n", "na_values=", {"na_values": "?"}),
    ],
    ids=range(5),
)
def test_files_read_again(text, remedy, options):
    assert remedy in refusal(pd.read_csv(io.StringIO(text)))
    assert_allclose(estimate(pd.read_csv(io.StringIO(text), **options).dropna()).params, EXPECTED)


@pytest.mark.parametrize("style", ["\u2212{}", "({})", "{}-"])
def test_negative_numbers_as_ledgers_write_them(style):
    text = DATA["x"].map(lambda x: style.format(-x) if x < 0 else str(x))
    assert "a plain '-' in front" in refusal(DATA.assign(x=text))
    digits = text.str.strip("\u2212()-")
    mended = digits.where(digits == text, "-" + digits)
    assert_allclose(estimate(DATA.assign(x=mended)).params, EXPECTED)


def test_thousands_separators():
    text = DATA.assign(x=(DATA["x"] + 2000).map("{:,.9f}".format)).to_csv(index=False)
    assert "thousands=','" in refusal(pd.read_csv(io.StringIO(text)))
    res = estimate(pd.read_csv(io.StringIO(text), thousands=","))
    assert_allclose(res.params[1:], EXPECTED[1:], rtol=1e-6)


def extra(**cells):
    return pd.concat([DATA, DATA[:1].assign(**cells)], ignore_index=True)


#: A frame and options, words of the remedy, and the changes that follow it.
FOLLOWED = [
    (extra(time=-1), {}, "with subset=", lambda d: {"subset": d["time"] >= 0}),
    (extra(x=np.inf), {}, "set them to NaN", lambda d: {"data": d.replace(np.inf, np.nan)}),
    (extra(x=np.nan), {"missing": "raise"}, "missing='drop'", lambda d: {"missing": "drop"}),
    (
        DATA,
        {"time": "status", "event": "time"},
        "swapped",
        lambda d: {"time": "time", "event": "status"},
    ),
    (DATA.set_index("z"), {}, "reset_index()", lambda d: {"data": d.reset_index()}),
    (DATA, {"subset": "x < 9"}, "df.eval('x < 9')", lambda d: {"subset": d.eval("x < 9")}),
    (DATA.assign(k=1), {"subset": "k"}, "column == 1", lambda d: {"subset": d["k"] == 1}),
    (DATA.assign(w=0), {"weights": "w"}, "leave the argument out", lambda d: {"weights": None}),
    (DATA.assign(k=0), {"groups": "k"}, "Remove groups=", lambda d: {"groups": None}),
    (
        DATA.assign(k=1),
        {"formula": "x + z + k"},
        "Remove the term",
        lambda d: {"formula": "x + z"},
    ),
    (DATA, {"formula": "x + z + time"}, "Remove it", lambda d: {"formula": "x + z"}),
    (
        DATA,
        {"formula": "x + absolute(z)"},
        "use np.absolute",
        lambda d: {"formula": "x + np.absolute(z)"},
    ),
    (
        DATA.rename(columns={"z": "z z"}),
        {"formula": "x + z z"},
        "Q('a b')",
        lambda d: {"formula": "x + Q('z z')"},
    ),
    (
        DATA.assign(x=DATA["x"] + 0j),
        {},
        "real part",
        lambda d: {"data": d.assign(x=np.real(d["x"]))},
    ),
    (
        DATA.assign(x=DATA["x"].map("{} kg".format)),
        {"formula": "x + z", "weights": "x"},
        "remove any units",
        lambda d: {"weights": None, "data": d.assign(x=pd.to_numeric(d["x"].str[:-3]))},
    ),
    (
        DATA,
        {"time": DATA["time"].set_axis(DATA.index + 1)},
        ".to_numpy()",
        lambda d: {"time": d["time"].to_numpy()},
    ),
    (
        DATA.rename(columns={"z": "e\u0301"}),
        {"formula": "x + é"},
        "str.normalize('NFKC')",
        lambda d: {"data": d.set_axis(d.columns.str.normalize("NFKC"), axis=1)},
    ),
    (
        DATA.assign(
            status=pd.Series(ORIGIN, DATA.index).where(DATA["status"] == 1)
            + pd.to_timedelta(DATA.index, "D")
        ),
        {},
        "event=df.status.notna()",
        lambda d: {"event": d["status"].notna()},
    ),
    (
        DATA,
        {"censor_model": censoring.Cox(strata="x")},
        "coarser strata",
        lambda d: {"censor_model": censoring.Cox(strata=np.zeros(len(d)))},
    ),
]


@pytest.mark.parametrize(
    ("data", "options", "remedy", "follow"), FOLLOWED, ids=[x[2] for x in FOLLOWED]
)
def test_followed(data, options, remedy, follow):
    options = {"data": data} | options
    assert remedy in refusal(**options)
    assert_allclose(estimate(**options | follow(data)).params, EXPECTED, atol=1e-7)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"cure": "ancillary ~ x"}, "swapped.*goes in ancillary=, if the model has"),
        ({"cure": "x", "latency": "ancillary ~ x"}, "swapped.*goes in ancillary="),
        ({"cure": "x", "ancillary": "latency ~ x"}, 'ancillary="ancillary ~.*goes in latency='),
        ({"cure": "x", "ancillary": "shape ~ x"}, r"parametric_cure\(\.\.\., ancillary="),
        ({"cure": "Surv(start, time, status) ~ x"}, "entry=.*groupby"),
    ],
)
def test_misplaced_formulas(formulas, message):
    with pytest.raises(CureError, match=message):
        from_formulas(DATA, formulas, Arguments(time="time", event="status"))
