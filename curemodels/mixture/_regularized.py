"""Results of a penalized Cox mixture."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.inference import ratio_frame
from curemodels.mixture._penalty import PenalizedMixture, PenalizedMixtureFit, penalized_fit
from curemodels.mixture._results import MixtureResults
from curemodels.mixture._specification import MixtureSpecification
from curemodels.penalized import PenalizedRecord, PenalizedResults
from curemodels.prediction import ProportionalCurves
from curemodels.report import Facts


@dataclass(frozen=True, kw_only=True)
class RegularizedMixtureRecord(PenalizedRecord):
    curves: ProportionalCurves | None = None


class RegularizedMixtureResults(PenalizedResults):
    """Results of :meth:`curemodels.MixtureCure.fit_regularized`.

    ``params``, ``selected`` and ``path`` are for cure, and each has a partner that starts with
    ``latency``. Paths are indexed by the cure's alpha or, if that is zero, the latency's. There
    are no standard errors: see :meth:`selection_frequency` and :meth:`refit`.
    """

    _kind = "regularized mixture"
    _record_class = RegularizedMixtureRecord
    _spec: MixtureSpecification

    def _rebuild(self) -> PenalizedMixtureFit:
        record = self._record
        procedure = PenalizedMixture.of(self._spec, record.settings, record.seed)
        return PenalizedMixtureFit(procedure, record.selection)

    def _params_for(self, data: Sample) -> Array:
        """Return the cure coefficients that the same selection gives on other data."""
        spec, record = replace(self._spec, data=data), self._record
        return penalized_fit(spec, record.settings, record.seed, 1).params[: len(self._params)]

    @property
    def alpha(self) -> tuple[float, float]:
        """The sizes of the penalties on cure and on latency, as given or as chosen."""
        given, balance = self._record.settings.alpha, self._record.selection.balance
        cure, latency = given if isinstance(given, list) else np.multiply(super().alpha, balance)
        return float(cure), float(latency)

    @property
    def latency_path(self) -> pd.DataFrame:
        """The log hazard ratios among the uncured, row for row with ``path``."""
        path = self._record.selection.path[:, len(self._params) :]
        return self._by_alpha(path, self._spec.designs["latency"].slope_names)

    @property
    def latency_params(self) -> pd.Series:
        """The log hazard ratios among the uncured."""
        return self.latency_path.iloc[self._record.selection.chosen].rename(None)

    @property
    def latency_selected(self) -> list[str]:
        """The latency columns whose coefficients are not zero."""
        return list(self.latency_params.index[self.latency_params != 0])

    def hazard_ratios(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the hazard ratios among the uncured, laid out as :meth:`odds_ratios` is."""
        return self._noted(ratio_frame(self.latency_params.to_frame("coef"), "hazard_ratio"))

    def refit(self, **options: Any) -> MixtureResults:
        """Fit the selected columns of both parts without a penalty.

        Parameters
        ----------
        **options
            Passed to :meth:`curemodels.MixtureCure.fit`.

        Returns
        -------
        MixtureResults
            Its intervals and p-values ignore the selection, and its summary says so.
        """
        return type(self.model)._from_spec(self._spec.restricted(*self._kept())).fit(**options)

    def _fit_facts(self) -> tuple[Facts, Facts]:
        model: Facts = [
            ("Dep. Variable", "cure"),
            ("Model", "Mixture"),
            ("Link Function", self._spec.link.name),
            ("Latency", self._spec.latency_label),
        ]
        return model, []

    def _fit_notes(self) -> list[str]:
        return [
            "Positive latency coefficients mean earlier events among the uncured.",
            "The first alpha is for cure, and the second for latency.",
        ]
