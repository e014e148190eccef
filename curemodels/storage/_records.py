"""Specifications and records of fits, as plain data and back.

Both are dataclasses, and are stored field by field under the fields' names.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, get_args, get_type_hints

from curemodels._errors import CureError
from curemodels._typing import State
from curemodels.censoring._base import CensoringModel
from curemodels.censoring._registry import resolve
from curemodels.formula._dataset import Dataset
from curemodels.formula._reading import caller_scope
from curemodels.numerics._links import Link, get_link
from curemodels.storage import _archive, _censoring, _data
from curemodels.storage._migrations import FORMAT, migrate

Stored = TypeVar("Stored")


def to_state(value: Any, *, pickled: bool = False) -> Any:
    """Return plain data. What is to be `pickled` can keep a user's own censoring model."""
    if isinstance(value, Dataset):
        return _data.to_state(value)
    if isinstance(value, Link):
        return value.name
    if isinstance(value, CensoringModel):
        return _censoring.to_pickle(value) if pickled else _censoring.to_state(value)
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        return {name: to_state(getattr(value, name), pickled=pickled) for name in names}
    return value


def _field(annotation: Any, state: Any, namespace: Mapping[str, Any]) -> Any:
    if state is None:
        return None
    kinds = get_args(annotation) if type(None) in get_args(annotation) else [annotation]
    if Dataset in kinds:
        return _data.from_state(state, namespace, caller_scope())
    if Link in kinds:
        return get_link(state)
    if CensoringModel in kinds:
        return _censoring.from_state(state) if isinstance(state, dict) else resolve(state)
    if dataclasses.is_dataclass(kinds[0]) and isinstance(kinds[0], type):
        return from_state(kinds[0], state, namespace)
    return state


def from_state(kind: type[Stored], state: State, namespace: Mapping[str, Any]) -> Stored:
    """Rebuild a dataclass. `namespace` has functions that its formulas call."""
    annotations = get_type_hints(kind)
    return kind(**{name: _field(annotations[name], x, namespace) for name, x in state.items()})


def pickled_model(specification: Any) -> State:
    return {"format_version": FORMAT, "model": to_state(specification, pickled=True)}


def unpickled_model(kind: type[Stored], state: State) -> Stored:
    # Version 1 pickled the fields alone.
    return from_state(kind, state.get("model", state), {})


def save(kind: str, specification: Any, record: Any, target: _archive.Target) -> None:
    state = {"kind": kind, "model": to_state(specification), "results": to_state(record)}
    _archive.write(state, target)


@dataclass(frozen=True)
class Saved:
    """The content of a file, which knows its `kind` of results but not their classes."""

    _state: State

    @classmethod
    def read(cls, source: _archive.Target) -> "Saved":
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
        return from_state(kind, state, namespace)

    def record(self, kind: type[Stored]) -> Stored:
        return from_state(kind, self._state["results"], {})
