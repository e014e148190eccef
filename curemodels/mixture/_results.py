"""Results of the mixture cure model."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import Finding
from curemodels._typing import Array
from curemodels.base import LikelihoodResults, Record
from curemodels.censoring import reading_findings
from curemodels.inference import ratio_frame, sandwich
from curemodels.mixture._aft import AcceleratedCurves
from curemodels.mixture._fit import MixtureFit
from curemodels.mixture._specification import BASELINES, MixtureSpecification
from curemodels.prediction import ProportionalCurves
from curemodels.report import Facts, Labels, Summary, Table, count, number


@dataclass(frozen=True, kw_only=True)
class MixtureRecord(Record):
    curves: ProportionalCurves | AcceleratedCurves | None = None
    converged: bool
    #: The log-likelihood at the start and after each step.
    history: Array
    maxiter: int
    tol: float
    #: See `Mixture`. Version 1 did not, and the curves of its saved fits must match their params.
    allow_closing: bool = False


class MixtureResults(LikelihoodResults):
    """Results of :meth:`curemodels.MixtureCure.fit`.

    ``params``, and the members that go with it, are for cure. Those for the Cox model of the
    uncured start with ``latency``.
    """

    _kind = "mixture"
    _record_class = MixtureRecord
    _record: MixtureRecord
    _spec: MixtureSpecification
    _positive_means = "earlier"

    def _rebuild(self) -> MixtureFit:
        record = self._record
        return self._spec.maximize(record.maxiter, record.tol, record.allow_closing)

    def _further_findings(self) -> list[Finding]:
        def refit(spec: MixtureSpecification) -> tuple[Array, Array]:
            fit = spec.maximize(self._record.maxiter, self._record.tol)
            return fit.params, sandwich(fit.influence(), spec.data)

        discrete = self._spec.baseline == "discrete"
        return reading_findings(self._spec, self._record.params, refit) if discrete else []

    @property
    def _latency_names(self) -> list[str]:
        return self._spec.designs["latency"].slope_names

    @property
    def _form(self) -> str:
        reading = "actuarial " if self._data.actuarial else ""
        return f"Cox mixture with the {reading}{BASELINES[self._spec.baseline]} baseline"

    def _latency_ratios(self, alpha: float, method: str | None) -> pd.DataFrame:
        return self.hazard_ratios(alpha, method)

    def _likelihood_facts(self) -> Facts:
        return [("Log-Likelihood", number(self.llf, 2))]

    def hazard_ratios(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the hazard ratios among the uncured, laid out as :meth:`odds_ratios` is."""
        return self._noted(ratio_frame(self.latency_summary_frame(alpha, method), "hazard_ratio"))

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self._record.converged

    @property
    def llf(self) -> float:
        """The observed-data log-likelihood, with the baseline's jumps as parameters.

        Any ``sample_weights`` enter it scaled to a mean of one.
        """
        return float(self._record.history[-1])

    @property
    def llf_history(self) -> Array:
        """The log-likelihood at the start and after each step."""
        return self._record.history.copy()

    def summary(
        self, alpha: float = 0.05, method: str | None = None, *, labels: Labels = None
    ) -> Summary:
        """Return the report, with cure odds ratios and the latency's hazard or time ratios.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.
        labels : dict, optional
            Row labels, by coefficient name.

        Returns
        -------
        Summary
        """
        model: Facts = [
            ("Dep. Variable", "cure"),
            ("Model", "Mixture"),
            ("Link Function", self._spec.link.name),
            ("Latency", self._spec.latency_label),
        ]
        fit: Facts = [
            *self._likelihood_facts(),
            ("No. Iterations", count(len(self._record.history) - 1)),
            ("Converged", str(self.converged)),
        ]
        tables = [
            Table.of_facts(model + self._inference_facts(), self._counts() + fit),
            *self._coefficient_tables(alpha, method),
            *self._fraction_tables(alpha, method),
            *self._ratio_tables(alpha, method, [("Latency", self._latency_ratios(alpha, method))]),
        ]
        notes = self._inference_notes(method)
        if self._latency_names:
            effect = f"{self._positive_means} events among the uncured"
            notes.insert(0, f"Positive latency coefficients mean {effect}.")
        return self._summary("Mixture Cure Model Results", tables, notes, labels)


def _no_likelihood() -> CureError:
    return CureError(
        "latency_model='aft' solves rank equations, so it has no likelihood.",
        "Test terms with wald_test() or wald_test_terms().",
    )


class AFTMixtureResults(MixtureResults):
    """Results of :meth:`curemodels.MixtureCure.fit` with ``latency_model="aft"``.

    The ``latency`` coefficients are effects on the log time of the uncured. There are no hazard
    ratios, and no likelihood.
    """

    _kind = "aft mixture"
    _positive_means = "later"

    @property
    def _form(self) -> str:
        return "semiparametric AFT mixture"

    def _latency_ratios(self, alpha: float, method: str | None) -> pd.DataFrame:
        return self.time_ratios(alpha, method)

    def _likelihood_facts(self) -> Facts:
        return []

    def time_ratios(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the factors by which the latency terms stretch the times of the uncured.

        They are laid out as :meth:`odds_ratios` is.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.mixture_cure(
        ...     "cure ~ nodes", load_colon(), time="time", event="status", latency_model="aft"
        ... )
        >>> model.fit(cov_type="none").time_ratios()["time_ratio"].round(2).tolist()
        [0.53]
        """
        return self._noted(ratio_frame(self.latency_summary_frame(alpha, method), "time_ratio"))

    def hazard_ratios(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Raise an error: in this model the ratio of hazards changes with time."""
        raise CureError("latency_model='aft' has no constant hazard ratios.", "Use time_ratios().")

    def compare_lr_test(self, restricted: Any) -> Any:
        """Raise an error: there is no likelihood."""
        raise _no_likelihood()

    @property
    def llf(self) -> float:
        """Raise an error: there is no likelihood."""
        raise _no_likelihood()

    @property
    def llf_history(self) -> Array:
        """Raise an error: there is no likelihood."""
        raise _no_likelihood()
