"""The one way in: from a frame and formulas, or from arrays, to a `Dataset`."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_choice, outside_frame
from curemodels._typing import Array
from curemodels.formula._column import Column
from curemodels.formula._dataset import Dataset
from curemodels.formula._design import ArrayDesign, Design, FormulaDesign
from curemodels.formula._grouping import read_groups, read_strata
from curemodels.formula._outcome import (
    check_events,
    mean_one,
    read_background,
    read_competing,
    read_entry,
    read_event,
    read_nonnegative,
    read_time,
)
from curemodels.formula._periods import warn_of_periods
from curemodels.formula._syntax import Formula, right_side
from curemodels.formula._table import Table, to_series, unmasked
from curemodels.numerics._basis import blocks, constant_columns

#: Builds the designs from the covariates' complete rows, and those rows' frequency weights.
_Builder = Callable[[dict[str, Column], Array], dict[str, Design]]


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

    def columns(self, table: Table) -> dict[str, Column]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            role: argument_column(table, role, value)
            for role, value in given.items()
            if value is not None or role in ("time", "event")
        }


def argument_column(table: Table, role: str, value: Any) -> Column:
    """Read an argument that is a column's name or an array."""
    if isinstance(value, str):
        return replace(Column.read(value, table.column(value)), in_pandas=table.in_pandas)
    name = getattr(value, "name", None)
    label = name if isinstance(name, str) and name else role
    return replace(Column.read(label, table.aligned(value, role)), in_pandas=table.in_pandas)


def caller_scope() -> Mapping[str, Any]:
    frame = outside_frame()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def from_formulas(
    data: Any,
    formulas: dict[str, Any],
    arguments: Arguments,
    *,
    strata: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Dataset:
    """Read a frame. In `formulas`, a role whose formula is None takes the cure formula's terms."""
    if isinstance(data, str) and not isinstance(formulas["cure"], str):
        raise CureError("The formula comes first, then the data: cmf.cure('cure ~ x', data, ...).")
    texts = {r: right_side(f, r) for r, f in formulas.items() if f is not None or r == "cure"}
    parsed = {
        role: Formula(text, intercept=role != "cure")
        for role, text in texts.items()
        if role == "cure" or text != texts["cure"]
    }
    if not parsed["cure"].has_intercept:
        # The times of events have a baseline of their own, and their terms are contrasts with it.
        for role in ("latency", "ancillary"):
            if role in formulas and role not in parsed:
                parsed[role] = Formula(texts["cure"], intercept=True)
    table, scope = Table(data), caller_scope()
    outcome = arguments.columns(table)
    resolved = {role: formula.resolve(table, scope) for role, formula in parsed.items()}
    series = {name: x for variables, _ in resolved.values() for name, x in variables.items()}
    for role in ("time", "event", "competing"):
        given = getattr(arguments, role)
        if isinstance(name := getattr(given, "name", given), str) and name in series:
            raise _outcome_as_covariate(name, role)

    def build(columns: dict[str, Column], counts: Array) -> dict[str, Design]:
        designs = {
            role: FormulaDesign.from_columns(
                parsed[role], {name: columns[name] for name in names}, namespace, counts
            )
            for role, (names, namespace) in resolved.items()
        }
        variables = (item for design in designs.values() for item in design.variables.items())
        for name in dict.fromkeys(name for name, x in variables if x.dtype == "category"):
            columns[name].warn_of_twins()
        return {role: designs.get(role, designs["cure"]) for role in formulas}

    return _assemble(table, outcome, series, build, strata, table.rows(subset), missing)


def from_arrays(
    matrices: dict[str, Any], arguments: Arguments, *, strata: Any = None, missing: str = "drop"
) -> Dataset:
    """Read arrays. In `matrices`, a role whose matrix is None takes the cure model's."""
    exog = matrices["cure"]
    if isinstance(exog, pd.DataFrame):
        table = Table(exog, "exog")
    else:
        time = arguments.time
        table = Table(
            {"time": time if isinstance(time, pd.Series) else to_series(time, "time").array},
            "exog",
        )
    outcome = arguments.columns(table)
    given = {r: _matrix_columns(table, r, m) for r, m in matrices.items() if m is not None}
    if not given.get("cure"):
        raise CureError("exog has no columns. For an intercept alone, pass a column of ones.")
    series = {f"{name} in {role}": x for role in given for name, x in given[role].items()}

    def build(columns: dict[str, Column], counts: Array) -> dict[str, Design]:
        designs = {}
        for role, names in given.items():
            remedy = " For a factor, pass dummies, or use a formula."
            values = [replace(columns[f"{n} in {role}"], name=n).numbers(remedy) for n in names]
            matrix = np.empty((len(counts), len(names)))
            for rows in blocks(len(counts), len(names)):
                for j, column in enumerate(values):
                    matrix[rows, j] = column[rows]
            labels = list(names)
            if not hasattr(matrices[role], "columns") and labels:
                labels = _default_names(matrix, labels)
            designs[role] = ArrayDesign(matrix, labels)
        return {role: designs.get(role, designs["cure"]) for role in matrices}

    return _assemble(table, outcome, series, build, strata, table.rows(None), missing)


def _matrix_columns(table: Table, role: str, matrix: Any) -> dict[str, pd.Series]:
    label = "exog" if role == "cure" else f"exog_{role}"
    if hasattr(matrix, "columns"):
        own = Table(matrix, label)
        series = [(name, own.column(name)) for name in own.names]
        return {n: table.aligned(x if own.labelled else x.array, label) for n, x in series}
    if isinstance(matrix, pd.Series):
        matrix = table.aligned(matrix, label)
    try:
        array = np.asarray(unmasked(matrix))
    except ValueError:
        array = np.zeros(())
    if array.ndim not in (1, 2):
        raise CureError(f"{label} must be a matrix with one row for each subject.")
    prefix = {"cure": "x", "censor": "z", "latency": "u", "ancillary": "v"}[role]
    columns = array.T if array.ndim == 2 else [array]
    return {f"{prefix}{j + 1}": table.aligned(x, label) for j, x in enumerate(columns)}


def _default_names(matrix: Array, names: list[str]) -> list[str]:
    """Name columns as statsmodels does: const, x1, x2, ..."""
    constants = [j for j in constant_columns(matrix) if matrix[0, j]]
    return [*names[: constants[0]], "const", *names[constants[0] : -1]] if constants else names


def _outcome_as_covariate(name: str, role: str) -> CureError:
    return CureError(
        f"{name!r} is the outcome ({role}=), so it cannot be a covariate too. Remove it from the "
        "terms."
    )


def _strata_columns(table: Table, strata: Any) -> tuple[list[str], list[Column]]:
    if strata is None:
        return [], []
    names = [strata] if isinstance(strata, str) else strata
    listed = isinstance(names, list | tuple) and len(names) != len(table)
    if listed and all(isinstance(name, str) for name in names):
        return list(names), [argument_column(table, "strata", name) for name in names]
    return [], [argument_column(table, "strata", strata)]


def complete_rows(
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


def _assemble(
    table: Table,
    outcome: dict[str, Column],
    series: dict[str, pd.Series],
    build: _Builder,
    strata: Any,
    chosen: Array,
    missing: str,
) -> Dataset:
    covariates = {
        name: replace(Column.read(name, values), in_pandas=table.in_pandas)
        for name, values in series.items()
    }
    strata_names, strata_columns = _strata_columns(table, strata)
    used = [*outcome.values(), *covariates.values(), *strata_columns]
    complete, dropped = complete_rows(used, chosen, missing)
    rows = complete
    for role in ("freq_weights", "sample_weights"):
        if role in outcome:
            rows = rows[_weights(outcome[role], rows) > 0]
    counts = _weights(outcome.get("freq_weights"), rows)
    everyone = np.array_equal(rows, np.arange(len(table)))
    index = table.index if everyone else table.index[rows]

    event = read_event(outcome["event"].take(rows))
    time, in_days = read_time(outcome["time"].take(rows))
    check_events(event, outcome["event"].name, dropped)
    sample_weights = competing = entry = background = groups = layers = None
    if "sample_weights" in outcome:
        sample_weights = mean_one(_weights(outcome["sample_weights"], rows), counts)
    if "competing" in outcome:
        competing = read_competing(outcome["competing"].take(rows), event, index)
    if "entry" in outcome:
        entry = read_entry(outcome["entry"].take(rows), time, in_days, index)
    if "background_hazard" in outcome:
        background = read_background(outcome["background_hazard"].take(rows))
    if "groups" in outcome:
        groups = read_groups(outcome["groups"].take(rows))
    if strata_columns:
        layers = read_strata([x.take(rows) for x in strata_columns], strata_names, counts)
    ended = event if competing is None else event | competing
    warn_of_periods(table, rows, time, ended, entry, groups)

    # Designs copy what they keep, so with every row they can work on the user's own arrays.
    used_rows = slice(None) if everyone else rows
    designs = build({name: column.take(used_rows) for name, column in covariates.items()}, counts)
    for design in designs.values():
        _check_no_outcome(design, {"time": time, "event": event})
    return Dataset(
        time=time,
        event=event,
        omega=_weights(outcome.get("weights"), rows),
        counts=counts,
        groups=groups,
        strata=layers,
        designs=designs,
        index=index,
        labels={role: column.name for role, column in outcome.items()},
        in_days=in_days,
        n_dropped=len(chosen) - len(complete),
        dropped=dropped,
        n_zero_weight=len(complete) - len(rows),
        sample_weights=sample_weights,
        competing=competing,
        entry=entry,
        background_hazard=background,
    )


def _check_no_outcome(design: Design, outcomes: dict[str, Array]) -> None:
    """Find the outcome among the covariates, under whatever name."""
    for role, values in outcomes.items():
        alike = (design.matrix[:50] == values[:50, None]).all(axis=0)
        for j in np.flatnonzero(alike):
            if np.ptp(design.matrix[:, j]) and np.array_equal(design.matrix[:, j], values):
                raise _outcome_as_covariate(design.names[j], role)
