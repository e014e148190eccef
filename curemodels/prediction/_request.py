"""Read what a prediction is for: whom, when, averaged how, and against what."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, as_list, check_choice, check_flag, check_number, listing
from curemodels._findings import DataWarning, Finding, warn
from curemodels._typing import Array
from curemodels.formula import ArrayDesign, Rows, Specification, Variables, as_printed
from curemodels.frames import Column, Table, argument_column
from curemodels.prediction._curves import Subjects
from curemodels.prediction._query import Cases, Population, Query

_MOST_LEVELS = 12
#: Two gigabytes.
_MOST_CELLS = 25 * 10**7


@dataclass(frozen=True, kw_only=True)
class Request:
    """The `cases` to predict for, and the `rows` that label the answers."""

    spec: Specification
    rows: Rows
    cases: list[Cases]
    #: The designs that were built for them.
    roles: list[str]
    #: The variable whose levels are the rows, if there is one.
    by: str | None = None
    #: What a reader must know of the conditioning and the averaging.
    notes: list[str]
    #: Set if the averages are over the fit's own subjects.
    population: Population | None = None
    #: Among whom the curves are.
    kind: str = "population"

    @property
    def averaged(self) -> bool:
        return self.cases[0].weights is not None

    @property
    def elapsed(self) -> float | Array | None:
        return self.cases[0].elapsed

    def _times(self, quantity: str, times: Any) -> Array:
        spec = self.spec
        if quantity == "quantile":
            if not (shares := [check_number("q", q, 0, 1) for q in as_list(times)]):
                raise CureError("q is empty. Give at least one share, such as 0.5.")
            return np.array(shares)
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

    def _force_of_interest(self, discount: float, per_year: float | None) -> float:
        if per_year is None and (table := self.spec.life_table) is not None:
            per_year = table.per_year
        elif per_year is None and self.spec.data.in_days:
            per_year = 365.25
        if not check_number(
            "discount, an annual rate such as 0.035,", discount, 0, 1, closed=True
        ):
            return 0.0
        if per_year is None:
            raise CureError(
                "discount is an annual rate, and the fit does not know its unit of time.",
                "Pass per_year, the units in a year: 1 for years, 12 for months, 365.25 for days.",
            )
        return math.log1p(discount) / check_number("per_year", per_year)

    def query(
        self,
        quantity: str,
        times: Any,
        reference: Any = None,
        contrast: str = "difference",
        discount: float = 0.0,
        per_year: float | None = None,
    ) -> Query:
        """Check the rest of a prediction's arguments."""
        spec, kind = self.spec, self.kind
        if kind == "cured":
            if quantity != "survival" or spec.data.competing is not None:
                raise CureError(
                    "kind='cured' is only for survival curves, without competing=.",
                    "Use predict(newdata, conditional_after=...) for the chance of cure by then.",
                )
            quantity, kind = "cure", "population"
        if quantity == "hazard" and not spec.smooth:
            raise CureError(
                "get_hazard() is not available: this fit's curves are steps, with no hazard.",
                "Use get_survival() or get_rmst(), or fit cmf.parametric_cure.",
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
            as_ratio=check_choice("contrast", contrast, ["difference", "ratio"]) == "ratio",
            life_table=spec.life_table if kind == "all_cause" else None,
            discount=self._force_of_interest(discount, per_year),
            population=self.population,
        )


def check_table_size(n_times: int, n_subjects: int) -> None:
    if (cells := n_times * n_subjects) > _MOST_CELLS:
        raise CureError(
            f"A table of {n_times:,} times by {n_subjects:,} subjects would take "
            f"{cells * 8 / 1e9:,.1f} GB; the limit is {_MOST_CELLS:,} values. To score each row's "
            "chance of cure at its own time, use predict(newdata, conditional_after=...). "
            "Otherwise ask for fewer times, or pass newdata in parts."
        )


def _fitted_table(spec: Specification, name: Any) -> Table:
    """Return the columns that a fit keeps, of the rows that it used."""
    labels, roles = spec.data.labels, {"time": spec.data.time, "entry": spec.data.entry}
    kept = {
        labels[key]: x
        for role, x in roles.items()
        for key in (f"{role} alias", role)
        if key in labels
    }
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
    if newdata is None and not isinstance(value, str):
        value = spec.data.aligned(value, "conditional_after").array
    column = argument_column(table, "conditional_after", value)
    elapsed, known = np.full(len(table), np.nan), ~column.missing
    if not known.any():
        return elapsed
    column = column.take(known)
    kind = column.values.dtype.kind
    if column.is_boolean or kind == "M":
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
    """Return a variable's name, and the values to standardize to."""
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
            if role in spec.designs and name in spec.designs[role].variables
        )
        if len(levels) > _MOST_LEVELS and not is_factor:
            some = fitted.quantile([0.25, 0.75], interpolation="nearest").tolist()
            raise CureError(
                f"by={name!r} has {len(levels)} values. Choose some, as in by={ {name: some} }."
            )
    columns = spec.variables(role for role in roles if role != "expected")
    if isinstance(spec.designs["cure"], ArrayDesign) and name in columns:
        _check_stands_alone(name, columns)
    for other, placing in spec.variables({"expected"} & set(roles)).items():
        if other != name and _follows(fitted, placing):
            raise CureError(
                f"by={name!r} cannot change alone, as the life table's {other!r} goes with it.",
                "Use one column in both the formula and match(), or pass each level's own rows as "
                "newdata, with average=True.",
            )
    return name, levels


def _follows(x: pd.Series, y: pd.Series) -> bool:
    """Tell whether `x` is `y` in another form: shifted, rescaled, banded or recoded."""
    pairs = pd.DataFrame({"x": pd.factorize(x, sort=True)[0], "y": pd.factorize(y, sort=True)[0]})
    if not pairs["y"].any():
        return False
    rising, falling = (
        pairs.sort_values(["y", "x"], ascending=[True, up]).x for up in (True, False)
    )
    if not pd.api.types.is_numeric_dtype(x):
        return bool(np.count_nonzero(np.diff(rising)) == rising.max())
    return rising.is_monotonic_increasing or falling.is_monotonic_decreasing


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
    spec: Specification,
    newdata: Any,
    roles: list[str],
    name: str,
    level: pd.Series,
    offset: Column | None,
) -> Rows:
    """Build the designs with the variable set to the one value in `level`."""
    variables, index = spec.variables(roles), spec.data.index
    if newdata is not None:
        table = spec.designs["cure"].table(newdata)
        variables, index = {n: table.column(n) for n in variables if n != name}, table.index
    if offset is None and spec.data.labels.get("offset", name) != name:
        own = newdata is None
        offset = Column.read("offset", pd.Series(spec.data.offset)) if own else spec.offset(table)
    columns = {n: x.array for n, x in variables.items()} | {name: level.repeat(len(index)).array}
    return spec.rows(pd.DataFrame(columns, index=index), roles, offset=offset)


def _cases(spec: Specification, rows: Rows, elapsed: float | Array | None) -> tuple[Rows, Cases]:
    """Return the cases, and their rows, of which those with no elapsed time are incomplete."""
    if isinstance(elapsed, np.ndarray):
        known = ~np.isnan(elapsed)
        if not known.all():
            matrices = {role: x[known[rows.complete]] for role, x in rows.matrices.items()}
            offset = None if rows.offset is None else rows.offset[known[rows.complete]]
            rows = replace(rows, complete=rows.complete & known, matrices=matrices, offset=offset)
        elapsed = elapsed[rows.complete]
    return rows, Cases(Subjects.of(spec, rows), elapsed)


def _read_offset(spec: Specification, newdata: Any, offset: Any) -> Column | None:
    """Read an offset that was given apart from `newdata`, as in statsmodels."""
    if offset is None:
        return None
    if newdata is None or "offset" not in spec.data.labels:
        raise CureError("offset= is for the newdata of a model that was fitted with one. Drop it.")
    table = spec.cure.table(newdata)
    is_number = isinstance(offset, numbers.Real)
    return argument_column(table, "offset", np.full(len(table), offset) if is_number else offset)


def _averaging(spec: Specification, newdata: Any, rows: Rows) -> tuple[Array, str]:
    """Return the weights of the complete rows in an average, and what to say of it."""
    if not rows.complete.any():
        raise CureError("There is no complete row to average over. Fill in the missing values.")
    if newdata is None:
        weights = spec.data.case_weights[rows.complete]
        note = f"Averaged over {weights.sum():.0f} subjects of the fit, taken as a sample."
    else:
        weights = np.ones(rows.complete.sum())
        note = f"Averaged with equal weights over {len(weights)} rows of newdata, taken as fixed."
    if left_out := (~rows.complete).sum():
        message = f"The average leaves out {left_out} row(s) with missing values."
        warn(Finding(DataWarning, "missing values", message))
        note += f" {message}"
    return weights, note


def _condition_note(elapsed: float | Array, averaged: bool) -> str:
    if isinstance(elapsed, np.ndarray):
        note = "Given no event by each row's own time; times count from there."
        return f"{note} Each row is still at risk, and counts in full." if averaged else note
    note = f"Given no event by time {elapsed:g}; times count from there."
    return f"{note} Subjects count by their chance of getting that far." if averaged else note


def read_request(
    spec: Specification,
    newdata: Any,
    roles: list[str],
    conditional_after: Any = None,
    average: bool = False,
    by: Any = None,
    kind: str = "population",
    offset: Any = None,
) -> Request:
    """Read the arguments of a prediction that needs the designs of `roles`."""
    check_flag("average", average)
    check_choice("kind", kind, ["population", "uncured", "cured", "all_cause"])
    elapsed, notes, offset = None, [], _read_offset(spec, newdata, offset)
    if conditional_after is not None:
        elapsed, roles = _read_elapsed(spec, newdata, conditional_after), spec.curve_roles
        notes.append(_condition_note(elapsed, average or by is not None))
        last = spec.data.last_event
        if spec.horizon is None and not spec.smooth and np.any(elapsed >= last):
            notes.append(f"After the last event, at {last:g}, cure is certain by assumption.")
    if kind == "all_cause":
        if spec.life_table is None:
            raise CureError(
                "kind='all_cause' is relative survival times expected survival, and this fit has "
                "no life table.",
                "Fit cmf.parametric_cure with background_hazard=LifeTable(...).match(...).",
            )
        roles = [*roles, "expected"]
    if by is None:
        rows, cases = _cases(spec, spec.rows(newdata, roles, offset=offset), elapsed)
        if not average:
            return Request(
                spec=spec, rows=rows, cases=[cases], roles=roles, notes=notes, kind=kind
            )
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
            everyone = _at_level(spec, newdata, roles, name, levels.iloc[[k]], offset)
            rows, cases = _cases(spec, everyone, elapsed)
            if not k:
                weights, note = _averaging(spec, newdata, rows)
            averages.append(cases.averaged(weights, averages[-1] if k else None))
        note += f" Standardized to each level of {name}."
        if isinstance(spec.designs["cure"], ArrayDesign):
            note += " Other columns stay as they are, even if they were computed from it."
    # Those who are known to be event-free at their own times are no sample of those who started.
    is_sample = newdata is None and not (
        isinstance(elapsed, np.ndarray) and spec.data.entry is not None
    )
    if is_sample and spec.data.entry is not None:
        note += " Each counts for all like it who started at time 0, by 1 / S(entry)."
    return Request(
        spec=spec,
        rows=Rows(labels, np.ones(len(labels), bool), {}),
        cases=averages,
        roles=roles,
        by=name,
        notes=[note, *notes],
        population=Population.of(spec, rows.complete) if is_sample else None,
        kind=kind,
    )
