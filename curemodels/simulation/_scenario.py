"""The simulation design of Burke and Patilea."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

from curemodels._errors import CureError, check_choice, check_count, check_number
from curemodels._parallel import to_seed
from curemodels._typing import Array, Seed

Quadrature = tuple[Array, Array]


def _root(function: Callable[[float], Array]) -> float:
    from scipy.optimize import brentq

    return brentq(function, -40, 40, xtol=1e-10)


def _nodes(binary: bool) -> Quadrature:
    """Return points and probabilities for one covariate; on a grid, so that sums stay on it."""
    if binary:
        return np.array([-1.0, 1.0]), np.array([0.5, 0.5])
    points = np.arange(-140, 141) / 20
    density = np.exp(-(points**2) / 2)
    return points, density / density.sum()


@dataclass(frozen=True)
class Scenario:
    """A population in which the cure regression is known.

    The log odds of cure are ``theta_0 + x1 + x2``. With ``psi = exp(x2)``, or ``exp(x2 + x3)``
    for six covariates, the uncured have a Weibull-like time with rate psi and shape
    ``psi ** -nu``, truncated at `tau`; censoring is exponential with a rate proportional to psi.

    Parameters
    ----------
    pi_m : float, default 0.4
        The share who are cured.
    rho : float, default 0.1
        The share who are uncured but censored, so that ``pi_m + rho`` are censored.
    nu : float, default 0
        Zero gives proportional hazards among the uncured; the paper also uses 2.
    n_covariates : {2, 6}, default 2
        x3 to x6 have no effect on cure.
    covariates : {"continuous", "binary", "mixed"}, default "continuous"
        Independent standard normal; -1 or 1 with equal chance; or the two in turn, with x1 normal.

    Examples
    --------
    >>> from curemodels.simulation import Scenario
    >>> scenario = Scenario(pi_m=0.4, rho=0.1, nu=2)
    >>> round(scenario.tau, 3)
    2.186
    >>> list(scenario.sample(100, rng=1).columns)
    ['time', 'event', 'x1', 'x2', 'cured', 'censoring_survival']
    """

    pi_m: float = 0.4
    rho: float = 0.1
    nu: float = 0.0
    n_covariates: int = 2
    covariates: str = "continuous"

    def __post_init__(self) -> None:
        check_number("pi_m", self.pi_m, 0, 1)
        check_number("rho, the share uncured but censored,", self.rho, 0, 1 - self.pi_m)
        check_number("nu", self.nu, -np.inf)
        check_choice("covariates", self.covariates, ["continuous", "binary", "mixed"])
        if self.n_covariates not in (2, 6):
            raise CureError(f"n_covariates must be 2 or 6; got {self.n_covariates!r}.")

    def _is_binary(self, j: int) -> bool:
        return self.covariates == "binary" or (self.covariates == "mixed" and j % 2 == 1)

    @property
    def _names(self) -> list[str]:
        return [f"x{j + 1}" for j in range(self.n_covariates)]

    @property
    def formula(self) -> str:
        """The cure formula with every covariate."""
        return "cure ~ " + " + ".join(self._names)

    def _cured_given_x2(self, intercept: float) -> Array:
        x1, weights = _nodes(self._is_binary(0))
        return expit(intercept + _nodes(self._is_binary(1))[0][:, None] + x1) @ weights

    def _over_log_rate(self, by_x2: Array | float = 1.0) -> Quadrature:
        """Return the values of log psi, and their probabilities with x2 weighted by `by_x2`."""
        x2, weights = _nodes(self._is_binary(1))
        x3, more = (
            _nodes(self._is_binary(2)) if self.n_covariates == 6 else (np.zeros(1), np.ones(1))
        )
        values, places = np.unique(np.add.outer(x2, x3).round(9).ravel(), return_inverse=True)
        return values, np.bincount(places, np.outer(weights * by_x2, more).ravel())

    @cached_property
    def _intercept(self) -> float:
        weights = _nodes(self._is_binary(1))[1]
        return _root(lambda value: self._cured_given_x2(value) @ weights - self.pi_m)

    @property
    def params(self) -> pd.Series:
        """The true coefficients, with the intercept solved to give `pi_m`."""
        values = [self._intercept, 1, 1, 0, 0, 0, 0][: self.n_covariates + 1]
        return pd.Series(values, index=["Intercept", *self._names], dtype=float)

    @cached_property
    def tau(self) -> float:
        """The last possible event time: the 95th percentile of the untruncated times."""
        log_rate, weights = self._over_log_rate()

        @np.errstate(over="ignore")
        def beyond(log_tau: float) -> Array:
            return weights @ np.exp(-np.exp(log_rate + log_tau * np.exp(-self.nu * log_rate)))

        return float(np.exp(_root(lambda log_tau: beyond(log_tau) - 0.05)))

    @np.errstate(over="ignore", divide="ignore")
    def _latency(self, log_rate: Array, survival: Array) -> Array:
        """Return the times at which the survival of the uncured falls to `survival`."""
        shape = np.exp(-self.nu * log_rate)
        end = self.tau**shape
        level = np.log(survival) / np.exp(log_rate) + np.log(-np.expm1(-end))
        return np.minimum(np.maximum(-np.logaddexp(-end, level), 0) ** (1 / shape), self.tau)

    @cached_property
    def censoring_intercept(self) -> float:
        """The log rate of censoring at psi = 1, solved to give `rho`."""
        log_rate, uncured = self._over_log_rate(1 - self._cured_given_x2(self._intercept))
        points, weights = np.polynomial.legendre.leggauss(100)
        exposure = np.exp(log_rate[:, None]) * self._latency(log_rate[:, None], (points + 1) / 2)
        return _root(lambda a: uncured @ -np.expm1(-np.exp(a) * exposure) @ weights / 2 - self.rho)

    def _log_rate(self, exog: Array) -> Array:
        return exog[:, 1:3].sum(axis=1)

    def survival_before(self, time: Array, exog: Array) -> Array:
        """Return the true S_C. So a scenario can be passed as a known ``censor_model``.

        Parameters
        ----------
        time : ndarray of shape (m,)
        exog : ndarray of shape (m, n_covariates)

        Returns
        -------
        ndarray of shape (m,)
        """
        if np.shape(exog)[1:] != (self.n_covariates,):
            raise CureError(f"The true S_C needs the columns {', '.join(self._names)}, in order.")
        return np.exp(-time * np.exp(self.censoring_intercept + self._log_rate(np.asarray(exog))))

    def sample(self, n: int, rng: Seed = None) -> pd.DataFrame:
        """Draw subjects.

        Parameters
        ----------
        n : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        pandas.DataFrame
            ``time``, ``event``, the covariates, and two things that real data lack: ``cured``,
            and ``censoring_survival``, the true S_C at each subject's time.
        """
        random = np.random.default_rng(to_seed(rng))
        exog = random.normal(size=(check_count("n", n), self.n_covariates))
        exog = np.where(
            [self._is_binary(j) for j in range(self.n_covariates)], np.sign(exog), exog
        )
        log_rate = self._log_rate(exog)
        cured = random.random(n) < expit(self._intercept + exog[:, 0] + exog[:, 1])
        latency = self._latency(log_rate, 1 - random.random(n))
        censoring = random.exponential(np.exp(-self.censoring_intercept - log_rate))
        event = ~cured & (latency <= censoring)
        time = np.where(event, latency, censoring)
        columns = {"time": time, "event": event * 1, **dict(zip(self._names, exog.T, strict=True))}
        truth = {"cured": cured * 1, "censoring_survival": self.survival_before(time, exog)}
        return pd.DataFrame(columns | truth)
