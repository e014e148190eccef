"""Parse a formula, and find what the names in it refer to."""

import ast
import builtins
import copy
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from curemodels._errors import CureError
from curemodels.frames import ONE_ROW_EACH, Column, Table, is_from

_ROLES = ("cure", "censor", "latency", "ancillary")
_NO_RANDOM_EFFECTS = (
    "There are no random effects: remove the term, and pass groups= to allow for clusters."
)


class EvaluationError(CureError):
    """patsy, or a function that a formula calls, failed."""


@contextmanager
def patsy_errors(formula: str) -> Iterator[None]:
    """Turn whatever goes wrong in patsy, or in the user's functions, into a CureError."""
    # patsy recurses twice for each term, which would stop it short of 500.
    limit, depth = sys.getrecursionlimit(), 3 * len(re.findall("[-+*:]", formula))
    # Threads share the limit, so ordinary formulas leave it alone.
    if long := depth > 300:
        sys.setrecursionlimit(limit + depth)
    try:
        with np.errstate(all="ignore"):
            yield
    except CureError:
        raise
    except Exception as error:
        origin = getattr(error, "origin", None)
        part = origin.relevant_code() if origin else formula
        cause = getattr(error, "message", None) or f"{type(error).__name__}: {error}"
        if "expected levels" in cause:
            remedy = "That level is not one of the model's: recode it, or leave those rows out."
        elif "outermost knots" in cause:
            cause = "some values lie outside the range that the spline was fitted on"
            remedy = "Widen it with lower_bound= and upper_bound=, or leave those rows out."
        elif "specified level" in cause:
            remedy = "Name a level that the rows used have, spelt and typed as in the column."
        elif "||" in formula:
            remedy = _NO_RANDOM_EFFECTS
        elif "^" in formula and not error.__cause__:
            remedy = "Write ** for R's ^, as in (a + b) ** 2."
        elif isinstance(error, SyntaxError) or not error.__cause__:
            remedy = "Check the formula. A column name with spaces or signs is written Q('a b')."
        else:
            remedy = "Try that expression on the columns themselves, and check their dtypes."
        raise EvaluationError(f"Cannot evaluate {part!r}: {cause.rstrip('.')}. {remedy}") from None
    finally:
        if long:
            sys.setrecursionlimit(limit)


def right_side(formula: Any, role: str) -> str:
    """Check the left side, which only names the formula's role, and return the right."""
    argument = "formula" if role == "cure" else role
    if not isinstance(formula, str):
        raise CureError(f"{argument} must be text such as '{role} ~ x'; got {formula!r}.")
    left, tilde, right = (part.strip() for part in formula.partition("~"))
    # Inside brackets, as in I(~flag), a tilde is Python's.
    if not tilde or left.count("(") > left.count(")"):
        left, right = "", formula.strip()
    if not right:
        raise CureError(f"{argument}={formula!r} has no terms. For none, write '{role} ~ 1'.")
    if left.lower() in ("", role):
        return right
    if left.lower() in _ROLES:
        named = left.lower()
        place = "first" if named == "cure" else f"in {named}=, if the model has that argument"
        second = named if role == "cure" else role
        raise CureError(
            f"{argument}={formula!r} starts with {left!r}, not {role!r}: are the formulas "
            f'swapped? The call is ("cure ~ ...", data, time=..., event=..., '
            f'{second}="{second} ~ ..."). A {named} formula goes {place}.'
        )
    outcome = re.fullmatch(r"Surv\(\s*(\w+)\s*,\s*(\w+)\s*\)", left)
    time, event = map('"{}"'.format, outcome.groups()) if outcome else ("...", "...")
    if re.fullmatch(r"Surv\(\s*\w+\s*,\s*\w+\s*,\s*\w+\s*\)", left):
        raise CureError(
            f"The left side of {formula!r} must be the word {role!r}, and the outcome is given "
            "apart, in time= and event=. A time of delayed entry goes in entry=, which "
            "cmf.mixture_cure and cmf.parametric_cure take. If a subject has several rows, "
            f"reduce them to one first: {ONE_ROW_EACH}"
        )
    call = f'"cure ~ {right}", data' if role == "cure" else f'..., {role}="{role} ~ {right}"'
    function = "parametric_cure" if role == "ancillary" else "cure"
    raise CureError(
        f"The left side of {formula!r} must be the word {role!r}, not {left!r}. The outcome is "
        f"given apart, as in cmf.{function}({call}, time={time}, event={event})."
    )


def name_of(node: ast.AST) -> str | None:
    """Return the name that a node is, bare or in ``Q()``."""
    match node:
        case ast.Name(id=name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
            return name
    return None


@dataclass(frozen=True)
class Names:
    """The names in one factor's code."""

    values: list[str]
    called: list[str]
    #: The name that is the whole factor, and the one that is the argument of its ``C()``.
    bare: str | None
    wrapped: str | None

    @classmethod
    def of(cls, code: str) -> "Names":
        tree = ast.parse(code, mode="eval").body
        nodes = list(ast.walk(tree))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        found = [(name_of(node), node in functions) for node in nodes]
        values, called = (
            [name for name, calls in found if name and name not in local and calls == wanted]
            for wanted in (False, True)
        )
        match tree:
            case ast.Call(ast.Name("C"), [first, *_]):
                return cls(values, called, None, name_of(first))
        return cls(values, called, name_of(tree), None)


class Formula:
    """A parsed right-hand side. Nuisance models always have an `intercept`, for their baseline."""

    def __init__(self, text: str, intercept: bool = False) -> None:
        self.text = text
        if text == ".":
            raise CureError("A formula cannot use '.'. List the terms: ' + '.join(columns).")
        with patsy_errors(text):
            self.terms = patsy.ModelDesc.from_formula("~ " + text).rhs_termlist
            self.factors = {f.code: Names.of(f.code) for t in self.terms for f in t.factors}
        if intercept and not self.has_intercept:
            self.terms.insert(0, patsy.INTERCEPT)
        if not self.terms:
            raise CureError(f"The formula {text!r} has no terms. For an intercept alone, use '1'.")

    @property
    def has_intercept(self) -> bool:
        return patsy.INTERCEPT in self.terms

    def resolve(
        self, table: Table, scope: Mapping[str, Any]
    ) -> tuple[dict[str, pd.Series], dict[str, Any]]:
        """Return the variables, and the functions and constants taken from the caller's scope."""
        variables, namespace = {}, {}
        for names in self.factors.values():
            for name in (*names.values, *names.called):
                if name in table.names and name not in names.called:
                    variables[name] = table.column(name)
                elif name in scope and _is_variable(name, scope[name], table):
                    variables[name] = table.aligned(scope[name], repr(name))
                elif name in (names.bare, names.wrapped):
                    raise table.unknown(name, " in the formula")
                elif name in scope:
                    namespace[name] = _snapshot(scope[name])
                elif name in patsy.builtins.__all__ or hasattr(builtins, name):
                    continue
                elif name in names.called:
                    hint = f"use np.{name}" if hasattr(np, name) else "define or import it"
                    raise CureError(f"The formula calls {name!r}, which is not defined: {hint}.")
                else:
                    raise table.unknown(name, " in the formula")
        for code in self.factors:
            _refuse_bitwise(code, variables)
        return variables, namespace


def _refuse_bitwise(code: str, variables: Mapping[str, pd.Series]) -> None:
    """Refuse R's (1 | g) and x ^ 2, which Python would take for operations on bits."""

    def is_number(node: ast.expr) -> bool:
        if (name := name_of(node)) and name in variables:
            return not Column.read(name, variables[name]).is_boolean
        return isinstance(node, ast.Constant) and not isinstance(node.value, bool)

    tree = ast.parse(code, mode="eval").body
    match tree:
        case ast.BinOp(left, ast.BitOr(), right) if is_number(left) or is_number(right):
            raise CureError(
                f"The term {code!r} would be fitted as a bitwise or.",
                f"{_NO_RANDOM_EFFECTS} For a bitwise or, write I({code}).",
            )
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(_, ast.BitXor(), ast.Constant(value)) if value not in (0, 1):
                raise CureError(
                    f"In the term {code!r}, ^ is a bitwise operation and not a power.",
                    "Write a power as in I(x ** 2).",
                )


def _snapshot(value: Any) -> Any:
    """Copy a container of constants, so that later changes to it do not reach the model."""
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    if type(value) is dict:
        return {key: _snapshot(item) for key, item in value.items()}
    changeable = dict | set | np.ndarray | pd.Series | pd.DataFrame
    return copy.deepcopy(value) if isinstance(value, changeable) else value


def _is_variable(name: str, value: Any, table: Table) -> bool:
    """Tell whether something in the caller's scope has one value for each row."""
    sized = isinstance(value, pd.Series | pd.DataFrame | np.ndarray | list | pd.Categorical)
    if not (sized or is_from(value, "polars")) or getattr(value, "shape", None) == ():
        return False
    if not hasattr(value, "__len__") or len(value) != len(table):
        return False
    if len(getattr(value, "shape", "1")) > 1:
        raise CureError(
            f"The formula uses {name!r}, a whole table, whose rows could not be matched at "
            f"prediction. Put its columns in the data and name them: x, not {name}.x."
        )
    return True
