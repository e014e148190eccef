"""What the plain and the penalized IPCW results share: the first step."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import pandas as pd

from curemodels._typing import Array
from curemodels.formula._dataset import Rows
from curemodels.ipcw._response import Response
from curemodels.results._base import CureResults, Facts
from curemodels.results._censoring import CensoringResults
from curemodels.results._survival import Parts
from curemodels.results._tables import Number, count

if TYPE_CHECKING:
    from curemodels.models import IPCWCure


class WeightedResults(CureResults):
    model: "IPCWCure"

    @property
    @abstractmethod
    def _response(self) -> Response: ...

    @property
    def censoring(self) -> CensoringResults:
        """The fitted censoring model."""
        return CensoringResults(self)

    @property
    def synthetic_cure(self) -> pd.Series:
        """The response B* for each row used."""
        return pd.Series(self._values["response"], index=self._data.index, copy=True)

    @property
    def augment(self) -> bool:
        """Whether the doubly robust response was used."""
        return self._values["augment"]

    def _fitted_parts(self, rows: Rows, times: Array, survival_model: Any) -> Parts:
        return self.model._plug_in(rows, times, survival_model).fitted(self._params)

    def _model_facts(self) -> Facts:
        facts: Facts = [
            ("Dep. Variable", "cure"),
            ("Model", "Augmented IPCW" if self.augment else "IPCW"),
            ("Link Function", self.model.link),
            ("Censoring", self.model.censor_model._label),
        ]
        if self.model.horizon is not None:
            facts.append(("Horizon", Number(f"{self.model.horizon:g}")))
        return facts

    def _weight_facts(self) -> Facts:
        return [
            ("Largest Weight", Number(f"{self._values['weights'].max():.2f}")),
            ("Effective Sample Size", Number(f"{self._values['effective_events']:.1f}")),
        ]

    def _weight_notes(self) -> list[str]:
        events = count(self._data.counts @ (self._values["weights"] > 0))
        notes = [f"The effective sample size is that of the {events} events, weighted by 1/S_C."]
        if self.model.horizon is not None:
            notes.append(f"Cure means being event-free at time {self.model.horizon:g}.")
        if self.augment:
            notes.append("Doubly robust: a working mixture model augments the weighting.")
        return notes
