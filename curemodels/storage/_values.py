"""Labels and constants as plain data, and back, without loss.

What is not a number, text, a truth value, None or a plain array becomes a dict with its ``type``
and its ``parts``. Anything else is refused.
"""

import datetime
import decimal
import enum
import fractions
import importlib
import re
import uuid
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import patsy

from curemodels.frames import REMOVED


class UnstorableError(TypeError):
    """A value has no form in a saved file. The message says what it is."""

    def __init__(self, value: Any) -> None:
        super().__init__(f"a value of type {type(value).__name__} ({repr(value)[:60]})")


def _zone_state(zone: datetime.tzinfo) -> list[Any]:
    """Return a zone's library, which pandas compares too, and its name or offset in seconds."""
    library, offset = type(zone).__module__.split(".")[0], zone.utcoffset(None)
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return [library, name]
    if offset is not None:
        return [library, offset.total_seconds()]
    if name := getattr(zone, "_filename", None):
        return [library, "dateutil/" + name.rpartition("zoneinfo/")[2]]
    raise UnstorableError(zone)


def _zone(library: str, name: str | float) -> Any:
    if isinstance(name, str):
        return zoneinfo.ZoneInfo(name) if library == "zoneinfo" else name
    with suppress(ImportError):
        if name and library == "pytz":
            return importlib.import_module("pytz").FixedOffset(name / 60)
        if name and library == "dateutil":
            return importlib.import_module("dateutil.tz").tzoffset(None, name)
    return datetime.timezone(datetime.timedelta(seconds=name))


def zone_of_version_1(printed: str) -> Any:
    """Read a zone as it prints, which for a fixed offset is no name."""
    if found := re.fullmatch(r"pytz.FixedOffset\((.+)\)", printed):
        return _zone("pytz", 60 * float(found[1]))
    if found := re.fullmatch(r"tzoffset\(.*, (.+)\)", printed):
        return _zone("dateutil", float(found[1]))
    if found := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)", printed):
        return f"dateutil/{found[1]}"
    return "UTC" if printed == "tzutc()" else printed


def _timestamp(moment: np.datetime64, zone: Any) -> pd.Timestamp:
    stamp = pd.Timestamp(moment)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(_zone(*zone))


def _datetime(text: str, zone: Any) -> datetime.datetime:
    moment = datetime.datetime.fromisoformat(text)
    return moment if zone is None else moment.astimezone(pd.Timestamp(0, tz=_zone(*zone)).tzinfo)


def _index_parts(index: pd.Index) -> tuple[str, list[Any]]:
    dtype, name = index.dtype, index.name
    if isinstance(index, pd.RangeIndex):
        return "RangeIndex", [index.start, index.stop, index.step, name]
    if isinstance(index, pd.MultiIndex):
        index = index.remove_unused_levels()
        codes = [np.asarray(level) for level in index.codes]
        return "MultiIndex", [list(index.levels), codes, list(index.names)]
    if isinstance(index, pd.CategoricalIndex):
        return "CategoricalIndex", [index.codes, index.categories, index.ordered, name]
    if isinstance(index, pd.DatetimeIndex):
        moments = index if index.tz is None else index.tz_convert(None)
        return "DatetimeIndex", [moments.to_numpy(), index.tz and _zone_state(index.tz), name]
    if isinstance(index, pd.PeriodIndex):
        return "PeriodIndex", [index.asi8, str(dtype), name]
    if isinstance(index, pd.IntervalIndex):
        return "IntervalIndex", [index.left, index.right, index.closed, name]
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return "Index", [index.to_numpy(), None, name]
    label = str(dtype)
    if isinstance(dtype, pd.ArrowDtype) and label == "string[pyarrow]":
        label = "utf8[pyarrow]"
    return "Index", [index.tolist(), label, name]


def _index(values: Any, dtype: str | None, name: Any) -> pd.Index:
    if dtype is None:
        return pd.Index(values, name=name)
    index = pd.Index(values, dtype=object, name=name, tupleize_cols=False)
    try:
        # Before pandas 3, "str" would turn missing labels into text.
        wanted = pd.api.types.pandas_dtype(dtype)
        return index if isinstance(wanted, np.dtype) else index.astype(wanted)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return index  # The labels are the same; this installation only lacks their dtype.


def _datetime_index(moments: Any, zone: Any, name: Any) -> pd.Index:
    index = pd.DatetimeIndex(moments, name=name)
    return index if zone is None else index.tz_localize("UTC").tz_convert(_zone(*zone))


_CONTRASTS = {x: getattr(patsy, x) for x in ("Treatment", "Sum", "Poly", "Helmert", "Diff")}

#: Builds each type from its parts.
_BUILDERS: dict[str, Callable[..., Any]] = {
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "set": lambda *items: set(items),
    "frozenset": lambda *items: frozenset(items),
    "dict": lambda *pairs: dict(pairs),
    "range": range,
    "bytes": bytes.fromhex,
    "complex": complex,
    "Decimal": decimal.Decimal,
    "Fraction": fractions.Fraction,
    "UUID": uuid.UUID,
    "removed": lambda: REMOVED,
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "scalar": lambda value, dtype: np.array(value).astype(dtype)[()],
    "objects": lambda items, shape: np.fromiter(items, object, len(items)).reshape(shape),
    "Timestamp": _timestamp,
    "Timedelta": pd.Timedelta,
    "datetime": _datetime,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": datetime.timedelta,
    "Period": lambda ordinal, dtype: pd.Period(ordinal=ordinal, freq=pd.PeriodDtype(dtype).freq),
    "Interval": pd.Interval,
    "Index": _index,
    "RangeIndex": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "MultiIndex": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "CategoricalIndex": lambda codes, levels, ordered, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, levels, ordered), name=name
    ),
    "DatetimeIndex": _datetime_index,
    "PeriodIndex": lambda ordinals, dtype, name: pd.PeriodIndex(
        pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(dtype)), name=name
    ),
    "IntervalIndex": pd.IntervalIndex.from_arrays,
    "Series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "contrast": lambda kind, options: _CONTRASTS[kind](**options),
    "ContrastMatrix": patsy.ContrastMatrix,
}


def _parts(value: Any) -> tuple[str, list[Any]]:
    """Return the name of a value's builder, and its arguments."""
    kind = type(value).__name__
    if value is REMOVED:
        return "removed", []
    if value is pd.NA or value is pd.NaT:
        return ("NA" if value is pd.NA else "NaT"), []
    if type(value) in (list, tuple, set, frozenset):
        return kind, list(value)
    if type(value) is dict:
        return kind, list(value.items())
    if type(value) in _CONTRASTS.values():
        return "contrast", [kind, vars(value)]
    match value:
        case np.datetime64() | np.timedelta64():
            return "scalar", [int(value.astype(np.int64)), str(value.dtype)]
        case np.floating() if value.itemsize < 8:
            return "scalar", [float(value), str(value.dtype)]
        case np.ndarray() if value.dtype == object:
            return "objects", [value.ravel().tolist(), value.shape]
        case range():
            return kind, [value.start, value.stop, value.step]
        case bytes():
            return "bytes", [value.hex()]
        case complex():
            return "complex", [value.real, value.imag]
        case decimal.Decimal() | fractions.Fraction() | uuid.UUID() if kind in _BUILDERS:
            return kind, [str(value)]
        case pd.Timestamp():
            return kind, [value.to_datetime64(), value.tz and _zone_state(value.tz)]
        case pd.Timedelta():
            return kind, [value.to_timedelta64()]
        case datetime.datetime():
            return "datetime", [value.isoformat(), value.tzinfo and _zone_state(value.tzinfo)]
        case datetime.date() | datetime.time() if kind in _BUILDERS:
            return kind, [value.isoformat()]
        case datetime.timedelta():
            return "timedelta", [value.days, value.seconds, value.microseconds]
        case pd.Period():
            return kind, [value.ordinal, str(pd.PeriodDtype(value.freq))]
        case pd.Interval():
            return kind, [value.left, value.right, value.closed]
        case pd.Index():
            return _index_parts(value)
        case pd.Series():
            values = pd.Index(value, dtype=value.dtype, tupleize_cols=False)
            return "Series", [values, value.index, value.name]
        case patsy.ContrastMatrix():
            return "ContrastMatrix", [value.matrix, value.column_suffixes]
    raise UnstorableError(value)


def to_state(value: Any) -> Any:
    if value is None or type(value) in (str, bool, int, float):
        return value
    if isinstance(value, np.generic) and (value.dtype.kind in "biuU" or value.dtype == float):
        return value.item()
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value
    if isinstance(value, enum.Enum) and isinstance(value, str | int):
        return value.value  # which equals the member
    kind, parts = _parts(value)
    return {"type": kind, "parts": [to_state(part) for part in parts]}


def from_state(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    return _BUILDERS[state["type"]](*map(from_state, state["parts"]))
