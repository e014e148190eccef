"""What is kept of an IPCW fit."""

from dataclasses import dataclass

from curemodels._typing import Array
from curemodels.base._records import InferentialRecord, Record
from curemodels.censoring._base import CensoringModel, FitTest, Report
from curemodels.ipcw._response import Response
from curemodels.ipcw._selection import Selection, Settings
from curemodels.ipcw._specification import IPCWSpecification
from curemodels.ipcw._weights import effective_size


@dataclass(frozen=True, kw_only=True)
class Weighting:
    """The first step."""

    estimator: str
    response: Array
    #: The inverse probability weights: zero for all but the events that count.
    weights: Array
    effective_events: float
    censoring: Report
    censoring_warnings: list[str]
    #: The censoring model that the data chose, where the user named none.
    chosen: CensoringModel | None = None
    #: The test of the censoring model or, after a choice, of the single Cox model.
    fit_test: FitTest | None = None
    #: Results from format 1 keep the plug-in, which was then the default curve.
    plug_in_curves: bool = False

    @classmethod
    def of(cls, spec: IPCWSpecification, response: Response, estimator: str) -> "Weighting":
        censoring = response.censoring
        return cls(
            estimator=estimator,
            response=response.values,
            weights=response.weights,
            effective_events=effective_size(spec.data, response.weights),
            censoring=censoring.report(),
            censoring_warnings=censoring.warnings,
            fit_test=censoring.fit_test,
            chosen=censoring.model if spec.censor_model is None else None,
        )


@dataclass(frozen=True, kw_only=True)
class WeightedRecord(Record):
    weighting: Weighting


@dataclass(frozen=True, kw_only=True)
class IPCWRecord(WeightedRecord, InferentialRecord):
    pass


@dataclass(frozen=True, kw_only=True)
class RegularizedRecord(WeightedRecord):
    settings: Settings
    selection: Selection
    #: The seed of the folds; None without cross-validation.
    seed: int | None
