"""Design matrices that can be built again on new data."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import categorical_to_int, guess_categorical

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.formula._column import Column
from curemodels.formula._syntax import Formula, Names, patsy_errors
from curemodels.formula._table import Table, unmasked
from curemodels.numerics._basis import blocks, constant_columns

Variables = dict[str, pd.Series]

_MOST_COLUMNS = 5000
_MOST_CELLS = 5 * 10**8
_MOST_REPEATS = 10**7
#: Incomplete rows are gone before patsy sees them, so it is to look for none.
_NO_MISSING = patsy.NAAction("raise", [])


class Design(ABC):
    """A matrix, its labels, and the variables that it was built from."""

    matrix: Array
    names: list[str]
    variables: Variables
    #: The columns of each term.
    terms: dict[str, list[int]]
    #: The columns kept after selection, by their place in the full design.
    kept: list[int] | None = None

    @abstractmethod
    def _encode(self, variables: Variables, n: int) -> Array: ...

    def encode(self, variables: Variables, n: int) -> Array:
        """Build the matrix for `n` rows of complete, checked variables."""
        matrix = self._encode(variables, n) if n else np.zeros((0, len(self.names)))
        return matrix if self.kept is None or not n else matrix[:, self.kept]

    def table(self, data: Any) -> Table:
        return Table(data, "newdata")

    def restricted(self, columns: list[int]) -> "Design":
        """Return the design with only some of its columns."""
        other = copy.copy(self)
        other.kept = columns if self.kept is None else [self.kept[j] for j in columns]
        other.matrix = self.matrix[:, columns]
        other.names = [self.names[j] for j in columns]
        terms = {t: [columns.index(j) for j in js if j in columns] for t, js in self.terms.items()}
        other.terms = {term: places for term, places in terms.items() if places}
        return other

    def slopes(self, matrix: Array | None = None) -> Array:
        """Return the columns other than the intercept, of this matrix or one like it."""
        matrix = self.matrix if matrix is None else matrix
        intercept = self.terms.get("Intercept", [])
        if intercept in ([], [0]):
            return matrix[:, len(intercept) :]
        return np.delete(matrix, intercept, axis=1)

    @property
    def slope_names(self) -> list[str]:
        return [n for j, n in enumerate(self.names) if j not in self.terms.get("Intercept", [])]

    def factor_of(self, variable: str) -> tuple[str, list[Any]] | None:
        """Return a variable's name as a factor and its levels, reference first, if it is one."""
        return None

    def pieces(self, variable: str, values: Array) -> list[Array]:
        """Return each (n, k) function of a variable that enters the design, at other `values`."""
        return [values[:, None]]

    def _refuse_constants(self, constants: Iterable[int]) -> None:
        if names := [self.names[j] for j in constants]:
            raise CureError(
                f"{listing(names)} is constant in the rows used, so its effect cannot be "
                "estimated. Remove the term, or merge levels whose combination never occurs."
            )


class ArrayDesign(Design):
    """A matrix that the user built. Its first constant column, if any, is the intercept."""

    def __init__(self, matrix: Array, names: list[str]) -> None:
        self.matrix, self.names = matrix, names
        self.variables = {n: pd.Series(matrix[:, j], copy=False) for j, n in enumerate(names)}
        self.terms = {name: [j] for j, name in enumerate(names)}
        constants = list(constant_columns(matrix)) if len(matrix) > 1 else []
        if constants and matrix[0, constants[0]]:
            self.terms["Intercept"] = self.terms.pop(names[constants.pop(0)])
        self._refuse_constants(constants)

    def _encode(self, variables: Variables, n: int) -> Array:
        return np.column_stack([np.zeros((n, 0)), *(variables[name] for name in self.variables)])

    def table(self, data: Any) -> Table:
        one_row = isinstance(data, pd.Series) and set(self.variables) <= set(data.index)
        if one_row or hasattr(data, "columns") or isinstance(data, dict):
            return super().table(data)
        matrix = np.atleast_2d(unmasked(data))
        if matrix.shape[1:] != (len(self.variables),):
            raise CureError(
                f"newdata has shape {matrix.shape}, but needs one column for each of "
                f"{listing(self.variables, 10)}."
            )
        return super().table(dict(zip(self.variables, matrix.T, strict=True)))


class FormulaDesign(Design):
    """A matrix from patsy. `namespace` holds the functions and constants that the formula uses."""

    def __init__(
        self, formula: Formula, variables: Variables, namespace: dict[str, Any], counts: Array
    ) -> None:
        self.formula, self.variables, self.namespace = formula, variables, namespace
        self.counts = counts
        scope = patsy.EvalEnvironment([namespace])
        with patsy_errors(formula.text):
            stateful = self._inspect(scope)
            learned = _repeated(variables, counts) if stateful else variables
            self._info = patsy.design_matrix_builders(
                [formula.terms], lambda: iter([learned]), scope, _NO_MISSING
            )[0]
        self.names = list(self._info.column_names)
        spans = self._info.term_name_slices
        self.terms = {term: list(range(span.start, span.stop)) for term, span in spans.items()}
        self.matrix = self._build(variables, len(counts))
        intercept = self.terms.get("Intercept", [])
        self._refuse_constants(j for j in constant_columns(self.matrix) if j not in intercept)
        for j, name in enumerate(self.names):
            # A plain numeric variable stands in the matrix already: keep no second copy.
            if name in variables and variables[name].dtype == float:
                variables[name] = pd.Series(self.matrix[:, j], copy=False)

    def _inspect(self, scope: patsy.EvalEnvironment) -> bool:
        """Check each factor, and the design's size, before patsy allocates anything for them.

        Return whether any factor learns from the data, as ``center()`` does.
        """
        widths, stateful, n = {}, False, len(self.counts)
        for factor in self.formula.factors:
            state: dict[str, Any] = {}
            for stage in range(factor.memorize_passes_needed(state, scope)):
                factor.memorize_chunk(state, stage, self.variables)
                factor.memorize_finish(state, stage)
                stateful = True
            widths[factor] = _width(factor.name(), factor.eval(state, self.variables), n)
        sizes = {t.name(): math.prod(widths[f] for f in t.factors) for t in self.formula.terms}
        total, widest = sum(sizes.values()), max(sizes, key=lambda term: sizes[term])
        if total > _MOST_COLUMNS or total * n > _MOST_CELLS:
            raise CureError(
                f"The design is too large: about {total:,} columns on {n:,} rows, where the limit "
                f"is {_MOST_COLUMNS:,} columns and {_MOST_CELLS:,} cells. The widest term is "
                f"{widest!r}, with {sizes[widest]:,} levels. Remove it or merge its levels; an "
                "identifier belongs in groups=."
            )
        return stateful

    def _build(self, variables: Variables, n: int) -> Array:
        if not self.formula.factors:
            return np.ones((n, 1))
        # patsy fills one column at a time, which is slow unless the rows fit in the cache. Only
        # plain variables are sure to give the same values in pieces.
        matrix = np.empty((n, len(self._info.column_names)))
        plain = all(names.bare for names in self.formula.factors.values())
        with patsy_errors(self.formula.text):
            for rows in blocks(n, size=2**15 if plain else n):
                part = {name: x.iloc[rows] for name, x in variables.items()}
                matrix[rows] = patsy.build_design_matrices([self._info], part, _NO_MISSING)[0]
        if not (finite := np.isfinite(matrix)).all():
            j = int(np.argmin(finite.all(axis=0)))
            raise CureError(
                f"The term {self._info.column_names[j]!r} is not finite "
                f"({listing(matrix[~finite[:, j], j])}) in {np.sum(~finite[:, j])} row(s). Change "
                "the transformation, or leave those rows out."
            )
        return matrix

    def _evaluate(self, factor: Any, variables: Variables) -> Array:
        """Return a factor's values (n, k), with any levels as their numbers."""
        info = self._info.factor_infos[factor]
        with patsy_errors(self.formula.text):
            value = factor.eval(info.state, variables)
            if info.type == "categorical":
                value = categorical_to_int(value, info.categories, _NO_MISSING, factor)
        return np.asarray(value, dtype=float).reshape(len(value), -1)

    def _using(self, variable: str) -> dict[Any, Names]:
        return {f: names for f, names in self.formula.factors.items() if variable in names.values}

    def _is_rowwise(self, factor: Any, names: list[str]) -> bool:
        """Tell whether the rows at each end of each variable keep their values when alone."""
        whole = self._evaluate(factor, self.variables)
        size = min(100, len(whole) // 3 + 1)
        for name in names:
            order = self.variables[name].argsort().to_numpy()
            for rows in (order[:size], order[-size:]):
                few = {n: self.variables[n].iloc[rows].reset_index(drop=True) for n in names}
                try:
                    alone = self._evaluate(factor, few)
                except CureError:
                    return False
                if alone.shape != whole[rows].shape or not np.allclose(alone, whole[rows], 1e-8):
                    return False
        return True

    @cached_property
    def _not_rowwise(self) -> list[str]:
        return [
            factor.name()
            for factor, names in self.formula.factors.items()
            if not (names.bare or names.wrapped)
            and not self._is_rowwise(factor, [n for n in names.values if n in self.variables])
        ]

    def _check_rowwise(self) -> None:
        if self._not_rowwise:
            raise CureError(
                f"The term {self._not_rowwise[0]!r} depends on all the rows at once, so it would "
                "mean something else on other data. Use center() or standardize(), or compute "
                "the column beforehand."
            )

    def _encode(self, variables: Variables, n: int) -> Array:
        self._check_rowwise()
        return self._build(variables, n)

    def factor_of(self, variable: str) -> tuple[str, list[Any]] | None:
        for factor, names in self._using(variable).items():
            info = self._info.factor_infos[factor]
            if info.type == "categorical" and variable in (names.bare, names.wrapped):
                levels = list(info.categories)
                subterms = (s for term in self._info.term_codings.values() for s in term)
                for coding in (s.contrast_matrices.get(factor) for s in subterms):
                    if coding is not None and (unused := ~coding.matrix.any(axis=1)).any():
                        levels.insert(
                            0, levels.pop(levels.index(info.categories[unused.argmax()]))
                        )
                return factor.name(), levels
        values = self.variables[variable]
        if values.dtype in ("category", bool):
            return variable, list(pd.Categorical(values).categories)
        return None

    def pieces(self, variable: str, values: Array) -> list[Array]:
        self._check_rowwise()
        changed = {**self.variables, variable: pd.Series(values)}
        return [self._evaluate(factor, changed) for factor in self._using(variable)]


def _unboxed(value: Any) -> Any:
    """Return the data inside what ``C()`` gives."""
    return value.data if hasattr(value, "contrast") else value


def _width(name: str, value: Any, n: int) -> int:
    """Return the number of columns, or levels, of an evaluated factor."""
    data = _unboxed(value)
    if np.shape(data)[:1] != (n,):
        raise CureError(f"The term {name!r} does not give one value for each of the {n} rows.")
    if getattr(getattr(data, "dtype", None), "kind", "") in ("m", "M") and data is value:
        Column.read(name, pd.Series(data)).numbers()
    if not guess_categorical(value):
        return math.prod(np.shape(value)[1:])
    codes, levels = pd.factorize(pd.Series(data))
    if (codes < 0).any():
        raise CureError(
            f"The term {name!r} gives no level to {np.sum(codes < 0)} row(s). Extend it to cover "
            "them, or leave those rows out."
        )
    if len(levels) < 2:
        raise CureError(
            f"{name!r} is constant ({listing(levels)}) in the rows used, so its effect cannot be "
            "estimated. Remove it from the formula."
        )
    return len(levels)


def _repeated(variables: Variables, counts: Array) -> Variables:
    """Repeat rows by their frequency weights, for ``center()`` and its like to learn from."""
    if (counts == 1).all():
        return variables
    scaled = counts * min(1, max(_MOST_REPEATS, len(counts)) / counts.sum())
    rows = np.arange(len(counts)).repeat(np.maximum(np.rint(scaled), 1).astype(int))
    return {name: x.iloc[rows].reset_index(drop=True) for name, x in variables.items()}
