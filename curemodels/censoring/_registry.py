"""From whatever the user passed to a censoring model."""

import re
from dataclasses import dataclass
from typing import Any

from curemodels._errors import CureError, listing
from curemodels.censoring._base import CensoringModel, Estimator, Regression
from curemodels.censoring._beran import Beran
from curemodels.censoring._cox import Cox
from curemodels.censoring._custom import Custom, Known
from curemodels.censoring._kaplan_meier import KaplanMeier
from curemodels.censoring._lifelines import Lifelines, is_lifelines
from curemodels.censoring._logistic import CoxLogistic
from curemodels.censoring._parametric import Exponential, Weibull
from curemodels.censoring._transformation import ProportionalOdds, Transformation

_NAMED: dict[str, Any] = {
    "cox": Cox,
    "kaplanmeier": KaplanMeier,
    "beran": Beran,
    "exponential": Exponential,
    "weibull": Weibull,
    "proportionalodds": ProportionalOdds,
    "transformation": Transformation,
}
#: Saved files use these names. The last model is only ever chosen by the data.
BUILT_IN = _NAMED | {"coxlogistic": CoxLogistic}


@dataclass(frozen=True)
class Absent(CensoringModel):
    """Stands in for outside code, which a saved file does not hold."""

    label: str

    @property
    def _label(self) -> str:
        return self.label

    def _bind(self, problem: Regression) -> Estimator:
        raise CureError(
            f"This needs the censoring model ({self.label}) to be refitted, and a saved file does "
            "not hold outside code. Pass it again: curemodels.load(path, censor_model=...)."
        )


#: The name under which version 0.1 pickled it.
_Absent = Absent


def resolve(model: Any, argument: str = "censor_model") -> CensoringModel:
    """Accept a built-in model or its name, a lifelines fitter, a user's model or a function."""
    if isinstance(model, str):
        name = re.sub(r"[-_ ]", "", model.lower())
        if name not in (*_NAMED, "km"):
            raise CureError(f"{argument}={model!r} is not known. Use {listing(_NAMED, 10)}.")
        return _NAMED.get(name, KaplanMeier)()
    if isinstance(model, type):
        if model not in _NAMED.values():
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
