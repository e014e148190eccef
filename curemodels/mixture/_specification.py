"""From a mixture model's data and options to its fit."""

from collections.abc import Iterable
from dataclasses import dataclass

from curemodels._errors import check_choice
from curemodels._typing import Array
from curemodels.checks import check_cure_size, check_rank, check_size
from curemodels.formula import Specification
from curemodels.mixture._existence import Diagnosis
from curemodels.mixture._fit import Mixture, MixtureFit


@dataclass(frozen=True, kw_only=True, eq=False)
class MixtureSpecification(Specification):
    baseline: str

    def __post_init__(self) -> None:
        check_choice("baseline", self.baseline, ["breslow", "discrete"])

    def _mixture(self, event: Array, allow_closing: bool = True) -> Mixture:
        data = self.data
        return Mixture(
            data.time,
            event,
            self.cure.matrix,
            self.designs["latency"].slopes(),
            data.case_weights,
            self.link,
            discrete=self.baseline == "discrete",
            entry=data.entry,
            allow_closing=allow_closing,
        )

    def maximize(self, maxiter: int, tol: float, allow_closing: bool = True) -> MixtureFit:
        """Return the fit to the sample, or raise if it has no finite estimate."""
        data, names = self.data, self.designs["latency"].slope_names
        check_cure_size(self, "Use fewer terms.")
        events = {"events": data.counts @ data.event}
        check_size(self, "latency", len(names), events, "Use fewer terms in latency=.")
        mixture = self._mixture(data.event, allow_closing)
        check_rank("cure", mixture.cure, self.cure.names)
        check_rank("latency", mixture.latency, names)
        fit = MixtureFit(mixture, mixture.fit(tol=tol, maxiter=maxiter), maxiter, tol)
        if fit.solution.runaway:
            raise Diagnosis(self, fit, self._mixture).no_estimate()
        return fit

    def explain_failures(self, fit: MixtureFit, resamples: Iterable[Array]) -> str:
        """Say why `resamples`, given by their case weights, had no estimate, and what to do."""
        return Diagnosis(self, fit, self._mixture).failed_resamples(resamples)
