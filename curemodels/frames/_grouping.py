"""Clusters and strata."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.frames._column import Column
from curemodels.numerics import combinations


def _codes(column: Column) -> Array:
    """Return codes that follow the sorted order of a column's values."""
    if column.is_factor:
        return column.values.codes.astype(np.intp)
    return pd.factorize(column.values, sort=True)[0]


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


def read_groups(column: Column) -> Array:
    groups = _codes(column)
    if not groups.any():
        raise CureError(
            f"{column.name!r} puts everyone in one group, which leaves nothing to compare. Remove "
            "groups=, or give the clusters."
        )
    return groups


def read_strata(columns: list[Column], names: list[str], counts: Array) -> Strata:
    """Combine columns into strata. Only with their `names` can new data be given strata."""
    for column in columns:
        column.warn_of_twins()
    codes, first = combinations(map(_codes, columns), len(counts))
    if len(first) > counts.sum() / 2:
        raise CureError(
            f"The strata ({columns[0].name!r}) number {len(first)}, so most subjects have nobody "
            "to be compared with. Use coarser strata; clusters go in groups=."
        )
    keys: list[list[Any]] = []
    if names:
        values = (column.values[first].tolist() for column in columns)
        keys = [list(key) for key in zip(*values, strict=True)]
    return Strata(codes, names, keys)
