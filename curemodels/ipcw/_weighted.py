"""What the plain and the penalized IPCW results share: the first step."""

from dataclasses import replace
from typing import Any

import pandas as pd

from curemodels._errors import CureError
from curemodels.base._fit import CurveFit
from curemodels.base._results import CureResults
from curemodels.censoring import CensoringModel, Cox, _registry
from curemodels.censoring._base import Estimator
from curemodels.ipcw._censoring_results import CensoringResults
from curemodels.ipcw._records import WeightedRecord
from curemodels.ipcw._specification import IPCWSpecification
from curemodels.ipcw._steps import ESTIMATORS
from curemodels.ipcw._survival import PlugIn
from curemodels.report._tables import Facts, Number, count


class WeightedResults(CureResults):
    _spec: IPCWSpecification
    _record: WeightedRecord

    @property
    def _censor_model(self) -> CensoringModel:
        model = self._spec.censor_model or self._record.weighting.chosen
        assert model is not None
        return model

    def _refit_censoring(self) -> Estimator:
        """Fit the censoring model again, without making the choice again."""
        return replace(self._spec, censor_model=self._censor_model).censoring()

    @property
    def estimator(self) -> str:
        """The estimator: ``"ipcw"``, ``"augmented"`` or ``"targeted"``."""
        return self._record.weighting.estimator

    @property
    def censoring(self) -> CensoringResults:
        """The fitted censoring model."""
        return CensoringResults(self)

    @property
    def synthetic_cure(self) -> pd.Series:
        """The response B* for each row used."""
        return pd.Series(self._record.weighting.response, index=self._data.index, copy=True)

    @property
    def augment(self) -> bool:
        """Whether the doubly robust response was used."""
        return self._record.weighting.estimator == "augmented"

    def _curve_fit(self, survival_model: Any) -> CurveFit:
        spec, chosen = self._spec, _registry.resolve(survival_model or Cox(), "survival_model")
        if chosen._strata is not None:
            raise CureError("survival_model cannot have strata. Put those columns in latency=.")
        return PlugIn(self._fit, spec.link, chosen._bind(spec.sample("latency")), spec.counted)

    def _model_facts(self) -> Facts:
        facts: Facts = [
            ("Dep. Variable", "cure"),
            ("Model", ESTIMATORS[self.estimator]),
            ("Link Function", self._spec.link.name),
            ("Censoring", self._censor_model._label),
        ]
        if self._spec.horizon is not None:
            facts.append(("Horizon", Number(f"{self._spec.horizon:g}")))
        return facts

    def _weight_facts(self) -> Facts:
        return [
            ("Largest Weight", Number(f"{self._record.weighting.weights.max():.2f}")),
            ("Effective Sample Size", Number(f"{self._record.weighting.effective_events:.1f}")),
        ]

    def _weight_notes(self) -> list[str]:
        events = count(self._data.counts @ (self._record.weighting.weights > 0))
        notes = [f"The effective sample size is that of the {events} events, weighted by 1/S_C."]
        if self._spec.horizon is not None:
            notes.append(f"Cure means being event-free at time {self._spec.horizon:g}.")
        if self.augment:
            notes.append("Doubly robust: a working mixture model augments the weighting.")
        return notes
