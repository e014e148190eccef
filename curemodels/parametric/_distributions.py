"""The distributions of time to the event. To add one, write its class and list it at the end.

Parameters are on a working scale, on which any number is valid: the location, then the shapes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy

from curemodels._typing import Array
from curemodels.parametric import _special
from curemodels.parametric._derivatives import Differentiable, exp, log1mexp, logaddexp

Parameters: TypeAlias = Sequence[Differentiable]

_GUMBEL_SD, _LOGISTIC_SD = np.pi / np.sqrt(6), np.pi / np.sqrt(3)


class Distribution(ABC):
    """A family of distributions on positive times, with survival function S_0."""

    title: str
    #: What the latency terms act on.
    location: str
    #: The names of the shapes. Ancillary terms act on the first.
    shapes: tuple[str, ...]
    #: 1 if a higher location means later events, and -1 if earlier.
    direction: int
    #: Whether a change of location only stretches time.
    accelerated = True
    #: Whether it only multiplies the hazard.
    proportional = False
    #: The power of time in the unit of the shapes.
    shape_dimension = 0
    #: The distributions that are this one at fixed shapes, and at shapes tied together.
    special_cases: tuple[str, ...] = ()
    #: The rough cost of evaluating it, by which the search scales its effort.
    cost = 1
    #: A limit must beat a finite maximum by this much log-likelihood: about one standard error.
    trivial_gain = 0.5
    #: Rows whose products with the shapes must not be negative. Each starts with a one.
    constraints: Array | None = None

    @abstractmethod
    def log_survival(self, time: Array, parameters: Parameters) -> Differentiable: ...

    @abstractmethod
    def log_hazard(self, time: Array, parameters: Parameters) -> Differentiable: ...

    @abstractmethod
    def start(self, mean: float, sd: float) -> list[float]:
        """Return parameters at which log time has roughly this mean and standard deviation."""

    def remote_starts(self, log_time: Array) -> list[list[float]]:
        """Return parameters near any limits of the family that a run from `start` would miss."""
        return []

    def spread(self, shapes: Array) -> float:
        """Return about the change in the location that takes survival through much of its fall."""
        return 1.0

    def log_density(self, time: Array, parameters: Parameters) -> Differentiable:
        return self.log_hazard(time, parameters) + self.log_survival(time, parameters)

    def log_mass(
        self, lower: Array | None, upper: Array, parameters: Parameters
    ) -> Differentiable:
        """Return the log of S_0(lower) - S_0(upper). None stands for a lower bound of zero."""
        after = self.log_survival(upper, parameters)
        if lower is None:
            return log1mexp(after)
        before = self.log_survival(lower, parameters)
        return before + log1mexp(after - before)

    def in_unit(self, unit: float) -> tuple["Distribution", float]:
        """Return the family for times in another unit, and how much lower its location is."""
        return self, self.direction * np.log(unit)

    def log_limit(self, parameters: Sequence[Array]) -> Array:
        """Return log S_0 at infinity, which is finite only if the distribution is improper."""
        return np.full(parameters[0].shape, -np.inf)

    def log_hazard_ratios(self, slopes: Array, shapes: Array) -> Array:
        """Turn the location's slopes into log hazard ratios, if hazards are `proportional`."""
        return slopes


class _Exponential(Distribution):
    title, location, shapes, direction = "exponential", "log rate", (), -1
    proportional = True

    def log_survival(self, time: Array, parameters: Parameters) -> Differentiable:
        return exp(parameters[0]) * -time

    def log_hazard(self, time: Array, parameters: Parameters) -> Differentiable:
        return parameters[0] + np.zeros_like(time)

    def start(self, mean: float, sd: float) -> list[float]:
        return [-mean - np.euler_gamma]


class _Gompertz(Distribution):
    """The hazard is ``rate * exp(shape * t)``."""

    title, location, shapes, direction = "Gompertz", "log rate", ("shape",), -1
    accelerated, proportional = False, True
    shape_dimension, special_cases = -1, ("exponential",)

    def log_survival(self, time: Array, parameters: Parameters) -> Differentiable:
        log_rate, shape = parameters
        return exp(log_rate) * (_special.exp_remainder(shape * time, 1) * -time)

    def log_hazard(self, time: Array, parameters: Parameters) -> Differentiable:
        log_rate, shape = parameters
        return log_rate + shape * time

    def start(self, mean: float, sd: float) -> list[float]:
        return [-mean - np.euler_gamma, 0]

    def log_limit(self, parameters: Sequence[Array]) -> Array:
        log_rate, shape = parameters
        return np.where(shape < 0, np.exp(log_rate) / shape, -np.inf)


class _Weibull(Distribution):
    """``S_0(t) = exp(-(t / scale) ** shape)``."""

    title, location, shapes, direction = "Weibull", "log of the scale", ("log(shape)",), 1
    proportional, special_cases = True, ("exponential",)

    def log_survival(self, time: Array, parameters: Parameters) -> Differentiable:
        return -exp(_log_power(time, parameters))

    def log_hazard(self, time: Array, parameters: Parameters) -> Differentiable:
        return _log_power(time, parameters) + parameters[1] - np.log(time)

    def start(self, mean: float, sd: float) -> list[float]:
        return [mean + np.euler_gamma * sd / _GUMBEL_SD, np.log(_GUMBEL_SD / sd)]

    def spread(self, shapes: Array) -> float:
        return np.exp(-shapes[0])

    def log_hazard_ratios(self, slopes: Array, shapes: Array) -> Array:
        return -np.exp(shapes[0]) * slopes


def _log_power(time: Array, parameters: Parameters) -> Differentiable:
    """Return the log of ``(t / scale) ** shape``."""
    log_scale, log_shape = parameters
    return (np.log(time) - log_scale) * exp(log_shape)


class _LogLogistic(Distribution):
    """``S_0(t) = 1 / (1 + (t / scale) ** shape)``."""

    title, location, shapes, direction = "log-logistic", "log of the scale", ("log(shape)",), 1

    def log_survival(self, time: Array, parameters: Parameters) -> Differentiable:
        return -logaddexp(Differentiable(np.zeros(1)), _log_power(time, parameters))

    def log_hazard(self, time: Array, parameters: Parameters) -> Differentiable:
        log_failed = -logaddexp(Differentiable(np.zeros(1)), -_log_power(time, parameters))
        return log_failed + parameters[1] - np.log(time)

    def start(self, mean: float, sd: float) -> list[float]:
        return [mean, np.log(_LOGISTIC_SD / sd)]

    def spread(self, shapes: Array) -> float:
        return np.exp(-shapes[0])


def _standardized(time: Array, mu: Differentiable, log_sigma: Differentiable) -> Differentiable:
    return (np.log(time) - mu) * exp(-log_sigma)


class _LogNormal(Distribution):
    """Log time is normal, with mean mu and standard deviation sigma."""

    title, location, shapes, direction = "lognormal", "mean log time", ("log(sigma)",), 1

    def log_survival(self, time: Array, parameters: Parameters) -> Differentiable:
        z = _standardized(time, *parameters)
        value = scipy.special.log_ndtr(-z.value)
        if not z.first:
            return Differentiable(value)
        hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(z.value / np.sqrt(2))
        return z.apply(value, -hazard, hazard * (z.value - hazard))

    def log_density(self, time: Array, parameters: Parameters) -> Differentiable:
        z = _standardized(time, *parameters)
        normal = z.apply(-0.5 * z.value**2, -z.value, -1)
        return normal - parameters[1] - np.log(np.sqrt(2 * np.pi) * time)

    def log_hazard(self, time: Array, parameters: Parameters) -> Differentiable:
        return self.log_density(time, parameters) - self.log_survival(time, parameters)

    def start(self, mean: float, sd: float) -> list[float]:
        return [mean, np.log(sd)]

    def spread(self, shapes: Array) -> float:
        return np.exp(shapes[0])


class _GeneralizedGamma(Distribution):
    """Log time is ``mu + sigma * W``, where W is Prentice's log-gamma variable with shape Q."""

    title, location, direction = "generalized gamma", "location of log time", 1
    shapes: tuple[str, ...] = ("log(sigma)", "Q")
    special_cases: tuple[str, ...] = ("exponential", "weibull", "lognormal", "gamma")
    cost = 8

    def _prentice(self, parameters: Parameters) -> Parameters:
        """Return mu, log(sigma) and Q."""
        return parameters

    def log_survival(self, time: Array, parameters: Parameters) -> Differentiable:
        mu, log_sigma, q = self._prentice(parameters)
        return _special.log_survival(_standardized(time, mu, log_sigma), q)

    def log_density(self, time: Array, parameters: Parameters) -> Differentiable:
        mu, log_sigma, q = self._prentice(parameters)
        w = _standardized(time, mu, log_sigma)
        return _special.log_density(w, q) - log_sigma - np.log(time)

    def log_hazard(self, time: Array, parameters: Parameters) -> Differentiable:
        mu, log_sigma, q = self._prentice(parameters)
        w = _standardized(time, mu, log_sigma)
        return _special.log_hazard(w, q) - log_sigma - np.log(time)

    def start(self, mean: float, sd: float) -> list[float]:
        return [mean + sd / 4, np.log(0.93 * sd), 0.5]

    def spread(self, shapes: Array) -> float:
        return np.exp(shapes[0]) / max(1, abs(shapes[1]))

    def remote_starts(self, log_time: Array) -> list[list[float]]:
        # As Q grows, log time becomes exponential below mu or, for negative Q, above it.
        edges = {5: log_time.max() + 0.01, -5: log_time.min() - 0.01}
        return [[mu, np.log((mu - log_time.mean()) / q), q] for q, mu in edges.items()]


class _Gamma(_GeneralizedGamma):
    """The generalized gamma with ``sigma = Q = shape ** -0.5`` and ``exp(mu) = shape / rate``."""

    title, location, shapes, direction = "gamma", "log rate", ("log(shape)",), -1
    special_cases = ("exponential",)

    def _prentice(self, parameters: Parameters) -> Parameters:
        log_rate, log_shape = parameters
        return log_shape - log_rate, log_shape * -0.5, exp(log_shape * -0.5)

    def start(self, mean: float, sd: float) -> list[float]:
        shape = 1 / sd**2 + 0.4
        return [scipy.special.digamma(shape) - mean, np.log(shape)]

    def spread(self, shapes: Array) -> float:
        return min(1, np.exp(-shapes[0] / 2))

    def remote_starts(self, log_time: Array) -> list[list[float]]:
        return []


DISTRIBUTIONS: dict[str, Distribution] = {
    "exponential": _Exponential(),
    "weibull": _Weibull(),
    "lognormal": _LogNormal(),
    "loglogistic": _LogLogistic(),
    "gamma": _Gamma(),
    "gompertz": _Gompertz(),
    "gengamma": _GeneralizedGamma(),
}
