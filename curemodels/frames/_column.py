"""Reduce the many dtypes of a column to a few, and keep what is needed to restore the user's."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.frames import _levels

#: Text that a person would read as a number: 61,5 or 1 200 or $3.50 or 12% or (40).
_NUMBER_LIKE = re.compile(r"[-+\u2212('$€£\s]*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-%)$€£\s]*")
#: A timedelta as a CSV file has it: 12 days, or 12 days 06:00:00, or 06:00:00.
_DURATION = re.compile(r"-?\d+ days?(,? \+?[\d:.]+)?|\d+:\d\d:[\d.]+")


@dataclass(frozen=True)
class Column:
    """A NumPy array (of bool, int, float, datetime or timedelta) or a Categorical, with a mask."""

    name: str
    values: Any
    missing: Array
    #: The user's own value for each level; a CategoricalIndex if the user made the factor.
    labels: Any = None
    single_precision: bool = False
    #: The moments with their time zone, if they had one. `values` have none.
    zoned: Any = None
    #: Whether the user holds it in pandas, which decides the code that messages suggest.
    in_pandas: bool = True
    #: The argument that held it, if it is no column of the data.
    argument: str | None = None

    #: The name of the Series that was given, which need not be fit to print.
    alias: str | None = None

    @classmethod
    def read(cls, name: str, series: pd.Series) -> "Column":
        if isinstance(series.dtype, pd.SparseDtype):
            series = series.sparse.to_dense()
        if str(series.dtype).startswith("dictionary"):
            series = pd.Series(series.array.__arrow_array__().to_pandas())
        if isinstance(dtype := series.dtype, pd.CategoricalDtype):
            labels = pd.CategoricalIndex(dtype.categories, dtype=dtype)
            return cls._factor(name, series.cat.codes.to_numpy(), labels)
        if dtype.kind == "f":
            # A nullable column can hold NaN beside its own missing values.
            own = isinstance(dtype, np.dtype)
            values = np.asarray(series if own else series.to_numpy(float, na_value=np.nan), float)
            return cls(name, values, np.isnan(values), single_precision=dtype.itemsize <= 4)
        if dtype.kind in "biu":
            missing = series.isna().to_numpy()
            kind: Any = {"b": bool, "i": np.int64, "u": np.uint64}[dtype.kind]
            values = np.asarray(
                series.to_numpy(kind, na_value=kind(0)) if missing.any() else series, dtype=kind
            )
            if dtype.kind == "u" and values.max(initial=0) < 2**63:
                values = values.astype(np.int64)
            return cls(name, values, missing)
        if dtype.kind == "c":
            raise CureError(f"Column {name!r} holds complex numbers. Take their real part.")
        if dtype.kind == "m":
            return cls(name, pd.TimedeltaIndex(series).to_numpy(), series.isna().to_numpy())
        if dtype.kind == "M":
            moments = pd.DatetimeIndex(series)
            zoned = None if moments.tz is None else moments
            return cls(name, moments.tz_localize(None).to_numpy(), moments.isna(), zoned=zoned)
        return cls._objects(name, series)

    @classmethod
    def _objects(cls, name: str, series: pd.Series) -> "Column":
        try:
            codes, labels = pd.factorize(series)
        except (TypeError, NotImplementedError):
            raise CureError(
                f"Column {name!r} holds containers, such as {listing(series.head(1))}. Each cell "
                "must hold one number or label."
            ) from None
        if len(labels) and all(isinstance(x, datetime.timedelta | np.timedelta64) for x in labels):
            return cls.read(name, pd.to_timedelta(series))
        if len(labels) and all(isinstance(x, datetime.date | np.datetime64) for x in labels):
            column = cls.read(name, pd.to_datetime(series, utc=True))
            zone = getattr(labels[0], "tzinfo", None)
            return replace(column, zoned=None if zone is None else column.zoned.tz_convert(zone))
        if not isinstance(labels.dtype, pd.PeriodDtype | pd.IntervalDtype):
            labels = labels.astype(object)
        return cls._factor(name, codes, labels)

    @classmethod
    def _factor(cls, name: str, codes: Array, labels: pd.Index) -> "Column":
        declared = isinstance(labels, pd.CategoricalIndex)
        levels = [_levels.plain_level(label) for label in labels]
        found = {level: place for place, level in enumerate(levels)}
        kept = [x for x in found if not isinstance(x, str) or x.strip()]
        if not declared:
            kept.sort(key=lambda level: (isinstance(level, str), level))
        places = {level: place for place, level in enumerate(kept)}
        codes = np.array([*(places.get(level, -1) for level in levels), -1])[codes]
        ordered = declared and labels.ordered
        factor = pd.Categorical.from_codes(codes, pd.Index(kept, dtype=object), ordered)
        return cls(name, factor, codes < 0, labels.take([found[level] for level in kept]))

    @property
    def is_factor(self) -> bool:
        return isinstance(self.values, pd.Categorical)

    @property
    def is_boolean(self) -> bool:
        """Whether it holds truth values, even as objects or as the levels of a factor."""
        if self.is_factor:
            return self.values.categories.inferred_type == "boolean"
        return self.values.dtype.kind == "b"

    @property
    def declared(self) -> bool:
        """Whether it is a factor that the user made, and not merely text."""
        return isinstance(self.labels, pd.CategoricalIndex)

    @property
    def code(self) -> str:
        """How the user would write it as a pandas Series."""
        if self.argument:
            return f"pd.Series({self.argument})"
        if not self.in_pandas:
            return f"pd.Series(df[{self.name!r}])"
        dotted = self.name.isidentifier() and not hasattr(pd.DataFrame, self.name)
        return f"df.{self.name}" if dotted else f"df[{self.name!r}]"

    def take(self, rows: Array | slice) -> "Column":
        """Return some rows, without the levels that they do not have."""
        values, labels = self.values[rows], self.labels
        if self.is_factor:
            used = np.bincount(values.codes.astype(int) + 1, minlength=len(labels) + 1)[1:] > 0
            if not used.all():
                values, labels = values.set_categories(values.categories[used]), labels[used]
        zoned = None if self.zoned is None else self.zoned[rows]
        return replace(self, values=values, missing=self.missing[rows], labels=labels, zoned=zoned)

    def series(self) -> pd.Series:
        """Return the values as a variable of a design."""
        if self.zoned is not None:
            return pd.Series(self.zoned)
        as_they_are = self.is_factor or self.values.dtype.kind in "mM"
        return pd.Series(self.values if as_they_are else self.numbers(), copy=False)

    def _unreadable(self, remedy: str = "") -> CureError:
        levels = self.values.categories
        bad = list(levels[np.isnan(_levels.parsed(levels))])
        if any(_DURATION.fullmatch(str(text).strip()) for text in bad):
            advice = f"read these durations with pd.to_timedelta({self.code})"
        elif any(re.fullmatch(r"\s*-?[\d.]*(,\d+)+(\.\d+)?\s*", str(text)) for text in bad):
            advice = (
                "read the file with decimal=',' if that is a decimal comma, or with thousands=','"
            )
        elif any(re.fullmatch(r"\s*(\u2212[\d.]+|[\d.]+-|\([\d.]+\))\s*", str(x)) for x in bad):
            advice = "write negative ones with a plain '-' in front"
        elif len(bad) > 5:
            advice = "remove any units and separators, and convert it with pd.to_numeric"
        else:
            advice = "correct them, or mark them as missing with read_csv's na_values="
        return CureError(
            f"Column {self.name!r} has text that is not a number: {listing(bad)}. To use it as "
            f"numbers, {advice}.{remedy}"
        )

    def spells_numbers(self) -> bool:
        """Tell whether it is text, or objects, that can all be read as numbers."""
        if not self.is_factor or self.declared:
            return False
        return not np.isnan(_levels.parsed(self.values.categories)).any()

    def refuse_spoilt_numbers(self) -> None:
        """Refuse text that is mostly numbers, but not all."""
        if not self.is_factor or self.declared or self.spells_numbers():
            return
        levels = self.values.categories
        like = np.array([bool(_NUMBER_LIKE.fullmatch(str(x))) for x in levels])
        like |= ~np.isnan(_levels.parsed(levels))
        if like.mean() > 0.5 or like[self.values.codes].mean() > 0.5:
            name = self.name if self.name.isidentifier() else f"Q({self.name!r})"
            raise self._unreadable(f" To use it as a factor, write C({name}).") from None

    def numbers(self, remedy: str = "") -> Array:
        """Return finite numbers, parsing text. The column must have no missing values."""
        values = self.values
        if self.is_factor:
            if np.isnan(parsed := _levels.parsed(values.categories)).any():
                raise self._unreadable(remedy)
            values = parsed[values.codes]
        if values.dtype.kind in "mM":
            start = "" if values.dtype.kind == "m" else f" - {self.code}.min()"
            raise CureError(
                f"Column {self.name!r} holds dates or durations, such as {values[0]}. Convert "
                f"them to numbers, for example with ({self.code}{start}) / pd.Timedelta(days=1)."
            )
        if not (finite := np.isfinite(values)).all():
            raise CureError(
                f"Column {self.name!r} has infinite values ({listing(values[~finite])}). "
                "Correct them, or set them to NaN to have those rows dropped."
            )
        return values

    def warn_of_twins(self) -> None:
        if self.is_factor:
            _levels.warn_of_twins(self.name, self.code, self.labels)

    def like(self, fitted: pd.Series) -> pd.Series:
        """Read new values of a covariate in the way that the `fitted` ones were."""
        if fitted.dtype.kind in "mM":
            return self._timed_like(fitted)
        if isinstance(fitted.dtype, pd.CategoricalDtype):
            codes = self._codes_among(list(fitted.cat.categories))
            return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype))
        if fitted.dtype == bool:
            return pd.Series(self._codes_among([False, True]) == 1)
        values = self.numbers()
        return pd.Series(values.astype(np.result_type(values, fitted.dtype)))

    def _timed_like(self, fitted: pd.Series) -> pd.Series:
        if self.values.dtype.kind != fitted.dtype.kind:
            convert = "pd.to_datetime" if fitted.dtype.kind == "M" else "pd.to_timedelta"
            raise CureError(
                f"Column {self.name!r} was fitted as {fitted.dtype}, but now has values such as "
                f"{listing(self.values[:1])}. Convert them with {convert}."
            )
        if (zone := getattr(fitted.dtype, "tz", None)) is None:
            return pd.Series(self.values)
        if self.zoned is None:
            return pd.Series(self.values).dt.tz_localize(zone)
        return pd.Series(self.zoned.tz_convert(zone))

    def _codes_among(self, known: list[Any]) -> Array:
        new, places = pd.Categorical(self.values), {x: place for place, x in enumerate(known)}
        if not self.is_factor and len(set(spelt := _levels.parsed(known).tolist())) == len(known):
            # A file that is read again may give numbers where the fit had their digits.
            places = {number: place for place, number in enumerate(spelt)} | places
        if unseen := [level for level in new.categories if level not in places]:
            alike = [x for x in known if _levels.cleaned(x) == _levels.cleaned(unseen[0])]
            hint = f" The fit spells {unseen[0]!a} as {alike[0]!a}." if alike else ""
            raise CureError(
                f"Column {self.name!r} has levels that the model was not fitted on: "
                f"{listing(unseen)}. Recode them as one of {listing(known, 10)}, or leave those "
                f"rows out.{hint}"
            )
        return np.array([places[level] for level in new.categories], dtype=int)[new.codes]
