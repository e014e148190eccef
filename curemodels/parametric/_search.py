"""Find the highest maximum of a likelihood that may have several, or none."""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._newton import maximize
from curemodels.parametric._derivatives import Differentiable
from curemodels.parametric._likelihood import Likelihood, ParametricObjective

#: Curvature below which a direction is flat. The mean log-likelihood's is of order one.
FLAT = 1e-9
#: A step that moves some subject's predictor further than this is not at a maximum.
_MOVING = 1e-3
#: Log-likelihoods this close are taken for the same maximum.
_SAME = 1e-5
#: A density of log time above this has collapsed onto single times.
_SPIKE = 100.0
#: The wider search has this many starts, and fewer where they would take more than this work.
_MOST_STARTS, _LEAST_STARTS, _ROWS_BY_STARTS = 96, 4, 100_000


@dataclass(frozen=True)
class Ascents:
    """Where Newton's method ended, for each of a batch of starts or of resamples."""

    unknowns: Array
    value: Array
    step: Array
    information: Array
    #: Whether that is a maximum, rather than a point on the way to infinity or on a flat ridge.
    finite: Array

    def take(self, problems: Array | slice) -> "Ascents":
        return Ascents(*(values[problems] for values in vars(self).values()))

    def joined(self, other: "Ascents") -> "Ascents":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Ascents(*(np.concatenate(pair) for pair in pairs))


@np.errstate(all="ignore")
def climb(likelihood: Likelihood, starts: Array, shares: Array | None = None) -> Ascents:
    """Run Newton's method from each start, on the sample or on its own row of `shares`."""
    if shares is None:
        shares = np.broadcast_to(likelihood.shares, (len(starts), len(likelihood.shares)))
    found = maximize(ParametricObjective(likelihood, shares), starts)
    value = np.nan_to_num(likelihood.value(found.params, shares), nan=-np.inf, posinf=-np.inf)
    finite = np.isfinite(value) & (np.linalg.eigvalsh(found.information)[:, 0] > FLAT)
    for move in likelihood.predictors(found.step):
        finite &= np.abs(move).max(axis=1) < _MOVING
    return Ascents(found.params, value, found.step, found.information, finite)


def plain_starts(likelihood: Likelihood) -> Array:
    """Return starts without effects: from most of the censored being cured, to few of them."""
    seen, shares, form = likelihood.outcomes, likelihood.shares, likelihood.form
    log_time, weights = np.log(seen.time[seen.event] / likelihood.unit), shares[seen.event]
    mean = np.average(log_time, weights=weights)
    sd = max(np.sqrt(np.average((log_time - mean) ** 2, weights=weights)), 0.1)
    starts = []
    # The fewer are cured, the later are the events that have not been seen.
    for cured, later in ((0.8, 0.1), (0.5, 0.7), (0.2, 1.5)):
        eta = float(form.link.predictor(cured * (shares @ ~seen.event)))
        levels = [eta, *form.distribution.start(mean + later * sd, sd * (1 + later / 4))]
        starts.append(np.hstack([x * one for x, one in zip(levels, likelihood.ones, strict=True)]))
    return np.array(starts)


def _scattered_starts(likelihood: Likelihood, centres: Array, size: int) -> Array:
    """Return starts with effects in all directions, the same ones for any scale of covariate."""
    rng = np.random.default_rng(0)
    moves = []
    for j, basis in enumerate(likelihood.bases):
        spread = np.exp(rng.uniform(-0.5, 2, (size, 1))) if j == 0 else 0.7
        signs = np.sign(np.diag(basis.back))
        moves.append(spread * rng.normal(size=(size, basis.rank)) * signs / np.sqrt(basis.rank))
    return centres[np.arange(size) % len(centres)] + np.hstack(moves)


@np.errstate(all="ignore")
def _collapsed(likelihood: Likelihood, unknowns: Array) -> bool:
    """Tell whether the distribution has become a spike, where the likelihood has no bound."""
    event = likelihood.outcomes.event
    time = likelihood.outcomes.time[event] / likelihood.unit
    parameters = [Differentiable(x[event]) for x in likelihood.predictors(unknowns)[1:]]
    density = time * np.exp(likelihood.form.distribution.log_density(time, parameters).value)
    return bool(density.max() > _SPIKE)


def search(likelihood: Likelihood) -> Ascents:
    """Return the distinct ends of many ascents, best first, without the collapsed ones."""
    starts = plain_starts(likelihood)
    ends = climb(likelihood, starts)
    agreed = ends.finite.all() and np.ptp(ends.value) * likelihood.total < _SAME
    size = min(_MOST_STARTS, _ROWS_BY_STARTS // len(likelihood.shares))
    if not agreed:
        scattered = _scattered_starts(likelihood, starts, max(size, _LEAST_STARTS))
        ends = ends.joined(climb(likelihood, scattered))
    # Of two ends that are equally high, a true maximum comes first.
    heights = ends.value * likelihood.total
    kept: list[int] = []
    for k in np.argsort(-(heights + _SAME * ends.finite), kind="stable"):
        if not np.isfinite(heights[k]) or (kept and heights[kept[-1]] - heights[k] < _SAME):
            continue
        if ends.finite[k] or not _collapsed(likelihood, ends.unknowns[k]):
            kept.append(k)
    return ends.take(np.array(kept, dtype=int))
