"""The protocol behind every censoring model.

A `CensoringModel` holds options. Bound to a `Sample` it gives an `Estimator`, which does the work
that resamples share (sorting, say) once, and turns counts of the rows into a `Curve`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.numerics._basis import Basis
from curemodels.numerics._risksets import RiskSets


@dataclass(frozen=True)
class Sample:
    """Checked arrays. `exog` has no intercept.

    A model of censoring has `failed` true for the censored. The same models can describe the
    event time; then `of_censoring` is false, and the censored stay at risk at their own time.
    """

    time: Array
    failed: Array
    exog: Array
    names: list[str]
    counts: Array
    strata: Array | None = None
    of_censoring: bool = True
    #: `counts` are frequencies times these, as are the counts of a resample.
    sample_weights: Array | None = None
    #: The last event that counts. Later censoring changes no weight, so refits and influences
    #: need be right only for times up to this one.
    last_event: float = np.inf
    #: Codes of the independent clusters, which tests of fit allow for.
    groups: Array | None = None
    #: Flags the events that count. None takes all who leave uncensored by `last_event`.
    counted: Array | None = None
    #: The cure and latency columns, by name, that `exog` lacks. Censoring may depend on them.
    omitted: dict[str, Array] = field(default_factory=dict)

    @property
    def frequencies(self) -> Array:
        """The number of subjects in each row."""
        if self.sample_weights is None:
            return self.counts
        weights = np.where(self.sample_weights > 0, self.sample_weights, 1)
        return (self.counts / weights).round(9)

    @property
    def squared_weights(self) -> Array:
        """The sum, over each row's subjects, of their squared sampling weights."""
        return self.counts if self.sample_weights is None else self.counts * self.sample_weights

    def risk_sets(
        self, events_first: bool, strata: Array | None = None, order: Array | None = None
    ) -> RiskSets:
        strata = self.strata if strata is None else strata
        return RiskSets(self.time, self.failed, strata, events_first and self.of_censoring, order)

    def centred_basis(self, order: Array | None = None, stratified: bool = True) -> Basis:
        """Return coordinates for a model that has a baseline of its own in each stratum."""
        strata = self.strata if stratified else None
        strata = np.zeros(len(self.time), np.int8) if strata is None else strata
        return Basis(self.exog, self.counts, strata=strata, order=order)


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

    def survival_at(self, sample: Sample, rows: Array) -> Array:
        """Return P(C >= time | x) for `rows` of the fitted sample, each at its own time."""
        strata = None if sample.strata is None else sample.strata[rows]
        return self.survival_before(sample.time[rows], sample.exog[rows], strata)


class Estimator(ABC):
    """A model bound to a sample. `curve` is the fit to the sample itself."""

    curve: Curve
    #: The model that was fitted, with any choice that the data made written in.
    model: "CensoringModel"
    #: Flags the subjects who stay in the cure equation; None keeps all.
    keep: Array | None = None
    #: The test of this fit, if the data allow one.
    fit_test: FitTest | None = None

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        #: Reasons to distrust the fit, for the model to warn of.
        self.warnings: list[str] = []
        #: The order of the subjects in `influence`. Reordering is slow on large data.
        self.order = np.arange(len(sample.time))

    @abstractmethod
    def refit(self, counts: Array) -> list[Curve | None]:
        """Fit each row of `counts` (batch, n); give None where that fails."""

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
        """Column names, or an array, for the formula layer to turn into `Sample.strata`."""
        return None

    @abstractmethod
    def _bind(self, sample: Sample) -> Estimator: ...


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise CureError(f"{name} must be True or False; got {value!r}.")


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
