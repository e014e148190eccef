"""One view of users' containers of data. Columns are read on demand, and never changed."""

import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing, nearest
from curemodels._typing import Array
from curemodels.frames._column import Column

#: Marks the name of an array that stood in for a column of the data.
ARRAY = " (array)"


def is_from(value: Any, library: str) -> bool:
    return type(value).__module__.split(".")[0] == library


def unmasked(values: Any) -> Any:
    """Turn a masked array's mask into NaN, which conversion to an array would lose."""
    return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else values


def to_series(values: Any, label: str) -> pd.Series:
    """Return any one-dimensional container as a Series."""
    if is_from(values, "polars") and hasattr(values, "to_list"):
        if type(values.dtype).__name__ == "Enum":
            return pd.Series(pd.Categorical(values.to_list(), values.dtype.categories.to_list()))
        if type(values.dtype).__name__ == "Categorical":
            return pd.Series(pd.Categorical(values.to_list()))
        plain = values.dtype.is_float() or (values.dtype.is_integer() and not values.null_count())
        values = values.to_numpy() if plain else pd.Series(values.to_list(), dtype=object)
    elif is_from(values, "pyarrow"):
        values = values.to_pandas()
    elif isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values, pd.DataFrame | np.ndarray) and values.shape[1:] == (1,):
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if isinstance(values, pd.Series):
        return values
    flat = getattr(values, "ndim", 1) == 1 and not isinstance(values, Mapping | set)
    if not flat or not pd.api.types.is_list_like(values):
        shape = f" of shape {values.shape}" if hasattr(values, "shape") else ""
        raise CureError(
            f"{label} must be a column name or hold one value for each subject; got a "
            f"{type(values).__name__}{shape}."
        )
    return pd.Series(values, copy=False)


@dataclass(frozen=True, eq=False)
class Origin:
    """Where some rows stood in the user's data. It has the one rule for matching values to them.

    Values go by label if both they and the data are in pandas, and otherwise by position.
    """

    size: int
    labelled: bool
    #: Whether the data's labels repeat. Then only their own index tells which row is which.
    repeats: bool
    #: None for all the rows, in order.
    positions: Array | None = None

    @classmethod
    def of(cls, table: "Table", positions: Array | None = None) -> "Origin":
        return cls(len(table), table.labelled, not table.index.is_unique, positions)

    def take(self, rows: Array) -> "Origin":
        positions = np.arange(self.size) if self.positions is None else self.positions
        return replace(self, positions=positions[rows])

    def aligned(self, values: Any, label: str, index: pd.Index) -> pd.Series:
        """Return a value for each row in `index`, from values for those or for all the data."""
        series = to_series(values, label)
        if self.labelled and isinstance(values, pd.Series | pd.DataFrame):
            return self._by_label(series, label, index)
        self._check_length(series, label, index)
        if self.positions is None or len(series) != self.size:
            return series
        if len(index) == self.size:
            raise CureError(
                f"subset= put the rows in another order, so it is unclear which {label} follows.",
                "Reorder the data instead, and refit.",
            )
        return series.iloc[self.positions]

    def _by_label(self, series: pd.Series, label: str, index: pd.Index) -> pd.Series:
        if series.index.equals(index):
            return series
        if not self.repeats and series.index.is_unique and index.isin(series.index).all():
            return series.reindex(index)
        whole = self.positions is not None and len(series) == self.size
        if whole and series.index[self.positions].equals(index):
            return series.iloc[self.positions]
        cause = f"The index of {label} does not match that of the data"
        remedy = "If the rows are in the same order, pass its .to_numpy()"
        if self.repeats:
            remedy += "; to look its values up by label, pass its .loc[df.index]."
            raise CureError(f"{cause}, whose labels repeat.", remedy)
        self._check_length(series, label, index)
        raise CureError(f"{cause}.", f"{remedy}.")

    def _check_length(self, series: pd.Series, label: str, index: pd.Index) -> None:
        if len(series) not in (self.size, len(index)):
            used = "" if self.positions is None else f", of which {len(index)} were used"
            raise CureError(
                f"{label} has length {len(series)}, but the rest of the data has {self.size} "
                f"rows{used}.",
                "Give one value for each row.",
            )


class Table:
    """A pandas or polars frame, an Arrow table, a structured array or a dict of arrays."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.argument = argument
        index = data.index if isinstance(data, pd.DataFrame) else None
        if isinstance(data, pd.Series):
            data = data.to_dict()
        elif is_from(data, "polars") and hasattr(data, "collect"):
            data = data.collect()
        if isinstance(data, Mapping):
            keys = list(data)
            sized = [len(v) for v in data.values() if pd.api.types.is_list_like(v)]
            size = max(sized, key=sized.count) if sized else 1
            series = (v for v in data.values() if isinstance(v, pd.Series) and len(v) == size)
            index = next((v.index for v in series), None)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            keys, size = list(data.dtype.names), len(data)
        elif hasattr(data, "columns"):
            keys = list(data.column_names if is_from(data, "pyarrow") else data.columns)
            size = len(data)
        else:
            raise CureError(
                f"{argument} must be a pandas or polars DataFrame, or a dict of arrays; got a "
                f"{type(data).__name__}."
            )
        self._data, self._keys = data, keys
        self.names = [str(name) for name in keys]
        self.labelled, self.in_pandas = index is not None, isinstance(data, pd.DataFrame)
        self.index = pd.RangeIndex(size) if index is None else index

    def __len__(self) -> int:
        return len(self.index)

    def column(self, name: str) -> pd.Series:
        if name not in self.names:
            raise self.unknown(name)
        if self.names.count(name) > 1:
            raise CureError(f"{self.argument} has several columns named {name!r}. Rename them.")
        values = self._data[self._keys[self.names.index(name)]]
        if not pd.api.types.is_list_like(values):
            values = [values] * len(self)
        return self.aligned(values, f"Column {name!r}")

    def aligned(self, values: Any, label: str) -> pd.Series:
        """Return `values` row for row with the table."""
        return Origin.of(self).aligned(values, label, self.index)

    def new_data_name(self, column: Column, role: str) -> str:
        """Name an argument's column in new data, so that no other column is taken for it."""
        if column.argument is None and column.name in self.names:
            return column.name
        return role + ARRAY * (role in self.names)

    def rows(self, subset: Any) -> Array:
        """Return the positions that a mask, a true/false column or index labels pick."""
        if subset is None:
            return np.arange(len(self))
        if isinstance(subset, str) and subset not in self.names and set(subset) & set("<>=!"):
            raise CureError(f"subset takes no expression. Pass subset=df.eval({subset!r}).")
        chosen = self.column(subset) if isinstance(subset, str) else to_series(subset, "subset")
        if pd.api.types.infer_dtype(chosen, skipna=True) == "boolean":
            mask = chosen if isinstance(subset, str) else self.aligned(subset, "subset")
            return np.flatnonzero(mask.astype("boolean").to_numpy(dtype=bool, na_value=False))
        if isinstance(subset, str) or (len(chosen) == len(self) > 2 and chosen.isin([0, 1]).all()):
            raise CureError(
                "subset must hold true/false values or index labels. For a 0/1 column, pass "
                "subset=df.column == 1."
            )
        index = self.index
        if isinstance(index, pd.MultiIndex):
            # As in .loc, a label that is no tuple picks all the rows under it in the first level.
            whole = all(isinstance(label, tuple) for label in chosen)
            index = index.to_flat_index() if whole else index.get_level_values(0)
        if (absent := ~chosen.isin(index)).any():
            raise CureError(
                f"subset has labels that are not in the data's index: {listing(chosen[absent])}. "
                "Pass index labels, or one true/false value for each row."
            )
        labels = pd.Index(chosen if index.is_unique else chosen.unique(), tupleize_cols=False)
        return index.get_indexer_for(labels)

    def unknown(self, name: str, where: str = "") -> CureError:
        """Explain a name that is not a column, looking for the usual accidents of a CSV file."""
        names = self.names
        message = f"{name!r}{where} is not a column of {self.argument}."
        match = nearest(name, names)
        joined = [(c, sep) for c in names for sep in ";\t|," if name in c and sep in c]
        if match is not None and match != name and match.strip() == name:
            hint = (
                f"The header has {match!r}, with spaces: use df.columns = df.columns.str.strip()."
            )
        elif any(column.endswith(name) and column[0] in "\ufeff\xef" for column in names):
            hint = "The header starts with a byte-order mark: read it with encoding='utf-8-sig'."
        elif alike := [c for c in names if unicodedata.normalize("NFKC", c) == name != c]:
            hint = (
                f"The header has {alike[0]!a}, in another Unicode form: use "
                "df.columns = df.columns.str.normalize('NFKC')."
            )
        elif joined and len(names) <= 2:
            hint = (
                f"The header is one column, {joined[0][0][:60]!r}: read the file with "
                f"sep={joined[0][1]!r}, and decimal=',' if it has decimal commas."
            )
        elif isinstance(self._data, pd.DataFrame) and self._header_below(name):
            hint = (
                "It stands in a row of the data: skip the lines above the header with skiprows=."
            )
        elif isinstance(self._data, pd.DataFrame) and name in self.index.names:
            hint = "It is in the index: use df.reset_index()."
        elif match is not None:
            quoted = f" In a formula, write Q({match!r})." if not match.isidentifier() else ""
            hint = f"Did you mean {match!r}?{quoted}"
        else:
            hint = f"The columns are {listing(names, 12)}."
        return CureError(f"{message} {hint}")

    def _header_below(self, name: str) -> bool:
        head = self._data.head(10)
        cells = [*head.to_numpy().ravel(), *head.index.to_frame().to_numpy().ravel()]
        parts = (part for cell in cells for part in str(cell).replace("\t", ";").split(";"))
        return any(part.strip() == name for part in parts)


def _is_its_own_name(table: Table, column: Column) -> bool:
    """Tell a Series' name from one that it inherited, as df.days / 365.25 inherits "days"."""
    if column.name not in table.names:
        # With arrays there is no frame that could tell.
        return table.argument != "exog"
    with suppress(CureError):
        source = Column.read(column.name, table.column(column.name))
        known = ~(source.missing | column.missing)
        return np.array_equal(source.values[known], column.values[known])
    return False


def argument_column(table: Table, role: str, value: Any) -> Column:
    """Read an argument that is a column's name or an array."""
    if isinstance(value, str):
        return replace(Column.read(value, table.column(value)), in_pandas=table.in_pandas)
    column, name = Column.read(role, table.aligned(value, role)), getattr(value, "name", None)
    if isinstance(name, str) and name and _is_its_own_name(table, replace(column, name=name)):
        column = replace(column, name=name)
        if name in table.names:
            return replace(column, in_pandas=table.in_pandas)
    return replace(column, argument=role, alias=name if isinstance(name, str) else None)
