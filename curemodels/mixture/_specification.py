"""From a mixture model's data and options to its fit."""

from dataclasses import dataclass

import numpy as np

from curemodels._errors import check_choice
from curemodels.base._requirements import check_cure_size, check_rank, check_size, no_estimate
from curemodels.base._specification import Specification
from curemodels.formula._dataset import Dataset
from curemodels.mixture._em import HEAVY_TIES, Mixture, MixtureFit, tie_weight


@dataclass(frozen=True, kw_only=True, eq=False)
class MixtureSpecification(Specification):
    baseline: str

    def __post_init__(self) -> None:
        check_choice("baseline", self.baseline, ["breslow", "discrete"])

    def maximize(self, maxiter: int, tol: float) -> MixtureFit:
        """Return the fit to the sample, or raise if it has no finite estimate."""
        data, latency = self.data, self.data.designs["latency"]
        names, remedy = latency.slope_names, "Use fewer terms."
        check_cure_size(self, remedy)
        check_size(self, "latency", len(names), {"events": data.counts @ data.event}, remedy)
        mixture = Mixture(
            data.time,
            data.event,
            self.cure.matrix,
            latency.slopes(),
            data.counts,
            self.link,
            discrete=self.baseline == "discrete",
        )
        check_rank("cure", mixture.cure, self.cure.names)
        check_rank("latency", mixture.latency, names)
        ascent = mixture.fit(tol=tol, maxiter=maxiter)
        failed, runaway = mixture.runaway(ascent.unknowns)
        if failed[0]:
            raise no_estimate(
                self,
                [*self.cure.names, *(f"{name} (latency)" for name in names)],
                runaway,
                "a group has no events, or nobody in it is followed beyond the last event",
                "fewer terms, or cmf.cure with a horizon or a penalty",
            )
        return MixtureFit(mixture, ascent, maxiter)


def heavy_ties(data: Dataset) -> list[str]:
    if tie_weight(data.time, data.event, data.counts) <= HEAVY_TIES:
        return []
    return [
        f"Event times are heavily tied ({len(np.unique(data.time[data.event]))} distinct values), "
        "which biases this estimator towards less cure. Pass baseline='discrete'."
    ]
