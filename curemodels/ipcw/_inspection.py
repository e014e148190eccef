"""What diagnostics may see of an IPCW model or its results."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.base._results import specification_of
from curemodels.base._specification import Specification
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._existence import finite_fit
from curemodels.ipcw._regularized import RegularizedResults
from curemodels.ipcw._response import Response
from curemodels.ipcw._specification import IPCWSpecification
from curemodels.ipcw._steps import first_step
from curemodels.ipcw._weighted import WeightedResults


@dataclass(frozen=True)
class Inspection:
    """A specification and its steps, which for a model are fitted when first asked for."""

    spec: IPCWSpecification
    _results: WeightedResults | None = None

    @property
    def estimator(self) -> str:
        return "ipcw" if self._results is None else self._results.estimator

    @cached_property
    def response(self) -> Response:
        if self._results is None:
            return first_step(self.spec, self.estimator, self.spec.censoring())
        return self._results._fit.response

    @property
    def weights(self) -> Array:
        """The inverse probability weights, which a saved file holds."""
        if self._results is None:
            return self.response.weights
        return self._results._record.weighting.weights

    @property
    def two_step(self) -> TwoStep:
        if isinstance(self._results, RegularizedResults):
            raise CureError("This takes the results of an unpenalized fit. Use results.refit().")
        return finite_fit(self.spec, "ipcw") if self._results is None else self._results._fit


def is_ipcw(subject: Any) -> bool:
    return isinstance(specification_of(subject), IPCWSpecification)


def inspect(subject: Any) -> Inspection:
    spec = specification_of(subject)
    if not isinstance(spec, IPCWSpecification):
        raise CureError(
            f"This takes the results of cmf.cure, or its model; {type(subject).__name__} has no "
            "censoring model or weights. Build cmf.cure on the same data."
        )
    return Inspection(spec, subject if isinstance(subject, WeightedResults) else None)


def weighted_view(spec: Specification, purpose: str) -> Inspection:
    """See another family's data as IPCW would by default, to judge its fit without its help."""
    data = spec.data
    for name in ("entry", "background_hazard"):
        if getattr(data, name) is not None:
            raise CureError(
                f"{purpose} is not available with {name}=, under which weighting for censoring "
                "does not estimate cure."
            )
    data = replace(data, designs={**data.designs, "censor": spec.cure})
    return Inspection(IPCWSpecification(data=data, link=spec.link, censor_model=None))
