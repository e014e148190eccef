"""From an IPCW model's data and options to each of its two steps."""

from dataclasses import dataclass
from typing import Any

from curemodels._errors import CureError
from curemodels.base._requirements import check_cure_size, check_rank, check_size, no_estimate
from curemodels.base._specification import Specification
from curemodels.censoring import CensoringModel, Cox, KaplanMeier
from curemodels.censoring._base import Sample
from curemodels.formula._dataset import Dataset
from curemodels.ipcw._augmentation import Augmentation
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._response import Response
from curemodels.numerics._links import get_link


@dataclass(frozen=True, kw_only=True, eq=False)
class IPCWSpecification(Specification):
    censor_model: CensoringModel

    @classmethod
    def read(
        cls, data: Dataset, link: Any, censor_model: CensoringModel | None, horizon: Any
    ) -> "IPCWSpecification":
        """Check the options as the user gave them."""
        default = Cox() if data.designs["censor"].slope_names else KaplanMeier()
        return cls(
            data=data,
            link=get_link(link),
            censor_model=censor_model or default,
            horizon=None if horizon is None else data.instant(horizon, "horizon"),
        )

    def __post_init__(self) -> None:
        if not self.counted.any():
            first = self.data.time[self.data.event].min()
            raise CureError(
                f"There are no events by horizon={self.horizon:g}; the first is at {first:g}. "
                "Give a later horizon, in the unit of the times."
            )

    def sample(self, role: str) -> Sample:
        """Return the arrays for a model of the censoring time or, for "latency", the event's."""
        data, design, censoring = self.data, self.data.designs[role], role == "censor"
        failed = ~data.event if censoring else data.event
        sample = Sample(
            time=data.time,
            failed=failed,
            exog=design.slopes(),
            names=design.slope_names,
            counts=data.counts,
            strata=data.strata.codes if data.strata and censoring else None,
            of_censoring=censoring,
        )
        available = {"censored subjects" if censoring else "events": data.counts @ failed}
        remedy = f"Give it a smaller formula, such as {role}='{role} ~ 1'."
        check_size(self, role, len(sample.names), available, remedy)
        # Terms that came from the cure formula are checked, or excused by a penalty, there.
        if design.names != self.cure.names and self.cure.kept is None:
            check_rank(role, sample.centred_basis(stratified=False), sample.names)
        return sample

    def response(self, estimator: str) -> Response:
        """Fit the first step."""
        censoring = self.censor_model._bind(self.sample("censor"))
        omega = self.data.omega if censoring.keep is None else self.data.omega * censoring.keep
        if not omega[self.counted].any():
            raise CureError("No events have a weight above zero. Check weights= and any trimming.")
        augmentation = None
        if estimator == "augmented":
            check_cure_size(self, "Use fewer terms, or augment=False.")
            latency = self.sample("latency").exog
            augmentation = Augmentation(
                censoring.sample, self.counted, self.cure.matrix, latency, self.link
            )
        return Response(censoring, self.counted, omega, augmentation)

    def two_step(self, estimator: str) -> TwoStep:
        """Fit both steps, or raise if there is no finite estimate."""
        check_cure_size(self, "Use fewer terms, or a penalty through fit_regularized().")
        fit = TwoStep(self.response(estimator), self.cure.matrix, self.link)
        check_rank("cure", fit.basis, self.cure.names)
        if not fit.maximum.is_finite(fit.basis)[0]:
            remedy = (
                "fewer terms, a horizon before the latest events, or a penalty (fit_regularized)"
            )
            raise no_estimate(
                self,
                self.cure.names,
                fit.maximum.runaway(fit.basis),
                "a group has no events, or when its weighted events leave no room for cure",
                remedy if self.link.name == "logit" else f"the logit link, {remedy}",
            )
        return fit

    def has_closed_form(self, estimator: str) -> bool:
        return self.censor_model._closed_form and estimator == "ipcw"
