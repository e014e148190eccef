"""Read whom a prediction is for: `newdata`, `conditional_after`, `average` and `by`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, as_list, listing, warn
from curemodels._typing import Array
from curemodels.base._fit import Subjects
from curemodels.base._query import Cases, Query
from curemodels.base._specification import Specification
from curemodels.censoring._base import check_flag
from curemodels.formula._column import Column
from curemodels.formula._dataset import Dataset, Rows
from curemodels.formula._design import ArrayDesign
from curemodels.formula._expression import Variables, as_printed
from curemodels.formula._reading import argument_column
from curemodels.formula._table import Table

_MOST_LEVELS = 12


@dataclass(frozen=True, kw_only=True)
class Request:
    """The `cases` to predict for, and the `rows` that label the answers."""

    spec: Specification
    rows: Rows
    cases: list[Cases]
    #: The variable whose levels are the rows, if there is one.
    by: str | None = None
    #: What a reader must know of the conditioning and the averaging.
    notes: list[str]

    @property
    def averaged(self) -> bool:
        return self.cases[0].weights is not None

    @property
    def elapsed(self) -> float | Array | None:
        return self.cases[0].elapsed

    def query(self, kind: str, times: Array) -> Query:
        spec = self.spec
        return Query(
            kind=kind, times=times, cases=self.cases, horizon=spec.horizon, smooth=spec.smooth
        )


def variables_of(data: Dataset, roles: list[str]) -> Variables:
    return {name: x for role in roles for name, x in data.designs[role].variables.items()}


def refuse_competing(data: Dataset, argument: str, remedy: str) -> None:
    if data.competing is not None:
        raise CureError(
            f"{argument} is not available with competing=: the model does not say when competing "
            f"events come, and so who is still open. {remedy}"
        )


def _fitted_table(data: Dataset, name: Any) -> Table:
    """Return the columns that a fit keeps, of the rows that it used."""
    kept = {data.labels["time"]: data.time}
    if data.entry is not None:
        kept[data.labels["entry"]] = data.entry
    if isinstance(name, str) and name in (variables := variables_of(data, list(data.designs))):
        kept[name] = variables[name].to_numpy()
    if isinstance(name, str) and name not in kept:
        raise CureError(
            f"conditional_after={name!r} is not a column that the fit keeps. Pass the data as "
            f"newdata, or the column itself: conditional_after=df[{name!r}]."
        )
    return Table(pd.DataFrame(kept, index=data.index), "the rows used")


def _read_elapsed(data: Dataset, newdata: Any, value: Any) -> float | Array:
    """Return one time, or one for each row with NaN where it is missing."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if not isinstance(value, str) and not pd.api.types.is_list_like(value):
        return data.instant(value, "conditional_after")
    table = _fitted_table(data, value) if newdata is None else data.designs["cure"].table(newdata)
    column = argument_column(table, "conditional_after", value)
    elapsed, known = np.full(len(table), np.nan), ~column.missing
    if not known.any():
        return elapsed
    column = column.take(known)
    kind = "O" if column.is_factor else column.values.dtype.kind
    if kind in "bM":
        raise CureError(
            f"conditional_after must be a length of time, but {column.name!r} holds values such "
            f"as {column.values[0]}. Give the time for which each subject has been followed."
        )
    if kind == "m" and not data.in_days:
        raise CureError(
            "conditional_after holds timedeltas, but the times are plain numbers. Give it in "
            "their unit."
        )
    elapsed[known] = column.values / np.timedelta64(1, "D") if kind == "m" else column.numbers()
    if (elapsed < 0).any():
        raise CureError(
            f"conditional_after has negative times: {listing(elapsed[elapsed < 0])}. Correct "
            "them, or set them to NaN to have no prediction for those rows."
        )
    return elapsed


def _read_by(data: Dataset, roles: list[str], by: Any) -> tuple[str, pd.Series]:
    """Return a variable's name, and the values to give to everyone."""
    names, variables = as_list(by), variables_of(data, roles)
    if len(names) != 1 or not isinstance(name := names[0], str):
        raise CureError(
            "by takes one variable, as in by='arm' or by={'age': [50, 70]}. For a second, fix "
            "it in the data: newdata=df.assign(sex='F')."
        )
    if name not in variables:
        choices = f"Choose from {listing(variables, 12)}." if variables else "It has none."
        raise CureError(
            f"by={name!r} is not a variable that this prediction depends on. {choices} To compare "
            "its levels, add it to the formula and refit."
        )
    fitted = variables[name]
    if isinstance(by, Mapping):
        levels = pd.Series(as_list(by[name]))
        if levels.empty or Column.read(name, levels).missing.any():
            raise CureError(f"by needs at least one value of {name!r}, and no missing ones.")
    else:
        levels = fitted.drop_duplicates().sort_values()
        is_factor = any(
            data.designs[role].factor_of(name)
            for role in roles
            if name in data.designs[role].variables
        )
        if len(levels) > _MOST_LEVELS and not is_factor:
            some = fitted.quantile([0.25, 0.75], interpolation="nearest").tolist()
            raise CureError(
                f"by={name!r} has {len(levels)} values. Choose some, as in by={ {name: some} }."
            )
    if isinstance(data.designs["cure"], ArrayDesign):
        _check_stands_alone(name, variables)
    return name, levels


def _check_stands_alone(name: str, variables: Variables) -> None:
    """Refuse a column of a user's matrix whose products or fellow dummies would not follow it."""
    x = variables[name].to_numpy()
    values = np.unique(x)
    if len(values) == 1:
        raise CureError(f"by={name!r} is constant. Name a column that varies.")
    for other, column in variables.items():
        y = column.to_numpy()
        if other == name or not np.ptp(y):
            continue
        tied = len(values) == 2 and any(not np.ptp(y[x == value]) for value in values)
        if tied or np.array_equal(x, y):
            raise CureError(
                f"by={name!r} cannot change alone, as {other!r} is tied to it: a copy, a product "
                "or another dummy of one factor. Build the model from a formula, or pass each "
                "level's own matrix as newdata, with average=True."
            )


def _at_level(data: Dataset, newdata: Any, roles: list[str], name: str, level: pd.Series) -> Rows:
    """Build the designs with one value, the only one in `level`, given to everyone."""
    variables, index = variables_of(data, roles), data.index
    if newdata is not None:
        table = data.designs["cure"].table(newdata)
        variables, index = {n: table.column(n) for n in variables if n != name}, table.index
    columns = {n: x.array for n, x in variables.items()} | {name: level.repeat(len(index)).array}
    return data.rows(pd.DataFrame(columns, index=index), roles)


def _cases(spec: Specification, rows: Rows, elapsed: float | Array | None) -> tuple[Rows, Cases]:
    """Return the cases, and their rows, of which those with no elapsed time are incomplete."""
    if isinstance(elapsed, np.ndarray):
        known = ~np.isnan(elapsed)
        if not known.all():
            matrices = {role: x[known[rows.complete]] for role, x in rows.matrices.items()}
            rows = replace(rows, complete=rows.complete & known, matrices=matrices)
        elapsed = elapsed[rows.complete]
    if len(rows.matrices) > 1:
        return rows, Cases(spec.subjects(rows), elapsed)
    exog = rows.matrices["cure"]
    return rows, Cases(Subjects(exog, exog[:, :0], exog[:, :0]), elapsed)


def _averaging(data: Dataset, newdata: Any, rows: Rows) -> tuple[Array, str]:
    """Return the weights of the complete rows in an average, and what to say of it."""
    if not rows.complete.any():
        raise CureError("There is no complete row to average over. Fill in the missing values.")
    if newdata is None:
        weights = data.case_weights[rows.complete]
        note = f"Averaged over {weights.sum():.0f} subjects of the fit"
    else:
        weights = np.ones(rows.complete.sum())
        note = f"Averaged with equal weights over {len(weights)} rows of newdata"
    note += ", whose covariates are taken as fixed."
    if left_out := (~rows.complete).sum():
        warn(message := f"The average leaves out {left_out} row(s) with missing values.")
        note += f" {message}"
    return weights, note


def _condition_note(elapsed: float | Array, averaged: bool) -> str:
    if isinstance(elapsed, np.ndarray):
        note = "Given no event by each row's own time; times count from there."
        return f"{note} Each row is an open case, and counts in full." if averaged else note
    note = f"Given no event by time {elapsed:g}; times count from there."
    return f"{note} Subjects count by their chance of getting that far." if averaged else note


def read_request(
    spec: Specification,
    newdata: Any,
    roles: list[str],
    conditional_after: Any = None,
    average: bool = False,
    by: Any = None,
) -> Request:
    """Read the arguments of a prediction that needs the designs of `roles`."""
    check_flag("average", average)
    data, elapsed, notes = spec.data, None, []
    if conditional_after is not None:
        refuse_competing(data, "conditional_after=", "Leave it out, to predict from time zero.")
        elapsed, roles = _read_elapsed(data, newdata, conditional_after), spec.curve_roles
        notes.append(_condition_note(elapsed, average or by is not None))
        last = data.time[data.event].max()
        if spec.horizon is None and not spec.smooth and np.any(elapsed >= last):
            notes.append(f"After the last event, at {last:g}, cure is certain by assumption.")
    if by is None:
        rows, cases = _cases(spec, data.rows(newdata, roles), elapsed)
        if not average:
            return Request(spec=spec, rows=rows, cases=[cases], notes=notes)
        weights, note = _averaging(data, newdata, rows)
        name, labels, averages = None, pd.Index(["average"]), [cases.averaged(weights)]
    else:
        name, levels = _read_by(data, roles, by)
        # Single-precision levels are named as they print: 0.1, not 0.10000000149.
        single = levels.dtype.kind == "f" and (levels.astype(np.float32) == levels).all()
        labels, averages = (
            pd.Index(as_printed(levels) if single else levels.tolist(), name=name),
            [],
        )
        for k in range(len(levels)):
            everyone = _at_level(data, newdata, roles, name, levels.iloc[[k]])
            rows, cases = _cases(spec, everyone, elapsed)
            if not k:
                weights, note = _averaging(data, newdata, rows)
            averages.append(cases.averaged(weights))
        note += f" Each level of {name} is given to everyone in turn."
        if isinstance(data.designs["cure"], ArrayDesign):
            note += " Other columns stay as they are, even if they were computed from it."
    rows = Rows(labels, np.ones(len(labels), bool), {})
    return Request(spec=spec, rows=rows, cases=averages, by=name, notes=[note, *notes])
