"""An IPCW model's data and options."""

from dataclasses import dataclass
from typing import Any

from curemodels._errors import CureError
from curemodels.base._requirements import check_rank, check_size
from curemodels.base._specification import Specification
from curemodels.censoring import CensoringModel
from curemodels.censoring._base import Estimator, Sample
from curemodels.censoring._choice import fit_censoring
from curemodels.formula._dataset import Dataset
from curemodels.numerics._links import get_link


@dataclass(frozen=True, kw_only=True, eq=False)
class IPCWSpecification(Specification):
    #: None leaves the choice to the data.
    censor_model: CensoringModel | None

    @classmethod
    def read(
        cls, data: Dataset, link: Any, censor_model: CensoringModel | None, horizon: Any
    ) -> "IPCWSpecification":
        """Check the options as the user gave them."""
        return cls(
            data=data,
            link=get_link(link),
            censor_model=censor_model,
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
        failed = data.censored if censoring else data.event
        omitted = {
            name: other.matrix[:, j]
            for other in (data.designs["latency"], self.cure)
            for j, name in enumerate(other.names)
            if name not in design.names and j not in other.terms.get("Intercept", [])
        }
        sample = Sample(
            time=data.time,
            failed=failed,
            exog=design.slopes(),
            names=design.slope_names,
            counts=data.case_weights,
            strata=data.strata.codes if data.strata and censoring else None,
            of_censoring=censoring,
            sample_weights=data.sample_weights,
            last_event=data.time[self.counted].max(),
            groups=data.groups,
            counted=self.counted,
            omitted=omitted,
        )
        available = {"censored subjects" if censoring else "events": data.counts @ failed}
        remedy = f"Give it a smaller formula, such as {role}='{role} ~ 1'."
        if failed.any():
            check_size(self, role, len(sample.names), available, remedy)
        # Terms that came from the cure formula are checked, or excused by a penalty, there.
        if design.names != self.cure.names and self.cure.kept is None:
            check_rank(role, sample.centred_basis(stratified=False), sample.names)
        return sample

    def censoring(self) -> Estimator:
        """Fit the censoring model."""
        return fit_censoring(self.censor_model, self.sample("censor"))
