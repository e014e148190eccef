"""What to do about a fit that fails or is unstable. A horizon is offered only once tried."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from curemodels._errors import CureError
from curemodels._findings import failed, quietly
from curemodels._parallel import tracked
from curemodels._typing import Array
from curemodels.checks import (
    FollowUp,
    check_cure_size,
    influence_findings,
    rare_group,
    replicate_finding,
    round_down,
)
from curemodels.inference import Resampling
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._specification import IPCWSpecification, both_steps, first_step
from curemodels.ipcw._weights import heavy_weights, positivity
from curemodels.numerics import weighted_quantile

#: The shares of the events that the horizons to try take in.
_SHARES = (1, 0.995, 0.99, 0.98, 0.96, 0.93, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)
#: Trial bootstraps, the first to turn a bad horizon down quickly.
_TRIALS = (60, 300)
_MOST_TRIAL_ROWS = 3 * 10**6
#: A subject is late if it outlasts this share of the events.
_LATE = 0.9


def event_quantiles(spec: IPCWSpecification, shares: tuple[float, ...]) -> Array:
    """Return the times by which these shares of the counted events had been seen."""
    data, counted = spec.data, spec.counted
    return weighted_quantile(data.time[counted], data.counts[counted], np.array(shares))


class Remedies:
    """The remedies for one fit, whose inverse probability `weights` are known if it got so far.

    `estimator` is None for a penalized fit, whose cure step is not tried. With `resample`, a
    horizon must also stand a bootstrap.
    """

    def __init__(
        self, spec: IPCWSpecification, estimator: str | None, weights: Array | None, resample: bool
    ) -> None:
        self._spec, self._estimator = spec, estimator
        self._weights, self._resample = weights, resample

    @cached_property
    def _follow_up(self) -> FollowUp:
        return FollowUp(self._spec)

    def _candidates(self) -> Iterator[float]:
        spec = self._spec
        limit = min(self._follow_up.reliable_until, spec.horizon or spec.data.time.max())
        quantiles = event_quantiles(spec, _SHARES)
        first = self._follow_up.start
        times = {round_down(time, first) for time in (limit, *quantiles) if time <= limit}
        for time in sorted(times - {spec.horizon}, reverse=True):
            if time < first:
                return
            weights = None if self._estimator == "targeted" else self._weights
            if weights is None or not heavy_weights(spec.data, weights * (spec.data.time <= time)):
                yield time

    def _survives_resampling(self, spec: IPCWSpecification, fit: TwoStep) -> bool:
        counts, model = spec.data.counts, fit.response.censoring.model
        if not self._resample or (counts % 1).any():
            return True
        # The censoring models that have no closed form are slow to refit.
        for seed, size in enumerate(_TRIALS if model._closed_form else _TRIALS[:1]):
            if size * len(counts) <= _MOST_TRIAL_ROWS:
                trial = Resampling(size, seed, progress=False, exact=False)
                replicates = trial.run(spec, fit.refit, fit.linearized).replicates
                if (
                    np.isnan(replicates).any()
                    or not replicate_finding(spec, replicates, str).passed
                ):
                    return False
        return True

    def _is_stable(self, horizon: float) -> bool:
        spec = replace(self._spec, horizon=self._spec.data.instant(horizon, "horizon"))
        censoring, fit = spec.censoring(), None
        if self._estimator is None:
            weights = first_step(spec, "ipcw", censoring).weights
        else:
            check_cure_size(spec, "")
            fit = both_steps(spec, self._estimator, censoring)
            weights = fit.response.weights
        if positivity(censoring, weights):
            return False
        if self._estimator != "targeted" and heavy_weights(spec.data, weights):
            return False
        return fit is None or (
            fit.is_finite
            and not failed(influence_findings(spec, fit, fit.influence(), str))
            and self._survives_resampling(spec, fit)
        )

    @cached_property
    def horizon(self) -> float | None:
        """The latest of some round times that gives a fit with no warning, if any does."""
        with quietly():
            for horizon in tracked(list(self._candidates()), "Horizons"):
                try:
                    if self._is_stable(horizon):
                        return horizon
                except CureError:
                    continue
        return None

    def set_horizon(self) -> str | None:
        if self.horizon is None:
            return None
        return f"Set horizon={self.horizon:g} to model being event-free then, which is stable."

    def for_follow_up(self) -> str:
        limit = round_down(self._follow_up.reliable_until, self._follow_up.start)
        return self.set_horizon() or (
            f"Set a horizon of at most {limit:g} with fewer terms, or leave out those who are "
            "seen only briefly."
        )

    def for_influence(self, row: int) -> str | None:
        """Return what to do about a subject that decides an estimate, if that is by being late."""
        late = self._spec.data.time[row] >= event_quantiles(self._spec, (_LATE,)).item()
        return self.set_horizon() if late else None

    def for_instability(self) -> str:
        """Return what to do about heavy weights, or about failed or outlying replicates."""
        remedy = "Use fewer terms in the cure formula, as no horizon gave a stable fit."
        if not self._spec.cure.slope_names:
            remedy = "Report diagnostics.kaplan_meier(), as no horizon gave a stable fit."
        remedy = self.set_horizon() or rare_group(self._spec) or remedy
        if self._spec.data.competing is not None or self._estimator == "targeted":
            return remedy
        return f"{remedy.removesuffix('.')}; or use estimator='targeted'."
