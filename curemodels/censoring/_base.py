"""The protocol behind every censoring model.

A `CensoringModel` holds options. Bound to a `Regression` it gives an `Estimator`, which does the
work that resamples share (sorting, say) once, and turns counts of the rows into a `Curve`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from curemodels._errors import listing
from curemodels._findings import Finding, MisfitWarning
from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.numerics import Basis, RiskSets


@dataclass(frozen=True)
class Regression:
    """A regression of the time to some failure on `exog`, which has no intercept.

    A model of censoring has `failed` true for the censored. The same models can describe the
    event time; then `of_censoring` is false, and the censored stay at risk at their own time.
    """

    data: Sample
    failed: Array
    exog: Array
    names: list[str]
    strata: Array | None = None
    of_censoring: bool = True
    #: The last event that counts. Later censoring changes no weight, so refits and influences
    #: need be right only for times up to this one.
    last_event: float = np.inf
    #: Flags the events that count. None takes all who leave uncensored by `last_event`.
    counted: Array | None = None
    #: The cure and latency columns, by name, that `exog` lacks. Censoring may depend on them.
    omitted: dict[str, Array] = field(default_factory=dict)

    @property
    def early_failures(self) -> Array:
        """Flags the failures that bear on a weight: those before the last counted event."""
        if not self.of_censoring:
            return self.failed
        before = np.less_equal if self.data.actuarial else np.less
        return self.failed & before(self.data.time, self.last_event)

    def risk_sets(
        self, events_first: bool, strata: Array | None = None, order: Array | None = None
    ) -> RiskSets:
        strata = self.strata if strata is None else strata
        return RiskSets(
            self.data.time, self.failed, strata, events_first and self.of_censoring, order
        )

    def centred_basis(self, order: Array | None = None, stratified: bool = True) -> Basis:
        """Return coordinates for a model that has a baseline of its own in each stratum."""
        strata = self.strata if stratified else None
        strata = np.zeros(len(self.data.time), np.int8) if strata is None else strata
        return Basis(self.exog, self.data.case_weights, strata=strata, order=order)


@dataclass(frozen=True)
class Report:
    """What a fitted model has to show in its summary."""

    names: list[str] = field(default_factory=list)
    params: Array = field(default_factory=lambda: np.zeros(0))
    bse: Array = field(default_factory=lambda: np.zeros(0))
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class FitTest:
    """A chi-squared test of whether a censoring model describes the data."""

    name: str
    statistic: float
    df: int
    pvalue: float


class Curve(ABC):
    """A fitted survival function."""

    @abstractmethod
    def survival_before(self, time: Array, exog: Array, strata: Array | None) -> Array:
        """Return P(C >= time | x) for m subjects. `time` is (m,), or (k, 1) for a (k, m) grid."""

    def survival_at(self, problem: Regression, rows: Array) -> Array:
        """Return P(C >= time | x) for `rows` of the fitted sample, each at its own time."""
        strata = None if problem.strata is None else problem.strata[rows]
        return self.survival_before(problem.data.time[rows], problem.exog[rows], strata)


class Estimator(ABC):
    """A model bound to a sample. `curve` is the fit to the sample itself."""

    curve: Curve
    #: The model that was fitted, with any choice that the data made written in.
    model: "CensoringModel"
    #: Flags the subjects who stay in the cure equation; None keeps all.
    keep: Array | None = None
    #: The test of this fit, if the data allow one.
    fit_test: FitTest | None = None

    def __init__(self, problem: Regression) -> None:
        self.problem, self.data = problem, problem.data
        #: Reasons to distrust the fit, for the model to warn of.
        self.findings: list[Finding] = []
        #: The order of the subjects in `influence`. Reordering is slow on large data.
        self.order = np.arange(len(problem.data.time))

    @property
    def recorded(self) -> "Estimator":
        """The fit that takes the times as they were recorded, which is the one to test."""
        return self

    @abstractmethod
    def refit(self, counts: Array) -> list[Curve | None]:
        """Fit each row of `counts` (batch, n); give None where that fails."""

    def distrust(self, cause: str, remedy: str) -> None:
        self.findings.append(Finding(MisfitWarning, "censoring model", cause, remedy))

    def not_converged(self, runaway: Array) -> None:
        terms = listing(np.array(self.problem.names)[runaway])
        self.distrust(
            f"The censoring model did not converge in {terms}.",
            "Correct any extreme value in such a term or, if it fixes the length of follow-up as "
            "entry date does, leave it out of the censoring formula.",
        )

    def report(self) -> Report:
        return Report()

    def influence(self, gradient: Array) -> Array:
        """Turn derivatives (m, n) in each -log S(time-) into ones in each subject's weight.

        Both are in `order`, and `gradient` is scratch space. Only models with `_closed_form`
        provide this.
        """
        raise NotImplementedError


class CensoringModel(ABC):
    """Base of the built-in censoring models. To write your own, see :class:`CustomModel`."""

    _closed_form: ClassVar[bool] = False

    @property
    @abstractmethod
    def _label(self) -> str: ...

    @property
    def _strata(self) -> Any:
        """Column names, or an array, for the formula layer to turn into `Regression.strata`."""
        return None

    @abstractmethod
    def _bind(self, problem: Regression) -> Estimator: ...


def tie_label(events_first: bool) -> str:
    return "events first" if events_first else "events kept at risk"


#: The note on standard errors that come from a sandwich.
DESIGN_BASED = "Standard errors are design-based, and treat the sampling weights as known."


def regression_report(
    names: list[str], basis: Basis, params: Array, bse: Array, runaway: Array, notes: list[str]
) -> Report:
    """Blank the numbers that mean nothing, and say why."""
    params, bse, notes = params.copy(), np.where(runaway, np.nan, bse), list(notes)
    params[basis.aliased] = bse[basis.aliased] = np.nan
    if basis.aliased:
        left_out = ", ".join(names[j] for j in basis.aliased)
        notes.append(f"Left out, as the strata or the other terms account for them: {left_out}.")
    if runaway.any():
        notes.append(
            f"No finite coefficient for {', '.join(np.array(names)[runaway])}, as when nobody in "
            "a group is censored. The fitted probabilities are those of the limit."
        )
    return Report(names, params, bse, notes)
