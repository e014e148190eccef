"""From the arguments that name outcomes and weights to a `Sample`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from curemodels._errors import CureError, check_choice
from curemodels._typing import Array
from curemodels.frames._column import Column
from curemodels.frames._grouping import read_groups
from curemodels.frames._life_table import LifeTable, MatchedLifeTable, Matching
from curemodels.frames._outcome import (
    mean_one,
    read_background,
    read_competing,
    read_entry,
    read_event,
    read_nonnegative,
    read_time,
)
from curemodels.frames._sample import Sample
from curemodels.frames._table import Table, argument_column


@dataclass(frozen=True, kw_only=True)
class Arguments:
    """What the user passed beside the covariates: column names or arrays."""

    time: Any
    event: Any
    weights: Any = None
    freq_weights: Any = None
    sample_weights: Any = None
    groups: Any = None
    competing: Any = None
    entry: Any = None
    background_hazard: Any = None
    offset: Any = None

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> "Arguments":
        """Pick them out of all of a function's arguments, its ``locals()``."""
        return cls(**{x.name: given[x.name] for x in fields(cls) if x.name in given})

    @property
    def life_table(self) -> MatchedLifeTable | None:
        if isinstance(self.background_hazard, LifeTable):
            raise CureError(
                "background_hazard needs to know where each subject stands in the life table.",
                "Pass table.match(age=..., year=...), with the names of those columns.",
            )
        given = self.background_hazard
        return given if isinstance(given, MatchedLifeTable) else None

    def columns(self, table: Table) -> dict[str, Column]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.life_table:
            del given["background_hazard"]
        return {
            role: argument_column(table, role, value)
            for role, value in given.items()
            if value is not None or role in ("time", "event")
        }


def strata_columns(table: Table, strata: Any) -> tuple[list[str], list[Column]]:
    if strata is None:
        return [], []
    names = [strata] if isinstance(strata, str) else strata
    listed = isinstance(names, list | tuple) and len(names) != len(table)
    if listed and all(isinstance(name, str) for name in names):
        return list(names), [argument_column(table, "strata", name) for name in names]
    return [], [argument_column(table, "strata", strata)]


def _complete_rows(
    columns: list[Column], rows: Array, missing: str
) -> tuple[Array, dict[str, int]]:
    """Drop incomplete rows once, for every use; count the gaps in each column."""
    check_choice("missing", missing, ["drop", "raise"])
    if not rows.size:
        raise CureError("The data have no rows. Check the data, and subset= if you passed it.")
    gaps = [(column.name, column.missing[rows]) for column in columns if column.missing.any()]
    dropped = {name: int(gap.sum()) for name, gap in gaps if gap.any()}
    if not dropped:
        return rows, dropped
    rows = rows[~np.any([gap for _, gap in gaps], axis=0)]
    where = ", ".join(f"{name!r} ({size})" for name, size in dropped.items())
    if missing == "raise":
        raise CureError(f"Values are missing in {where}. Fill them in, or pass missing='drop'.")
    if not rows.size:
        raise CureError(
            f"No rows are left, as values are missing in {where}. Fill them in, or do without "
            "the emptiest columns."
        )
    return rows, dropped


def _weights(column: Column | None, rows: Array) -> Array:
    if column is None:
        return np.broadcast_to(1.0, len(rows))
    values = read_nonnegative(column.take(rows), "weights")
    if not values.any():
        raise CureError(
            f"The weights in {column.name!r} are all zero in the rows used. Give some rows a "
            "positive weight, or leave the argument out."
        )
    return values


def read_sample(
    table: Table,
    columns: dict[str, Column],
    others: list[Column],
    chosen: Array,
    missing: str = "drop",
    life_table: MatchedLifeTable | None = None,
) -> tuple[Sample, Array]:
    """Return the `chosen` rows that are complete, in the `others` too, and their positions."""
    life_table, placing = life_table._read(table) if life_table else (None, {})
    essential = [*columns.values(), *placing.values()]
    complete, dropped = _complete_rows([*essential, *others], chosen, missing)
    rows = complete
    for role in ("freq_weights", "sample_weights"):
        if role in columns:
            rows = rows[_weights(columns[role], rows) > 0]
    counts = _weights(columns.get("freq_weights"), rows)
    index = table.index if np.array_equal(rows, np.arange(len(table))) else table.index[rows]
    event = read_event(columns["event"].take(rows))
    time, in_days = read_time(columns["time"].take(rows))
    readers: dict[str, Callable[[Column], Any]] = {
        "sample_weights": lambda x: mean_one(read_nonnegative(x, "weights"), counts),
        "competing": lambda x: read_competing(x, event, index),
        "entry": lambda x: read_entry(x, time, in_days, index),
        "background_hazard": read_background,
        "offset": lambda x: x.numbers().astype(float),
        "groups": read_groups,
    }
    sample = Sample(
        time=time,
        event=event,
        counts=counts,
        omega=_weights(columns.get("weights"), rows),
        **{x: read(columns[x].take(rows)) for x, read in readers.items() if x in columns},
        index=index,
        labels={role: column.name for role, column in columns.items()},
        in_days=in_days,
        n_dropped=len(chosen) - len(complete),
        dropped=dropped,
        n_zero_weight=len(complete) - len(rows),
    )
    if life_table:
        placing = {name: column.take(rows) for name, column in placing.items()}
        matching = Matching.of(life_table, placing, time, in_days)
        sample = replace(
            sample,
            matching=matching,
            background_hazard=matching.mortality.hazard(matching.subjects, time[None])[0],
            labels=sample.labels | {"background_hazard": str(life_table)},
        )
    return sample, rows
