"""Find the highest maximum of a likelihood that may have several, or none."""

from dataclasses import dataclass

import numpy as np

from curemodels._parallel import tracked
from curemodels._typing import Array
from curemodels.numerics import is_flat, maximize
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
#: A maximum at which no cure coordinate has a larger standard error needs no wider search.
_WELL_DETERMINED = 0.2
#: Starts in a round of the wider search; there are fewer on many rows, to bound the work.
_MOST_STARTS, _LEAST_STARTS, _ROWS_BY_STARTS = 48, 4, 50_000
#: It ends after this many rounds in all, or this many in a row that gain less than `_GAIN`.
_MOST_ROUNDS, _IDLE_ROUNDS, _GAIN = 12, 3, 0.01
#: On many rows there are fewer rounds too, down to one: a run to a limit reads them 100 times.
_ROWS_BY_ROUNDS = 600_000
#: It also ends if all runs so far reached log-likelihoods this near each other.
_ALIKE = 0.05
#: Starts are first tried on this many rows, and dropped if they end this far below the best.
_SCREENING_ROWS, _OUTCLASSED = 8000, 10.0


@dataclass(frozen=True)
class LocalMaxima:
    """Where Newton's method ended, for each of a batch of starts or of resamples."""

    unknowns: Array
    value: Array
    step: Array
    information: Array
    #: Whether that is a maximum, rather than a point on the way to infinity or on a flat ridge.
    finite: Array

    def take(self, problems: Array | slice) -> "LocalMaxima":
        return LocalMaxima(*(values[problems] for values in vars(self).values()))

    def joined(self, other: "LocalMaxima") -> "LocalMaxima":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return LocalMaxima(*(np.concatenate(pair) for pair in pairs))


@np.errstate(all="ignore")
def maximize_from(
    likelihood: Likelihood, starts: Array, shares: Array | None = None
) -> LocalMaxima:
    """Run Newton's method from each start, on the sample or on its own row of `shares`."""
    if shares is None:
        shares = np.broadcast_to(likelihood.shares, (len(starts), len(likelihood.shares)))
    found = maximize(ParametricObjective(likelihood, shares), starts)
    value = np.nan_to_num(likelihood.value(found.params, shares), nan=-np.inf, posinf=-np.inf)
    finite = np.isfinite(value) & ~is_flat(found.information, FLAT)
    for move in likelihood.predictors(found.step):
        finite &= np.abs(move).max(axis=1) < _MOVING
    return LocalMaxima(found.params, value, found.step, found.information, finite)


def _log_event_times(likelihood: Likelihood) -> Array:
    return np.log(likelihood.standard(likelihood.data.midpoints[likelihood.data.event]))


def _without_effects(likelihood: Likelihood, cured: float, parameters: list[float]) -> Array:
    """Return the unknowns at which a share of the censored is cured, and all are alike."""
    censored = likelihood.shares @ ~likelihood.data.event
    levels = [float(likelihood.form.link.predictor(cured * censored)), *parameters]
    return np.hstack([level * one for level, one in zip(levels, likelihood.ones, strict=True)])


def plain_starts(likelihood: Likelihood) -> Array:
    """Return starts without effects: from most of the censored being cured, to few of them."""
    log_time, weights = _log_event_times(likelihood), likelihood.shares[likelihood.data.event]
    mean = np.average(log_time, weights=weights)
    sd = max(np.sqrt(np.average((log_time - mean) ** 2, weights=weights)), 0.1)
    starts = []
    # The fewer are cured, the later are the events that have not been seen.
    for cured, later in ((0.8, 0.1), (0.5, 0.7), (0.2, 1.5)):
        parameters = likelihood.form.distribution.start(mean + later * sd, sd * (1 + later / 4))
        starts.append(_without_effects(likelihood, cured, parameters))
    return np.array(starts)


def _noise(likelihood: Likelihood, rng: np.random.Generator, size: int) -> Array:
    """Draw moves of about unit length in each predictor, the same for any scale of covariate."""
    signs = [np.sign(np.diag(basis.back)) / np.sqrt(basis.rank) for basis in likelihood.bases]
    if likelihood.form.distribution.constraints is not None:
        signs[2:] = [0 * sign for sign in signs[2:]]  # most moves would make the hazard negative
    return rng.normal(size=(size, likelihood.size)) * np.hstack(signs)


def _fresh_starts(likelihood: Likelihood, rng: np.random.Generator, size: int) -> Array:
    """Return starts with effects in all directions, some so strong that cure is all or none."""
    remote = likelihood.form.distribution.remote_starts(_log_event_times(likelihood))
    centres = np.vstack(
        [plain_starts(likelihood), *(_without_effects(likelihood, 0.5, x) for x in remote)]
    )
    moves = 0.5 * _noise(likelihood, rng, size)
    moves[:, likelihood.parts[0]] *= np.exp(rng.uniform(0, 4, (size, 1)))
    moves[: size // 4] /= 10
    return centres[rng.integers(len(centres), size=size)] + moves


def _nearby_starts(
    likelihood: Likelihood, rng: np.random.Generator, size: int, ends: LocalMaxima
) -> Array:
    """Return starts near the best ends, with the cure predictor rescaled and a little turned."""
    starts, cure = ends.unknowns[np.arange(size) % min(len(ends.value), 4)], likelihood.parts[0]
    moves = _noise(likelihood, rng, size) * np.exp(rng.uniform(-3, 0, (size, 1)))
    direction = starts[:, cure] / (np.linalg.norm(starts[:, cure], axis=1, keepdims=True) + 1e-9)
    starts += 0.5 * moves
    starts[:, cure] = (direction + moves[:, cure]) * np.exp(rng.uniform(1, 5, (size, 1)))
    return starts


@np.errstate(all="ignore")
def _collapsed(likelihood: Likelihood, unknowns: Array) -> bool:
    """Tell whether the distribution has become a spike, where the likelihood has no bound."""
    event = likelihood.exact
    time = likelihood.standard(likelihood.data.time[event])
    parameters = [Differentiable(x[event]) for x in likelihood.predictors(unknowns)[1:]]
    density = time * np.exp(likelihood.form.distribution.log_density(time, parameters).value)
    return bool(density.max(initial=0) > _SPIKE)


def _ranked(likelihood: Likelihood, ends: LocalMaxima) -> LocalMaxima:
    """Return the distinct ends, best first, without the collapsed ones."""
    heights = ends.value * likelihood.total
    kept: list[int] = []
    # Of two ends that are equally high, a true maximum comes first.
    for k in np.argsort(-(heights + _SAME * ends.finite), kind="stable"):
        if not np.isfinite(heights[k]) or (kept and heights[kept[-1]] - heights[k] < _SAME):
            continue
        if ends.finite[k] or not _collapsed(likelihood, ends.unknowns[k]):
            kept.append(k)
    return ends.take(np.array(kept, dtype=int))


def _well_determined(likelihood: Likelihood, ends: LocalMaxima) -> bool:
    """Tell whether the best end is a maximum at which cure has small errors."""
    if not ends.finite[:1].any():
        return False
    cure = likelihood.parts[0]
    covariance = np.linalg.inv(ends.information[0] * likelihood.total)[cure, cure]
    return bool(np.linalg.eigvalsh(covariance).max(initial=0) < _WELL_DETERMINED**2)


def _first_ends(
    likelihood: Likelihood, rng: np.random.Generator, within: float = np.inf
) -> LocalMaxima:
    """Return the ends `within` some log-likelihood of the best, with more starts if they differ.

    With many rows, find them on some of the rows, and go on from there.
    """

    def leading(ends: LocalMaxima) -> LocalMaxima:
        ends = _ranked(likelihood, ends)
        return ends.take((ends.value[:1] - ends.value) * likelihood.total < within)

    if (size := np.count_nonzero(likelihood.shares)) > 3 * _SCREENING_ROWS:
        thin = likelihood.thinned(rng.random(len(likelihood.shares)) < _SCREENING_ROWS / size)
        if (ends := _first_ends(thin, rng, _OUTCLASSED)).finite[:1].any():
            return leading(maximize_from(likelihood, ends.unknowns))
    ends = leading(maximize_from(likelihood, plain_starts(likelihood)))
    if _well_determined(likelihood, ends) and len(ends.value) > 1:
        starts = _fresh_starts(likelihood, rng, _LEAST_STARTS)
        ends = leading(ends.joined(maximize_from(likelihood, starts)))
    return ends


@np.errstate(all="ignore")
def search(likelihood: Likelihood) -> LocalMaxima:
    """Return the distinct ends of many runs, best first. There are none if all collapsed.

    Where the data say little about cure, there can be many: any plane that cuts off some censored
    subjects in the space of the covariates gives a limit in which just those are cured.
    """
    rng, idle = np.random.default_rng(0), 0
    ends = _first_ends(likelihood, rng)
    if _well_determined(likelihood, ends):
        return ends
    work = len(likelihood.shares) * likelihood.form.distribution.cost
    size = int(np.clip(_ROWS_BY_STARTS // work, _LEAST_STARTS, _MOST_STARTS))
    for _ in tracked(range(np.clip(_ROWS_BY_ROUNDS // work, 1, _MOST_ROUNDS)), "Search"):
        starts = _fresh_starts(likelihood, rng, size)
        if len(ends.value):
            starts[size // 2 :] = _nearby_starts(likelihood, rng, size - size // 2, ends)
            # The best may have run out of steps on its way to a limit.
            starts[-1] = ends.unknowns[0]
        best = ends.value.max(initial=-np.inf)
        ends = _ranked(likelihood, ends.joined(maximize_from(likelihood, starts)))
        if not len(ends.value) or np.ptp(ends.value) * likelihood.total < _ALIKE:
            break
        idle = 0 if (ends.value[0] - best) * likelihood.total > _GAIN else idle + 1
        if idle == _IDLE_ROUNDS:
            break
    return ends
