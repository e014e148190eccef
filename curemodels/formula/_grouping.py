"""Read clusters and strata."""

from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.formula._column import Column
from curemodels.formula._dataset import Strata
from curemodels.numerics._risksets import combinations


def _codes(column: Column) -> Array:
    """Return codes that follow the sorted order of a column's values."""
    if column.is_factor:
        return column.values.codes.astype(np.intp)
    return pd.factorize(column.values, sort=True)[0]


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
