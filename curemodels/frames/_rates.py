"""Read a published life table into hazards for each stratum, year of age and calendar year."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._findings import DataWarning, Finding, warn
from curemodels._typing import Array
from curemodels.frames import _levels
from curemodels.frames._column import Column
from curemodels.frames._outcome import read_nonnegative
from curemodels.frames._table import Table

OLDEST = 150
#: The lowest age at which tables commonly end, in an open band.
_OPEN_AGE = 85
#: From this age, tables have blanks and zeros where nobody was alive or nobody died.
_SPARSE_AGE = 100
_HIGHEST_HAZARD = 10
#: Such as 7, 1-4, 1 to 4 years, 110+, 85 and over, <1 or under 5.
_BAND = re.compile(
    r"(?P<under><|under)?\s*(?P<first>\d+)(\.0*)?(\s*(-|\u2013|to)\s*(?P<last>\d+))?"
    r"\s*(years?)?\s*(\+|(years )?(and|or|&) (over|older|above|more))?"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Rates:
    """A life table without gaps."""

    #: By stratum, year of age from zero, and calendar year from `first_year`.
    hazards: Array
    first_age: int
    #: None if the table is the same in every year.
    first_year: int | None
    #: The names of the strata, and each stratum's levels of them.
    names: list[str]
    keys: list[list[Any]]

    def __str__(self) -> str:
        _, n_ages, n_years = self.hazards.shape
        parts = [f"ages {self.first_age} to {n_ages - 1}"]
        if self.first_year is not None:
            parts.append(f"years {self.first_year} to {self.first_year + n_years - 1}")
        return "; ".join(parts + [f"{name} {listing(self.levels(name))}" for name in self.names])

    def levels(self, name: str) -> list[Any]:
        return list(dict.fromkeys(key[self.names.index(name)] for key in self.keys))


def find_column(table: Table, name: str) -> str | None:
    """Return the column of that name or, failing that, of that name in another case."""
    alike = (x for x in table.names if _levels.cleaned(x) == _levels.cleaned(name))
    return name if name in table.names else next(alike, None)


def _filled(table: Table, name: str, rows: Array) -> Column:
    column = Column.read(name, table.column(name)).take(rows)
    if len(blank := table.index[rows][column.missing]):
        raise CureError(
            f"The life table's {name!r} is blank in rows {listing(blank)}. Fill it in, or drop "
            "those rows."
        )
    return column


def _bands(column: Column) -> tuple[Array, Array]:
    """Return the first year of each row's band, and the one after its last: NaN if not stated."""
    codes, labels = pd.factorize(column.values)
    bounds = []
    for label in labels:
        if not (band := _BAND.fullmatch(str(label).strip().casefold())):
            raise CureError(
                f"The life table's {column.name!r} has the value {listing([label])}. Give whole "
                "years, or bands such as '1-4' and '110+', and drop any rows of totals or notes."
            )
        first, last = float(band["first"]), float(band["last"] or "nan")
        bounds.append((0, first) if band["under"] else (first, last + 1))
    start, stop = np.array(bounds)[codes].T
    starts = np.unique(start)
    following = np.r_[starts[1:], np.inf][np.searchsorted(starts, start)]
    if (overlap := stop > following).any():
        raise CureError(
            f"The life table's {column.name!r} has bands that overlap others, such as "
            f"{listing(column.values[overlap], 2)}. Drop any totals, and give a moving average "
            "its middle year."
        )
    return start.astype(int), stop


def _check_ages(start: Array, stop: Array) -> None:
    """Refuse gaps. A band lasts until the next, unless it says otherwise or most are one year."""
    if start.max() > OLDEST:
        raise CureError(f"The life table has an age of {start.max()}. Give its ages in years.")
    starts, first = np.unique(start, return_index=True)
    steps, stops = np.diff(starts), stop[first[:-1]]
    if np.sum(steps == 1) > len(steps) / 2:
        stops = np.where(np.isnan(stops), starts[:-1] + 1, stops)
    if (skipped := stops < starts[1:]).any():
        raise CureError(
            f"The life table lacks age {listing(stops[skipped].astype(int))}. Add those rows."
        )


def _numbers(table: Table, name: str) -> Array:
    """Read a column of rates, with NaN for blanks. A dot or dash is one, in published tables."""
    series = table.column(name)
    column = Column.read(name, series.mask(series.isin([".", "..", "-", ":"])))
    values = np.full(len(table), np.nan)
    values[~column.missing] = read_nonnegative(column.take(~column.missing), "rates")
    return values


def _of_chances(chances: Array, name: str, age: Array) -> Array:
    """Return NaN for a chance of one, which closes a table and says nothing of the rate."""
    if (chances > 1).any() or np.nanmedian(chances) > 0.9:
        raise CureError(
            f"The life table's {name!r} has values such as {np.nanmax(chances):g}, but must be "
            "the chance of dying within a year. Divide values per 1,000 by 1,000, and subtract "
            "chances of surviving from one."
        )
    if (np.diff(np.unique(age)) > 1).any():
        cause = f"The life table has bands of age, and {name!r}"
        remedy = "Pass the annual death rate (mx) as hazard=."
        if (chances == 1).any():
            raise CureError(
                f"{cause} reaches one, so it is the chance of dying within a band, not within a "
                f"year. {remedy}"
            )
        cause += " is read as the chance of dying within one year, not within the band."
        warn(Finding(DataWarning, "life table", cause, remedy))
    return -np.log1p(-np.where(chances < 1, chances, np.nan))


def _hazards(values: Array, name: str) -> Array:
    if (values > _HIGHEST_HAZARD).any():
        raise CureError(
            f"The life table's {name!r} has values such as {np.nanmax(values):g}, but must be "
            "deaths per person-year. Divide rates per 1,000 by 1,000, and likewise for 100,000."
        )
    return values


def _is_stratum(column: Column, youngest: Array) -> bool:
    """Tell whether each level has a table from the youngest age, as those of lx or ex do not."""
    levels = set(column.values[~column.missing])
    return bool(levels) and levels == set(column.values[youngest & ~column.missing])


def _by_sex(given: Any, argument: str) -> dict[Any, str]:
    """Return the columns of rates by their level of sex; the level is None for a single one."""
    if isinstance(given, str):
        return {None: given}
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        given = {name: name for name in given}
    if not isinstance(given, Mapping) or not given:
        raise CureError(
            f"{argument} must name a column of the life table, or one for each sex, as in "
            f"{argument}={{'F': 'Female', 'M': 'Male'}}."
        )
    return {_levels.plain_level(level): name for level, name in given.items()}


def _carry_forward(grid: Array, ages: Array) -> None:
    """Fill in the gaps that published tables have: their highest ages, and their latest years."""
    for j, age in enumerate(ages[1:], 1):
        lacking = np.isnan(grid[:, j:]).all(axis=1) & (age > _OPEN_AGE or age == ages[-1])
        if age >= _SPARSE_AGE:
            lacking = ~(grid[:, j] > 0)
        grid[:, j][lacking] = grid[:, j - 1][lacking]
    for j in range(1, grid.shape[2]):
        lacking = np.isnan(grid[..., j:]).all(axis=(1, 2))
        grid[lacking, :, j] = grid[lacking, :, j - 1]


def _arranged(
    hazards: Array, age: Array, year: Array | None, strata: dict[str, list[Any]]
) -> Rates:
    """Lay out a table that has one hazard in each row, by single years."""
    levels = list(zip(*strata.values(), strict=True)) or [()] * len(age)
    stratum, keys = pd.factorize(pd.Index(levels, tupleize_cols=False))
    ages, at_age = np.unique(age, return_inverse=True)
    years, in_year = np.unique(0 * age if year is None else year, return_inverse=True)
    grid = np.full((len(keys), len(ages), len(years)), np.nan)

    def first(cells: Array) -> str:
        s, a, y = np.argwhere(cells)[0]
        place = "".join(f", {name} {x!r}" for name, x in zip(strata, keys[s], strict=True))
        return f"age {ages[a]}{'' if year is None else f' in {years[y]}'}{place}"

    rows = np.zeros(grid.shape, int)
    np.add.at(rows, (stratum, at_age, in_year), 1)
    if (rows > 1).any():
        raise CureError(
            f"The life table has several rows for {first(rows > 1)}. Keep one, or add the column "
            f"that tells them apart; each of its levels needs every age from {ages[0]}."
        )
    grid[stratum, at_age, in_year] = hazards
    _carry_forward(grid, ages)
    if np.isnan(grid).any():
        raise CureError(
            f"The life table has no rate for {first(np.isnan(grid))}. Fill it in, or cut the "
            "table to the ages and years that every stratum has."
        )
    each_age = np.searchsorted(ages, np.arange(ages[-1] + 1).clip(ages[0]), "right") - 1
    each_year = np.searchsorted(years, np.arange(years[0], years[-1] + 1), "right") - 1
    return Rates(
        hazards=np.ascontiguousarray(grid[:, each_age][..., each_year]),
        first_age=int(ages[0]),
        first_year=int(years[0]) if len(years) > 1 else None,
        names=list(strata),
        keys=[list(key) for key in keys],
    )


def read_rates(frame: Any, argument: str, given: Any) -> Rates:
    """Read the column or columns `given` as `argument`, which is "hazard" or "probability"."""
    if isinstance(frame, pd.DataFrame) and any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    table, names = Table(frame, "the life table"), _by_sex(given, argument)
    age_name, year_name = find_column(table, "age") or "age", find_column(table, "year")
    values = np.array([_numbers(table, name) for name in names.values()])
    # A row with neither an age nor a rate is a spreadsheet's padding.
    used = ~(Column.read(age_name, table.column(age_name)).missing & np.isnan(values).all(axis=0))
    if np.isnan(values).all():
        raise CureError(f"The life table has no values in {listing(names.values())}.")
    age, stop = _bands(_filled(table, age_name, used))
    _check_ages(age, stop)
    year = None if year_name is None else _bands(_filled(table, year_name, used))[0]
    strata = {
        name: _filled(table, name, used).values.tolist() * len(names)
        for name in table.names
        if name not in (age_name, year_name, *names.values())
        and _is_stratum(Column.read(name, table.column(name)).take(used), age == age.min())
    }
    if None not in names:
        strata["sex"] = [level for level in names for _ in age]
    values, name = values[:, used].ravel(), next(iter(names.values()))
    hazards = _hazards(values, name) if argument == "hazard" else _of_chances(values, name, age)
    year = None if year is None else np.tile(year, len(names))
    return _arranged(hazards, np.tile(age, len(names)), year, strata)
