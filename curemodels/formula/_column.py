"""Reduce the many dtypes of a column to a few, and read it as numbers or as a covariate."""

import datetime
import decimal
import numbers
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing, warn
from curemodels._typing import Array

#: Text that a person would read as a number: 61,5 or 1 200 or $3.50 or 12% or (40).
_NUMBER_LIKE = re.compile(r"[-+\u2212('$€£\s]*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-%)$€£\s]*")


#: Larger integers become floats, as their powers would overflow silently.
_MOST_INTEGER = 2**15


def _plain(value: Any) -> Any:
    """Return a level as text, a number or a truth value: things that a saved file can hold."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return float(value) if isinstance(value, decimal.Decimal | numbers.Real) else str(value)


@dataclass(frozen=True)
class Column:
    """A NumPy array (of bool, int, float, datetime or timedelta) or a Categorical, with a mask.

    `declared` tells a factor that the user made from one that is merely text.
    """

    name: str
    values: Any
    missing: Array
    declared: bool = False
    single_precision: bool = False

    @classmethod
    def read(cls, name: str, series: pd.Series) -> "Column":
        if isinstance(series.dtype, pd.SparseDtype):
            series = series.sparse.to_dense()
        if str(series.dtype).startswith("dictionary"):
            series = pd.Series(series.array.__arrow_array__().to_pandas())
        missing, kind = series.isna().to_numpy(), series.dtype.kind
        if isinstance(series.dtype, pd.CategoricalDtype):
            codes, levels = series.cat.codes.to_numpy(), list(series.cat.categories)
            column = cls._factor(name, codes, levels, True)
            return (
                replace(column, values=column.values.as_ordered())
                if series.cat.ordered
                else column
            )
        if kind in "biuf":
            dtype = {"b": bool, "f": float}.get(kind, np.int64)
            filled = series.to_numpy(dtype, na_value=dtype(0)) if missing.any() else series
            single = kind == "f" and series.dtype.itemsize <= 4
            return cls(name, np.asarray(filled, dtype=dtype), missing, False, single)
        if kind == "c":
            raise CureError(f"Column {name!r} holds complex numbers. Take their real part.")
        if kind == "m":
            return cls(name, pd.TimedeltaIndex(series).to_numpy(), missing)
        if kind == "M":
            return cls(name, pd.DatetimeIndex(series).tz_localize(None).to_numpy(), missing)
        try:
            codes, found = pd.factorize(series)
        except (TypeError, NotImplementedError):
            raise CureError(
                f"Column {name!r} holds containers, such as {listing(series.head(1))}. Each cell "
                "must hold one number or label."
            ) from None
        levels = list(found)
        for timed, convert in (
            (datetime.timedelta | np.timedelta64, pd.to_timedelta),
            (datetime.date | np.datetime64, lambda dates: pd.to_datetime(dates, utc=True)),
        ):
            if levels and all(isinstance(level, timed) for level in levels):
                return cls.read(name, convert(series))
        return cls._factor(name, codes, levels, False)

    @classmethod
    def _factor(cls, name: str, codes: Array, levels: list[Any], declared: bool) -> "Column":
        levels = [_plain(level) for level in levels]
        kept = [x for x in dict.fromkeys(levels) if not isinstance(x, str) or x.strip()]
        if not declared:
            kept.sort(key=lambda level: (isinstance(level, str), level))
        places = {level: place for place, level in enumerate(kept)}
        codes = np.array([*(places.get(level, -1) for level in levels), -1])[codes]
        factor = pd.Categorical.from_codes(codes, pd.Index(kept, dtype=object))
        return cls(name, factor, codes < 0, declared)

    @property
    def is_factor(self) -> bool:
        return isinstance(self.values, pd.Categorical)

    def take(self, rows: Array) -> "Column":
        """Return a copy of some rows, without the levels that they do not have."""
        values = self.values[rows]
        values = values.remove_unused_categories() if self.is_factor else values
        return replace(self, values=values, missing=self.missing[rows])

    def _parsed_levels(self) -> Array:
        levels = [x.strip() if isinstance(x, str) else x for x in self.values.categories]
        parsed = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
        return parsed.to_numpy(dtype=float if parsed.isna().any() else None)

    def _unreadable(self, remedy: str = "") -> CureError:
        bad = list(self.values.categories[np.isnan(self._parsed_levels())])
        if any(re.fullmatch(r"\s*-?[\d.]*,\d+\s*", text) for text in bad):
            advice = "read the file with decimal=',' (or thousands=',')"
        else:
            advice = "correct them, or mark them as missing with read_csv's na_values="
        return CureError(
            f"Column {self.name!r} has text that is not a number: {listing(bad)}. To use it as "
            f"numbers, {advice}.{remedy}"
        )

    def numbers(self, remedy: str = "") -> Array:
        """Return finite numbers, parsing text. The column must have no missing values."""
        values = self.values
        if self.is_factor:
            if np.isnan(parsed := self._parsed_levels()).any():
                raise self._unreadable(remedy)
            values = parsed[values.codes]
        if values.dtype.kind in "mM":
            raise CureError(
                f"Column {self.name!r} holds dates or durations, such as {values[0]}. Convert "
                "them to numbers, for example with (df.end - df.start).dt.days."
            )
        if (infinite := values[~np.isfinite(values)]).size:
            raise CureError(
                f"Column {self.name!r} has infinite values ({listing(infinite)}). "
                "Correct them, or set them to NaN to have those rows dropped."
            )
        return values

    def covariate(self, as_factor: bool) -> pd.Series:
        """Return what formulas should see. `as_factor` means that they wrap it in ``C()``."""
        if not self.is_factor:
            values = self.values if self.values.dtype.kind in "mM" else self.numbers()
            if values.dtype.kind == "i" and not as_factor and np.abs(values).max() > _MOST_INTEGER:
                values = values.astype(float)
            return pd.Series(values, copy=False)
        levels = self.values.categories
        text = [isinstance(level, str) for level in levels]
        if not self.declared and not (as_factor and any(text)):
            readable = ~np.isnan(self._parsed_levels())
            if readable.all():
                return pd.Series(self.numbers())
            like = readable | np.array([bool(_NUMBER_LIKE.fullmatch(str(x))) for x in levels])
            if like.mean() > 0.5 or like[self.values.codes].mean() > 0.5:
                name = self.name if self.name.isidentifier() else f"Q({self.name!r})"
                raise self._unreadable(f" To use it as a factor, write C({name}).")
        self.warn_of_twins()
        return pd.Series(self.values)

    def warn_of_twins(self) -> None:
        """Warn of levels that differ only in case or spaces."""
        seen: dict[str, Any] = {}
        for level in self.values.categories if self.is_factor else ():
            key = unicodedata.normalize("NFKC", str(level)).casefold()
            twin = seen.setdefault("".join(key.split()), level)
            if twin != level:
                warn(
                    f"Column {self.name!r} has levels that differ only in case or spaces, such as "
                    f"{twin!r} and {level!r}, and they are kept apart. If they are the same, "
                    "clean the column with .str.strip().str.lower()."
                )
                return

    def like(self, fitted: pd.Series) -> pd.Series:
        """Read new values of a covariate in the way that the `fitted` ones were."""
        if fitted.dtype.kind in "mM" and not self.is_factor:
            return pd.Series(self.values)
        if isinstance(fitted.dtype, pd.CategoricalDtype):
            known, new = list(fitted.cat.categories), pd.Categorical(self.values)
        elif fitted.dtype == bool:
            known, new = [False, True], pd.Categorical(self.values)
        else:
            values = self.numbers()
            return pd.Series(values.astype(np.result_type(values, fitted.dtype)))
        places = {level: place for place, level in enumerate(known)}
        if unseen := [level for level in new.categories if level not in places]:
            raise CureError(
                f"Column {self.name!r} has levels that the model was not fitted on: "
                f"{listing(unseen)}. Recode them as one of {listing(known, 10)}, or leave those "
                "rows out."
            )
        codes = np.array([places[level] for level in new.categories], dtype=int)[new.codes]
        if fitted.dtype == bool:
            return pd.Series(codes == 1)
        return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype))
