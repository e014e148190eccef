"""Why a mixture, or a resample, has no finite estimate, and what would give one."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from curemodels._errors import NoEstimateError, listing
from curemodels._findings import Finding
from curemodels._typing import Array
from curemodels.checks import no_estimate
from curemodels.formula import Specification
from curemodels.mixture._checks import few_at_risk, outlier
from curemodels.mixture._fit import MixtureBase, MixtureFit
from curemodels.mixture._newton import Solution
from curemodels.prediction import ProportionalCurves, Subjects

#: A horizon is stable if this many of the subjects at fault have the event by then, and this many
#: are seen not to. A resample all but never loses them all.
_ENOUGH = 10
_EVENT_SHARES = (0.95, 0.9, 0.8, 0.7, 0.5, 0.3)
#: A flat direction has unit length. A part of it that is shorter than this is rounding.
_NEGLIGIBLE = 0.05
_RESAMPLES_EXAMINED = 15
_LEAVE_OUT = "leaving them out with subset= and dropping any term that is then constant"


@dataclass(frozen=True)
class _Cause:
    cause: str
    remedy: str
    horizon: float | None = None


@dataclass(frozen=True)
class Diagnosis:
    """Examines a fit. `build` makes the same model for other event indicators."""

    spec: Specification
    fit: MixtureFit
    build: Callable[[Array], MixtureBase]

    def no_estimate(self) -> NoEstimateError:
        """Return the error for a fit that ran away."""
        spec, solution, counts = self.spec, self.fit.solution, self.spec.data.case_weights
        if thin := self._too_few_at_risk(solution, counts):
            return NoEstimateError(
                f"No finite estimate exists for these data. {thin.cause}", thin.remedy
            )
        if extreme := outlier(spec):
            return NoEstimateError("No estimate could be found.", extreme)
        mixture, latency = self.fit.mixture, spec.designs["latency"].slope_names
        names = [*spec.cure.names, *(f"{name} (latency)" for name in latency)]
        in_cure, in_latency = self._flat_directions(solution, counts)
        runaway = np.r_[mixture.cure.involved(in_cure), mixture.latency.involved(in_latency)]
        found = self._examine(solution, counts)
        error = no_estimate(spec, names, runaway, found.cause, found.remedy)
        error.horizon = found.horizon
        return error

    def failed_resamples(self, resamples: Iterable[Array]) -> str:
        """Return the commonest cause among the first few failed resamples, with its remedy."""
        examined = islice(resamples, _RESAMPLES_EXAMINED)
        return Counter(map(self._failed_resample, examined)).most_common(1)[0][0]

    def _failed_resample(self, counts: Array) -> str:
        solution = self.fit.fit_resample(counts)
        if not solution.runaway:
            return f"They did not converge in {self.fit.maxiter} steps. Raise maxiter."
        if thin := self._too_few_at_risk(solution, counts):
            return thin.message
        found = self._examine(solution, counts)
        return f"Resamples fail where {found.cause}. Try {found.remedy}."

    def _flat_directions(self, solution: Solution, counts: Array) -> list[Array]:
        """Return the directions in which the cure and the latency coordinates run away."""
        mixture = self.fit.mixture
        parts = mixture.split(mixture.flat_directions(solution.unknowns, counts))[:2]
        return [part[np.linalg.norm(part, axis=1) > _NEGLIGIBLE] for part in parts]

    def _too_few_at_risk(self, solution: Solution, counts: Array) -> Finding | None:
        """Blame delayed entry if the uncured are fitted to be all but gone before some enter."""
        data = self.spec.data
        if data.entry is None:
            return None
        curves = self.fit.mixture.curves(solution.unknowns, counts)
        assert isinstance(curves, ProportionalCurves)
        entry = data.entry[data.event].max()
        if curves.baseline[np.searchsorted(curves.steps[:-1], entry, side="right")] < 10:
            return None
        return next(iter(few_at_risk(data)), None)

    def _examine(self, solution: Solution, counts: Array) -> _Cause:
        spec, mixture = self.spec, self.fit.mixture
        in_cure, in_latency = self._flat_directions(solution, counts)
        if not len(in_cure):
            names = np.array(spec.designs["latency"].slope_names)
            culprits = listing(names[mixture.latency.involved(in_latency)]) or "that term"
            cause = "a latency term sorts the events by time, or marks subjects who have none"
            if np.ptp(spec.data.time[spec.data.event]) == 0:
                cause = "all of the events are at one time, which says nothing of latency"
            return _Cause(cause, f"a latency= formula without {culprits}")
        moves = np.abs(spec.cure.matrix @ (mixture.cure.back @ in_cure.T))
        moved = (moves > 1e-2 * moves.max(axis=0)).any(axis=1)
        drawn = moved & (counts > 0)
        if not spec.data.event[drawn].any():
            return self._no_events(moved)
        params = mixture.coefficients(solution.unknowns)[: len(spec.cure.names)]
        if (spec.link.probability(Subjects.of(spec).cure_predictor(params)[drawn]) < 0.5).all():
            return self._no_cure(moved)
        return _Cause(
            "the cure terms separate subjects who have the event from subjects who do not",
            "fewer or coarser terms in the cure formula",
        )

    def _no_events(self, at_fault: Array) -> _Cause:
        data = self.spec.data
        cause = f"none of {_describe(self.spec, at_fault)} has the event"
        if events := data.counts @ (at_fault & data.event):
            cause += f" (the data have only {events:g})"
        return _Cause(
            f"{cause}, so that their probability of cure goes to one",
            f"merging them with a group that has more events, or {_LEAVE_OUT}",
        )

    def _no_cure(self, at_fault: Array) -> _Cause:
        data = self.spec.data
        cause = f"none of {_describe(self.spec, at_fault)} is followed past the last event"
        curves = self.fit.curves()
        if not isinstance(curves, ProportionalCurves):
            cause += ", once times are put on one scale by their time ratios"
        elif outlasting := data.counts @ (
            at_fault & ~data.event & (data.time >= curves.steps[-1])
        ):
            cause += f" (the data have only {outlasting:g}, past {curves.steps[-1]:g})"
        else:
            cause += f", at {curves.steps[-1]:g}"
        # A horizon cuts the residuals at a different place for each subject.
        horizon = (
            self._stable_horizon(at_fault) if isinstance(curves, ProportionalCurves) else None
        )
        if horizon is not None:
            remedy = (
                f"modelling the chance of no event by {horizon:g}, which was tried and fits: "
                f"count the events after {horizon:g} as censored"
            )
            if data.entry is None:
                remedy += f", or use cmf.cure with horizon={horizon:g}"
        elif at_fault.all():
            remedy = "a survival model without cure, such as Cox's"
        else:
            remedy = f"merging them with a group that has cures, or {_LEAVE_OUT}"
        return _Cause(f"{cause}, so that their probability of cure goes to zero", remedy, horizon)

    def _stable_horizon(self, at_fault: Array) -> float | None:
        """Return a late time that enough of the subjects outlast, and at which the model fits."""
        data = self.spec.data
        for quantile in np.quantile(data.time[data.event & at_fault], _EVENT_SHARES):
            horizon = float(f"{quantile:.2g}")
            counted = data.event & (data.time <= horizon)
            seen = at_fault & (data.time > horizon)
            if data.entry is not None:
                seen &= data.entry < horizon
            enough = min(data.counts @ seen, data.counts @ (counted & at_fault)) >= _ENOUGH
            if enough and self.build(counted).fit(tol=1e-5, maxiter=50).converged:
                return horizon
        return None


def _describe(spec: Specification, rows: Array) -> str:
    """Name some subjects, by the values of a variable if one tells them from the others."""
    size = spec.data.counts @ rows
    subjects = f"the {size:,.0f} subject{'' if size == 1 else 's'}"
    if rows.all():
        return subjects
    for name, variable in spec.cure.variables.items():
        values = variable.to_numpy()
        if variable[rows].nunique() <= 5 and not variable[~rows].isin(variable[rows]).any():
            return f"{subjects} whose {name} is {listing(variable[rows].unique())}"
        if values.dtype.kind in "fiu" and values[rows].min() > values[~rows].max():
            return f"{subjects} whose {name} is {values[rows].min():g} or more"
        if values.dtype.kind in "fiu" and values[rows].max() < values[~rows].min():
            return f"{subjects} whose {name} is {values[rows].max():g} or less"
    return f"{subjects} that the cure terms single out (rows {listing(spec.data.index[rows])})"
