"""Results of the mixture cure model."""

from dataclasses import dataclass

import pandas as pd

from curemodels._typing import Array
from curemodels.base import LikelihoodResults, Record
from curemodels.inference import ratio_frame
from curemodels.mixture._fit import MixtureFit
from curemodels.mixture._specification import MixtureSpecification
from curemodels.prediction import ProportionalCurves
from curemodels.report import Facts, Labels, Summary, Table, count, number

_BASELINES = {"breslow": "Breslow", "discrete": "discrete"}


@dataclass(frozen=True, kw_only=True)
class MixtureRecord(Record):
    curves: ProportionalCurves | None = None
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

    def _rebuild(self) -> MixtureFit:
        record = self._record
        return self._spec.maximize(record.maxiter, record.tol, record.allow_closing)

    @property
    def _latency_names(self) -> list[str]:
        return self._spec.designs["latency"].slope_names

    @property
    def _form(self) -> str:
        return f"Cox mixture with the {_BASELINES[self._spec.baseline]} baseline"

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
        """Return the report, with cure odds ratios and latency hazard ratios.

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
            ("Latency", f"Cox ({_BASELINES[self._spec.baseline]} baseline)"),
        ]
        fit: Facts = [
            ("Log-Likelihood", number(self.llf, 2)),
            ("No. Iterations", count(len(self.llf_history) - 1)),
            ("Converged", str(self.converged)),
        ]
        tables = [
            Table.of_facts(model + self._inference_facts(), self._counts() + fit),
            *self._coefficient_tables(alpha, method),
            *self._fraction_tables(alpha, method),
            *self._ratio_tables(alpha, method, [("Latency", self.hazard_ratios(alpha, method))]),
        ]
        notes = self._inference_notes(method)
        if self._latency_names:
            notes.insert(0, "Positive latency coefficients mean earlier events among the uncured.")
        return self._summary("Mixture Cure Model Results", tables, notes, labels)
