"""Censoring models that users write, and those that need no fitting."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.censoring._base import CensoringModel, Curve, Estimator, Regression, Report


class CustomFit(Protocol):
    """What the ``fit`` of your own censoring model returns."""

    def survival_before(self, time: Array, exog: Array) -> Array:
        """Return ``P(C >= time[i] | exog[i])`` for each row: the left limit of S_C.

        Parameters
        ----------
        time : ndarray of shape (m,)
        exog : ndarray of shape (m, q)

        Returns
        -------
        ndarray of shape (m,)
            At the time of an event the value must lie in (0, 1].
        """


class CustomModel(Protocol):
    """What your own censoring model must provide. It need not inherit from anything."""

    def fit(self, time: Array, censored: Array, exog: Array, weights: Array) -> CustomFit:
        """Fit the censoring distribution. It is called on a fresh copy for each resample.

        Parameters
        ----------
        time : ndarray of shape (n,)
        censored : ndarray of bool, shape (n,)
            True where the censoring time was seen: the outcome to model. False for events, and
            for competing events.
        exog : ndarray of shape (n, q)
            The censoring formula's columns, without an intercept.
        weights : ndarray of shape (n,)
            How many subjects each row stands for; all are positive. With ``sample_weights`` they
            are not whole numbers.

        Returns
        -------
        CustomFit
            It may be ``self``. Raise ``ValueError`` if there is no fit: in the bootstrap that
            counts as a failed replicate.
        """


@dataclass(frozen=True)
class Known(CensoringModel):
    """A censoring distribution that is known, so that nothing is estimated.

    Parameters
    ----------
    survival_before : callable
        ``survival_before(time, exog)``, as in :class:`CustomFit`.

    Examples
    --------
    >>> import numpy as np
    >>> from curemodels import censoring
    >>> model = censoring.Known(lambda time, exog: np.exp(-0.2 * time))
    """

    survival_before: Callable[[Array, Array], Array]

    @property
    def _label(self) -> str:
        return "Known"

    def _bind(self, problem: Regression) -> Estimator:
        return _CustomEstimator(problem, lambda *_: self)


@dataclass(frozen=True)
class Custom(CensoringModel):
    """Adapts a user's `CustomModel`."""

    model: CustomModel

    @property
    def _label(self) -> str:
        return type(self.model).__name__

    def _bind(self, problem: Regression) -> Estimator:
        return _CustomEstimator(problem, lambda *data: copy.deepcopy(self.model).fit(*data))


class OneAtATime(Estimator):
    """An estimator that runs outside code, once for each resample."""

    @abstractmethod
    def _fit(self, counts: Array) -> Curve: ...

    def refit(self, counts: Array) -> list[Curve | None]:
        curves: list[Curve | None] = []
        for row in counts:
            try:
                curves.append(self._fit(row))
            except (ValueError, ArithmeticError):
                curves.append(None)
        return curves


class _CustomEstimator(OneAtATime):
    def __init__(self, problem: Regression, fit: Callable[..., Any]) -> None:
        super().__init__(problem)
        self._call = fit
        self.curve = self._fit(problem.data.case_weights)

    def _fit(self, counts: Array) -> Curve:
        problem, rows = self.problem, counts > 0
        fitted = self._call(
            problem.data.time[rows], problem.failed[rows], problem.exog[rows], counts[rows]
        )
        if not callable(getattr(fitted, "survival_before", None)):
            raise CureError(
                f"The censoring model's fit returned a {type(fitted).__name__}. It must return "
                "an object (self will do) with a method survival_before(time, exog)."
            )
        return _CustomCurve(fitted)


class Uncensored(_CustomEstimator):
    """The limit of every model when nobody is censored: S_C is one."""

    def __init__(self, problem: Regression) -> None:
        super().__init__(problem, lambda *_: Known(lambda time, _: np.ones(len(time))))

    def report(self) -> Report:
        return Report(notes=["Nobody is censored, so nothing is fitted and every weight is one."])

    def influence(self, gradient: Array) -> Array:
        return np.zeros_like(gradient)


@dataclass(frozen=True)
class _CustomCurve(Curve):
    fitted: CustomFit

    def survival_before(self, time: Array, exog: Array, strata: Array | None) -> Array:
        if time.ndim == 2:
            return np.array([self.survival_before(t.repeat(len(exog)), exog, None) for t in time])
        values = np.asarray(self.fitted.survival_before(time.copy(), exog.copy()), dtype=float)
        if values.shape != time.shape:
            raise CureError(
                f"The censoring model's survival_before returned shape {values.shape} for "
                f"{len(time)} subjects. It must return one probability for each."
            )
        return values
