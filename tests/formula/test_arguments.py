"""Sampling weights, competing events, entry times, background hazards and start-stop rows."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import curemodels.formula.api as cmf
from curemodels import CureError
from curemodels.formula import from_formulas
from curemodels.frames import Arguments
from curemodels.frames._periods import ONE_ROW_EACH
from tests.support import cure, draw, estimate, warns

DATA = draw(120, step=0.1).assign(
    w=lambda d: 1 + d.index % 3,
    other=lambda d: (d["status"] == 0) & (d.index % 2 == 0),
    start=lambda d: d["time"] / 4,
    rate=0.01,
)
ALL = {"sample_weights": "w", "competing": "other", "entry": "start", "background_hazard": "rate"}


def read(data, **arguments):
    arguments = {"time": "time", "event": "status"} | arguments
    return from_formulas(data, {"cure": "x"}, Arguments(**arguments))[0]


def test_missing_values_and_zero_weights_drop_rows_everywhere():
    data = DATA.astype({"w": "Int64", "other": "boolean"})
    for row, name in enumerate(ALL.values()):
        data.loc[row, name] = None
    data.loc[4, ["w", "start", "rate"]] = 0, 99, -1
    with warns("missing values"):
        found, expected = read(data, **ALL), read(DATA[5:], **ALL)
    assert (found.dropped, found.n_zero_weight) == (dict.fromkeys(ALL.values(), 1), 1)
    for name in ALL:
        assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("scale", [1e-310, 1, 1e307])
def test_sampling_weights_average_one_at_any_scale(scale):
    counts = 1 + DATA["z"]
    found = read(DATA, sample_weights=DATA["w"] * scale, freq_weights=counts).sample_weights
    assert_allclose(found, DATA["w"] / np.average(DATA["w"], weights=counts))


@pytest.mark.parametrize("name", ALL)
def test_all_are_saved(name):
    model = cure(
        DATA, model=cmf.cure if name == "competing" else cmf.parametric_cure, **{name: ALL[name]}
    )
    twin = pickle.loads(pickle.dumps(model))
    assert_array_equal(
        getattr(twin._spec.data, name), getattr(model._spec.data, name), strict=True
    )


def test_nobody_need_be_censored_beside_competing_events():
    assert not read(DATA, competing=DATA["status"] == 0).censored.any()


def test_timedeltas():
    data = DATA.assign(**{n: pd.to_timedelta(DATA[n] * 24, "h") for n in ("time", "start")})
    assert_allclose(read(data, entry="start").entry, DATA["start"])


@pytest.mark.parametrize(("times", "entries"), ["dd", "fd", "df"])
def test_entry_within_rounding_of_a_time_ties_with_it(times, entries):
    data = DATA.assign(time=(DATA["time"] / 3).astype(times))
    start = np.where(DATA["time"] > 0.35, 0.3 / 3, 0).astype(entries)
    found = read(data, entry=start)
    assert set(found.entry) == {0, found.time[np.isclose(found.time, 0.1)][0]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"competing": DATA.index % 3}, r"as competing.*a competing event.*competing=pd"),
        ({"competing": "x"}, "given as competing.*goes in time="),
        ({"competing": "status"}, r"as competing.*had the event, in rows \d"),
        ({"entry": (DATA["time"] * (1 - 1e-12)).where(DATA.index == 7, 0)}, r"1 row\(s\): 7\."),
        ({"entry": -DATA["start"]}, "negative times"),
        ({"entry": "other"}, "given as entry, holds true/false.*came under observation"),
        ({"entry": pd.date_range("2020", periods=120)}, "holds dates.*entry="),
        ({"entry": pd.to_timedelta(DATA["start"], "D")}, "both timedeltas, or both numbers"),
        ({"background_hazard": -DATA["rate"]}, "negative hazards"),
        ({"background_hazard": pd.to_timedelta(DATA["rate"], "D")}, "per day"),
        (
            {"background_hazard": DATA["rate"].where(DATA["status"] == 1)},
            "missing in 'rate'.*fill",
        ),
        ({"sample_weights": 0 * DATA["w"]}, "all zero"),
        ({"sample_weights": DATA["w"] / 0}, "infinite"),
    ],
)
def test_refused(arguments, message):
    with pytest.raises(CureError, match=message) as caught:
        from_formulas(DATA, {"cure": "z"}, Arguments(time="time", event="status", **arguments))
    assert "event=" not in str(caught.value)


def by_period(subjects):
    """Cut each subject's follow-up at whole times."""
    rows = subjects.loc[subjects.index.repeat(np.ceil(subjects["time"]))].rename_axis("id")
    start = rows.groupby("id").cumcount().to_numpy()
    stop = np.minimum(start + 1, rows["time"].to_numpy())
    event = rows["status"].to_numpy() * (stop == rows["time"].to_numpy())
    return rows[["x"]].assign(start=start, stop=stop, event=event).reset_index()


SUBJECTS = draw(150)
PERIODS = by_period(SUBJECTS)
SHUFFLED = PERIODS.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("data", "arguments", "sign"),
    [
        (SHUFFLED, {"groups": "id"}, "each group has at most one event"),
        (SHUFFLED.set_index("id"), {}, "each index label"),
        (SHUFFLED.set_index(["id", "start"]), {}, "each index label"),
        (
            SHUFFLED.assign(event=lambda d: d["event"] * (d["stop"] < 1)),
            {"groups": "id", "entry": "start"},
            "within each group, entry",
        ),
        (PERIODS, {"entry": "start"}, "'entry' is often"),
        (PERIODS, {}, "'start' is often"),
    ],
)
def test_rows_for_periods_are_noticed(data, arguments, sign):
    with warns("start-stop rows", sign):
        read(data, time="stop", event="event", **arguments)


def test_the_recipe_gives_the_subjects_back():
    reduced = eval(ONE_ROW_EACH.removesuffix(", with your own column names."), {"df": SHUFFLED})
    res = estimate(reduced, "x", time="stop", event="event")
    assert_allclose(res.params, estimate(SUBJECTS, "x").params)


@pytest.mark.parametrize("step", [None, 1, 3])
@pytest.mark.parametrize("size", [2, 3, 20])
def test_ordinary_clusters_raise_no_alarm(step, size):
    for seed in range(5):
        data = draw(240, seed, step=step)
        data["start"] = np.floor(data["time"] * np.random.default_rng(seed).random(240))
        data.index = data["family"] = data.index // size
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            for frame in (data, data.sort_values("time")):
                assert read(frame, groups="family").groups.max() == 240 // size - 1
                read(frame, groups="family", entry="start")
