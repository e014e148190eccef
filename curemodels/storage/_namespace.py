"""What a formula takes from the user's program, as plain data and back.

Constants are stored by value, and modules and functions by where they can be imported. Whatever
is neither must be there again at loading.
"""

import importlib
import pickle
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from types import ModuleType
from typing import Any

import patsy

from curemodels._errors import CureError
from curemodels._findings import DataWarning, Finding, warn
from curemodels._typing import State
from curemodels.storage import _values


def _imported(state: State) -> Any:
    """Return what stands at a module and path, or None."""
    if state["module"] is not None:
        with suppress(ImportError, AttributeError):
            return reduce(getattr, state["path"], importlib.import_module(state["module"]))
    return None


def to_state(name: str, value: Any) -> State:
    if isinstance(value, ModuleType):
        return {"module": value.__name__, "path": []}
    with suppress(_values.UnstorableError):
        return {"constant": _values.to_state(value)}
    # center() and its like are wrappers that bear the name of the class inside them.
    inner = getattr(value, "__patsy_stateful_transform__", value)
    path = getattr(inner, "__qualname__", getattr(inner, "__name__", None))
    if isinstance(path, str) and "<" not in path:
        state = {"module": pickle.whichmodule(inner, path), "path": path.split(".")}  # type: ignore[attr-defined]
        if any(_imported(state) is x for x in (inner, value)):
            return state
    if not callable(value):
        cause = (
            f"The formula uses {name!r}, a {type(value).__name__}, which a saved file cannot hold."
        )
        remedy = (
            f"Loading will need it again: curemodels.load(path, namespace={{{name!r}: {name}}}). "
            "To do without, compute that term as a column and refit."
        )
        warn(Finding(DataWarning, "namespace", cause, remedy))
    return {"module": None, "path": []}


def _constant_of_version_1(state: State) -> Any:
    if "value" in state:
        return state["value"]
    kinds: dict[str, Any] = {"list": list, "tuple": tuple, "dict": dict}
    return kinds[state["container"]](map(_constant_of_version_1, state["items"]))


def from_state(name: str, state: State, given: Mapping[str, Any], scope: Mapping[str, Any]) -> Any:
    """Return a constant, or a function from `given`, its own module or `scope`, in turn."""
    if "constant" in state:
        return _values.from_state(state["constant"])
    if "module" not in state:
        return _constant_of_version_1(state)
    if name in given:
        return given[name]
    if (found := _imported(state)) is not None:
        stateful = isinstance(found, type) and hasattr(found, "memorize_chunk")
        return patsy.stateful_transform(found) if stateful else found
    if name in scope:
        return scope[name]
    raise CureError(
        f"The saved formula uses {name!r}, which is not defined here. Define or import it before "
        f"loading, or pass it: curemodels.load(path, namespace={{{name!r}: ...}})."
    )
