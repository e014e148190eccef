"""From a mixture model's data and options to its fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from curemodels._errors import CureError, check_choice, check_flag, listing
from curemodels._typing import Array
from curemodels.checks import check_cure_size, check_rank, check_size
from curemodels.formula import Design, Specification
from curemodels.frames import Sample
from curemodels.mixture._aft import AFTMixture
from curemodels.mixture._existence import Diagnosis
from curemodels.mixture._fit import Mixture, MixtureBase, MixtureFit
from curemodels.numerics import get_link

BASELINES = {"breslow": "Breslow", "discrete": "discrete"}


@dataclass(frozen=True, kw_only=True, eq=False)
class MixtureSpecification(Specification):
    baseline: str
    latency_model: str = "cox"

    @classmethod
    def read(
        cls,
        data: Sample,
        designs: dict[str, Design],
        link: Any,
        baseline: str,
        latency_model: str,
        actuarial: bool,
    ) -> "MixtureSpecification":
        check_flag("actuarial", actuarial)
        spec = cls(
            data=replace(data, actuarial=bool(actuarial)),
            designs=designs,
            link=get_link(link),
            baseline=baseline,
            latency_model=latency_model,
        )
        spec._check_options()
        return spec

    def _check_options(self) -> None:
        check_choice("baseline", self.baseline, BASELINES)
        check_choice("latency_model", self.latency_model, ["cox", "aft"])
        if self.data.entry is not None:
            self.refuse_aft("entry=")
        if self.baseline == "discrete":
            self.refuse_aft("baseline='discrete'")
        elif self.data.actuarial:
            self.refuse_aft("actuarial=True")
            raise CureError(
                "actuarial=True is for times recorded in whole periods.",
                "Pass baseline='discrete' too.",
            )
        at_zero = self.data.event & (self.data.time == 0)
        if self.latency_model == "aft" and at_zero.any():
            raise CureError(
                "latency_model='aft' takes the log of time, but there are events at "
                f"{self.data.labels['time']} = 0, in rows {listing(self.data.index[at_zero])}.",
                "Give them a small positive time, or use latency_model='cox'.",
            )

    @property
    def latency_kind(self) -> str:
        return self.latency_model

    @property
    def latency_label(self) -> str:
        if self.latency_model == "aft":
            return "AFT (Gehan ranks)"
        reading = ", actuarial" if self.data.actuarial else " baseline"
        return f"Cox ({BASELINES[self.baseline]}{reading})"

    def refuse_aft(self, option: str) -> None:
        if self.latency_model == "aft":
            raise CureError(
                f"latency_model='aft' does not take {option}.", "Use latency_model='cox'."
            )

    def restricted(self, cure: list[int], latency: list[int]) -> "MixtureSpecification":
        """Keep some of the cure's columns, and some of the latency's slopes."""
        design = self.designs["latency"]
        slopes = [design.names.index(design.slope_names[j]) for j in latency]
        kept = sorted(design.terms.get("Intercept", []) + slopes)
        designs = {"cure": self.cure.restricted(cure), "latency": design.restricted(kept)}
        return replace(self, designs=designs)

    def cox(self, event: Array, allow_closing: bool = True) -> Mixture:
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
            offset=data.offset,
            actuarial=data.actuarial,
        )

    def _mixture(self, event: Array, allow_closing: bool = True) -> MixtureBase:
        if self.latency_model == "cox":
            return self.cox(event, allow_closing)
        data, latency = self.data, self.designs["latency"].slopes()
        return AFTMixture(
            data.time, event, self.cure.matrix, latency, data.case_weights, self.link, data.offset
        )

    def maximize(
        self, maxiter: int = 500, tol: float = 1e-8, allow_closing: bool = True
    ) -> MixtureFit:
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
