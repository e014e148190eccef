"""What diagnostics may see of an IPCW fit."""

from dataclasses import dataclass
from typing import Any

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._response import Response
from curemodels.ipcw._results import IPCWResults
from curemodels.ipcw._specification import IPCWSpecification
from curemodels.ipcw._weighted import WeightedResults


@dataclass(frozen=True)
class Inspection:
    """The specification behind a fit, and its steps. Each step is fitted when first asked for."""

    spec: IPCWSpecification
    estimator: str
    _results: WeightedResults

    @property
    def response(self) -> Response:
        return self._results._fit.response

    @property
    def weights(self) -> Array:
        """The inverse probability weights, which a saved file holds."""
        return self._results._record.weighting.weights

    @property
    def two_step(self) -> TwoStep:
        if not isinstance(self._results, IPCWResults):
            raise CureError("This takes the results of an unpenalized fit. Use results.refit().")
        return self._results._fit


def inspect(results: Any) -> Inspection:
    if not isinstance(results, WeightedResults):
        raise CureError(
            f"This takes the results of cmf.cure(...).fit(); got {type(results).__name__}."
        )
    return Inspection(results._spec, results._record.weighting.estimator, results)
