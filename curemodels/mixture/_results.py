"""Results of the mixture cure model."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.base._estimates import ratio_frame
from curemodels.base._fit import CurveFit
from curemodels.base._inferential import InferentialResults
from curemodels.base._records import InferentialRecord
from curemodels.mixture._em import MixtureFit
from curemodels.mixture._specification import MixtureSpecification
from curemodels.report._frames import estimate_table
from curemodels.report._tables import Facts, Summary, Table, count, number

_BASELINES = {"breslow": "Breslow", "discrete": "discrete"}


@dataclass(frozen=True, kw_only=True)
class MixtureRecord(InferentialRecord):
    converged: bool
    #: The log-likelihood at the start and after each accepted step.
    history: Array
    maxiter: int
    tol: float


class MixtureResults(InferentialResults):
    """Results of :meth:`curemodels.MixtureCure.fit`.

    ``params``, and the members that go with it, are for cure. Those for the Cox model of the
    uncured start with ``latency``.
    """

    _kind = "mixture"
    _record_class = MixtureRecord
    _record: MixtureRecord
    _spec: MixtureSpecification

    def _rebuild(self) -> MixtureFit:
        return self._spec.maximize(self._record.maxiter, self._record.tol)

    def _curve_fit(self, survival_model: Any) -> CurveFit:
        if survival_model is not None:
            raise CureError("The mixture model has its own survival curves: drop survival_model.")
        return self._fit

    @property
    def _latency(self) -> slice:
        return slice(len(self._params), None)

    @property
    def _latency_names(self) -> list[str]:
        return self._data.designs["latency"].slope_names

    @property
    def latency_params(self) -> pd.Series:
        """Log hazard ratios among the uncured. Positive means an earlier event."""
        values = self._record.params[self._latency]
        return pd.Series(values, index=self._latency_names, copy=True)

    @property
    def latency_bse(self) -> pd.Series:
        """The standard errors of `latency_params`."""
        return pd.Series(self._sampling(self._latency).se, index=self._latency_names)

    @property
    def latency_replicates(self) -> pd.DataFrame | None:
        """The bootstrap values of `latency_params`, row for row with ``replicates``."""
        return self._replicate_frame(self._latency, self._latency_names)

    def latency_summary_frame(
        self, alpha: float = 0.05, method: str | None = None
    ) -> pd.DataFrame:
        """Return what :meth:`summary_frame` does, for the latency coefficients."""
        return self._frame(self._latency, self._latency_names, alpha, method)

    def hazard_ratios(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the hazard ratios among the uncured, laid out as :meth:`odds_ratios` is."""
        return ratio_frame(self.latency_summary_frame(alpha, method), "hazard_ratio")

    @property
    def converged(self) -> bool:
        """Whether EM converged."""
        return self._record.converged

    @property
    def llf(self) -> float:
        """The observed-data log-likelihood, with the baseline's jumps as parameters."""
        return float(self._record.history[-1])

    @property
    def llf_history(self) -> Array:
        """The log-likelihood at the start and after each accepted step."""
        return self._record.history.copy()

    def summary(self, alpha: float = 0.05, method: str | None = None) -> Summary:
        """Return the report, with cure odds ratios and latency hazard ratios.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.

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
            estimate_table(self.summary_frame(alpha, method), alpha, "Cure"),
            estimate_table(self.latency_summary_frame(alpha, method), alpha, "Latency"),
        ]
        ratios = {"Latency": self.hazard_ratios(alpha, method)}
        if self._spec.link.name == "logit":
            intercept = self._data.designs["cure"].terms.get("Intercept", [])
            odds = self.odds_ratios(alpha, method)
            ratios = {"Cure": odds.drop(odds.index[intercept]), **ratios}
        for part, frame in ratios.items():
            tables.append(
                estimate_table(frame.drop(columns="P>|z|", errors="ignore"), alpha, part)
            )
        notes = self._inference_notes(method)
        if self._latency_names:
            notes.insert(0, "Positive latency coefficients mean earlier events among the uncured.")
        return Summary("Mixture Cure Model Results", tables, self._notes(*notes))
