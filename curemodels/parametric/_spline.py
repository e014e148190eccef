"""Royston and Parmar's (2002) distribution: log cumulative hazard is a natural spline in log time.

It is written as a Weibull's straight line, plus the spline's departure from that line at each
inner knot. These coefficients can be read, and are far less collinear than truncated powers.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from curemodels._errors import CureError, NoEstimateError, check_choice, check_count, listing
from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.parametric._derivatives import Differentiable, exp, log
from curemodels.parametric._distributions import DISTRIBUTIONS, Distribution, Parameters

_DEFAULT_DF = 3
#: The slope is held above zero on this many pieces between each pair of knots.
_PIECES = 16


def _default_knots(times: Array, counts: Array, df: int) -> Array:
    """Return `df` + 1 equally spaced quantiles of log time, from the first time to the last.

    If ties make some of them equal, each distinct time counts once.
    """
    distinct, places = np.unique(times, return_inverse=True)
    if len(distinct) <= df:
        raise NoEstimateError(
            f"A spline with df={df} needs {df + 1} knots, but the events have only "
            f"{len(distinct)} distinct time(s).",
            "Use a smaller df, or dist='exponential'.",
        )
    logs, shares = np.log(distinct), np.linspace(0, 1, df + 1)
    last = np.cumsum(np.bincount(places, counts / min(counts.min(), 1))) - 1
    ranks = np.c_[np.r_[0, last[:-1] + 1], last].ravel()
    knots = np.interp(shares * last[-1], ranks, logs.repeat(2))
    return np.exp(knots if np.diff(knots).all() else np.quantile(logs, shares))


def read_knots(data: Sample, dist: str, df: Any = None, knots: Any = None) -> Array | None:
    """Return the knots that the options ask for; None unless the distribution is a spline."""
    if check_choice("dist", dist, [*DISTRIBUTIONS, "spline"]) != "spline":
        if df is not None or knots is not None:
            raise CureError(f"dist={dist!r} takes no df or knots.", "Pass dist='spline'.")
        return None
    if knots is None:
        df = _DEFAULT_DF if df is None else check_count("df", df)
        return _default_knots(data.midpoints[data.event], data.counts[data.event], df)
    if df is not None:
        raise CureError("The knots fix the degrees of freedom.", "Give df or knots, not both.")
    times = data.instants(knots, "knots")
    if len(times) < 2 or not (np.diff(times, prepend=0) > 0).all():
        raise CureError(
            f"knots must be two or more positive times, in rising order; got {listing(times)}.",
            "Give them in the unit of the times, not as logs, and include both boundary knots.",
        )
    return times


class Spline(Distribution):
    """``log(-log S_0(t)) = location + slope * log(t / centre) + sum(bend_j * C_j(log t))``.

    C_j is the natural cubic spline that is one at inner knot j and zero at the other knots. The
    centre is the median of the knots, on the log scale.
    """

    title, location, direction = "spline", "log cumulative hazard", -1
    accelerated, proportional = False, True
    special_cases, cost = ("exponential", "weibull"), 2
    # A spline can mimic any plateau with its tail, so only a significant gain speaks for a limit.
    trivial_gain = 1.92

    def __init__(self, knots: Array) -> None:
        self.knots, self._logs = knots, np.log(knots)
        self._centre = np.median(self._logs)
        self.shapes = ("slope", *(f"bend{j}" for j in range(1, len(knots) - 1)))

    def in_unit(self, unit: float) -> tuple[Distribution, float]:
        return Spline(self.knots / unit), 0

    @cached_property
    def _cardinal(self) -> "scipy.interpolate.CubicSpline":
        values = np.eye(len(self.knots))[:, 1:-1]
        return scipy.interpolate.CubicSpline(self._logs, values, bc_type="natural")

    def _columns(self, log_time: Array) -> tuple[list[Array], list[Array]]:
        """Return what each shape multiplies in the log cumulative hazard, and in its slope."""
        inside = np.clip(log_time, self._logs[0], self._logs[-1])
        values, slopes = (np.moveaxis(self._cardinal(inside, nu), -1, 0) for nu in (0, 1))
        values = values + slopes * (log_time - inside)
        return [log_time - self._centre, *values], [np.ones_like(log_time), *slopes]

    def _line(self, time: Array, parameters: Parameters) -> tuple[Differentiable, Differentiable]:
        """Return the log cumulative hazard, and its slope in log time."""
        location, *shapes = parameters
        values, slopes = self._columns(np.log(time))
        height = sum((x * column for x, column in zip(shapes, values, strict=True)), location)
        bends = (x * column for x, column in zip(shapes[1:], slopes[1:], strict=True))
        return height, sum(bends, shapes[0])

    def log_survival(self, time: Array, parameters: Parameters) -> Differentiable:
        return -exp(self._line(time, parameters)[0])

    def log_hazard(self, time: Array, parameters: Parameters) -> Differentiable:
        height, slope = self._line(time, parameters)
        return height + log(slope) - np.log(time)

    def log_density(self, time: Array, parameters: Parameters) -> Differentiable:
        height, slope = self._line(time, parameters)
        return height + log(slope) - np.log(time) - exp(height)

    def start(self, mean: float, sd: float) -> list[float]:
        log_scale, log_shape = DISTRIBUTIONS["weibull"].start(mean, sd)
        slope = np.exp(log_shape)
        return [slope * (self._centre - log_scale), slope, *np.zeros(len(self.knots) - 2)]

    @cached_property
    def constraints(self) -> Array:  # type: ignore[override]
        """The slope is a parabola on each piece, and lies above its lowest control point."""
        places = np.arange((len(self.knots) - 1) * _PIECES + 1) / _PIECES
        edges = np.interp(places, np.arange(len(self.knots)), self._logs)
        ahead = np.diff(edges, append=edges[-1])[:, None] / 2
        bends = self._cardinal(edges, 1) + ahead * self._cardinal(edges, 2)
        return np.c_[np.ones(len(edges)), bends]
