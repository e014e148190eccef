"""Let the pickles of earlier releases find the classes that have since moved or changed.

A pickle names a class by its module. Each module that is gone is stood in for here.
"""

import importlib
import sys
from collections.abc import Callable
from dataclasses import replace
from types import ModuleType
from typing import Any

from curemodels import results
from curemodels._findings import CureWarning, Finding
from curemodels._typing import State
from curemodels.formula import Rows
from curemodels.inference import Deferred, JointTest, Sampling
from curemodels.ipcw import IPCWCure
from curemodels.mixture import MixtureCure
from curemodels.prediction import Description
from curemodels.report import Number, Table


class _Unused:
    """Holds the fields of a class that is gone, for the pickle that it is part of to read."""


def _rebuilt(kind: type, convert: Callable[[State], State]) -> type:
    """Return a class that unpickles as `kind`, with its attributes converted."""

    def restore(self: Any, state: State) -> None:
        object.__setattr__(self, "__class__", kind)
        vars(self).update(convert(state))

    return type(kind.__name__, (kind,), {"__setstate__": restore})


def _finding(old: State) -> State:
    category = None if old["passed"] else CureWarning
    return vars(Finding(category, old["check"], old["detail"], old["next_step"]))


def _survival(old: State) -> State:
    about = dict(vars(old.get("_description", _Unused())))
    survival = about.pop("survival_label", "Survival")
    if isinstance(observed := about.get("observed"), list):
        about["observed"] = [Deferred(curve.copy) for curve in observed]
    labels = {
        "population": survival,
        "uncured": f"{survival} of the uncured",
        "cured": "Probability of cure, given no event so far",
    }
    return old | {"_description": Description(**about, label=labels[old["kind"]])}


def _hazard_or_rmst(old: State) -> State:
    about = old["_description"]
    description = Description(
        label=old["label"],
        probabilities=False,
        time_label=about.time_label,
        smooth=True,
        caveats=about.caveats,
    )
    kind = "uncured" if "of the uncured" in old["label"] else "population"
    sampling = replace(old["_sampling"], most=old["_most"])
    new = results.CurveEstimates(kind, old["_times"], old["_rows"], sampling, 0, 0, description)
    return vars(new)


_ESTIMATES = {
    "ContrastResults": _rebuilt(
        results.ContrastResults, lambda old: old | {"_caveats": old["_notes"]}
    ),
    "MarginalEffects": _rebuilt(
        results.MarginalEffects, lambda old: old | {"_caveats": old["_notes"][1:]}
    ),
}
_SURVIVAL = {
    "SurvivalResults": _rebuilt(results.CurveEstimates, _survival),
    "Description": _Unused,
}
_COMPARISON = {"Comparison": _rebuilt(results.Comparison, lambda old: {"_caveats": []} | old)}

_MODULES: dict[str, dict[str, Any]] = {
    # Version 0.1.
    "models._ipcw": {"IPCWCure": IPCWCure},
    "models._mixture": {"MixtureCure": MixtureCure},
    "results._censoring": {"CensoringResults": results.CensoringResults},
    "results._comparison": _COMPARISON,
    "results._estimates": _ESTIMATES,
    "results._survival": _SURVIVAL,
    "results._tables": {"Number": Number, "Summary": results.Summary, "Table": Table},
    # Version 0.2.
    "base._check": {"CheckReport": results.CheckReport},
    "base._comparison": _COMPARISON,
    "base._estimates": _ESTIMATES,
    "base._findings": {"Finding": _rebuilt(Finding, _finding)},
    "base._prediction": {
        "PredictionResults": results.PredictionResults,
        "SampledProbabilities": _rebuilt(
            Sampling, lambda old: vars(old["sampling"]) | {"most": 1}
        ),
    },
    "base._survival": _SURVIVAL,
    "formula._dataset": {"Rows": Rows, "Dataset": _Unused, "Strata": _Unused},
    "inference._joint": {"JointTest": JointTest},
    "parametric._predictions": {
        "CurveEstimates": _rebuilt(results.CurveEstimates, _hazard_or_rmst)
    },
}


def _wald_container(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module("curemodels.inference._wald_results"), name)


# The Wald tests' module imports statsmodels, which is slow, so it waits until it is needed.
_MODULES["base._wald_results"] = {"__getattr__": _wald_container}

for _name, _classes in _MODULES.items():
    _module = sys.modules[f"curemodels.{_name}"] = ModuleType(f"curemodels.{_name}")
    vars(_module).update(_classes)
