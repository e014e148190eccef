"""One factor of a formula, such as ``age``, ``C(site)`` or ``I(dose > 0.3)``, and its values.

A design holds each variable in one of a few plain dtypes. An expression sees it in a *form*, which
as a rule restores what the user's frame held. `_forms` chooses them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import C, CategoricalSniffer, categorical_to_int, guess_categorical
from patsy.contrasts import code_contrast_matrix

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.formula._syntax import Names, patsy_errors
from curemodels.frames import Column, parsed

Variables = dict[str, pd.Series]

MOST_COLUMNS = 5000
_MOST_REPEATS = 10**7
#: Incomplete rows are gone before patsy sees them, so it is to look for none.
NO_MISSING = patsy.NAAction("raise", [])


def as_printed(values: Any) -> Array:
    """Return single-precision numbers as the decimals that they print as: 0.3, not 0.30000001."""
    codes, distinct = pd.factorize(np.asarray(values, dtype=np.float32))
    return distinct.astype(str).astype(float)[codes]


def in_form(values: pd.Series, form: str | None, labels: Any = None) -> pd.Series:
    """Return a copy of a variable in a form. Saved files hold the names of the forms."""
    match form:
        case "labels":
            return pd.Series(labels.take(values.cat.codes.to_numpy()), dtype=labels.dtype)
        case "text":
            return values.astype(object)
        case "numbers":
            return pd.Series(parsed(values.cat.categories)[values.cat.codes.to_numpy()])
        case "dates":
            return values.dt.date
        case "local time":
            return values.dt.tz_localize(None)
        # Marginal effects move a variable by less than single precision can hold.
        case "single" | "decimal" if ((single := values.astype(np.float32)) == values).all():
            return single if form == "single" else pd.Series(as_printed(single))
    return values.copy()


@dataclass(frozen=True)
class Reading:
    """How one expression sees its variables. With no forms it sees them as they are held."""

    forms: dict[str, str] = field(default_factory=dict)
    #: The dtype that integers are given, if not their own.
    integers: str | None = None


@dataclass(frozen=True)
class Source:
    """The fitted rows, and all else that expressions are evaluated on."""

    variables: Variables
    #: For variables in the form "labels", the user's own value for each level.
    labels: Mapping[str, pd.Index]
    #: The functions and constants that the formula uses.
    namespace: dict[str, Any]
    counts: Array


class Expression:
    """A factor that has learned from the fitted rows: its levels, or the knots of its spline."""

    def __init__(
        self, code: str, names: Names, reading: Reading, source: Source, learned: Any = None
    ) -> None:
        """Learn from the `source` or, if its rows are gone, take what was `learned` from them."""
        self.name, self.names, self.reading = code, names, reading
        self.variables = [name for name in dict.fromkeys(names.values) if name in source.variables]
        self._factor, self._labels = patsy.EvalFactor(code), source.labels
        self._state: dict[str, Any] = {}
        #: None for numbers.
        self.levels: tuple[Any, ...] | None = None
        self.contrast = None
        #: The values on the fitted rows, until the design has taken them.
        self.fitted: Any = None
        with patsy_errors(code):
            scope = patsy.EvalEnvironment([source.namespace])
            stages = self._factor.memorize_passes_needed(self._state, scope)
            if learned is not None:
                self._recall(**learned)
                return
            for stage in range(stages):
                repeated = _repeated(self._seen(source.variables), source.counts)
                self._factor.memorize_chunk(self._state, stage, repeated)
                self._factor.memorize_finish(self._state, stage)
            value = self._raw(source.variables, len(source.counts))
            self.is_factor = guess_categorical(value)
            self.fitted = self._learn(value) if self.is_factor else self._numbers(value)
            self._width = np.size(self.fitted[:1])

    def learned(self) -> dict[str, Any]:
        """Return all that evaluating needs of the fitted rows, such as a mean or some knots."""
        transforms = self._state["transforms"]
        if any(not type(x).__module__.startswith("patsy.") for x in transforms.values()):
            raise CureError(
                f"The term {self.name!r} has your own stateful transform, which may hold rows.",
                "Compute it as a column, and refit.",
            )
        return {
            "transforms": {name: vars(x) for name, x in transforms.items()},
            "levels": self.levels,
            "contrast": self.contrast() if isinstance(self.contrast, type) else self.contrast,
            "width": self._width,
        }

    def _recall(self, transforms: dict[str, Any], levels: Any, contrast: Any, width: int) -> None:
        for name, values in transforms.items():
            vars(self._state["transforms"][name]).update(values)
        self.levels, self.contrast, self._width = levels, contrast, width
        self.is_factor = levels is not None
        # One row is enough to lay a design out.
        first = np.zeros(1, int)
        self.fitted = self._coded(first, levels[:1]) if self.is_factor else np.zeros((1, width))

    def _seen(self, variables: Variables) -> Variables:
        if self.names.bare and not self.reading.forms:
            return {self.names.bare: variables[self.names.bare]}
        seen = {}
        for name in self.variables:
            values = in_form(variables[name], self.reading.forms.get(name), self._labels.get(name))
            if self.reading.integers and values.dtype.kind in "iu":
                values = values.astype(self.reading.integers)
            seen[name] = values
        return seen

    def _raw(self, variables: Variables, n: int) -> Any:
        value = self._factor.eval(self._state, self._seen(variables))
        data = _unboxed(value)
        if np.shape(data)[:1] != (n,):
            raise CureError(
                f"The term {self.name!r} does not give one value for each of the {n} rows. Write "
                "it as a function of columns, row by row."
            )
        if getattr(getattr(data, "dtype", None), "kind", "") in ("m", "M") and data is value:
            if self.names.bare:
                Column.read(self.names.bare, data).numbers()
            raise CureError(
                f"The term {self.name!r} gives dates or durations. Make it a number: subtract a "
                "date if need be, and divide by pd.Timedelta(days=1)."
            )
        return value

    def _numbers(self, value: Any) -> Array:
        values = np.asarray(value)
        if values.dtype.kind == "c":
            raise CureError(f"The term {self.name!r} gives complex numbers. Take their real part.")
        if not self.names.bare:
            refuse_infinite(values.reshape(len(values), -1), [self.name] * values[0].size)
        return values

    def _distinct(self, value: Any) -> tuple[Array, Any]:
        """Return a code for each row and a value for each code, as patsy's row loop is slow."""
        data = _unboxed(value)
        codes, distinct = pd.factorize(pd.Series(data))
        if (codes < 0).any():
            raise CureError(
                f"The term {self.name!r} gives no level to {np.sum(codes < 0)} row(s). Extend it "
                "to cover them, or leave those rows out."
            )
        rows = np.empty(len(distinct), dtype=int)
        rows[codes] = np.arange(len(codes))
        return codes, data.take(rows) if hasattr(data, "take") else [data[row] for row in rows]

    def _learn(self, value: Any) -> pd.Categorical:
        codes, distinct = self._distinct(value)
        if len(distinct) < 2:
            raise CureError(
                f"{self.name!r} is constant ({listing(distinct)}) in the rows used, so its effect "
                "cannot be estimated. Remove it from the formula."
            )
        if len(distinct) > MOST_COLUMNS:
            # The design will refuse it, so the levels are only counted.
            return pd.Categorical.from_codes(codes, range(len(distinct)))
        if "labels" in self.reading.forms.values() and getattr(distinct, "dtype", 0) == "category":
            distinct = pd.Categorical(distinct).remove_unused_categories()
        sniffer = CategoricalSniffer(NO_MISSING)
        boxed = _unboxed(value) is not value
        sniffer.sniff(C(distinct, value.contrast, value.levels) if boxed else distinct)
        self.levels, self.contrast = sniffer.levels_contrast()
        if self.contrast is not None:
            code_contrast_matrix(False, self.levels, self.contrast)
        return self._coded(codes, distinct)

    def _coded(self, codes: Array, distinct: Any) -> pd.Categorical:
        places = categorical_to_int(list(distinct), self.levels, NO_MISSING)
        levels = pd.Index(self.levels, dtype=object, tupleize_cols=False)
        return pd.Categorical.from_codes(places[codes], levels)

    def evaluate(self, variables: Variables, n: int) -> Any:
        """Return the values on `n` rows: an array, or a Categorical with the fitted levels."""
        with patsy_errors(self.name):
            value = self._raw(variables, n)
            return self._coded(*self._distinct(value)) if self.is_factor else self._numbers(value)

    def as_matrix(self, variables: Variables, n: int) -> Array:
        """Return the values (n, k), with any levels as their numbers."""
        values = self.evaluate(variables, n)
        return np.asarray(values.codes if self.is_factor else values, dtype=float).reshape(n, -1)

    def is_rowwise(self, variables: Variables, n: int) -> bool:
        """Tell whether the rows at each end of each variable keep their values when alone."""
        if self.names.bare or self.names.wrapped:
            return True
        whole, size = self.as_matrix(variables, n), min(100, n // 3 + 1)
        for name in self.variables:
            order = variables[name].argsort().to_numpy()
            for rows in (order[:size], order[-size:]):
                few = {x: variables[x].iloc[rows].reset_index(drop=True) for x in self.variables}
                try:
                    alone = self.as_matrix(few, size)
                except CureError:
                    return False
                if alone.shape != whole[rows].shape or not np.allclose(alone, whole[rows], 1e-8):
                    return False
        return True


def refuse_infinite(matrix: Array, names: list[str]) -> None:
    if not (finite := np.isfinite(matrix)).all():
        j = int(np.argmin(finite.all(axis=0)))
        raise CureError(
            f"The term {names[j]!r} is not finite ({listing(matrix[~finite[:, j], j])}) in "
            f"{np.sum(~finite[:, j])} row(s). Change the transformation, or leave those rows out."
        )


def _unboxed(value: Any) -> Any:
    """Return the data inside what ``C()`` gives."""
    return value.data if hasattr(value, "contrast") and hasattr(value, "levels") else value


def _repeated(variables: Variables, counts: Array) -> Variables:
    """Repeat rows by their frequency weights, for ``center()`` and its like to learn from."""
    if (counts == 1).all():
        return variables
    scaled = counts * min(1, max(_MOST_REPEATS, len(counts)) / counts.sum())
    rows = np.arange(len(counts)).repeat(np.maximum(np.rint(scaled), 1).astype(int))
    return {name: x.iloc[rows].reset_index(drop=True) for name, x in variables.items()}
