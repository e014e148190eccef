"""What a model is: its sample, its designs and its options. Models and their results share one."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.formula._design import ArrayDesign, Design, FormulaDesign
from curemodels.formula._expression import Variables
from curemodels.frames import REMOVED, Column, Mortality, Sample, Table
from curemodels.numerics import Link


@dataclass(frozen=True)
class Rows:
    """Subjects to predict for. The arrays hold the `complete` ones only."""

    index: pd.Index
    complete: Array
    matrices: dict[str, Array]
    strata: Array | None = None
    offset: Array | None = None

    def filled(self, values: Array) -> Array:
        """Spread values for the complete rows (on the first axis) over all, with NaN between."""
        full = np.full((len(self.index), *values.shape[1:]), np.nan)
        full[self.complete] = values
        return full


@dataclass(frozen=True, kw_only=True, eq=False)
class Specification:
    """A family adds its own options as fields, which are then saved and pickled."""

    data: Sample
    #: By role. Roles that share their terms share one design.
    designs: dict[str, Design]
    link: Link
    #: If set, cure means being event-free at this time.
    horizon: float | None = None

    #: Whether the curves are smooth, rather than steps.
    smooth: ClassVar[bool] = False

    @property
    def cure(self) -> Design:
        return self.designs["cure"]

    @property
    def life_table(self) -> Mortality | None:
        """It takes subjects as the role "expected" of `rows` gives them."""
        return self.data.matching.mortality if self.data.matching else None

    @property
    def nobs(self) -> int | float:
        total = self.data.size
        return int(total) if total.is_integer() else total

    @property
    def counted(self) -> Array:
        """Flags the events that count as not cured."""
        data = self.data
        return data.event if self.horizon is None else data.event & (data.time <= self.horizon)

    @property
    def survival_label(self) -> str:
        """What the curves show."""
        if self.data.background_hazard is not None:
            return "Relative survival"
        return "Survival" if self.data.competing is None else "Chance of no event"

    def default_times(self) -> Array:
        """Return up to 200 times that span the follow-up, or end at the horizon."""
        if self.data.remains:
            return self.data.remains.default_times
        time = self.data.time
        end = time.max() if self.horizon is None else self.horizon
        steps = np.unique(np.r_[0, time[self.counted], end])
        return np.linspace(0, end, 200) if self.smooth or len(steps) > 200 else steps

    @property
    def latency_kind(self) -> str:
        """The model of the uncured: "cox", "aft" or the name of a distribution."""
        return "cox"

    @property
    def curve_roles(self) -> list[str]:
        """The designs that a survival curve depends on."""
        return [role for role in ("cure", "latency", "ancillary") if role in self.designs]

    @classmethod
    def unchecked(cls, **values: Any) -> Any:
        """Build one without ``__post_init__``, whose checks need the rows and were made before."""
        specification = object.__new__(cls)
        vars(specification).update(values)
        return specification

    def without_rows(self, **changes: Any) -> "Specification":
        self._check_arrays(self.curve_roles, None)
        self._check_life_table()
        bare = {design: design.without_rows() for design in self.designs.values()}
        changes["designs"] = {role: bare[design] for role, design in self.designs.items()}
        changes["data"] = self.data.without_rows(self.default_times())
        return self.unchecked(**{x.name: getattr(self, x.name) for x in fields(self)} | changes)

    def formula(self, role: str) -> str | None:
        design = self.designs[role]
        return f"{role} ~ {design.formula.text}" if isinstance(design, FormulaDesign) else None

    def variables(self, roles: Iterable[str]) -> Variables:
        roles, matching = list(roles), self.data.matching
        found = dict(matching.variables) if matching and "expected" in roles else {}
        for role in roles:
            if role != "expected":
                found |= self.designs[role].variables
        return dict.fromkeys(found, REMOVED) if self.data.remains else found

    def _check_arrays(self, roles: list[str], newdata: Any) -> None:
        """Make sure that one table of new data can fill designs that were given as arrays."""
        first = self.designs[roles[0]] if roles else None
        if not isinstance(first, ArrayDesign):
            return
        variables = {n: x for role in roles for n, x in self.designs[role].variables.items()}
        if clash := [n for n, x in first.variables.items() if not x.equals(variables[n])]:
            raise CureError(
                f"exog and exog_latency have different columns named {listing(clash)}, so new "
                "data cannot tell them apart. Rename them, and refit."
            )
        if len(variables) > len(first.variables) and isinstance(newdata, np.ndarray | list):
            raise CureError(
                "newdata must fill both exog and exog_latency. Pass a frame or a dict with the "
                f"columns {listing(variables, 12)}."
            )

    def _check_life_table(self) -> None:
        """Make sure that a name means one thing to the life table and to the arrays."""
        if not isinstance(self.cure, ArrayDesign) or self.data.remains:
            return
        terms = self.variables(self.curve_roles)
        for name, x in self.variables(["expected"]).items():
            if name in terms and not np.array_equal(x, terms[name]):
                raise CureError(
                    f"The model's column {name!r} is not the life table's {name}, so new data "
                    "cannot tell them apart. Rename the column, and refit."
                )

    def offset(self, table: Table) -> Column | None:
        """Return the column of new data that has the offset, if the model has one."""
        name = self.data.labels.get("offset")
        if name is not None and name not in table.names:
            raise CureError(
                f"The model has an offset, which {table.argument} lacks.",
                f"Pass a frame or a dict with a column {name!r}; zeros leave the offset out.",
            )
        return None if name is None else Column.read(name, table.column(name))

    def rows(
        self, newdata: Any, roles: list[str], strata: bool = False, offset: Column | None = None
    ) -> Rows:
        """Build the designs of `roles` on `newdata`, or give the fitted ones for None.

        The role "expected" places the subjects in the life table. An `offset` overrides theirs.
        """
        fitted = self.data.strata if strata else None
        matching = self.data.matching if "expected" in roles else None
        roles = [role for role in roles if role != "expected"]
        if newdata is None:
            matrices = {role: self.designs[role].matrix for role in roles}
            if matching:
                matrices["expected"] = matching.subjects
            everyone = np.ones(len(self.data.time), bool)
            return Rows(
                self.data.index,
                everyone,
                matrices,
                fitted.codes if fitted else None,
                self.data.offset,
            )
        if fitted and not fitted.names:
            raise CureError("To predict for new data, give the strata as column names.")

        table = self.designs[(roles or ["cure"])[0]].table(newdata)
        variables = self.variables(roles)
        self._check_arrays(roles, newdata)
        names = dict.fromkeys([*variables, *(fitted.names if fitted else [])])
        columns = {name: Column.read(name, table.column(name)) for name in names}
        if offset is None and "cure" in roles:
            offset = self.offset(table)
        if matching:
            self._check_life_table()
            columns |= matching.match._read(table)[1]
        complete = np.ones(len(table), bool) if offset is None else ~offset.missing
        for column in columns.values():
            complete &= ~column.missing
        rows = np.flatnonzero(complete)
        columns = {name: column.take(rows) for name, column in columns.items()}
        built = {
            design: design.encode(design.read(columns) if rows.size else {}, len(rows))
            for design in dict.fromkeys(self.designs[role] for role in roles)
        }
        matrices = {role: built[self.designs[role]] for role in roles}
        if matching:
            matrices["expected"] = matching.match._place(columns, len(rows))
        return Rows(
            table.index,
            complete,
            matrices,
            fitted.of([columns[name] for name in fitted.names]) if fitted else None,
            None if offset is None else offset.take(rows).numbers().astype(float),
        )
