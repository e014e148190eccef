"""Read what a prediction is for: whom, when, averaged how, and against what."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, as_list, check_choice, check_flag, listing
from curemodels._findings import DataWarning, Finding, warn
from curemodels._typing import Array
from curemodels.formula import ArrayDesign, Rows, Specification, Variables, as_printed
from curemodels.frames import Column, Table, argument_column
from curemodels.prediction._curves import Subjects
from curemodels.prediction._query import Cases, Query

_MOST_LEVELS = 12
#: Two gigabytes.
_MOST_CELLS = 25 * 10**7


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

    def _times(self, quantity: str, times: Any) -> Array:
        spec = self.spec
        if times is not None:
            grid = list(times) if pd.api.types.is_list_like(times) else [times]
            if not grid:
                raise CureError(
                    "times is empty. Give at least one time, or None for a default grid."
                )
            return spec.data.instants(grid)
        default = spec.default_times()
        if self.elapsed is not None:
            start = np.min(self.elapsed, initial=np.inf)
            default = np.r_[0, default[default > start] - start]
        return {"hazard": default[1:], "rmst": default[-1:]}.get(quantity, default)

    def _column(self, reference: Any) -> int:
        labels = self.rows.index[self.rows.complete].to_flat_index()
        if len(found := [k for k, label in enumerate(labels) if label == reference]) != 1:
            what = "one complete row of newdata" if self.by is None else f"one level of {self.by}"
            raise CureError(
                f"reference={reference!r} must be the label of {what}. Those are "
                f"{listing(labels, 12)}."
            )
        return found[0]

    def query(
        self,
        quantity: str,
        times: Any,
        kind: str = "population",
        reference: Any = None,
        as_ratio: bool = False,
    ) -> Query:
        """Check the rest of a prediction's arguments."""
        spec, kinds = self.spec, ["population", "uncured"]
        check_choice("kind", kind, [*kinds, "cured"] if quantity == "survival" else kinds)
        if kind == "cured":
            _refuse_competing(spec, "kind='cured'", "Use kind='population'.")
            quantity, kind = "cure", "population"
        if quantity == "hazard" and not spec.smooth:
            raise CureError(
                "This fit's curves are steps, which have no hazard. Use get_survival() or "
                "get_rmst(), or fit cmf.parametric_cure."
            )
        grid = self._times(quantity, times)
        check_table_size(len(grid), len(self.rows.index))
        return Query(
            quantity=quantity,
            kind=kind,
            times=grid,
            cases=self.cases,
            horizon=spec.horizon,
            smooth=spec.smooth,
            reference=None if reference is None else self._column(reference),
            as_ratio=as_ratio,
        )


def check_table_size(n_times: int, n_subjects: int) -> None:
    if (cells := n_times * n_subjects) > _MOST_CELLS:
        raise CureError(
            f"A table of {n_times:,} times by {n_subjects:,} subjects would take "
            f"{cells * 8 / 1e9:,.1f} GB; the limit is {_MOST_CELLS:,} values. To score each row's "
            "chance of cure at its own time, use predict(newdata, conditional_after=...). "
            "Otherwise ask for fewer times, or pass newdata in parts."
        )


def _refuse_competing(spec: Specification, argument: str, remedy: str) -> None:
    if spec.data.competing is not None:
        raise CureError(
            f"{argument} is not available with competing=: the model does not say when competing "
            f"events come, and so who is still open. {remedy}"
        )


def _fitted_table(spec: Specification, name: Any) -> Table:
    """Return the columns that a fit keeps, of the rows that it used."""
    kept = {spec.data.labels["time"]: spec.data.time}
    if spec.data.entry is not None:
        kept[spec.data.labels["entry"]] = spec.data.entry
    if isinstance(name, str) and name in (variables := spec.variables(list(spec.designs))):
        kept[name] = variables[name].to_numpy()
    if isinstance(name, str) and name not in kept:
        raise CureError(
            f"conditional_after={name!r} is not a column that the fit keeps. Pass the data as "
            f"newdata, or the column itself: conditional_after=df[{name!r}]."
        )
    return Table(pd.DataFrame(kept, index=spec.data.index), "the rows used")


def _read_elapsed(spec: Specification, newdata: Any, value: Any) -> float | Array:
    """Return one time, or one for each row with NaN where it is missing."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if not isinstance(value, str) and not pd.api.types.is_list_like(value):
        return spec.data.instant(value, "conditional_after")
    table = _fitted_table(spec, value) if newdata is None else spec.designs["cure"].table(newdata)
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
    if kind == "m" and not spec.data.in_days:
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


def _read_by(spec: Specification, roles: list[str], by: Any) -> tuple[str, pd.Series]:
    """Return a variable's name, and the values to give to everyone."""
    names, variables = as_list(by), spec.variables(roles)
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
            spec.designs[role].factor_of(name)
            for role in roles
            if name in spec.designs[role].variables
        )
        if len(levels) > _MOST_LEVELS and not is_factor:
            some = fitted.quantile([0.25, 0.75], interpolation="nearest").tolist()
            raise CureError(
                f"by={name!r} has {len(levels)} values. Choose some, as in by={ {name: some} }."
            )
    if isinstance(spec.designs["cure"], ArrayDesign):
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


def _at_level(
    spec: Specification, newdata: Any, roles: list[str], name: str, level: pd.Series
) -> Rows:
    """Build the designs with one value, the only one in `level`, given to everyone."""
    variables, index = spec.variables(roles), spec.data.index
    if newdata is not None:
        table = spec.designs["cure"].table(newdata)
        variables, index = {n: table.column(n) for n in variables if n != name}, table.index
    columns = {n: x.array for n, x in variables.items()} | {name: level.repeat(len(index)).array}
    return spec.rows(pd.DataFrame(columns, index=index), roles)


def _cases(spec: Specification, rows: Rows, elapsed: float | Array | None) -> tuple[Rows, Cases]:
    """Return the cases, and their rows, of which those with no elapsed time are incomplete."""
    if isinstance(elapsed, np.ndarray):
        known = ~np.isnan(elapsed)
        if not known.all():
            matrices = {role: x[known[rows.complete]] for role, x in rows.matrices.items()}
            rows = replace(rows, complete=rows.complete & known, matrices=matrices)
        elapsed = elapsed[rows.complete]
    return rows, Cases(Subjects.of(spec, rows), elapsed)


def _averaging(spec: Specification, newdata: Any, rows: Rows) -> tuple[Array, str]:
    """Return the weights of the complete rows in an average, and what to say of it."""
    if not rows.complete.any():
        raise CureError("There is no complete row to average over. Fill in the missing values.")
    if newdata is None:
        weights = spec.data.case_weights[rows.complete]
        note = f"Averaged over {weights.sum():.0f} subjects of the fit"
    else:
        weights = np.ones(rows.complete.sum())
        note = f"Averaged with equal weights over {len(weights)} rows of newdata"
    note += ", whose covariates are taken as fixed."
    if left_out := (~rows.complete).sum():
        message = f"The average leaves out {left_out} row(s) with missing values."
        warn(Finding(DataWarning, "missing values", message))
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
    elapsed, notes = None, []
    if conditional_after is not None:
        _refuse_competing(spec, "conditional_after=", "Leave it out, to predict from time zero.")
        elapsed, roles = _read_elapsed(spec, newdata, conditional_after), spec.curve_roles
        notes.append(_condition_note(elapsed, average or by is not None))
        last = spec.data.time[spec.data.event].max()
        if spec.horizon is None and not spec.smooth and np.any(elapsed >= last):
            notes.append(f"After the last event, at {last:g}, cure is certain by assumption.")
    if by is None:
        rows, cases = _cases(spec, spec.rows(newdata, roles), elapsed)
        if not average:
            return Request(spec=spec, rows=rows, cases=[cases], notes=notes)
        weights, note = _averaging(spec, newdata, rows)
        name, labels, averages = None, pd.Index(["average"]), [cases.averaged(weights)]
    else:
        name, levels = _read_by(spec, roles, by)
        # Single-precision levels are named as they print: 0.1, not 0.10000000149.
        single = levels.dtype.kind == "f" and (levels.astype(np.float32) == levels).all()
        labels, averages = (
            pd.Index(as_printed(levels) if single else levels.tolist(), name=name),
            [],
        )
        for k in range(len(levels)):
            everyone = _at_level(spec, newdata, roles, name, levels.iloc[[k]])
            rows, cases = _cases(spec, everyone, elapsed)
            if not k:
                weights, note = _averaging(spec, newdata, rows)
            averages.append(cases.averaged(weights))
        note += f" Each level of {name} is given to everyone in turn."
        if isinstance(spec.designs["cure"], ArrayDesign):
            note += " Other columns stay as they are, even if they were computed from it."
    rows = Rows(labels, np.ones(len(labels), bool), {})
    return Request(spec=spec, rows=rows, cases=averages, by=name, notes=[note, *notes])
