"""Read the bounds of ``interval=``: each subject's event lies in (lower, upper]."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.frames import _levels
from curemodels.frames._column import Column
from curemodels.frames._outcome import read_time


def check_pair(interval: Any, time: Any, event: Any) -> tuple[Any, Any]:
    if time is not None or event is not None:
        raise CureError("interval= takes the place of time= and event=. Leave those two out.")
    if not isinstance(interval, tuple | list) or len(interval) != 2:
        raise CureError(
            "interval must be a pair of column names or arrays, as in "
            "interval=('last_clear_visit', 'first_positive_visit')."
        )
    return interval[0], interval[1]


def _with_blanks(column: Column) -> Column:
    """Make a missing value part of the data, as NaN or NaT, so that its row is not dropped."""
    values, blank = column.values, column.missing
    if column.is_factor:
        numbers = _levels.parsed(values.categories)
        if np.isnan(numbers).any():
            read_time(column.take(~blank), "interval")  # says what is wrong with the text
        values = np.r_[numbers, np.nan][values.codes]
    if values.dtype.kind in "iuf":
        values = np.where(blank | np.isposinf(values), np.nan, values)
    return replace(column, values=values, labels=None, missing=np.zeros_like(blank))


def bound_columns(lower: Column, upper: Column) -> dict[str, Column]:
    """Return the two columns, in which a row counts as missing only if it has neither bound."""
    upper = _with_blanks(upper)
    missing = lower.missing & pd.isna(upper.values)
    return {"lower": replace(_with_blanks(lower), missing=missing), "upper": upper}


def _refuse(flags: Array, index: pd.Index, cause: str, remedy: str) -> None:
    if flags.any():
        raise CureError(
            f"{cause} in {flags.sum()} row(s): {listing(index[flags])}.",
            f"{remedy}, or leave those rows out with subset=.",
        )


def read_bounds(lower: Column, upper: Column, index: pd.Index) -> tuple[Array, Array, Array, bool]:
    """Return a `Sample`'s `lower`, `time`, `event` and `in_days`. A blank lower bound is zero."""
    known = [~pd.isna(column.values) for column in (lower, upper)]
    bounds, units = np.array([np.zeros(len(index)), np.full(len(index), np.inf)]), set()
    for column, given, values in zip((lower, upper), known, bounds, strict=True):
        if column.values.dtype.kind in "fm":
            cause = f"Column {column.name!r}, a bound of interval, is negative"
            remedy = "Give an unknown bound as missing"
            _refuse(column.values < np.zeros((), column.values.dtype), index, cause, remedy)
        if given.any():
            values[given], in_days = read_time(column.take(given), "interval")
            units.add(in_days)
    if len(units) > 1:
        raise CureError(
            f"The bounds {lower.name!r} and {upper.name!r} must be both timedeltas, or both "
            "numbers. Dividing timedeltas by pd.Timedelta(days=1) gives days."
        )
    # Read together, bounds that differ by rounding alone become equal.
    finite = np.isfinite(bounds)
    single = lower.single_precision or upper.single_precision
    both = Column(lower.name, bounds[finite], ~finite[finite], single_precision=single)
    bounds[finite] = read_time(both)[0]
    cause = f"The lower bound {lower.name!r} is above the upper bound {upper.name!r}"
    remedy = "Put the earlier time first, leave the upper bound missing where there was no event"
    _refuse(bounds[0] > bounds[1], index, cause, remedy)
    if not (event := finite[1]).any():
        raise CureError(
            f"There are no events: the upper bound {upper.name!r} is missing in every row used.",
            "Give the time by which each event had happened.",
        )
    return bounds[0], np.where(event, bounds[1], bounds[0]), event, any(units)
