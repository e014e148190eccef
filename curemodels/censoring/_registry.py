"""From whatever the user passed, or a file holds, to a censoring model."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from curemodels._errors import CureError, listing
from curemodels._typing import State
from curemodels.censoring._base import CensoringModel, Estimator, Sample
from curemodels.censoring._beran import Beran
from curemodels.censoring._cox import Cox
from curemodels.censoring._custom import Custom, Known
from curemodels.censoring._kaplan_meier import KaplanMeier
from curemodels.censoring._lifelines import Lifelines, is_lifelines
from curemodels.censoring._parametric import Exponential, Weibull
from curemodels.censoring._transformation import ProportionalOdds, Transformation

#: Saved files use these names.
_BUILT_IN: dict[str, Any] = {
    "cox": Cox,
    "kaplanmeier": KaplanMeier,
    "beran": Beran,
    "exponential": Exponential,
    "weibull": Weibull,
    "proportionalodds": ProportionalOdds,
    "transformation": Transformation,
}


@dataclass(frozen=True)
class _Absent(CensoringModel):
    """Stands in for outside code, which a saved file does not hold."""

    label: str

    @property
    def _label(self) -> str:
        return self.label

    def _bind(self, sample: Sample) -> Estimator:
        raise CureError(
            f"This needs the censoring model ({self.label}) to be refitted, and a saved file does "
            "not hold outside code. Pass it again: curemodels.load(path, censor_model=...)."
        )


def resolve(model: Any, argument: str = "censor_model") -> CensoringModel:
    """Accept a built-in model or its name, a lifelines fitter, a user's model or a function."""
    if isinstance(model, str):
        name = re.sub(r"[-_ ]", "", model.lower())
        if name not in (*_BUILT_IN, "km"):
            raise CureError(f"{argument}={model!r} is not known. Use {listing(_BUILT_IN, 10)}.")
        return _BUILT_IN.get(name, KaplanMeier)()
    if isinstance(model, type):
        if model not in _BUILT_IN.values():
            raise CureError(f"{argument} is a class. Pass an instance: {model.__name__}(...).")
        return model()
    if isinstance(model, CensoringModel):
        return model
    if is_lifelines(model):
        return Lifelines(model)
    if callable(getattr(model, "fit", None)):
        return Custom(model)
    if callable(function := getattr(model, "survival_before", model)):
        return Known(function)
    raise CureError(
        f"{argument}={model!r} is not a model. Pass one from curemodels.censoring, its name, a "
        "lifelines fitter, or an object that follows curemodels.censoring.CustomModel."
    )


def to_state(model: Any) -> State:
    name = next((name for name, kind in _BUILT_IN.items() if type(model) is kind), None)
    if name is None:
        return {"name": "external", "options": {"label": model._label}}
    options = {f.name: getattr(model, f.name) for f in dataclasses.fields(model) if f.init}
    if options.get("strata") is not None:
        # The data hold the strata themselves; here only their presence matters.
        names = options["strata"]
        named = isinstance(names, str) or (isinstance(names, list | tuple) and len(names) < 20)
        options["strata"] = names if named else "(array)"
    return {"name": name, "options": {k: np.asarray(v).tolist() for k, v in options.items()}}


def from_state(state: State) -> CensoringModel:
    kind = _Absent if state["name"] == "external" else _BUILT_IN[state["name"]]
    return kind(**state["options"])
