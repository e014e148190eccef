"""Life tables, and how the columns of a model's data place each subject in one."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_number, listing
from curemodels._typing import Array
from curemodels.frames import _levels
from curemodels.frames._column import Column
from curemodels.frames._mortality import Mortality
from curemodels.frames._outcome import read_lengths, read_nonnegative
from curemodels.frames._rates import OLDEST, Rates, find_column, read_rates
from curemodels.frames._removed import REMOVED
from curemodels.frames._table import ARRAY, Table, argument_column
from curemodels.numerics import combinations

_DAYS_A_YEAR = 365.25
#: A year this long after the table's first is no year, but a count of days or the like.
_SPAN = 500
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d([ T][\d:.]+)?\s*")


class LifeTable:
    r"""The death rates of a general population, by age and perhaps calendar year, sex and so on.

    Each subject moves through the table as time passes. For one aged a in year y at time zero,
    the expected hazard at t years is ``smr * rate[floor(a + t), floor(y + t)]``. The last age and
    the last year are carried forward.

    Parameters
    ----------
    frame : DataFrame or dict
        With the column ``age`` and, optionally, ``year``, in any case. Both hold whole years, or
        bands such as ``"1-4"`` and ``"110+"``. Other columns that divide it into whole tables,
        such as ``sex``, are strata. Further measures, such as ``lx`` and ``ex``, are ignored.
    hazard : str, list or dict, optional
        The column of deaths per person-year, often called mx. For a table with a column for each
        sex, list them, or map the data's levels to them: ``{"F": "Female", "M": "Male"}``.
    probability : str, list or dict, optional
        In place of `hazard`, the chance q of dying within the year: the hazard is ``-log(1 - q)``.
        Where q is one, as at the end of many tables, the age before is carried forward.

    Notes
    -----
    The expected (background) hazard :math:`h^*` gives expected survival :math:`S^*`. A model of
    relative survival :math:`R` adds its excess hazard to :math:`h^*`, so that survival from all
    causes is

    .. math:: S(t) = S^*(t) R(t), \qquad S^*(t) = \exp\left( -\int_0^t h^*(u)\, du \right).

    References
    ----------
    - Dickman, P. W., Sloggett, A., Hills, M. and Hakulinen, T. (2004). Regression models for
      relative survival. *Statistics in Medicine*, 23, 51-64.
    - Ederer, F., Axtell, L. M. and Cutler, S. J. (1961). The relative survival rate: a statistical
      methodology. *National Cancer Institute Monograph*, 6, 101-121.
    - Estève, J., Benhamou, E., Croasdale, M. and Raymond, L. (1990). Relative survival and the
      estimation of net survival: elements for further discussion. *Statistics in Medicine*, 9,
      529-538.

    Examples
    --------
    >>> import curemodels
    >>> from curemodels import datasets
    >>> table = curemodels.LifeTable(datasets.make_life_table(), hazard="hazard")
    >>> table
    <LifeTable: ages 0 to 110; years 2000 to 2025; sex 'female', 'male'>
    """

    def __init__(self, frame: Any, *, hazard: Any = None, probability: Any = None) -> None:
        if (hazard is None) == (probability is None):
            raise CureError(
                "Name one column of the life table: hazard= for deaths per person-year (mx), or "
                "probability= for the chance of dying within the year (qx)."
            )
        given = ("hazard", hazard) if probability is None else ("probability", probability)
        self._rates = read_rates(frame, *given)

    def __repr__(self) -> str:
        return f"<LifeTable: {self._rates}>"

    def match(
        self, *, age: Any, year: Any = None, per_year: float = 1, smr: Any = 1, **strata: Any
    ) -> "MatchedLifeTable":
        """Say where each subject stood in the table at time zero.

        Each argument but `per_year` is the name of a column of the data, one value for everyone,
        or an array. New data give what was an array in a column of the argument's own name.

        Parameters
        ----------
        age : str, number or array-like
            In years, or as timedeltas; or dates of birth, if `year` is given. To an age in
            completed years, add a half.
        year : str, number, date or array-like, optional
            Dates, or years such as 2015.5 for the middle of 2015. A table with years needs it.
        per_year : float, default 1
            The number of units of time in a year: 12 for months, 365.25 for days. Timedeltas
            need none.
        smr : str, number or array-like, default 1
            A standardized mortality ratio, which multiplies the table's hazard.
        **strata : str or array-like
            The data's column for each stratum, as in ``sex="gender"``; by default, the one of the
            same name. Levels match whatever their case.

        Returns
        -------
        MatchedLifeTable
            Pass it to ``cmf.parametric_cure`` as ``background_hazard``.

        Examples
        --------
        >>> import curemodels
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> table = curemodels.LifeTable(datasets.make_life_table(), hazard="hazard")
        >>> res = cmf.parametric_cure(
        ...     "cure ~ arm", datasets.make_trial(rng=1), time="years", event="died",
        ...     background_hazard=table.match(age="age", year="randomized"),
        ... ).fit()
        >>> res.predict({"arm": ["control", "treated"]}).round(2).tolist()
        [0.28, 0.49]
        """
        rates = self._rates
        if year is None and rates.first_year is not None:
            raise CureError(
                "The life table changes with the calendar year. Pass year=, with each subject's "
                "date or year at time zero, or build it from one year's rows."
            )
        spelt = {_levels.cleaned(name): name for name in rates.names}
        if unknown := [name for name in strata if _levels.cleaned(name) not in spelt]:
            raise CureError(
                f"The life table has no stratum {unknown[0]!r}; it has "
                f"{listing(rates.names) or 'none'}. Leave that out or, if each sex has a column "
                "of rates, name them all: hazard=['Female', 'Male']."
            )
        given = {"age": age} | ({} if year is None else {"year": year}) | {"smr": smr}
        given |= {spelt[_levels.cleaned(name)]: value for name, value in strata.items()}
        return MatchedLifeTable(rates, given, check_number("per_year", per_year))


@dataclass(frozen=True, eq=False, repr=False)
class MatchedLifeTable:
    """What :meth:`LifeTable.match` returns: a table, and the columns that place subjects in it."""

    _rates: Rates
    #: For age, year, smr and the strata: a column's name, one value for everyone, or an array.
    _given: dict[str, Any]
    _per_year: float

    def __str__(self) -> str:
        named = {x: f" ({y})" for x, y in self._given.items() if isinstance(y, str) and x != y}
        year = [] if self._rates.first_year is None else ["year"]
        roles = ["age", *year, *self._rates.names]
        text = "the life table by " + ", ".join(x + named.get(x, "") for x in roles)
        smr = self._given["smr"]
        if pd.api.types.is_list_like(smr):
            smr = "smr"
        return text if smr == 1 else f"{text}, times {smr}"

    def __repr__(self) -> str:
        return f"<MatchedLifeTable: {self}>"

    def predict_survival(self, data: Any, times: Any) -> pd.DataFrame:
        """Return the survival of people like these in the general population.

        It is ``exp(-H(t))``, where H integrates the table's hazard as age and year advance. Its
        mean over the subjects is Ederer's first estimate of expected survival.

        Parameters
        ----------
        data : DataFrame or dict
        times : array-like
            In the unit that ``per_year`` gave, or timedeltas.

        Returns
        -------
        pandas.DataFrame
            One row for each time, and one column for each row of `data`; NaN if it is incomplete.

        Examples
        --------
        >>> import curemodels
        >>> table = curemodels.LifeTable({"age": [0, 70], "mx": [0.01, 0.05]}, hazard="mx")
        >>> table.match(age="age").predict_survival({"age": [50, 65]}, [5, 10]).round(3)
                  0      1
        time
        5.0   0.951  0.951
        10.0  0.905  0.741
        """
        table = Table(data)
        moments, in_days = read_lengths(times, "times")
        match, columns = self._read(table)
        complete = np.ones(len(table), bool)
        for column in columns.values():
            complete &= ~column.missing
        subjects = match._place({n: x.take(complete) for n, x in columns.items()}, complete.sum())
        hazard = match._in_unit(in_days)._mortality.cumulative_hazard(subjects, moments[:, None])
        survival = np.full((len(moments), len(table)), np.nan)
        survival[:, complete] = np.exp(-hazard)
        return pd.DataFrame(survival, pd.Index(moments, name="time"), table.index)

    @property
    def _mortality(self) -> Mortality:
        return Mortality(self._rates.hazards, self._per_year)

    def _read(self, table: Table) -> tuple["MatchedLifeTable", dict[str, Column]]:
        """Return the match with a name in place of each array, and the columns by their names."""
        # A stratum with one level, such as a country, need not be in the data.
        needed = [x for x in self._rates.names if len(self._rates.levels(x)) > 1]
        own = {name: find_column(table, name) for name in self._rates.names}
        given = {x: name or x for x, name in own.items() if name or x in needed} | self._given
        columns = {}
        for role, value in given.items():
            if pd.api.types.is_list_like(value):
                column = argument_column(table, role, value)
                given[role] = name = table.new_data_name(column, role)
                columns[name] = column
            elif isinstance(value, str):
                _check_column(table, role, value)
                columns[value] = argument_column(table, role, value)
        return replace(self, _given=given), columns

    def _in_unit(self, in_days: bool) -> "MatchedLifeTable":
        if not in_days or 365 <= self._per_year <= 366:
            return self
        if self._per_year != 1:
            raise CureError(
                f"per_year={self._per_year:g} does not suit timedeltas, which are read as days. "
                "Leave per_year out, or give the times as numbers."
            )
        return replace(self, _per_year=_DAYS_A_YEAR)

    def _place(self, columns: dict[str, Column], n: int) -> Array:
        """Return `n` subjects as `Mortality` takes them, from their complete columns."""
        rates, by_role = self._rates, {}
        for role, value in self._given.items():
            by_role[role] = (
                columns[value] if isinstance(value, str) else _for_everyone(role, value, n)
            )
        year = _years(by_role["year"]) if "year" in by_role else None
        age = _ages(by_role["age"], year)
        _check_range(by_role["age"], age, "age", rates.first_age, OLDEST)
        if year is None or rates.first_year is None:
            year = np.zeros(n)
        else:
            _check_range(by_role["year"], year, "year", rates.first_year, rates.first_year + _SPAN)
            year = year - rates.first_year
        smr = read_nonnegative(_not_boolean(by_role["smr"], "a ratio"), "ratios")
        return np.column_stack([_strata(rates, by_role, n), age, year, smr])


@dataclass(frozen=True, eq=False)
class Matching:
    """A fit's life table, with the columns that place its own subjects."""

    match: MatchedLifeTable
    variables: dict[str, pd.Series]
    n: int

    @classmethod
    def of(
        cls, match: MatchedLifeTable, columns: dict[str, Column], time: Array, in_days: bool
    ) -> "Matching":
        variables = {name: column.series() for name, column in columns.items()}
        matching = cls(match._in_unit(in_days), variables, len(time))
        oldest = np.max(matching.subjects[:, 1] + time / matching.mortality.per_year)
        if oldest > OLDEST:
            raise CureError(
                f"By the end of follow-up, someone would be {oldest:,.0f} years old.",
                "Tell match() the unit of time: per_year=12 for months, or 365.25 for days.",
            )
        return matching

    @property
    def mortality(self) -> Mortality:
        return self.match._mortality

    @cached_property
    def subjects(self) -> Array:
        return self.match._place({n: Column.read(n, x) for n, x in self.variables.items()}, self.n)

    def without_rows(self) -> "Matching":
        return Matching(self.match, dict.fromkeys(self.variables, REMOVED), REMOVED)

    def take(self, rows: Array) -> "Matching":
        variables = {n: x.iloc[rows].reset_index(drop=True) for n, x in self.variables.items()}
        return Matching(self.match, variables, len(np.arange(self.n)[rows]))


def _check_column(table: Table, role: str, name: str) -> None:
    if name in table.names:
        return
    if name.endswith(ARRAY):
        raise CureError(
            f"match() was given {role} as an array, which says nothing of new data.",
            "Make it a column, give match() its name, and refit.",
        )
    if table.argument == "exog":
        raise CureError(
            f"The life table needs each subject's {role}, and exog has no column {name!r}.",
            f"Give match() the values themselves, as in {role}=df[{name!r}].",
        )
    raise table.unknown(name, f", the life table's {role},")


def _for_everyone(role: str, value: Any, n: int) -> Column:
    column = Column.read(role, pd.Series([value]))
    if column.missing.any():
        raise CureError(f"match() needs a column's name or a value for {role}; got {value!r}.")
    return column.take(np.zeros(n, np.intp))


def _not_boolean(column: Column, what: str) -> Column:
    if column.is_boolean:
        raise CureError(f"Column {column.name!r} holds true/false values, but must be {what}.")
    return column


def _dates(column: Column) -> Array | None:
    """Return a column's dates, if it has any. Text counts only as in 2015-06-30."""
    if column.values.dtype.kind == "M":
        return column.values
    if not column.is_factor or not len(column.values):
        return None
    levels = column.values.categories.astype(str)
    if not all(map(_ISO_DATE.fullmatch, levels)):
        return None
    dates = pd.to_datetime(levels.str.strip(), format="ISO8601", errors="coerce")
    return None if dates.hasnans else dates.to_numpy()[column.values.codes]


def _years(column: Column) -> Array:
    """Return calendar years with their fractions."""
    if (dates := _dates(column)) is None:
        remedy = " If they are dates, read them with pd.to_datetime and the right format=."
        return _not_boolean(column, "dates or years").numbers(remedy).astype(float)
    whole = dates.astype("M8[Y]")
    start, stop = whole.astype("M8[D]"), (whole + np.timedelta64(1, "Y")).astype("M8[D]")
    return 1970 + whole.astype(int) + (dates - start) / (stop - start)


def _ages(column: Column, year: Array | None) -> Array:
    if column.values.dtype.kind == "m":
        return column.values / np.timedelta64(1, "D") / _DAYS_A_YEAR
    if _dates(column) is None:
        return _not_boolean(column, "ages").numbers().astype(float)
    if year is None:
        raise CureError(
            f"Column {column.name!r}, given as age, holds dates. If they are dates of birth, pass "
            "year= too, with the dates at time zero."
        )
    return year - _years(column)


def _check_range(column: Column, values: Array, role: str, first: int, last: int) -> None:
    if (values < first).any():
        raise CureError(
            f"The life table lacks the {role} {values.min():g}, which {column.name!r} gives: it "
            f"starts at {first}. Correct the column, extend the table, or leave those rows out."
        )
    if (values > last).any():
        raise CureError(
            f"Column {column.name!r} gives the {role} {values.max():g}. Give it in years, "
            "whatever the unit of time, or as dates."
        )


def _key(level: Any) -> Any:
    """Return a level without regard to its case, or to whether a number is held as text."""
    try:
        return float(level)
    except (TypeError, ValueError):
        return _levels.cleaned(level)


def _strata(rates: Rates, by_role: dict[str, Column], n: int) -> Array:
    names = [name for name in rates.names if name in by_role]
    factors = [pd.Categorical(by_role[name].values) for name in names]
    for name, factor in zip(names, factors, strict=True):
        known = set(map(_key, rates.levels(name)))
        if lacking := [level for level in factor.categories if _key(level) not in known]:
            raise CureError(
                f"The life table lacks the {name} {listing(lacking)}, which "
                f"{by_role[name].name!r} gives: it has {listing(rates.levels(name), 10)}. Recode "
                "the column or the table, so that they agree."
            )
    places = [rates.names.index(name) for name in names]
    strata = {tuple(_key(key[j]) for j in places): code for code, key in enumerate(rates.keys)}
    codes, first = combinations((factor.codes for factor in factors), n)
    found = [tuple(_key(factor[row]) for factor in factors) for row in first]
    if lacking := [key for key in found if key not in strata]:
        raise CureError(
            f"The life table lacks {listing(lacking)} among its combinations of {listing(names)}. "
            "Add them, or leave those rows out."
        )
    return np.array([strata[key] for key in found], np.intp)[codes]
