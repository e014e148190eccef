"""The one way in: from a frame and formulas, or from arrays, to a `Sample` and its designs."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, outside_frame
from curemodels._findings import Finding, quietly, warn
from curemodels._typing import Array
from curemodels.formula._design import ArrayDesign, Design, FormulaDesign
from curemodels.formula._syntax import Formula, right_side
from curemodels.frames import (
    Arguments,
    Column,
    Sample,
    Table,
    check_events,
    check_pair,
    read_sample,
    read_strata,
    strata_columns,
    to_series,
    unmasked,
    warn_of_periods,
)
from curemodels.numerics import blocks, constant_columns, keep_freed_memory

#: Builds the designs from the covariates' complete rows, and those rows' frequency weights.
_Builder = Callable[[dict[str, Column], Array], dict[str, Design]]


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
    cure: bool = True,
) -> tuple[Sample, dict[str, Design]]:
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
    resolved = {role: formula.resolve(table, scope) for role, formula in parsed.items()}
    series = {name: x for variables, _ in resolved.values() for name, x in variables.items()}
    given_as = [(role, getattr(arguments, role)) for role in ("time", "event", "competing")]
    if isinstance(arguments.interval, list | tuple):
        given_as += [("interval", bound) for bound in arguments.interval]
    for role, given in given_as:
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

    return _assemble(table, arguments, series, build, strata, table.rows(subset), missing, cure)


def from_arrays(
    matrices: dict[str, Any],
    arguments: Arguments,
    *,
    strata: Any = None,
    missing: str = "drop",
    cure: bool = True,
) -> tuple[Sample, dict[str, Design]]:
    """Read arrays. In `matrices`, a role whose matrix is None takes the cure model's."""
    exog = matrices["cure"]
    if isinstance(exog, pd.DataFrame):
        table = Table(exog, "exog")
    else:
        time = arguments.time
        if arguments.interval is not None:
            time = check_pair(arguments.interval, time, arguments.event)[0]
        table = Table(
            {"time": time if isinstance(time, pd.Series) else to_series(time, "time").array},
            "exog",
        )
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

    return _assemble(table, arguments, series, build, strata, table.rows(None), missing, cure)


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


def _assemble(
    table: Table,
    arguments: Arguments,
    series: dict[str, pd.Series],
    build: _Builder,
    strata: Any,
    chosen: Array,
    missing: str,
    cure: bool,
) -> tuple[Sample, dict[str, Design]]:
    keep_freed_memory()
    outcome = arguments.columns(table)
    covariates = {
        name: replace(Column.read(name, values), in_pandas=table.in_pandas)
        for name, values in series.items()
    }
    names, layers = strata_columns(table, strata)
    others = [*covariates.values(), *layers]
    data, rows = read_sample(table, outcome, others, chosen, missing, arguments.life_table)
    if not data.event.all() or (cure and data.lower is None):
        check_events(data.event, data.labels["event"], data.dropped)
    # Designs copy what they keep, so with every row they can work on the user's own arrays.
    used = slice(None) if np.array_equal(rows, np.arange(len(table))) else rows
    findings: list[Finding] = []
    try:
        with quietly() as findings:
            if layers:
                layers = [column.take(rows) for column in layers]
                data = replace(data, strata=read_strata(layers, names, data.counts))
            warn_of_periods(table, rows, data)
            designs = build({name: x.take(used) for name, x in covariates.items()}, data.counts)
    finally:
        warn(*data.findings, *findings)  # they may explain an error
    for design in designs.values():
        _check_no_outcome(design, {"time": data.time, "event": data.event})
    return replace(data, findings=data.findings + findings), designs


def _check_no_outcome(design: Design, outcomes: dict[str, Array]) -> None:
    """Find the outcome among the covariates, under whatever name."""
    for role, values in outcomes.items():
        alike = (design.matrix[:50] == values[:50, None]).all(axis=0)
        for j in np.flatnonzero(alike):
            if np.ptp(design.matrix[:, j]) and np.array_equal(design.matrix[:, j], values):
                raise _outcome_as_covariate(design.names[j], role)
