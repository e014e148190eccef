"""Whatever saves comes back whole, and the rest is refused by name."""

import datetime
import enum
import io
import os
import pickle
import stat
import threading
import uuid
import zoneinfo
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from dateutil import tz
from numpy.testing import assert_allclose, assert_array_equal

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, censoring
from curemodels.storage import _archive, _values
from tests.formula import test_expressions
from tests.formula.test_expressions import BASE, N, random_case
from tests.storage.test_saving import reloaded
from tests.support import estimate, warns

DATES = pd.date_range("2020-03-01", periods=N, name="day")
ZONES = [
    "Europe/Paris",
    zoneinfo.ZoneInfo("Asia/Tokyo"),
    datetime.timezone(datetime.timedelta(hours=5, minutes=30), "IST"),
    tz.tzoffset(None, -7200),
    tz.tzutc(),
]
INDEXES = [
    *(DATES.tz_localize(zone) for zone in ZONES),
    DATES.as_unit("s"),
    DATES - DATES[0],
    DATES.to_period("M"),
    pd.Index(DATES.date),
    pd.Index(DATES.tz_localize(ZONES[2]).to_pydatetime(), dtype=object),
    pd.Index([datetime.time(k % 24, k // 24) for k in range(N)]),
    pd.Index([b"\xff%d" % k for k in range(N)]),
    pd.Index([uuid.UUID(int=k) for k in range(N)], name=("a", 1)),
    pd.Index([Decimal(k) / 10 for k in range(N)]),
    pd.Index([(k, "a") for k in range(N)], tupleize_cols=False),
    pd.Index([None, 1, "1", 2.5, pd.NA, *range(5, N)], dtype=object),
    pd.Index([None, *range(2**60, 2**60 + N - 1)], dtype="Int64"),
    pd.Index([None, *map(str, range(1, N))], dtype="string"),
    pd.Index([None, *map(str, range(1, N))]),
    pd.Index(np.arange(N) / 7, dtype="float32"),
    pd.Index(DATES.date, dtype="date32[pyarrow]"),
    pd.interval_range(0, N),
    pd.CategoricalIndex(pd.cut(np.arange(N), 3)),
    pd.MultiIndex.from_arrays([DATES.date, [None, *"a" * (N - 1)], DATES.to_period("Q")]),
    pd.RangeIndex(N, 0, -1),
]


def fitted(formula, data, scope, **options):
    """Fit with the names in `scope` as the caller's own."""
    call = "cmf.cure(formula, data, time='time', event='status', censor='1', **options)"
    model = eval(call, scope | {"cmf": cmf, "formula": formula, "data": data, "options": options})
    return model, model.fit_regularized(alpha=0.01)


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
@pytest.mark.parametrize("seed", range(2 * len(INDEXES)))
def test_any_fit_that_saves_loads_with_equal_predictions_and_labels(seed):
    data, formula = random_case(np.random.default_rng(1000 + seed))
    data.loc[: seed % 2 - 1, "time"] = np.nan
    data.index = INDEXES[seed // 2]
    model, res = fitted(formula, data, vars(test_expressions))
    twin = pickle.loads(pickle.dumps(res)) if seed % 3 else reloaded(res)
    pd.testing.assert_series_equal(twin.fittedvalues, res.fittedvalues, check_freq=False)
    pd.testing.assert_series_equal(twin.params, res.params)
    assert list(map(type, twin.fittedvalues.index)) == list(map(type, res.fittedvalues.index))
    assert_allclose(twin.predict(data.iloc[3::5]), res.predict(data.iloc[3::5]), rtol=1e-12)
    assert_array_equal(pickle.loads(pickle.dumps(model)).exog, model.exog)


class Shift:
    def memorize_chunk(self, x):
        self.least = x.min()

    def memorize_finish(self):
        pass

    def transform(self, x):
        return x - self.least


@pytest.mark.parametrize(
    ("formula", "scope"),
    [
        ("bs(x, 3)", {"bs": patsy.bs}),
        ("cr(x, 3, constraints='center')", {"cr": patsy.cr}),
        ("middle(x) + standardize(z)", {"middle": patsy.center, "standardize": patsy.standardize}),
        ("shift(x)", {"shift": patsy.stateful_transform(Shift)}),
        ("C(z, coding)", {"coding": patsy.Treatment(1), "C": patsy.builtins.C}),
        ("z.isin(chosen)", {"chosen": {1, 5}}),
        ("pd.cut(x, bins)", {"bins": pd.interval_range(-2, 2, 2), "pd": pd}),
        ("log1p(z)", {"log1p": np.log1p}),
    ],
)
def test_names_that_formulas_use(formula, scope):
    res = fitted(formula, BASE, scope)[1]
    assert_allclose(reloaded(res).predict(BASE[5:9]), res.fittedvalues[5:9])


def test_an_object_that_must_be_passed_again_is_named_at_saving():
    scope = {"shift": Shift()}
    scope["shift"].least = 2
    res = fitted("shift.transform(x)", BASE, scope)[1]
    with warns("namespace", "'shift'"):
        twin = reloaded(res, namespace=scope)
    assert_allclose(twin.predict(BASE), res.fittedvalues)


def test_a_function_that_has_changed_is_refused_at_saving():
    power = [3]
    res = fitted("f(x)", BASE, {"f": lambda x: x ** power[0]})[1]
    power[0] = 2
    with pytest.raises(CureError, match=r"no longer gives the columns.*'f'"):
        res.save(io.BytesIO())


def test_formulas_that_read_a_column_differently():
    data = BASE.assign(site=["1", "2", "10"] * 30)
    res = estimate(data, "site", censor="I(site == '2')")
    twin = reloaded(res)
    assert_allclose(twin.predict({"site": [3]}), res.predict({"site": [3]}))
    curves = (r.censoring.predict_survival(data[:3], [2]) for r in (twin, res))
    assert_allclose(*curves)


@pytest.mark.parametrize("values", [DATES.as_unit("s")[:2], np.float32([0.1, 0.3]), [b"a", b"b"]])
def test_strata_of_any_type(values):
    data = BASE.assign(s=pd.Series(values).take(BASE.index % 2).to_numpy())
    res = estimate(data, censor_model=censoring.Cox(strata="s"))
    curves = (r.censoring.predict_survival(data[:3], [2]) for r in (reloaded(res), res))
    assert_allclose(*curves)


def test_what_cannot_be_stored_is_refused_by_name(tmp_path):
    colour = enum.Enum("Colour", "RED BLUE")
    data = BASE.set_axis([colour.RED, colour.BLUE] * (N // 2))
    with pytest.raises(CureError, match=r"the row index.*type Colour.*reset_index\(drop=True\)"):
        estimate(data).save(tmp_path / "fit")
    with pytest.raises(CureError, match="'option', which has a value of type object"):
        _archive.write({"results": {"option": [object()]}}, tmp_path / "fit")
    assert not list(tmp_path.iterdir())
    assert_allclose(reloaded(estimate(data.reset_index(drop=True))).params, estimate(BASE).params)


def test_levels_that_are_members_of_a_text_enumeration():
    arm = enum.Enum("Arm", {"A": "a", "B": "b"}, type=str)
    data = BASE.assign(arm=pd.Series([arm.A, arm.B] * (N // 2), dtype=object))
    res = estimate(data, "arm")
    assert_allclose(reloaded(res).predict(data), res.fittedvalues)


def test_the_archive_turns_nothing_into_text(tmp_path):
    state = {"keys": {1: 2}, "when": pd.Timedelta(days=2), "days": np.timedelta64(3, "ns")}
    _archive.write({"state": state}, tmp_path / "file")
    assert _archive.read(tmp_path / "file")["state"] == state


@pytest.mark.parametrize("printed", ["pytz.FixedOffset(120)", "tzoffset(None, 7200)", "UTC+02:00"])
def test_fixed_offsets_as_version_1_wrote_them(printed):
    assert pd.Timestamp(0, tz=_values.zone_of_version_1(printed)).hour == 2


@pytest.mark.skipif(np.__version__ < "2", reason="the pickle holds NumPy 2 arrays")
def test_version_1_keeps_its_retyped_variables():
    folder = Path(__file__).parent / "retyped"
    data = pd.read_csv(folder / "data.csv", dtype={"site": str, "dose": "float32"})
    res = curemodels.load(folder / "fit.cure")
    for twin in (res, reloaded(res)):
        assert_allclose(twin.predict(data), data["predicted"], rtol=1e-6)
    assert_allclose(pickle.loads((folder / "model.pickle").read_bytes()).exog, res.model.exog)


RES = estimate(BASE)


def test_a_read_only_file_is_kept(tmp_path):
    (path := tmp_path / "fit").write_text("old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only\. Make it writable"):
        RES.save(path)
    assert path.read_text() == "old"
    path.chmod(0o644)
    RES.save(path)
    assert curemodels.load(path).params.equals(RES.params)


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
@pytest.mark.parametrize("opened", [False, True])
def test_a_pipe_stays_a_pipe(tmp_path, opened):
    os.mkfifo(path := tmp_path / "pipe")
    loaded = []
    reader = threading.Thread(target=lambda: loaded.append(curemodels.load(path)), daemon=True)
    reader.start()
    if opened:
        with path.open("wb", buffering=0) as stream:
            RES.save(stream)
    else:
        RES.save(path)
    reader.join(30)
    assert stat.S_ISFIFO(path.stat().st_mode)
    assert loaded[0].params.equals(RES.params)


def test_streams(tmp_path):
    RES.save(buffer := io.BytesIO())
    for _ in range(2):
        assert curemodels.load(buffer).params.equals(RES.params)
    for res in (estimate(BASE, "x"), RES):
        with (path := tmp_path / "fit").open("ab") as stream:
            res.save(stream)
        assert curemodels.load(path).params.equals(res.params)
    with path.open("a") as text, pytest.raises(CureError, match=r"open\(path, 'wb'\)"):
        RES.save(text)
    with path.open("ab") as stream, pytest.raises(CureError, match=r"open\(path, 'rb'\)"):
        curemodels.load(stream)
    with pytest.raises(CureError, match=r"io\.BytesIO"):
        curemodels.load(buffer.getvalue())
