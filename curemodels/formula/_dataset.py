"""The checked data of a model, and new data for its predictions."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.formula._column import Column
from curemodels.formula._design import ArrayDesign, Design
from curemodels.formula._expression import Variables
from curemodels.formula._outcome import read_instants


def _rounded(key: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a stratum's values without regard to their precision or unit of time."""

    def one(value: Any) -> Any:
        if isinstance(value, datetime.datetime):
            return pd.Timestamp(value).value
        if isinstance(value, datetime.timedelta):
            return pd.Timedelta(value).value
        return float(np.float32(value)) if isinstance(value, float) else value

    return tuple(map(one, key))


@dataclass(frozen=True)
class Strata:
    """Each subject's stratum and, if it came from columns, each stratum's values in them."""

    codes: Array
    names: list[str]
    keys: list[list[Any]]

    def of(self, columns: list[Column]) -> Array:
        """Return the strata of new subjects."""
        known = {tuple(key): code for code, key in enumerate(self.keys)}
        rows = list(zip(*(column.values.tolist() for column in columns), strict=True))
        if new := set(rows) - known.keys():
            alike = {_rounded(key): code for key, code in known.items()}
            if len(alike) == len(known):
                known |= {row: alike[_rounded(row)] for row in new if _rounded(row) in alike}
        if unseen := [row for row in rows if row not in known]:
            raise CureError(
                f"The strata {listing(self.names)} have values that the model was not fitted on: "
                f"{listing(unseen)}. Leave those rows out."
            )
        return np.array([known[row] for row in rows], dtype=np.intp)


@dataclass(frozen=True)
class Rows:
    """Subjects to predict for. The arrays hold the `complete` ones only."""

    index: pd.Index
    complete: Array
    matrices: dict[str, Array]
    strata: Array | None = None

    def filled(self, values: Array) -> Array:
        """Spread values for the complete rows (on the first axis) over all, with NaN between."""
        full = np.full((len(self.index), *values.shape[1:]), np.nan)
        full[self.complete] = values
        return full


@dataclass(frozen=True)
class Dataset:
    """Complete rows, in the caller's order. Roles that share their terms share one design."""

    time: Array
    event: Array
    #: The paper's weights, and the frequency weights; ones if none were given.
    omega: Array
    counts: Array
    groups: Array | None
    strata: Strata | None
    designs: dict[str, Design]
    index: pd.Index
    #: What the user called time, event and the other arguments that were given.
    labels: dict[str, str]
    in_days: bool
    n_dropped: int
    #: For each column, how many of the dropped rows lacked it.
    dropped: dict[str, int]
    n_zero_weight: int
    #: Inverse probabilities of sampling or treatment, scaled to a mean of one over the subjects.
    sample_weights: Array | None = None
    #: Flags those whose follow-up ended in a way that rules the event out.
    competing: Array | None = None
    entry: Array | None = None
    background_hazard: Array | None = None

    @property
    def case_weights(self) -> Array:
        """The weight of each row in a likelihood. They sum to the number of subjects."""
        return self.counts if self.sample_weights is None else self.counts * self.sample_weights

    @property
    def censored(self) -> Array:
        return ~self.event if self.competing is None else ~(self.event | self.competing)

    def instant(self, value: Any, name: str) -> float:
        return float(self.instants([value], name)[0])

    def instants(self, values: Any, name: str = "times") -> Array:
        values = values if pd.api.types.is_list_like(values) else [values]
        return read_instants(values, name, self.time, self.in_days)

    def restricted(self, columns: list[int]) -> "Dataset":
        """Return the data with only some columns in the cure design."""
        cure = self.designs["cure"].restricted(columns)
        return replace(self, designs={**self.designs, "cure": cure})

    def _check_arrays(self, roles: list[str], variables: Variables, newdata: Any) -> None:
        """Make sure that one table of new data can fill designs that were given as arrays."""
        first = self.designs[roles[0]]
        if not isinstance(first, ArrayDesign):
            return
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

    def rows(self, newdata: Any, roles: list[str], strata: bool = False) -> Rows:
        """Build the designs of `roles` on `newdata`, or give the fitted ones for None."""
        fitted = self.strata if strata else None
        if newdata is None:
            matrices = {role: self.designs[role].matrix for role in roles}
            everyone = np.ones(len(self.time), bool)
            return Rows(self.index, everyone, matrices, fitted.codes if fitted else None)
        if fitted and not fitted.names:
            raise CureError("To predict for new data, give the strata as column names.")

        table = self.designs[roles[0]].table(newdata)
        variables = {n: x for role in roles for n, x in self.designs[role].variables.items()}
        self._check_arrays(roles, variables, newdata)
        names = dict.fromkeys([*variables, *(fitted.names if fitted else [])])
        columns = {name: Column.read(name, table.column(name)) for name in names}
        complete = np.ones(len(table), bool)
        for column in columns.values():
            complete &= ~column.missing
        rows = np.flatnonzero(complete)
        columns = {name: column.take(rows) for name, column in columns.items()}
        built = {
            design: design.encode(design.read(columns) if rows.size else {}, len(rows))
            for design in dict.fromkeys(self.designs[role] for role in roles)
        }
        return Rows(
            table.index,
            complete,
            {role: built[self.designs[role]] for role in roles},
            fitted.of([columns[name] for name in fitted.names]) if fitted else None,
        )
