"""A censoring model as plain data, and back."""

import dataclasses
from typing import Any

import numpy as np

from curemodels._typing import State
from curemodels.censoring._base import CensoringModel
from curemodels.censoring._custom import Custom
from curemodels.censoring._registry import BUILT_IN, Absent


def _listed(option: Any) -> Any:
    """Return an array of numbers as a list, so that models can be compared. Leave all else."""
    numeric = getattr(getattr(option, "dtype", None), "kind", "O") in "biuf"
    return np.asarray(option).tolist() if numeric else option


def to_state(model: Any) -> State:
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


def from_state(state: State) -> CensoringModel:
    kind = Absent if state["name"] == "external" else BUILT_IN[state["name"]]
    return kind(**state["options"])


def to_pickle(model: CensoringModel) -> Any:
    """Return what to pickle: the model as the user gave it, so that no private class is named."""
    if isinstance(model, Absent):
        return to_state(model)
    return model.model if isinstance(model, Custom) else model
