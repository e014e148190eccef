"""Links from a linear predictor to a probability, with the Bernoulli log-likelihood.

statsmodels' links clip probabilities and have no log-scale tails. A response below zero rewards
extreme predictors, so the solver needs those tails to be exact.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy  # its subpackages load when first used, which spares a bootstrap's workers

from curemodels._errors import check_choice
from curemodels._typing import Array


class Link(ABC):
    """A distribution function F, with probability = F(eta)."""

    name: str
    concave = False

    @abstractmethod
    def probability(self, eta: Array) -> Array: ...

    @abstractmethod
    def predictor(self, probability: Array) -> Array: ...

    @abstractmethod
    def logs(self, eta: Array) -> tuple[Array, Array]:
        """Return log F and log(1 - F)."""

    @abstractmethod
    def log_density(self, eta: Array) -> tuple[Array, Array]:
        """Return log F' and its derivative."""

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        # There is one instance of each link, in a worker too.
        return get_link, (self.name,)

    def density(self, eta: Array) -> Array:
        return np.exp(self.log_density(eta)[0])

    def response_slope(self, eta: Array) -> Array:
        """Return F' / (F (1 - F)), the derivative of a subject's score in its response."""
        lower, upper = self.logs(eta)
        return np.exp(self.log_density(eta)[0] - lower - upper)

    def likelihood(self, eta: Array, y: Array) -> tuple[Array, Array, Array]:
        """Return each subject's log-likelihood, its slope, and minus its second derivative."""
        lower, upper = self.logs(eta)
        log_density, log_slope = self.log_density(eta)
        reverse_hazard, hazard = np.exp(log_density - lower), np.exp(log_density - upper)
        up, down = y * reverse_hazard, (1 - y) * hazard
        curvature = up * (reverse_hazard - log_slope) + down * (hazard + log_slope)
        return y * lower + (1 - y) * upper, up - down, curvature

    def score(self, eta: Array, y: Array) -> Array:
        """Return that slope alone."""
        return self.likelihood(eta, y)[1]


class _Logit(Link):
    name = "logit"
    concave = True

    def probability(self, eta: Array) -> Array:
        return scipy.special.expit(eta)

    def predictor(self, probability: Array) -> Array:
        return scipy.special.logit(probability)

    def logs(self, eta: Array) -> tuple[Array, Array]:
        tail = np.log1p(np.exp(-np.abs(eta)))
        return np.minimum(eta, 0) - tail, -np.maximum(eta, 0) - tail

    def log_density(self, eta: Array) -> tuple[Array, Array]:
        lower, upper = self.logs(eta)
        return lower + upper, -np.tanh(eta / 2)

    def likelihood(self, eta: Array, y: Array) -> tuple[Array, Array, Array]:
        # The innermost loop of every default fit, hence one exp, one log and updates in place.
        # Beyond the cap, 1 + odds equals the odds to rounding.
        odds = np.exp(np.minimum(eta, 40))
        total = odds + 1
        value = y * eta
        value -= np.maximum(np.log(total), eta)
        odds /= total
        return value, y - odds, np.divide(odds, total, out=total)

    def score(self, eta: Array, y: Array) -> Array:
        total = np.exp(np.minimum(eta, 40))
        total += 1
        return np.add(np.reciprocal(total, out=total), y - 1, out=total)


class _Probit(Link):
    name = "probit"

    def probability(self, eta: Array) -> Array:
        return scipy.special.ndtr(eta)

    def predictor(self, probability: Array) -> Array:
        return scipy.special.ndtri(probability)

    def logs(self, eta: Array) -> tuple[Array, Array]:
        return scipy.special.log_ndtr(eta), scipy.special.log_ndtr(-eta)

    def log_density(self, eta: Array) -> tuple[Array, Array]:
        return -0.5 * (eta**2 + np.log(2 * np.pi)), -eta


def _exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -700, 30))


class _CLogLog(Link):
    name = "cloglog"

    def probability(self, eta: Array) -> Array:
        return -np.expm1(-_exp(eta))

    def predictor(self, probability: Array) -> Array:
        return np.log(-np.log1p(-probability))

    def logs(self, eta: Array) -> tuple[Array, Array]:
        return np.log(self.probability(eta)), -_exp(eta)

    def log_density(self, eta: Array) -> tuple[Array, Array]:
        return eta - _exp(eta), 1 - _exp(eta)


class _LogLog(Link):
    """The mirror image of the complementary log-log link."""

    name = "loglog"
    _mirror = _CLogLog()

    def probability(self, eta: Array) -> Array:
        return np.exp(-_exp(-eta))

    def predictor(self, probability: Array) -> Array:
        return -np.log(-np.log(probability))

    def logs(self, eta: Array) -> tuple[Array, Array]:
        return self._mirror.logs(-eta)[::-1]

    def log_density(self, eta: Array) -> tuple[Array, Array]:
        value, slope = self._mirror.log_density(-eta)
        return value, -slope


LOGIT = _Logit()
_LINKS = {link.name: link for link in (LOGIT, _Probit(), _CLogLog(), _LogLog())}


def get_link(link: Any) -> Link:
    """Look a link up by its name, or by an instance of statsmodels' class of that name."""
    if type(link).__module__.startswith("statsmodels."):
        link = type(link).__name__
    return _LINKS[check_choice("link", link.lower() if isinstance(link, str) else link, _LINKS)]
