"""Designs and row labels as plain data, and back.

patsy's design objects cannot be stored. The formula and the variables that it used are stored
instead, and building the design again restores whatever ``center()`` or ``bs()`` had learned.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._typing import Array, State
from curemodels.formula import (
    ArrayDesign,
    Design,
    Expression,
    Formula,
    FormulaDesign,
    Reading,
    Source,
    Variables,
)
from curemodels.frames import REMOVED
from curemodels.storage import _namespace, _values

#: What a design without rows cannot work out again.
_LAYOUT = ("names", "terms", "kept", "has_contrasts", "not_rowwise")


def _stored(value: pd.Index, what: str, remedy: str) -> Any:
    try:
        state = _values.to_state(value)
        if not _values.from_state(state).equals(value):
            raise _values.UnstorableError(value)
        return state
    except _values.UnstorableError as error:
        raise CureError(f"Cannot save {what}, which has {error}. {remedy}, and refit.") from None


def _column_state(name: str, values: Any) -> Any:
    return _stored(values, f"the column {name!r}", "Convert it to text, numbers or dates")


def _variable_state(name: str, values: pd.Series) -> State:
    if isinstance(values.dtype, np.dtype):
        return {"values": values.to_numpy()}
    return _column_state(name, pd.Index(values))


def _variable(state: State) -> Any:
    """Return a variable or, from version 1, a level of the index."""
    if "type" in state:
        return _values.from_state(state)
    if "zone" in state:
        zone = _values.zone_of_version_1(state["zone"])
        return pd.DatetimeIndex(state["values"], tz="UTC").tz_convert(zone)
    if "values" in state:
        return state["values"]
    factor = pd.Categorical.from_codes(
        state["codes"], pd.Index(state["levels"], dtype=object), state["ordered"]
    )
    return factor if state["factor"] else factor.tolist()


def index_to_state(index: pd.Index) -> State:
    return _stored(index, "the row index", "Use df.reset_index(drop=True)")


def index_from_state(state: State) -> pd.Index:
    if "type" in state:
        return _values.from_state(state)
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["names"][0])
    index = pd.MultiIndex.from_arrays(list(map(_variable, state["levels"])), names=state["names"])
    return index if index.nlevels > 1 else index.get_level_values(0)


def _fingerprint(matrix: Array) -> Array:
    """Return a few sums for each column, by which to know it again."""
    wave = np.cos(np.arange(len(matrix)))
    return np.array([wave @ matrix, matrix.sum(axis=0), np.abs(matrix).sum(axis=0)])


def _learned_state(expression: Expression) -> Any:
    try:
        return _values.to_state(expression.learned())
    except _values.UnstorableError as error:
        raise CureError(
            f"Cannot save the term {expression.name!r} without its rows, as it has {error}.",
            "Compute it as a column, and refit.",
        ) from None


def _laid_out(design: Design, state: State) -> Design:
    """Give a design without rows what it had learned from them."""
    vars(design).update(state["layout"], matrix=REMOVED)
    return design


def _design_state(design: Design, shared: Variables, counts: Array) -> State:
    """Store a design. It refers to the `shared` variables, unless it reads one differently."""
    state: State = {"variables": list(design.variables), "kept": design.kept}
    if removed := design.matrix is REMOVED:
        state["layout"] = {name: getattr(design, name) for name in _LAYOUT}
    if not isinstance(design, FormulaDesign):
        return state | {
            "matrix": design._encode(design.variables, 0 if removed else len(design.matrix))
        }
    state |= {
        "formula": design.formula.text,
        "intercept": design.formula.has_intercept,
        "namespace": {name: _namespace.to_state(name, x) for name, x in design.namespace.items()},
        "own_variables": {
            name: _variable_state(name, x)
            for name, x in design.variables.items()
            if x is not shared[name] and not x.equals(shared[name])
        },
        "labels": {name: _column_state(name, x) for name, x in design.labels.items()},
        "readings": {e.name: dataclasses.asdict(e.reading) for e in design.expressions},
        "names": design.names,
    }
    if removed:
        state["learned"] = {e.name: _learned_state(e) for e in design.expressions}
    else:
        state["fingerprint"] = _fingerprint(design.matrix)
    if not all(e.names.bare or e.names.wrapped for e in design.expressions):
        # A function may have changed since the fit, or give other values at each call.
        _design(state, shared, counts, design.namespace, {})
    return state


def _design(state: State, shared: Variables, counts: Array, *scopes: Mapping[str, Any]) -> Design:
    design: Design
    if "matrix" in state:
        design = ArrayDesign(state["matrix"], state["variables"])
        if "layout" in state:
            return _laid_out(design, state)
        return design if state["kept"] is None else design.restricted(state["kept"])
    namespace = {n: _namespace.from_state(n, x, *scopes) for n, x in state["namespace"].items()}
    own = {name: pd.Series(_variable(x)) for name, x in state.get("own_variables", {}).items()}
    variables = {name: own.get(name, shared[name]) for name in state["variables"]}
    labels = {name: _values.from_state(x) for name, x in state.get("labels", {}).items()}
    source = Source(variables, labels, namespace, counts)
    # Version 1 has no readings: its expressions saw the variables as they are stored.
    readings = {code: Reading(**x) for code, x in state.get("readings", {}).items()}
    formula = Formula(state["formula"], state["intercept"])
    learned = {code: _values.from_state(x) for code, x in state.get("learned", {}).items()}
    expressions = [
        Expression(code, names, readings.get(code, Reading()), source, learned.get(code))
        for code, names in formula.factors.items()
    ]
    design = FormulaDesign(formula, expressions, source)
    if "layout" in state:
        return _laid_out(design, state)
    if state["kept"] is not None and max(state["kept"], default=0) < len(design.names):
        design = design.restricted(state["kept"])
    saved, found = state["fingerprint"], _fingerprint(design.matrix)
    # Arithmetic in single precision may differ between machines in its last digit.
    single = any("single" in reading.forms.values() for reading in readings.values())
    tolerance = (1e-6 if single else 1e-8) * saved[2]
    if saved.shape != found.shape or (np.abs(found - saved) > tolerance).any():
        raise CureError(
            f"The formula {state['formula']!r} no longer gives the columns that were fitted. "
            f"Restore the definitions of {listing(namespace) or 'its functions'}, or compute "
            "those terms as columns and refit."
        )
    design.names = state["names"]
    return design


def designs_to_state(designs: dict[str, Design], counts: Array) -> State:
    distinct = list(dict.fromkeys(designs.values()))
    formulas = [design for design in distinct if isinstance(design, FormulaDesign)]
    variables = {name: x for design in formulas for name, x in design.variables.items()}
    return {
        "variables": {name: _variable_state(name, x) for name, x in variables.items()},
        "designs": [_design_state(design, variables, counts) for design in distinct],
        "roles": {role: distinct.index(design) for role, design in designs.items()},
    }


def designs_from_state(
    state: State, counts: Array, given: Mapping[str, Any], scope: Mapping[str, Any]
) -> dict[str, Design]:
    """Rebuild the designs. Functions come from `given`, their own module, or `scope`, in turn."""
    variables = {name: pd.Series(_variable(x)) for name, x in state["variables"].items()}
    designs = [_design(x, variables, counts, given, scope) for x in state["designs"]]
    return {role: designs[place] for role, place in state["roles"].items()}
