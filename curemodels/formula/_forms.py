"""Choose the form in which each expression sees each of its columns.

An expression sees what the user's frame holds, and so gives what patsy would. It gets a second
form only where the first fails or cannot be meant: text that spells numbers is read as numbers in
``np.log(age)`` and ``age > 70``, and integers become floats where they would overflow.
"""

import ast
import datetime
import itertools
import numbers
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._findings import DataWarning, Finding, warn
from curemodels.formula._expression import Expression, Reading, Source, in_form
from curemodels.formula._syntax import EvaluationError, Names, name_of
from curemodels.frames import Column

_MOST_TRIALS = 32


def _possible_forms(column: Column, names: Names, in_c: bool) -> list[str]:
    """Return the forms that a column could take in an expression, the likeliest first.

    `in_c` tells whether the formula wraps the column in ``C()`` anywhere.
    """
    if column.is_factor:
        text = any(isinstance(level, str) for level in column.values.categories)
        numeric, wrapped = column.spells_numbers(), names.wrapped == column.name
        if names.bare and text and in_c:
            return ["held"]
        if names.bare:
            column.refuse_spoilt_numbers()
            if numeric:
                column.numbers()  # refuses infinite ones
            return ["numbers" if numeric else "held"]
        if numeric and not text:
            return ["numbers", "labels"]
        if wrapped:
            return ["held", "labels"]
        if numeric:
            return ["labels", "numbers"]
        return ["labels", "held"] if column.declared else ["labels", "text", "held"]
    if names.bare:
        return ["held"]
    if column.values.dtype.kind == "f":
        return ["single", "decimal"] if column.single_precision else ["double"]
    if column.values.dtype.kind == "M":
        return ["held", "dates" if column.zoned is None else "local time"]
    return ["held"]


def _operands(code: str) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Yield each operand with what it is compared to, combined with or looked up in."""
    for node in ast.walk(ast.parse(code, mode="eval")):
        match node:
            case ast.Compare(left, _, others):
                for pair in itertools.pairwise([left, *others]):
                    yield from itertools.permutations(pair, 2)
            case ast.BinOp(left, ast.Add(), right):
                yield from ((left, right), (right, left))
            case ast.BinOp(left, _, right):
                yield from ((left, ast.Constant(0)), (right, ast.Constant(0)))
            case ast.Attribute(value, "str"):
                yield from ((value, ast.Constant(text)) for text in ("", b""))
            case ast.Call(ast.Attribute(_, "isin" | "equal"), [value, other]):
                yield value, other
            case ast.Call(
                ast.Attribute(value, "isin" | "map" | "replace" | "eq" | "ne"), [other, *_]
            ):
                yield value, other


def _kind(value: Any) -> type:
    kinds = (numbers.Real, str, datetime.datetime)
    return next((kind for kind in kinds if isinstance(value, kind)), type(value))


def _kinds_met(code: str, name: str, source: Source) -> set[type]:
    """Return the kinds of value that an expression sets a variable against."""
    samples = {n: x.iloc[0] for n, x in source.variables.items() if x.dtype.kind in "iuf"}
    kinds: set[type] = set()
    for operand, other in _operands(code):
        if name_of(operand) == name:
            # What needs other columns, or cannot be evaluated alone, tells nothing.
            with suppress(Exception):
                value = eval(ast.unparse(other), samples | source.namespace)
                value = value.index if isinstance(value, pd.Series) else value
                kinds |= set(map(_kind, value if pd.api.types.is_list_like(value) else [value]))
    return kinds


def _narrowed(forms: list[str], code: str, column: Column, source: Source) -> list[str]:
    """Keep one form if the code shows which is meant, as ``site == '1'`` and ``site == 1`` do."""
    if len(forms) == 1 or not (kinds := _kinds_met(code, column.name, source)):
        return forms
    if column.is_factor and isinstance(column.labels.dtype, pd.PeriodDtype):
        return forms
    if numbers.Real in kinds and str not in kinds:
        column.refuse_spoilt_numbers()
    few = source.variables[column.name].iloc[:1000]
    fitting = [f for f in forms if set(map(_kind, in_form(few, f, column.labels))) <= kinds]
    return fitting or forms


def _agree(first: Expression, second: Expression) -> bool:
    a, b = first.fitted, second.fitted
    if first.is_factor != second.is_factor or a.shape != b.shape:
        return False
    if first.is_factor:
        return list(a.categories) == list(b.categories) and np.array_equal(a.codes, b.codes)
    return np.allclose(a, b, rtol=1e-9, atol=0)


def _varies(expression: Expression) -> bool:
    return expression.is_factor or (expression.fitted != expression.fitted[0]).any()


class _Chooser:
    """Tries one expression with its columns in different forms."""

    def __init__(
        self,
        code: str,
        factors: Mapping[str, Names],
        columns: Mapping[str, Column],
        source: Source,
    ) -> None:
        names, wrapped = factors[code], {other.wrapped for other in factors.values()}
        self.code, self.names, self.source = code, names, source
        self.columns = {name: columns[name] for name in names.values if name in columns}
        self.options = {
            name: _narrowed(_possible_forms(column, names, name in wrapped), code, column, source)
            for name, column in self.columns.items()
        }
        self.errors: list[CureError] = []

    def _attempt(self, reading: Reading) -> Expression | None:
        try:
            return Expression(self.code, self.names, reading, self.source)
        except CureError as error:
            self.errors.append(error)
            return None

    def _with_forms(self, forms: Mapping[str, str]) -> Expression | None:
        """Evaluate the expression, with integers as floats unless that changes its meaning."""
        reading = Reading({name: form for name, form in forms.items() if form != "held"})
        whole = self._attempt(reading)
        integers = any(
            form == "numbers" or self.source.variables[name].dtype.kind in "iu"
            for name, form in forms.items()
        )
        if not integers or self.names.bare or self.names.wrapped:
            return whole
        floats = self._attempt(replace(reading, integers="float"))
        if whole is None or floats is None:
            return whole or floats
        if _agree(whole, floats):
            # Floats are safe for larger values in new data, but would rename whole-number levels.
            return whole if repr(whole.levels) != repr(floats.levels) else floats
        # Python's own integers do not overflow, so they tell which is right.
        exact = self._attempt(replace(reading, integers="object"))
        if exact is None:
            return floats
        expected, found = np.asarray(exact.fitted), np.asarray(whole.fitted)
        return whole if np.array_equal(expected, found) else floats

    def choose(self) -> Expression:
        first = {name: forms[0] for name, forms in self.options.items()}
        digits = [name for name, forms in self.options.items() if forms == ["labels", "numbers"]]
        as_numbers = first | dict.fromkeys(digits, "numbers")
        as_given = self._with_forms(first)
        if digits and (parsed := self._with_forms(as_numbers)) is not None:
            if as_given is None or not _varies(as_given):
                self._refuse_mixed_use(parsed, as_numbers, digits)
                return parsed
            if _agree(as_given, parsed):
                return parsed
            if _varies(parsed):
                cause = (
                    f"The term {self.code!r} sees the digits in {listing(digits)} as text, and "
                    "would give other values on numbers."
                )
                remedy = "Convert numbers with pd.to_numeric, and labels with .astype('category')."
                warn(Finding(DataWarning, "digits as text", cause, remedy))
        if as_given is not None:
            return self._keeping_levels(as_given, first)
        for forms in itertools.islice(itertools.product(*self.options.values()), 1, _MOST_TRIALS):
            if found := self._with_forms(dict(zip(self.options, forms, strict=True))):
                return found
        for name, column in self.columns.items():
            if "numbers" in self.options[name]:
                column.numbers()  # refuses infinite ones
            if self.names.wrapped != name and str not in _kinds_met(self.code, name, self.source):
                column.refuse_spoilt_numbers()
        # An error about the values says more than one about their type.
        about_values = (e for e in self.errors if not isinstance(e, EvaluationError))
        raise next(about_values, self.errors[0]) if digits else self.errors[0]

    def _keeping_levels(self, expression: Expression, forms: dict[str, str]) -> Expression:
        """Give ``pd.get_dummies`` and its like a factor, which has every level in new data too."""
        if expression.fitted.ndim == 1 or "labels" not in forms.values():
            return expression
        held = self._with_forms({n: "held" if x == "labels" else x for n, x in forms.items()})
        return held if held is not None and _agree(held, expression) else expression

    def _refuse_mixed_use(
        self, parsed: Expression, forms: dict[str, str], digits: list[str]
    ) -> None:
        """Refuse a function that needs numbers of one column, and may want text of another."""
        for name in digits if len(digits) > 1 else []:
            other = self._with_forms(forms | {name: "labels"})
            if other is not None and _varies(other) and not _agree(other, parsed):
                raise CureError(
                    f"The columns {listing(digits)} hold digits as text, and {self.code!r} does "
                    "not show which are meant as numbers. Convert those with pd.to_numeric."
                )


def read_expressions(
    factors: Mapping[str, Names], columns: Mapping[str, Column], source: Source
) -> tuple[list[Expression], Source]:
    """Return the expressions, and `source` with numbers for text that is only used as numbers."""
    expressions = [_Chooser(code, factors, columns, source).choose() for code in factors]
    variables, labels = dict(source.variables), {}
    for name, column in columns.items():
        users = [e for e in expressions if name in e.variables]
        forms = {e.reading.forms.get(name) for e in users}
        if forms == {"numbers"}:
            variables[name] = pd.Series(column.numbers())
            for user in users:
                del user.reading.forms[name]
        elif "labels" in forms:
            labels[name] = column.labels
    return expressions, replace(source, variables=variables, labels=labels)
