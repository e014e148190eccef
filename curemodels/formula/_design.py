"""Design matrices that can be built again on new data."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import C

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.formula._expression import (
    MOST_COLUMNS,
    NO_MISSING,
    Expression,
    Source,
    Variables,
    as_printed,
    refuse_infinite,
)
from curemodels.formula._forms import read_expressions
from curemodels.formula._syntax import Formula, patsy_errors
from curemodels.frames import REMOVED, Column, Table, plain_level, unmasked
from curemodels.numerics import Basis, blocks, constant_columns

_MOST_CELLS = 5 * 10**8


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
        if not n:
            return np.zeros((0, len(self.names)))
        matrix = self._encode(variables, n)
        return matrix if self.kept is None else matrix[:, self.kept]

    def table(self, data: Any) -> Table:
        return Table(data, "newdata")

    def read(self, columns: Mapping[str, Column]) -> Variables:
        """Read the complete columns of new data in the way that the fitted ones were."""
        return {name: columns[name].like(x) for name, x in self.variables.items()}

    def restricted(self, columns: list[int]) -> "Design":
        """Return the design with only some of its columns."""
        other = copy.copy(self)
        other.kept = columns if self.kept is None else [self.kept[j] for j in columns]
        other.matrix = self.matrix[:, columns]
        vars(other).pop("has_contrasts", None)
        other.names = [self.names[j] for j in columns]
        terms = {t: [columns.index(j) for j in js if j in columns] for t, js in self.terms.items()}
        other.terms = {term: places for term, places in terms.items() if places}
        return other

    @cached_property
    def has_contrasts(self) -> bool:
        """Whether the slopes leave room for an intercept; a full set of dummies does not."""
        if "Intercept" in self.terms or not self.names:
            return True
        columns = Basis(self.matrix, np.ones(len(self.matrix))).columns
        return not np.allclose(columns.mean(axis=1) @ columns, 1)

    @cached_property
    def not_rowwise(self) -> list[str]:
        """The terms that would mean something else on other rows."""
        return []

    def without_rows(self) -> "Design":
        """Return a design that only encodes new data. Its variables keep their dtypes alone."""
        other = copy.copy(self)
        other.has_contrasts, other.not_rowwise = self.has_contrasts, self.not_rowwise
        other.matrix = REMOVED
        other.variables = {n: x[:0].copy() for n, x in self.variables.items()}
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

    def factors_of(self, term: str) -> frozenset[str]:
        """Return what a term is made of, whatever its spelling: ``a:b`` is ``b:C(a)``."""
        return frozenset([term])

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
    """A matrix that patsy lays out from the values of a formula's expressions."""

    def __init__(self, formula: Formula, expressions: list[Expression], source: Source) -> None:
        self.formula, self.expressions = formula, expressions
        self.namespace, self.labels = source.namespace, source.labels
        values = {expression.name: expression.fitted for expression in expressions}
        if source.counts is not REMOVED:
            self._check_size(values, len(source.counts))
        self._info = self._layout(values)
        self.names = list(self._info.column_names)
        spans = self._info.term_name_slices
        self.terms = {term: list(range(span.start, span.stop)) for term, span in spans.items()}
        if source.counts is REMOVED:
            self.matrix, self.variables = REMOVED, source.variables
            return
        self.matrix = self._build(values, len(source.counts))
        intercept = self.terms.get("Intercept", [])
        self._refuse_constants(j for j in constant_columns(self.matrix) if j not in intercept)
        for expression in expressions:
            expression.fitted = None
        # A plain numeric variable stands in the matrix already: keep no second copy.
        places = {e.names.bare: self.terms.get(e.name) for e in expressions}
        self.variables = {
            name: pd.Series(self.matrix[:, place[0]], copy=False)
            if x.dtype == float and (place := places.get(name))
            else x.copy()
            for name, x in source.variables.items()
        }

    @classmethod
    def from_columns(
        cls, formula: Formula, columns: dict[str, Column], namespace: dict[str, Any], counts: Array
    ) -> "FormulaDesign":
        variables = {name: column.series() for name, column in columns.items()}
        labels = {name: column.labels for name, column in columns.items()}
        source = Source(variables, labels, namespace, counts)
        return cls(formula, *read_expressions(formula.factors, columns, source))

    def _check_size(self, values: dict[str, Any], n: int) -> None:
        """Check the design's size before patsy allocates anything for it."""
        widths = {
            name: len(x.categories) if isinstance(x, pd.Categorical) else x[0].size
            for name, x in values.items()
        }
        terms = self.formula.terms
        sizes = {t.name(): math.prod(widths[f.name()] for f in t.factors) for t in terms}
        total, widest = sum(sizes.values()), max(sizes, key=lambda term: sizes[term])
        if total <= MOST_COLUMNS and total * n <= _MOST_CELLS:
            return
        remedy = "Use fewer terms, or merge identical rows and count them in freq_weights=."
        if sizes[widest] > total / 4:
            remedy = (
                f"The widest term is {widest!r}, with {sizes[widest]:,} levels. Remove it or "
                "merge its levels; an identifier belongs in groups=."
            )
        raise CureError(
            f"The design is too large: about {total:,} columns on {n:,} rows, where the limit "
            f"is {MOST_COLUMNS:,} columns and {_MOST_CELLS:,} cells. {remedy}"
        )

    def _layout(self, values: dict[str, Any]) -> patsy.DesignInfo:
        """Have patsy choose the contrasts and name the columns, for which one row is enough."""
        row = {name: x[:1] for name, x in values.items()}
        for e in self.expressions:
            if e.is_factor:
                row[e.name] = C(row[e.name], e.contrast, e.levels)
        terms = [
            patsy.Term([patsy.LookupFactor(factor.name()) for factor in term.factors])
            for term in self.formula.terms
        ]
        with patsy_errors(self.formula.text):
            scope = patsy.EvalEnvironment([])
            return patsy.design_matrix_builders([terms], lambda: iter([row]), scope, NO_MISSING)[0]

    def _build(self, values: dict[str, Any], n: int) -> Array:
        if not values:
            return np.ones((n, 1))
        # patsy fills one column at a time, which is slow unless the rows fit in the cache.
        matrix, finite = np.empty((n, len(self._info.column_names))), True
        with patsy_errors(self.formula.text):
            for rows in blocks(n, size=2**14):
                part = {name: x[rows] for name, x in values.items()}
                matrix[rows] = patsy.build_design_matrices([self._info], part, NO_MISSING)[0]
                finite = finite and bool(np.isfinite(matrix[rows]).all())
        if not finite:
            refuse_infinite(matrix, self._info.column_names)
        return matrix

    def _using(self, variable: str) -> list[Expression]:
        return [expression for expression in self.expressions if variable in expression.variables]

    @cached_property
    def not_rowwise(self) -> list[str]:
        n = len(self.matrix)
        return [e.name for e in self.expressions if not e.is_rowwise(self.variables, n)]

    def _check_rowwise(self) -> None:
        if self.not_rowwise:
            raise CureError(
                f"The term {self.not_rowwise[0]!r} depends on all the rows at once, so it would "
                "mean something else on other data. Use center() or standardize(), or compute "
                "the column beforehand."
            )

    def read(self, columns: Mapping[str, Column]) -> Variables:
        variables = super().read(columns)
        for name, values in variables.items():
            # 0.3 must be the same number in the fit and in new data, whatever their precision.
            forms = {expression.reading.forms.get(name) for expression in self._using(name)}
            if forms & {"single", "decimal"}:
                variables[name] = values.astype(np.float32).astype(float)
            elif "double" in forms and columns[name].single_precision:
                variables[name] = pd.Series(as_printed(values))
        return variables

    def _encode(self, variables: Variables, n: int) -> Array:
        self._check_rowwise()
        return self._build({e.name: e.evaluate(variables, n) for e in self.expressions}, n)

    def factors_of(self, term: str) -> frozenset[str]:
        (factors,) = (t.factors for t in self.formula.terms if t.name() == term)
        names = {factor.code: self.formula.factors[factor.code] for factor in factors}
        return frozenset(x.bare or x.wrapped or code for code, x in names.items())

    def factor_of(self, variable: str) -> tuple[str, list[Any]] | None:
        values = self.variables[variable]
        for e in self._using(variable):
            if e.levels is not None and variable in (e.names.bare, e.names.wrapped):
                levels = [plain_level(x) if values.dtype == "category" else x for x in e.levels]
                ordered, factor = list(levels), patsy.LookupFactor(e.name)
                subterms = (s for term in self._info.term_codings.values() for s in term)
                for coding in (s.contrast_matrices.get(factor) for s in subterms):
                    if coding is not None and (unused := ~coding.matrix.any(axis=1)).any():
                        ordered.insert(0, ordered.pop(ordered.index(levels[unused.argmax()])))
                return e.name, ordered
        if values.dtype in ("category", bool):
            return variable, list(pd.Categorical(values).categories)
        return None

    def pieces(self, variable: str, values: Array) -> list[Array]:
        self._check_rowwise()
        changed, n = {**self.variables, variable: pd.Series(values)}, len(values)
        # Rows that do not move keep the values that they had in the variable's own precision.
        unmoved = (values == self.variables[variable].to_numpy())[:, None]
        return [
            np.where(unmoved, e.as_matrix(self.variables, n), e.as_matrix(changed, n))
            for e in self._using(variable)
        ]
