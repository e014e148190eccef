"""What the plain and the penalized IPCW results share: the first step."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import Finding, MisfitWarning, warn
from curemodels._typing import Array
from curemodels.base import Record
from curemodels.censoring import CensoringModel, Estimator, FitTest, Report, resolve
from curemodels.frames import REMOVED, Sample
from curemodels.ipcw._censoring_results import CensoringResults
from curemodels.ipcw._goodness import curve_findings
from curemodels.ipcw._plug_in import PlugIn
from curemodels.ipcw._response import Response
from curemodels.ipcw._specification import ESTIMATORS, IPCWSpecification
from curemodels.ipcw._survival import WeightedCox, WorkingCurves
from curemodels.ipcw._targeted import weight_limit
from curemodels.ipcw._weights import effective_size
from curemodels.prediction import CurveFit, Curves, ProportionalCurves, Subjects
from curemodels.report import Facts, Number, count


def _working_model_suffices(spec: IPCWSpecification) -> bool:
    """Tell whether the working mixture's curves are valid without weights.

    They do not lean on the censoring model, but ignore weights=, and need every variable on which
    censoring depends to be among their own.
    """
    data = spec.data
    if "weights" in data.labels or (data.strata is not None and not data.strata.names):
        return False
    own = set(spec.variables(["cure", "latency"]))
    return own >= {*spec.designs["censor"].variables, *(data.strata.names if data.strata else [])}


@dataclass(frozen=True, kw_only=True)
class Weighting:
    """The first step."""

    estimator: str
    response: Array
    #: The inverse probability weights: zero for all but the events that count.
    weights: Array
    effective_events: float
    censoring: Report
    #: The censoring model that the data chose, where the user named none.
    chosen: CensoringModel | None = None
    #: The test of the censoring model or, after a choice, of the single Cox model.
    fit_test: FitTest | None = None
    #: Results from format 1 keep the plug-in, which was then the default curve.
    plug_in_curves: bool = False

    @classmethod
    def of(cls, spec: IPCWSpecification, response: Response) -> "Weighting":
        censoring = response.censoring
        return cls(
            estimator=response.estimator,
            response=response.values,
            weights=response.weights,
            effective_events=effective_size(spec.data, response.weights),
            censoring=censoring.report(),
            fit_test=censoring.fit_test,
            chosen=censoring.model if spec.censor_model is None else None,
        )


@dataclass(frozen=True, kw_only=True)
class IPCWRecord(Record):
    weighting: Weighting
    curves: ProportionalCurves | None = None

    def without_rows(self) -> "IPCWRecord":
        return replace(self, weighting=replace(self.weighting, response=REMOVED, weights=REMOVED))


class WeightedResults:
    """A mixin for results that have an `IPCWRecord`."""

    _spec: IPCWSpecification
    _data: Sample
    _record: IPCWRecord
    _fit: Any

    @property
    def _censor_model(self) -> CensoringModel:
        model = self._spec.censor_model or self._record.weighting.chosen
        assert model is not None
        return model

    def _refit_censoring(self) -> Estimator:
        """Fit the censoring model again, without making the choice again."""
        return replace(self._spec, censor_model=self._censor_model).censoring()

    def _check_censor_model(self) -> None:
        """Make sure that a censoring model given at load is the one that was fitted."""
        saved, censoring = self._record.weighting.weights, self._refit_censoring()
        events = np.flatnonzero(saved)
        found = censoring.curve.survival_at(censoring.problem, events)
        if not np.allclose(found * saved[events], 1, rtol=0, atol=1e-4):
            raise CureError(
                "censor_model is not the model that was fitted: it gives other weights than the "
                "file holds. Pass the same model, with the same options."
            )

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
        """The cure regression's response for each row used; for plain IPCW, B*."""
        return pd.Series(self._record.weighting.response, index=self._data.index, copy=True)

    @property
    def augment(self) -> bool:
        """Whether the doubly robust response was used."""
        return self._record.weighting.estimator == "augmented"

    def _curve_fit(self, survival_model: Any = None) -> CurveFit:
        spec, omega = self._spec, self._data.omega
        if survival_model is None and self._record.weighting.plug_in_curves:
            survival_model, omega = "cox", np.ones(len(omega))
            cause = (
                "These results were saved by curemodels 0.1, and keep its curves: the plug-in, "
                "which can be far off."
            )
            remedy = "For better ones, refit with results.model.fit()."
            warn(Finding(MisfitWarning, "plug-in curves", cause, remedy))
        if survival_model is None:
            response = self._fit.response
            if response.working is not None and _working_model_suffices(spec):
                return WorkingCurves(self._fit, response.working)
            latency = spec.problem("latency")
            return WeightedCox(self._fit, response, spec.link, latency, Subjects.of(spec))
        if spec.data.competing is not None or spec.data.actuarial:
            option = "actuarial=True" if spec.data.actuarial else "competing="
            raise CureError(f"survival_model is not available with {option}.", "Leave it out.")
        chosen = resolve(survival_model, "survival_model")
        if chosen._strata is not None:
            raise CureError("survival_model cannot have strata. Put those columns in latency=.")
        return PlugIn.of(self._fit, spec.link, chosen, spec.problem("latency"), omega)

    def _check_curves(self, curves: Curves) -> list[Finding]:
        return curve_findings(self._spec, curves, self._record.weighting.weights)

    def _model_facts(self) -> Facts:
        facts: Facts = [
            ("Dep. Variable", "cure"),
            ("Model", ESTIMATORS[self.estimator]),
            ("Link Function", self._spec.link.name),
            ("Censoring", self._censor_model._label),
        ]
        if self._data.actuarial:
            facts.append(("Tied Times", "actuarial"))
        if self._spec.horizon is not None:
            facts.append(("Horizon", Number(f"{self._spec.horizon:g}")))
        return facts

    def _weight_facts(self) -> Facts:
        return [
            ("Largest Weight", Number(f"{self._record.weighting.weights.max():.2f}")),
            (
                "Effective Sample Size",
                Number(f"{self._record.weighting.effective_events:.1f}"),
            ),
        ]

    def _weight_notes(self) -> list[str]:
        events = count(self._data.counts @ (self._record.weighting.weights > 0))
        notes = [f"The effective sample size is that of the {events} weighted events."]
        test, chosen = self._record.weighting.fit_test, self._record.weighting.chosen
        if test and getattr(chosen, "periods", None) is not None:
            notes.append(
                "The censoring model has coefficients by period, as the data reject one set "
                f"for all times (p = {test.pvalue:.2g})."
            )
        if self.augment:
            notes.append("Doubly robust: a working mixture model augments the weighting.")
        if self.estimator == "targeted":
            notes.append(
                "Targeted and doubly robust, an extension of Burke and Patilea's estimator: a "
                "working mixture model is moved to agree with the weighted events."
            )
            if self._record.weighting.weights.max() > (limit := weight_limit(self._spec.nobs)):
                notes.append(f"The targeting caps weights at {limit:.3g}.")
        return notes
