"""From the arguments that name outcomes and weights to a `Sample`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.frames._column import Column
from curemodels.frames._grouping import read_groups
from curemodels.frames._interval import bound_columns, check_pair, read_bounds
from curemodels.frames._life_table import LifeTable, MatchedLifeTable, Matching
from curemodels.frames._missing import complete_rows, missing_findings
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
from curemodels.frames._table import Origin, Table, argument_column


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
    interval: Any = None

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
        if given.pop("interval") is None:
            outcome = {x: argument_column(table, x, given.pop(x)) for x in ("time", "event")}
        else:
            lower, upper = check_pair(self.interval, self.time, self.event)
            outcome = bound_columns(
                argument_column(table, "lower", lower), argument_column(table, "upper", upper)
            )
        return outcome | {
            role: argument_column(table, role, x) for role, x in given.items() if x is not None
        }


def strata_columns(table: Table, strata: Any) -> tuple[list[str], list[Column]]:
    if strata is None:
        return [], []
    names = [strata] if isinstance(strata, str) else strata
    listed = isinstance(names, list | tuple) and len(names) != len(table)
    if listed and all(isinstance(name, str) for name in names):
        return list(names), [argument_column(table, "strata", name) for name in names]
    return [], [argument_column(table, "strata", strata)]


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
    roles = columns | {f"life table's {name}": column for name, column in placing.items()}
    complete, dropped = complete_rows([*roles.values(), *others], chosen, missing)
    rows = complete
    for role in ("freq_weights", "sample_weights"):
        if role in columns:
            rows = rows[_weights(columns[role], rows) > 0]
    counts = _weights(columns.get("freq_weights"), rows)
    everyone = np.array_equal(rows, np.arange(len(table)))
    index = table.index if everyone else table.index[rows]
    labels = {role: column.name for role, column in columns.items()}
    labels |= {f"{role} alias": x.alias for role, x in columns.items() if x.alias}
    if "offset" in columns and columns["offset"].argument:
        labels["offset"] = table.new_data_name(columns["offset"], "offset")
    if "lower" in columns:
        bounds = columns["lower"].take(rows), columns["upper"].take(rows)
        lower, time, event, in_days = read_bounds(*bounds, index)
        labels |= {"time": "time", "event": labels["upper"]}
    else:
        lower, event = None, read_event(columns["event"].take(rows))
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
        lower=lower,
        counts=counts,
        omega=_weights(columns.get("weights"), rows),
        **{x: read(columns[x].take(rows)) for x, read in readers.items() if x in columns},
        index=index,
        origin=Origin.of(table, None if everyone else rows),
        labels=labels,
        in_days=in_days,
        n_dropped=len(chosen) - len(complete),
        dropped=dropped,
        n_zero_weight=len(complete) - len(rows),
        findings=missing_findings(roles, others, chosen, complete),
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
