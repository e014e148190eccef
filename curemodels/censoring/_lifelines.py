"""lifelines' fitters as censoring models."""

import copy
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_flag
from curemodels._typing import Array
from curemodels.censoring._base import CensoringModel, Curve, Estimator, Regression, Report
from curemodels.censoring._custom import OneAtATime
from curemodels.numerics import blocks

_STEP_FITTERS = {
    "AalenAdditiveFitter",
    "BreslowFlemingHarringtonFitter",
    "KaplanMeierFitter",
    "NelsonAalenFitter",
}
#: Up to this many subjects, counts become repeated rows, which lifelines' Efron weights are not.
_MOST_REPEATS = 10**6
_WARNINGS_LOCK = threading.RLock()


@contextmanager
def _caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings, one thread at a time, as all threads share the filters."""
    with _WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def is_lifelines(fitter: Any) -> bool:
    return any(base.__module__.startswith("lifelines.") for base in type(fitter).__mro__)


@dataclass(frozen=True)
class Lifelines(CensoringModel):
    """A fitter from lifelines. Passing the fitter itself as ``censor_model`` does the same.

    Copies are fitted, so yours is left as it was. Fitters whose curves are steps are read at their
    true left limits, never through lifelines' interpolation between steps.

    Parameters
    ----------
    fitter : lifelines fitter
        A regression fitter or, with ``censor ~ 1``, a univariate one.
    events_first : bool, default True
        See :class:`Cox`. It matters only for curves that are steps.
    """

    fitter: Any
    events_first: bool = True

    def __post_init__(self) -> None:
        if not is_lifelines(self.fitter):
            raise CureError(f"fitter must be an instance from lifelines; got {self.fitter!r}.")
        check_flag("events_first", self.events_first)

    @property
    def _label(self) -> str:
        return f"lifelines {type(self.fitter).__name__}"

    @property
    def _strata(self) -> Any:
        return getattr(self.fitter, "strata", None)

    def _bind(self, problem: Regression) -> Estimator:
        return _LifelinesEstimator(self, problem)


class _LifelinesEstimator(OneAtATime):
    curve: "_LifelinesCurve"

    def __init__(self, model: Lifelines, problem: Regression) -> None:
        super().__init__(problem)
        self._fitter = fitter = model.fitter
        kinds = {base.__name__ for base in type(fitter).__mro__}
        self.univariate = "UnivariateFitter" in kinds
        if self.univariate and problem.names:
            role = "censor" if problem.of_censoring else "latency"
            raise CureError(
                f"{type(fitter).__name__} takes no covariates. Use a regression fitter, such as "
                f"CoxPHFitter, or, if the terms do not matter, pass {role}='{role} ~ 1'."
            )
        # These fit no intercept unless they are handed one.
        self._constant = (
            "ParametricRegressionFitter" in kinds
            and "ParametericAFTRegressionFitter" not in kinds
            and not fitter.fit_intercept
        )
        self.steps, self._duration = None, problem.data.time
        breslow = getattr(fitter, "baseline_estimation_method", None) == "breslow"
        if breslow or kinds & _STEP_FITTERS:
            # Steps depend on the order of the times alone. Ranks leave room to put events just
            # before the censorings that they tie with, and can be looked up exactly.
            self.steps, rank = np.unique(problem.data.time, return_inverse=True)
            early = ~problem.failed & (model.events_first and problem.of_censoring)
            self._duration = 2.0 * rank + 2 - early
        with _caught_warnings() as caught:
            try:
                self.curve = self._fit(problem.data.case_weights)
            except Exception as error:
                remedy = "Try censor_model='cox', which copes with terms that have no estimate."
                if self.steps is None and not problem.data.time.all():
                    remedy = "Some times are zero, which censor_model='cox' allows."
                if not problem.of_censoring:
                    remedy = remedy.replace("censor_model", "survival_model")
                raise CureError(
                    f"{model._label} could not fit the model: {self._cause(error)} {remedy}"
                ) from None
        for item in caught:
            if "Convergence" in item.category.__name__:
                cause = self._cause(item.message).split(". ")[0].rstrip(".")
                self.distrust(
                    f"The censoring model, {model._label}, may not have converged: {cause}.",
                    "Leave censor_model unset, as the default copes with such terms.",
                )

    def _named(self, text: str) -> str:
        """Put the terms' own names in place of those that `frame` gave them."""
        return re.sub(r"\bx(\d+)_\b", lambda found: self.problem.names[int(found[1])], text)

    def _cause(self, error: Exception | str) -> str:
        return self._named((str(error).strip().splitlines() or [type(error).__name__])[0])

    def frame(self, exog: Array, strata: Array | None) -> Any:
        """Name the columns so that lifelines' own formulas can parse them."""
        frame = pd.DataFrame(exog, columns=[f"x{j}_" for j in range(exog.shape[1])])
        if self._constant:
            frame["Intercept"] = 1.0
        return frame if strata is None else frame.assign(stratum=strata)

    def _fit(self, counts: Array) -> "_LifelinesCurve":
        problem, fitter = self.problem, copy.deepcopy(self._fitter)
        rows, weights = np.flatnonzero(counts), None
        if (counts == np.rint(counts)).all() and counts.sum() <= max(_MOST_REPEATS, len(counts)):
            rows = rows.repeat(counts[rows].astype(int))
        else:
            weights = counts[rows]
        duration, failed = self._duration[rows], problem.failed[rows]
        if self.univariate:
            fitter.fit(duration, failed, weights=weights)
            return _LifelinesCurve(self, fitter, np.unique(duration))
        frame = self.frame(
            problem.exog[rows], None if problem.strata is None else problem.strata[rows]
        )
        frame["duration"], frame["failed"] = duration, failed
        if problem.strata is not None:
            fitter.strata = ["stratum"]
        if weights is not None:
            frame["weight"] = weights
        fitter.fit(frame, "duration", "failed", weights_col=None if weights is None else "weight")
        known = getattr(fitter, "cumulative_hazards_", None)
        return _LifelinesCurve(self, fitter, np.unique(duration if known is None else known.index))

    def refit(self, counts: Array) -> list[Curve | None]:
        with _caught_warnings():
            return super().refit(counts)

    def report(self) -> Report:
        with _caught_warnings():
            table: Any = getattr(self.curve.fitter, "summary", None)
        if "coef" not in getattr(table, "columns", ()):
            return Report()
        keys = [key if isinstance(key, tuple) else (key,) for key in table.index]
        names = [self._named(": ".join(map(str, key))) for key in keys]
        notes = ["Coefficients are as lifelines defines them."]
        return Report(names, table["coef"].to_numpy(), table["se(coef)"].to_numpy(), notes)


@dataclass(frozen=True)
class _LifelinesCurve(Curve):
    estimator: _LifelinesEstimator
    fitter: Any
    timeline: Array

    def _predict(self, times: Array, exog: Array, strata: Array | None) -> Array:
        """Return lifelines' S(t) for sorted `times` by subjects."""
        if not self.estimator.univariate:
            frame = self.estimator.frame(exog, strata)
            if hasattr(self.fitter, "cumulative_hazards_"):
                table = self.fitter.predict_survival_function(frame).loc[times]
            else:
                table = self.fitter.predict_survival_function(frame, times=times)
            return table[frame.index].to_numpy()
        if type(self.fitter).__name__ == "NelsonAalenFitter":
            values = np.exp(-self.fitter.cumulative_hazard_at_times(times))
        else:
            values = self.fitter.survival_function_at_times(times)
        return np.broadcast_to(values.to_numpy()[:, None], (len(times), len(exog)))

    def survival_before(self, time: Array, exog: Array, strata: Array | None) -> Array:
        time = time + np.zeros(len(exog))
        if (steps := self.estimator.steps) is not None:
            passed = np.searchsorted(self.timeline, 2 * np.searchsorted(steps, time), side="right")
            time = np.r_[0, self.timeline][passed]
        survival = np.ones(time.shape)
        for rows in blocks(len(exog), size=500):
            part = time[..., rows]
            times = np.unique(part[part > 0])
            if times.size:
                own = None if strata is None else strata[rows]
                with _WARNINGS_LOCK:  # lifelines and pandas change the filters too
                    table = self._predict(times, exog[rows], own)
                values = table[np.searchsorted(times, part), np.arange(part.shape[-1])]
                survival[..., rows] = np.where(part > 0, values, 1)
        return survival
