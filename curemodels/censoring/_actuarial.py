"""The actuarial reading of tied times: the censored are at risk for half of their last period.

Each censored subject is cut in two. One half leaves before the events that it ties with, and the
other after them. With Kaplan-Meier censoring, the weighted events then give the life table.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from curemodels._errors import CureError
from curemodels._findings import Finding
from curemodels._typing import Array
from curemodels.censoring._base import CensoringModel, Curve, Estimator, Regression, Report
from curemodels.censoring._lifelines import Lifelines
from curemodels.formula import Specification
from curemodels.numerics import take

Spec = TypeVar("Spec", bound=Specification)

#: A move of this many standard errors takes a p-value of 0.03 to 0.1.
_NOTABLE_SHIFT = 0.5


def check_actuarial(model: CensoringModel | None) -> None:
    """Refuse a model unless its curve is known to be steps, each after the events at its time."""
    if model and (isinstance(model, Lifelines) or not getattr(model, "events_first", False)):
        raise CureError(
            f"actuarial=True does not work with the censoring model {model._label}, which reads "
            "tied times in its own way.",
            "Leave censor_model unset, or use Cox, KaplanMeier, Beran or Transformation with "
            "events_first=True.",
        )


class ActuarialEstimator(Estimator):
    """The model of a `recorded` fit, fitted again with the early halves as further rows."""

    def __init__(self, recorded: Estimator) -> None:
        super().__init__(recorded.problem)
        self._recorded, self.model, self.keep = recorded, recorded.model, recorded.keep
        problem, data = self.problem, self.data
        self._censored = np.flatnonzero(problem.failed)
        rows = np.r_[np.arange(len(data.time)), self._censored]
        time = np.r_[data.time, np.nextafter(data.time[self._censored], -1)]
        halves = Regression(
            replace(data.take(rows), time=time, counts=self._halve(data.counts), actuarial=False),
            problem.failed[rows],
            problem.exog[rows],
            problem.names,
            None if problem.strata is None else problem.strata[rows],
            last_event=problem.last_event,
        )
        self._halves = self.model._bind(halves)
        self.curve, self.findings = self._halves.curve, recorded.findings or self._halves.findings

    @property
    def recorded(self) -> Estimator:
        return self._recorded

    def _halve(self, counts: Array) -> Array:
        """Count in half subjects, so that Efron's rule still has whole numbers."""
        late = counts * (2 - self.problem.failed)
        return np.concatenate([late, take(counts, self._censored)], axis=-1)

    def refit(self, counts: Array) -> list[Curve | None]:
        return self._halves.refit(self._halve(counts))

    def report(self) -> Report:
        report = self._recorded.report()
        note = (
            "This describes the times as recorded. For the weights the same model is refitted, "
            "with half of each censored subject leaving before the events of its last period."
        )
        return replace(report, notes=[*report.notes, note])

    def influence(self, gradient: Array) -> Array:
        n, order = len(self.order), self._halves.order
        by_half = np.pad(gradient, [(0, 0), (0, len(self._censored))])
        by_half[:, order] = self._halves.influence(take(by_half, order))
        gradient[:] = by_half[:, :n] * (2 - self.problem.failed)
        gradient[:, self._censored] += by_half[:, n:]
        return gradient


def reading_findings(
    spec: Spec, params: Array, refit: Callable[[Spec], tuple[Array, Array]]
) -> list[Finding]:
    """Say so if the other reading of tied times would move a cure coefficient.

    `refit` gives estimates and their covariance, or raises if the model has none.
    """
    data, names = spec.data, spec.cure.names
    if not np.isin(data.time[data.censored], data.time[spec.counted]).any():
        return []
    try:
        other, covariance = refit(replace(spec, data=replace(data, actuarial=not data.actuarial)))
    except CureError:
        return []
    shifts = (np.abs(other - params) / np.sqrt(np.diag(covariance)))[: len(names)]
    if not shifts[j := shifts.argmax()] > _NOTABLE_SHIFT:
        return []
    detail = (
        f"Events tie with censorings, and actuarial={not data.actuarial} would move "
        f"{names[j]!r} from {params[j]:.3g} to {other[j]:.3g}, or {shifts[j]:.1f} standard errors."
    )
    advice = (
        "Use actuarial=True if the censored left at some point within their last period, and "
        "actuarial=False if they were seen to complete it, as at a visit or the end of a contract."
    )
    return [Finding.passing("reading of ties", detail, advice)]
