"""Specifications and records of fits, as plain data and back.

Both are dataclasses, and are stored field by field under the fields' names. Where a field may
hold one of several dataclasses, each of those needs a field that the others lack.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from types import UnionType
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._findings import CureWarning, Finding
from curemodels._typing import State
from curemodels.censoring import BUILT_IN, Absent, CensoringModel, Custom, resolve
from curemodels.formula import Specification, caller_scope
from curemodels.frames import REMOVED
from curemodels.numerics import Link, get_link
from curemodels.storage import _archive
from curemodels.storage._archive import Target
from curemodels.storage._data import (
    designs_from_state,
    designs_to_state,
    index_from_state,
    index_to_state,
)
from curemodels.storage._migrations import FORMAT, migrate

Stored = TypeVar("Stored")
_CATEGORIES = {kind.__name__: kind for kind in CureWarning.__subclasses__()}


def _listed(option: Any) -> Any:
    """Return an array of numbers as a list, so that models can be compared. Leave all else."""
    numeric = getattr(getattr(option, "dtype", None), "kind", "O") in "biuf"
    return np.asarray(option).tolist() if numeric else option


def _censoring_state(model: Any) -> State:
    name = next((name for name, kind in BUILT_IN.items() if type(model) is kind), None)
    if name is None:
        return {"name": "external", "options": {"label": model._label}}
    options = {f.name: getattr(model, f.name) for f in dataclasses.fields(model) if f.init}
    if options.get("strata") is not None:
        # The data hold the strata themselves; here only their presence matters.
        names = options["strata"]
        listed = isinstance(names, list | tuple) and all(isinstance(x, str) for x in names)
        named = isinstance(names, str) or (listed and len(set(names)) == len(names))
        options["strata"] = names if named else "(array)"
    return {"name": name, "options": {name: _listed(x) for name, x in options.items()}}


def _censoring_model(state: State) -> CensoringModel:
    kind = Absent if state["name"] == "external" else BUILT_IN[state["name"]]
    return kind(**state["options"])


def _censoring_to_pickle(model: CensoringModel) -> Any:
    """Return what to pickle: the model as the user gave it, so that no private class is named."""
    if isinstance(model, Absent):
        return _censoring_state(model)
    return model.model if isinstance(model, Custom) else model


def _to_state(value: Any, pickled: bool = False) -> Any:
    """Return plain data. What is to be `pickled` can keep a user's own censoring model."""
    if isinstance(value, pd.Index):
        return index_to_state(value)
    if isinstance(value, Link):
        return value.name
    if isinstance(value, CensoringModel):
        return _censoring_to_pickle(value) if pickled else _censoring_state(value)
    if isinstance(value, list) and value and isinstance(value[0], Finding):
        return [vars(x) | {"category": getattr(x.category, "__name__", None)} for x in value]
    if not dataclasses.is_dataclass(value):
        return value
    state = {x.name: _to_state(getattr(value, x.name), pickled) for x in dataclasses.fields(value)}
    if isinstance(value, Specification):
        state["designs"] = designs_to_state(value.designs, value.data.counts)
    return state


def _field(annotation: Any, state: Any) -> Any:
    if state is None or state is REMOVED:
        return state
    kinds = get_args(annotation) if isinstance(annotation, UnionType) else [annotation]
    if pd.Index in kinds:
        return index_from_state(state)
    if Link in kinds:
        return get_link(state)
    if CensoringModel in kinds:
        return _censoring_model(state) if isinstance(state, dict) else resolve(state)
    if annotation == list[Finding]:
        return [
            Finding(**x | {"category": x["category"] and _CATEGORIES[x["category"]]})
            for x in state
        ]
    records = [kind for kind in kinds if isinstance(kind, type) and dataclasses.is_dataclass(kind)]
    return _from_state(_class_of(state, records), state) if records else state


def _class_of(state: State, kinds: list[type]) -> type:
    """Return the one dataclass that has the stored fields, as a file does not name classes."""
    found = [kind for kind in kinds if state.keys() <= {x.name for x in dataclasses.fields(kind)}]
    if len(found) != 1:
        names = " and ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"the fields {listing(state, 20)} fit {len(found)} of {names}, not one")
    return found[0]


def _from_state(kind: type[Stored], state: State, **built: Any) -> Stored:
    """Rebuild a dataclass, of which some fields may be `built` already."""
    annotations = get_type_hints(kind)
    stored = {name: _field(annotations[name], x) for name, x in state.items() if name not in built}
    if issubclass(kind, Specification) and stored["data"].remains:
        return kind.unchecked(**stored, **built)
    return kind(**stored, **built)


def _specification(kind: type[Stored], state: State, namespace: Mapping[str, Any]) -> Stored:
    """Rebuild a specification. `namespace` has functions that its formulas call."""
    counts = state["data"]["counts"]
    designs = designs_from_state(state["designs"], counts, namespace, caller_scope())
    return _from_state(kind, state, designs=designs)


def without_rows(specification: Specification) -> Specification:
    """Drop the rows, and any that a censoring model holds: keep of that what a file would."""
    models = {
        name: _censoring_model(_censoring_state(x))
        for name, x in vars(specification).items()
        if isinstance(x, CensoringModel)
    }
    return specification.without_rows(**models)


def pickled_model(specification: Specification) -> State:
    return {"format_version": FORMAT, "model": _to_state(specification, pickled=True)}


def unpickled_model(kind: type[Stored], state: State) -> Stored:
    # Version 1 pickled the fields alone.
    state = state if "model" in state else {"format_version": 1, "model": state}
    return _specification(kind, migrate(state)["model"], {})


def save_results(kind: str, specification: Specification, record: Any, target: Target) -> None:
    state = {"kind": kind, "model": _to_state(specification), "results": _to_state(record)}
    _archive.write(state, target)


@dataclass(frozen=True)
class Saved:
    """The content of a file, which knows its `kind` of results but not their classes."""

    _state: State

    @classmethod
    def read(cls, source: Target) -> "Saved":
        return cls(migrate(_archive.read(source)))

    @property
    def kind(self) -> str:
        return self._state["kind"]

    def specification(
        self, kind: type[Stored], namespace: Mapping[str, Any], censor_model: Any
    ) -> Stored:
        state = self._state["model"]
        if censor_model is not None:
            if (state.get("censor_model") or {}).get("name") != "external":
                raise CureError("This file needs no censor_model. Load it without one.")
            state = state | {"censor_model": resolve(censor_model)}
        return _specification(kind, state, namespace)

    def record(self, kind: type[Stored]) -> Stored:
        return _from_state(kind, self._state["results"])
