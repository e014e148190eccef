"""A `Dataset` as plain data, and back.

patsy's design objects cannot be stored. The formula and the variables that it used are stored
instead, and building the design again restores whatever ``center()`` or ``bs()`` had learned.
"""

import importlib
import pickle
from collections.abc import Mapping
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._typing import Array, State
from curemodels.formula._dataset import Dataset, Strata
from curemodels.formula._design import ArrayDesign, Design, FormulaDesign, Variables
from curemodels.formula._syntax import Formula

#: Fields that are stored as they are.
_PLAIN = (
    *("time", "event", "omega", "counts", "groups", "labels", "in_days"),
    *("n_dropped", "dropped", "n_zero_weight"),
    *("sample_weights", "competing", "entry", "background_hazard"),
)


def _values_state(values: pd.Series | pd.Index) -> State:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufmM":
        return {"values": values.to_numpy()}
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        moments = pd.DatetimeIndex(values)
        return {"values": moments.tz_convert(None).to_numpy(), "zone": str(moments.tz)}
    if factor := isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = values.array.codes, values.array.categories
    else:
        codes, levels = pd.factorize(values)
    plain = [x if isinstance(x, str | bool | int | float) else str(x) for x in levels.tolist()]
    ordered = factor and bool(values.array.ordered)
    return {"codes": codes, "levels": plain, "factor": factor, "ordered": ordered}


def _values(state: State) -> Any:
    if "zone" in state:
        return pd.DatetimeIndex(state["values"], tz="UTC").tz_convert(state["zone"])
    if "values" in state:
        return state["values"]
    factor = pd.Categorical.from_codes(
        state["codes"], pd.Index(state["levels"], dtype=object), state["ordered"]
    )
    return factor if state["factor"] else factor.tolist()


def _index_state(index: pd.Index) -> State:
    names = [name if isinstance(name, str | int | None) else str(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    levels = [_values_state(index.get_level_values(k)) for k in range(index.nlevels)]
    return {"names": names, "levels": levels}


def _index(state: State) -> pd.Index:
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["names"][0])
    index = pd.MultiIndex.from_arrays(list(map(_values, state["levels"])), names=state["names"])
    return index if index.nlevels > 1 else index.get_level_values(0)


def _constant_state(value: Any) -> State | None:
    """Return a number, text, an array, or a list, tuple or dict of those; otherwise None."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {"value": value}
    if isinstance(value, np.number | np.bool_):
        return {"value": value.item()}
    if isinstance(value, str | bool | int | float | None):
        return {"value": value}
    if type(value) in (list, tuple, dict):
        items = [_constant_state(x) for x in (value.items() if type(value) is dict else value)]
        return None if None in items else {"container": type(value).__name__, "items": items}
    return None


def _constant(state: State) -> Any:
    if "value" in state:
        return state["value"]
    kinds: dict[str, Any] = {"list": list, "tuple": tuple, "dict": dict}
    return kinds[state["container"]](_constant(item) for item in state["items"])


def _name_state(value: Any) -> State:
    """Store constants by value, and modules and functions by where they can be imported."""
    if isinstance(value, ModuleType):
        return {"module": value.__name__, "path": []}
    if (constant := _constant_state(value)) is not None:
        return constant
    name = getattr(value, "__qualname__", getattr(value, "__name__", None))
    if not isinstance(name, str) or "<" in name:
        return {"module": None, "path": []}
    return {"module": pickle.whichmodule(value, name), "path": name.split(".")}  # type: ignore[attr-defined]


def _look_up(name: str, state: State, given: Mapping[str, Any], scope: Mapping[str, Any]) -> Any:
    if "module" not in state:
        return _constant(state)
    if name in given:
        return given[name]
    if state["module"] is not None:
        try:
            return reduce(getattr, state["path"], importlib.import_module(state["module"]))
        except (ImportError, AttributeError):
            pass
    if name in scope:
        return scope[name]
    raise CureError(
        f"The saved formula uses {name!r}, which is not defined here. Define or import it before "
        f"loading, or pass it: curemodels.load(path, namespace={{{name!r}: ...}})."
    )


def _fingerprint(matrix: Array) -> Array:
    """Return a few sums for each column, by which to know it again."""
    wave = np.cos(np.arange(len(matrix)))
    return np.array([wave @ matrix, matrix.sum(axis=0), np.abs(matrix).sum(axis=0)])


def _design_state(design: Design) -> State:
    state: State = {"variables": list(design.variables), "kept": design.kept}
    if isinstance(design, FormulaDesign):
        state["formula"] = design.formula.text
        state["intercept"] = any(not term.factors for term in design.formula.terms)
        state["namespace"] = {name: _name_state(x) for name, x in design.namespace.items()}
        state["names"], state["fingerprint"] = design.names, _fingerprint(design.matrix)
    else:
        state["matrix"] = design._encode(design.variables, len(design.matrix))
    return state


def _design(
    state: State, variables: Variables, counts: Array, *scopes: Mapping[str, Any]
) -> Design:
    design: Design
    if "matrix" in state:
        design = ArrayDesign(state["matrix"], state["variables"])
        return design if state["kept"] is None else design.restricted(state["kept"])
    namespace = {name: _look_up(name, x, *scopes) for name, x in state["namespace"].items()}
    own = {name: variables[name] for name in state["variables"]}
    design = FormulaDesign(Formula(state["formula"], state["intercept"]), own, namespace, counts)
    if state["kept"] is not None and max(state["kept"]) < len(design.names):
        design = design.restricted(state["kept"])
    saved, found = state["fingerprint"], _fingerprint(design.matrix)
    if saved.shape != found.shape or (np.abs(found - saved) > 1e-8 * saved[2]).any():
        raise CureError(
            f"The formula {state['formula']!r} no longer gives the columns that were fitted. "
            f"Restore the definitions of {listing(namespace) or 'its functions'}, or refit."
        )
    design.names = state["names"]
    return design


def to_state(data: Dataset) -> State:
    distinct = list(dict.fromkeys(data.designs.values()))
    formulas = [design for design in distinct if isinstance(design, FormulaDesign)]
    variables = {name: x for design in formulas for name, x in design.variables.items()}
    strata = data.strata
    return {
        **{name: getattr(data, name) for name in _PLAIN},
        "strata": strata and {"codes": strata.codes, "names": strata.names, "keys": strata.keys},
        "index": _index_state(data.index),
        "variables": {name: _values_state(x) for name, x in variables.items()},
        "designs": [_design_state(design) for design in distinct],
        "roles": {role: distinct.index(design) for role, design in data.designs.items()},
    }


def from_state(state: State, given: Mapping[str, Any], scope: Mapping[str, Any]) -> Dataset:
    """Rebuild the data. Functions come from `given`, their own module, or `scope`, in turn."""
    variables = {name: pd.Series(_values(x)) for name, x in state["variables"].items()}
    designs = [_design(x, variables, state["counts"], given, scope) for x in state["designs"]]
    return Dataset(
        **{name: state[name] for name in _PLAIN if name in state},
        strata=state["strata"] and Strata(**state["strata"]),
        index=_index(state["index"]),
        designs={role: designs[place] for role, place in state["roles"].items()},
    )
