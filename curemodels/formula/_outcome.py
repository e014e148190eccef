"""Read times, event indicators and weights."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_number, listing
from curemodels._typing import Array
from curemodels.formula._column import Column

#: Times within this relative distance differ by rounding alone, and are tied.
_ROUNDING = 1e-9
_SINGLE_ROUNDING = 2.5e-7
_DATE = re.compile(r"\s*\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}([ T].*)?")
_TRUTH = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}
_DAY = np.timedelta64(1, "D")


def read_nonnegative(column: Column, what: str) -> Array:
    values = column.numbers().astype(float, copy=False)
    if (values < 0).any():
        raise CureError(
            f"Column {column.name!r} has negative {what}: {listing(values[values < 0])}. They "
            "must be zero or more. Correct them, or leave those rows out with subset=."
        )
    return values


def read_time(column: Column) -> tuple[Array, bool]:
    """Return times with near-ties merged, and whether they were timedeltas, now in days."""
    values = column.values
    dated = column.is_factor and all(_DATE.fullmatch(str(x)) for x in values.categories[:20])
    if dated or values.dtype.kind == "M":
        raise CureError(
            f"Column {column.name!r} holds dates, such as {str(values[0])[:10]}, but time must be "
            "the length of follow-up. Subtract the start date: time=df.end - df.start."
        )
    if values.dtype.kind == "b":
        raise CureError(
            f"Column {column.name!r}, given as time, holds true/false values. Have time= and "
            "event= been swapped?"
        )
    if in_days := values.dtype.kind == "m":
        column = Column(column.name, values / _DAY, column.missing)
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


def read_instant(value: Any, name: str, time: Array, in_days: bool) -> float:
    """Read a point on the time scale; within rounding of an observed time, it is that time."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        if not in_days:
            raise CureError(
                f"{name} is a timedelta, but the times are plain numbers. Give it in their unit."
            )
        value = pd.Timedelta(value) / _DAY
    number = check_number(name, value, closed=True)
    closest = time[np.argmin(np.abs(time - number))]
    return float(closest) if abs(closest - number) <= _SINGLE_ROUNDING * number else number


def _truth(level: Any) -> float:
    text = str(level).strip().casefold()
    try:
        return float(_TRUTH.get(text, text))
    except ValueError:
        return np.nan


def read_event(column: Column) -> Array:
    values = column.values
    if column.is_factor:
        values = np.array([_truth(level) for level in values.categories])[values.codes]
    if values.dtype.kind in "biuf" and ((values == 0) | (values == 1)).all():
        return values == 1
    found = pd.Categorical(column.values).categories.tolist()
    name = f"df.{column.name}" if column.name.isidentifier() else f"df[{column.name!r}]"
    if len(found) > 10:
        remedy = "Have time= and event= been swapped?"
    elif column.is_factor and np.isin(values, [0, 1]).mean() > 0.5 and np.isnan(values).any():
        found = list(column.values[~np.isin(values, [0, 1])].unique())
        remedy = "Correct these, or mark them as missing with read_csv's na_values=."
    else:
        likely = [x for x in found if str(x).strip().lower() in ("dead", "died", "event")]
        remedy = f"Say which value is the event, as in event={name} == {(likely or found)[-1]!r}."
    raise CureError(
        f"Column {column.name!r}, given as event, has the values {listing(found)}. It must be 1, "
        f"true or yes for the event, and 0, false or no for censoring. {remedy}"
    )


def read_competing(column: Column, event: Array, index: pd.Index) -> Array:
    competing = read_event(column)
    if (both := competing & event).any():
        raise CureError(
            f"Column {column.name!r}, given as competing, is true for {both.sum()} subject(s) who "
            f"had the event, in rows {listing(index[both])}. Follow-up ends in one way: keep "
            "whichever came first."
        )
    return competing


def read_entry(column: Column, time: Array, in_days: bool, index: pd.Index) -> Array:
    entry, entry_in_days = read_time(column)
    if entry_in_days != in_days:
        raise CureError(
            f"Column {column.name!r}, given as entry, must be on the scale of the times: both "
            "timedeltas, or both numbers."
        )
    if (late := entry >= time).any():
        raise CureError(
            f"Column {column.name!r}, given as entry, is at or after the subject's time in "
            f"{late.sum()} row(s): {listing(index[late])}. Both count from the same origin, and "
            "entry comes first. Correct those rows, or leave them out with subset=."
        )
    return entry


def mean_one(weights: Array, counts: Array) -> Array:
    """Scale sampling weights, so that nothing depends on their unit."""
    weights = weights / weights.max()
    return weights * (counts.sum() / (counts @ weights))
