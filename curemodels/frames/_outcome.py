"""Read times, event indicators, entry times and weights."""

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_number, listing
from curemodels._typing import Array
from curemodels.frames._column import Column
from curemodels.frames._levels import plain_level

#: Times within this relative distance differ by rounding alone, and are tied.
_ROUNDING = 1e-9
_SINGLE_ROUNDING = 2.5e-7
_DATE = re.compile(r"\s*\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}([ T].*)?")
_TRUTH = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}
_EVENT_WORDS = ("dead", "died", "death", "event", "relapse", "recurrence", "default")
_CENSORED_WORDS = ("0", "0.0", "alive", "censored", "censor", "none", "no")
_DAY = np.timedelta64(1, "D")


def read_nonnegative(column: Column, what: str) -> Array:
    values = column.numbers().astype(float, copy=False)
    if (values < 0).any():
        raise CureError(
            f"Column {column.name!r} has negative {what}: {listing(values[values < 0])}. They "
            "must be zero or more. Correct them, or leave those rows out with subset=."
        )
    return values


def read_time(column: Column, role: str = "time") -> tuple[Array, bool]:
    """Return times with near-ties merged, and whether they were timedeltas, now in days."""
    values = column.values
    dated = column.is_factor and all(_DATE.fullmatch(str(x)) for x in values.categories[:20])
    if dated or values.dtype.kind == "M":
        parse = ", once pd.to_datetime has read both with the right format=" if dated else ""
        raise CureError(
            f"Column {column.name!r} holds dates, such as {str(values[0])[:10]}, but {role} must "
            f"be a length of time. Subtract the date that time counts from: {role}={column.code} "
            f"- df.origin{parse}."
        )
    if column.is_boolean:
        remedy = "Have time= and event= been swapped?"
        if role == "entry":
            remedy = "Give the time at which each subject came under observation, or 0."
        raise CureError(
            f"Column {column.name!r}, given as {role}, holds true/false values. {remedy}"
        )
    if in_days := values.dtype.kind == "m":
        column = replace(column, values=values / _DAY)
    time = read_nonnegative(column, "times")
    ordered = np.sort(time)
    gaps = np.diff(ordered)
    rounding = _SINGLE_ROUNDING if column.single_precision else _ROUNDING
    near = np.flatnonzero((gaps > 0) & (gaps <= rounding * ordered[1:]))
    if near.size:
        # Each run of near-ties takes its smallest value.
        lower, upper = ordered[near], ordered[near + 1]
        starts = np.r_[True, lower[1:] != upper[:-1]]
        places = pd.Index(upper).get_indexer(time)
        time = np.where(places < 0, time, lower[starts][np.cumsum(starts) - 1][places])
    return time, in_days


def _instant(value: Any, name: str, in_days: bool) -> float:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        if not in_days:
            raise CureError(
                f"{name} is a timedelta, but the times are plain numbers. Give it in their unit."
            )
        value = pd.Timedelta(value) / _DAY
    return check_number(name, value, closed=True)


def read_lengths(values: Any, name: str) -> tuple[Array, bool]:
    """Read one length of time or several, and tell whether they were timedeltas, now in days."""
    values = list(values) if pd.api.types.is_list_like(values) else [values]
    in_days = all(isinstance(value, datetime.timedelta | np.timedelta64) for value in values)
    return np.array([_instant(value, name, in_days) for value in values]), in_days


def read_instants(values: Any, name: str, time: Array, in_days: bool) -> Array:
    """Read points on the time scale; one within rounding of an observed time is that time."""
    numbers, known = np.array([_instant(value, name, in_days) for value in values]), np.sort(time)
    above = np.minimum(np.searchsorted(known, numbers), len(known) - 1)
    lower, upper = known[np.maximum(above - 1, 0)], known[above]
    closest = np.where(np.abs(numbers - lower) <= np.abs(upper - numbers), lower, upper)
    return np.where(np.abs(closest - numbers) <= _SINGLE_ROUNDING * numbers, closest, numbers)


def _truth(level: Any) -> float:
    text = str(level).strip().casefold()
    try:
        return float(_TRUTH.get(text, text))
    except ValueError:
        return np.nan


def _recoding(column: Column, found: list[Any], true: Any) -> str:
    """Return code that flags one value. Unlike ``==``, it leaves missing values missing."""
    return f"{column.code}.map({ {value: int(value == true) for value in found} })"


def _which_value(column: Column, found: list[Any], role: str) -> str:
    """Say how to turn a column's few values into an indicator."""
    words = [str(plain_level(value)).strip().lower() for value in found]
    ends = [x for x, word in zip(found, words, strict=True) if word not in _CENSORED_WORDS]
    named = [x for x, word in zip(found, words, strict=True) if word in _EVENT_WORDS]
    ends = ends or found
    keeps = "A missing value, or one left out of the map, stays missing."
    if role == "competing":
        return (
            f"Say which value is the competing event, as in "
            f"competing={_recoding(column, found, ends[-1])}. {keeps}"
        )
    if len(found) != 3 or len(ends) != 2:
        event = (named or ends)[-1]
        several = ""
        if len(found) > 2:
            several = " In cmf.cure, competing= can flag endings that rule the event out."
        return (
            f"Say which value is the event, as in event={_recoding(column, found, event)}. "
            f"{keeps}{several}"
        )
    event, other = ends[::-1] if named == ends[1:] else ends
    return (
        f"If {event!r} is the event and {other!r} another way in which follow-up ends, there are "
        f"two choices. With event={_recoding(column, found, event)} alone, {other!r} counts as "
        f"censored: that estimates cure as if {other!r} never happened, and assumes that it is "
        f"unrelated to the event. Adding competing={_recoding(column, found, other)}, which only "
        f"cmf.cure takes, estimates the chance of never having the event in the real world, where "
        f"{other!r} rules it out. If {other!r} is the event, exchange the two maps. {keeps}"
    )


def read_event(column: Column, role: str = "event") -> Array:
    values = column.values
    if column.is_factor:
        values = np.array([_truth(level) for level in values.categories])[values.codes]
    if values.dtype.kind in "biuf" and ((values == 0) | (values == 1)).all():
        return values == 1
    found = list(column.labels) if column.is_factor else pd.Index(np.unique(values)).tolist()
    if len(found) > 10 or values.dtype.kind in "mM":
        remedy = "Have time= and event= been swapped?"
        if role == "competing":
            remedy = "It says who had a competing event; when they had it goes in time=."
        elif values.dtype.kind == "M":
            remedy = f"If only those with the event have a date, pass event={column.code}.notna()."
    elif column.is_factor and np.isin(values, [0, 1]).mean() > 0.5 and np.isnan(values).any():
        stray = list(column.values[~np.isin(values, [0, 1])].unique())
        remedy = (
            f"Correct {listing(stray)}, or mark them as missing with read_csv's na_values=. If "
            f"they are outcomes: {_which_value(column, found, role)}"
        )
    else:
        remedy = _which_value(column, found, role)
    yes, no = ("the event", "censoring") if role == "event" else ("a competing event", "all else")
    raise CureError(
        f"Column {column.name!r}, given as {role}, has the values {listing(found)}. It must be 1, "
        f"true or yes for {yes}, and 0, false or no for {no}. {remedy}"
    )


def check_events(event: Array, name: str, dropped: dict[str, int]) -> None:
    gaps = ""
    if dropped:
        gaps = (
            f" Rows were dropped for values missing in {listing(dropped)}: if those are the very "
            "subjects, fill the values in."
        )
    if not event.any():
        raise CureError(
            f"Column {name!r} shows no events in the {len(event)} rows used. Check that it is 1 "
            f"for the event and 0 for censoring.{gaps}"
        )
    if event.all():
        raise CureError(
            f"Column {name!r} shows no censoring: all {len(event)} subjects had the event, so "
            "nobody can be cured. Check that it is 0 for censoring, or use cmf.parametric_cure "
            f"with cure=False.{gaps}"
        )


def read_competing(column: Column, event: Array, index: pd.Index) -> Array:
    competing = read_event(column, "competing")
    if (both := competing & event).any():
        raise CureError(
            f"Column {column.name!r}, given as competing, is true for {both.sum()} subject(s) who "
            f"had the event, in rows {listing(index[both])}. Follow-up ends in one way: keep "
            "whichever came first."
        )
    return competing


def read_entry(column: Column, time: Array, in_days: bool, index: pd.Index) -> Array:
    """Read entry times. One within rounding of an observed time is that time."""
    entry, entry_in_days = read_time(column, "entry")
    if entry_in_days != in_days:
        raise CureError(
            f"Column {column.name!r}, given as entry, must be on the scale of the times: both "
            "timedeltas, or both numbers. Dividing timedeltas by pd.Timedelta(days=1) gives days."
        )
    observed, (distinct, places) = np.unique(time), np.unique(entry, return_inverse=True)
    closest = observed[np.searchsorted((observed[:-1] + observed[1:]) / 2, distinct)]
    single = column.single_precision or (observed.astype(np.float32) == observed).all()
    tied = np.abs(closest - distinct) <= (_SINGLE_ROUNDING if single else _ROUNDING) * closest
    entry = np.where(tied, closest, distinct)[places]
    if (late := entry >= time).any():
        raise CureError(
            f"Column {column.name!r}, given as entry, is at or after the subject's time in "
            f"{late.sum()} row(s): {listing(index[late])}. Both count from the same origin, and "
            "entry comes first. Correct those rows, or leave them out with subset=."
        )
    return entry


def read_background(column: Column) -> Array:
    if column.is_boolean or column.values.dtype.kind in "mM":
        held = "true/false" if column.is_boolean else column.values.dtype
        raise CureError(
            f"Column {column.name!r}, given as background_hazard, holds {held} "
            "values. It must be the expected rate of the event at each subject's own time, per "
            "unit of time (per day, if the times are timedeltas)."
        )
    return read_nonnegative(column, "hazards")


def mean_one(weights: Array, counts: Array) -> Array:
    """Scale sampling weights, so that nothing depends on their unit."""
    weights = weights / weights.max()
    return weights * (counts.sum() / (counts @ weights))
