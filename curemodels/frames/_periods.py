"""Notice data with a row for each period of a subject, which no model here is meant for."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import DataWarning, Finding, warn
from curemodels._typing import Array
from curemodels.frames._column import Column
from curemodels.frames._sample import Sample
from curemodels.frames._table import Table

ONE_ROW_EACH = (
    "df.sort_values('stop').groupby('id').agg(start=('start', 'first'), stop=('stop', 'last'), "
    "event=('event', 'last'), x=('x', 'first')), with your own column names."
)
_START = re.compile(r"(t|time)?[_. ]?(start|begin|entry)[_. ]?(time)?|t0|time[_.]?0|time1", re.I)
#: The signs must be less likely than this to arise in ordinary clusters.
_CHANCE = 1e-6
_FEWEST_JOINS = 10


def _tile(start: Array, time: Array, ended: Array, same: Array | None = None) -> bool:
    """Tell whether rows start when the row before them was censored, far more than by chance.

    `same` flags the rows that belong with the row before. Without it, any that start late may.
    """
    later = np.flatnonzero(start[1:] > start.min() if same is None else same)
    if len(later) < _FEWEST_JOINS:
        return False
    # Coarse times meet by chance, which comparing with distant rows measures.
    distant = np.random.default_rng(0).integers(len(time), size=len(later))
    joined, by_chance = (
        np.isclose(start[later + 1], time[before], rtol=1e-6, atol=0) & ~ended[before]
        for before in (later, distant)
    )
    return joined.sum() >= _FEWEST_JOINS and joined.mean() > by_chance.mean() + 0.4


def _end_last(subject: Array, time: Array, ended: Array) -> bool:
    """Tell whether events are always in the last of a subject's rows, too often for chance."""
    sizes, last = np.bincount(subject), np.zeros(subject.max() + 1)
    np.maximum.at(last, subject[~ended], time[~ended])
    if (np.bincount(subject[ended]) > 1).any() or (last[subject[ended]] >= time[ended]).any():
        return False
    return -np.log(sizes[subject[ended]]).sum() < np.log(_CHANCE)


def _subjects(groups: Array | None, index: pd.Index) -> Iterator[tuple[str, Array]]:
    """Yield whatever might tell which rows are one subject's."""
    if groups is not None:
        yield "each group", groups
    labels = index.get_level_values(0)
    if not labels.is_unique:
        yield "each index label", pd.factorize(labels, use_na_sentinel=False)[0]


def _starts(table: Table, rows: Array, time: Array) -> Iterator[tuple[str, Array]]:
    """Yield the columns of the frame that, by name and values, may be the start of each row."""
    for name in filter(_START.fullmatch, table.names):
        try:
            values = Column.read(name, table.column(name)).take(rows).numbers()
        except CureError:
            continue
        if (values < time).all():
            yield name, values


def _sign(table: Table, rows: Array, data: Sample) -> str | None:
    time, ended, entry = data.time, ~data.censored, data.entry
    index = (
        table.index if table.index.is_unique and table.index.nlevels == 1 else table.index[rows]
    )
    for name, subject in _subjects(data.groups, index):
        if _end_last(subject, time, ended):
            return f"{name} has at most one event, always in its last row"
        if entry is not None:
            order = np.lexsort((time, subject))
            if _tile(entry[order], time[order], ended[order], np.diff(subject[order]) == 0):
                return f"within {name}, entry is the time of the row before"
    for name, start in _starts(table, rows, time) if entry is None else [("entry", entry)]:
        if _tile(start, time, ended):
            return f"{name!r} is often the time of the row before"
    return None


def warn_of_periods(table: Table, rows: Array, data: Sample) -> None:
    """Warn if `data`, which are these `rows` of the table, are start-stop data."""
    if sign := _sign(table, rows, data):
        cause = (
            f"The data seem to have a row for each period of a subject (start-stop): {sign}. "
            "Each row is fitted as a subject of its own, which biases the estimates."
        )
        remedy = f"Keep one row for each subject, with its covariates at the start: {ONE_ROW_EACH}"
        warn(Finding(DataWarning, "start-stop rows", cause, remedy))
