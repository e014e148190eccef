"""An IPCW model's data and options, and the two steps that each estimator builds from them."""

from dataclasses import dataclass
from typing import Any

from curemodels._errors import CureError
from curemodels.censoring import (
    CensoringModel,
    Estimator,
    Regression,
    check_actuarial,
    fit_censoring,
)
from curemodels.checks import check_cure_size, check_rank, check_size
from curemodels.formula import Design, Specification
from curemodels.frames import Sample
from curemodels.ipcw._augmentation import AugmentedResponse
from curemodels.ipcw._estimator import AugmentedFit, TwoStep
from curemodels.ipcw._response import Response
from curemodels.ipcw._targeted import RIDGE, TargetedResponse
from curemodels.ipcw._targeted_fit import TargetedFit
from curemodels.ipcw._working import WorkingMixture
from curemodels.numerics import get_link
from curemodels.prediction import Subjects


@dataclass(frozen=True, kw_only=True, eq=False)
class IPCWSpecification(Specification):
    #: None leaves the choice to the data.
    censor_model: CensoringModel | None

    @classmethod
    def read(
        cls,
        data: Sample,
        designs: dict[str, Design],
        link: Any,
        censor_model: CensoringModel | None,
        horizon: Any,
    ) -> "IPCWSpecification":
        """Check the options as the user gave them."""
        return cls(
            data=data,
            designs=designs,
            link=get_link(link),
            censor_model=censor_model,
            horizon=None if horizon is None else data.instant(horizon, "horizon"),
        )

    def __post_init__(self) -> None:
        if self.data.actuarial:
            check_actuarial(self.censor_model)
        if not self.counted.any():
            first = self.data.time[self.data.event].min()
            raise CureError(
                f"There are no events by horizon={self.horizon:g}; the first is at {first:g}. "
                "Give a later horizon, in the unit of the times."
            )

    def problem(self, role: str) -> Regression:
        """Return the regression of the censoring time or, for "latency", the event's."""
        data, design, censoring = self.data, self.designs[role], role == "censor"
        failed = data.censored if censoring else data.event
        omitted = {
            name: other.matrix[:, j]
            for other in (self.designs["latency"], self.cure)
            for j, name in enumerate(other.names)
            if name not in design.names and j not in other.terms.get("Intercept", [])
        }
        if data.offset is not None and data.labels["offset"] not in design.names:
            omitted[data.labels["offset"]] = data.offset
        problem = Regression(
            data=data,
            failed=failed,
            exog=design.slopes(),
            names=design.slope_names,
            strata=data.strata.codes if data.strata and censoring else None,
            of_censoring=censoring,
            last_event=data.time[self.counted].max(),
            counted=self.counted,
            omitted=omitted,
        )
        available = {"censored subjects" if censoring else "events": data.counts @ failed}
        remedy = f"Give it a smaller formula, such as {role}='{role} ~ 1'."
        if failed.any():
            check_size(self, role, len(problem.names), available, remedy)
        # Terms that came from the cure formula are checked, or excused by a penalty, there.
        if design.names != self.cure.names and self.cure.kept is None:
            check_rank(role, problem.centred_basis(stratified=False), problem.names)
        return problem

    def censoring(self) -> Estimator:
        """Fit the censoring model."""
        return fit_censoring(self.censor_model, self.problem("censor"))

    def has_closed_form(self, estimator: str) -> bool:
        """Only plain IPCW needs the censoring model's own influence, which some models lack."""
        return estimator != "ipcw" or self.censor_model is None or self.censor_model._closed_form


#: Each estimator, with its name in a summary.
ESTIMATORS = {"ipcw": "IPCW", "augmented": "Augmented IPCW", "targeted": "Targeted IPCW"}
_FITS = {"ipcw": TwoStep, "augmented": AugmentedFit, "targeted": TargetedFit}


def first_step(spec: IPCWSpecification, estimator: str, censoring: Estimator) -> Response:
    """Return the response of the cure regression."""
    omega = spec.data.omega if censoring.keep is None else spec.data.omega * censoring.keep
    if not omega[spec.counted].any():
        raise CureError("No events have a weight above zero. Check weights= and any trimming.")
    if estimator == "ipcw":
        return Response(censoring, spec.counted, omega)
    if spec.data.competing is not None and spec.data.competing.any():
        raise CureError(
            f"estimator={estimator!r} does not take competing=, as its working model has no place "
            "for a competing event. Use estimator='ipcw'."
        )
    check_cure_size(spec, "Use fewer terms, or fit_regularized() with estimator='ipcw'.")
    exog, problem = spec.cure.matrix, censoring.problem
    subjects = Subjects(exog, spec.problem("latency").exog, exog[:, :0], spec.data.offset)
    if estimator == "augmented":
        working = WorkingMixture(problem, spec.counted, subjects, spec.link)
        return AugmentedResponse(censoring, omega, working)
    working = WorkingMixture(problem, spec.counted, subjects, spec.link, RIDGE)
    return TargetedResponse(censoring, omega, working)


def second_step(spec: IPCWSpecification, response: Response) -> TwoStep:
    return _FITS[response.estimator](response, spec.cure.matrix, spec.link)


def both_steps(spec: IPCWSpecification, estimator: str, censoring: Estimator) -> TwoStep:
    """Return the fit, which need not be finite."""
    fit = second_step(spec, first_step(spec, estimator, censoring))
    check_rank("cure", fit.basis, spec.cure.names)
    return fit
