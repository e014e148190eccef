"""What diagnostics may see of an IPCW model or its results."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from curemodels._errors import CureError, NoEstimateError
from curemodels._typing import Array
from curemodels.base import specification_of
from curemodels.checks import check_cure_size
from curemodels.inference import Resampling, Variance
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._existence import finite_fit
from curemodels.ipcw._penalty import penalized_fit
from curemodels.ipcw._regularized import RegularizedResults
from curemodels.ipcw._response import Response
from curemodels.ipcw._specification import IPCWSpecification, both_steps, first_step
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

    def at_horizon(self, horizon: float) -> tuple[Array, Array | None]:
        """Return the coefficients under another horizon, and any closed-form covariance.

        A penalized fit makes its selection again. No estimate is a `NoEstimateError`.
        """
        spec, estimator = replace(self.spec, horizon=horizon), self.estimator
        if isinstance(self._results, RegularizedResults):
            record = self._results._record
            return penalized_fit(spec, estimator, record.settings, record.seed).params, None
        check_cure_size(spec, "")
        fit = both_steps(spec, estimator, spec.censoring())
        if not fit.is_finite:
            raise NoEstimateError
        if not spec.has_closed_form(estimator):
            return fit.params, None
        return fit.params, Variance.of(spec, fit, "influence", Resampling()).cov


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
