"""The ways to join a probability of cure, pi, to a distribution S_0.

Each function takes the linear predictors: that of cure, and then the distribution's parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from curemodels._typing import Array
from curemodels.numerics import Link
from curemodels.parametric._derivatives import Differentiable, exp, expm1, log, log1mexp, logaddexp
from curemodels.parametric._distributions import Distribution, Parameters


@dataclass(frozen=True)
class Form(ABC):
    """The distribution of time to the event in the whole population, cured or not."""

    link: Link
    distribution: Distribution

    title: ClassVar[str]

    @abstractmethod
    def log_survival(self, time: Array, predictors: Parameters) -> Differentiable: ...

    @abstractmethod
    def log_event(
        self, time: Array, predictors: Parameters, log_background: Array | None = None
    ) -> Differentiable:
        """Return the log of survival times the hazard, to which any background hazard is added."""

    @abstractmethod
    def log_mass(
        self, lower: Array | None, upper: Array, predictors: Parameters
    ) -> Differentiable:
        """Return the log of S(lower) - S(upper). None stands for a lower bound of zero."""

    def log_interval(
        self,
        lower: Array | None,
        upper: Array,
        predictors: Parameters,
        log_background: Array | None = None,
    ) -> Differentiable:
        """Return `log_mass`, to which any chance of a background event in the interval adds."""
        mass = self.log_mass(lower, upper, predictors)
        if log_background is None:
            return mass
        return logaddexp(mass, self.log_survival(upper, predictors) + log_background)

    @abstractmethod
    def uncured_survival(self, eta: Array, log_base: Array) -> Array:
        """Return survival of the uncured, from the cure predictor and log S_0."""

    @abstractmethod
    def uncured_hazard_factor(self, eta: Array, log_base: Array) -> Array:
        """Return the hazard of the uncured over that of S_0."""

    def cured(self, eta: Array) -> Array:
        return self.link.probability(eta)

    def _log_chances(self, eta: Differentiable) -> Sequence[Differentiable]:
        """Return log(pi) and log(1 - pi)."""
        cured, uncured = self.link.logs(eta.value)
        if not eta.first:
            return Differentiable(cured), Differentiable(uncured)
        log_density, log_slope = self.link.log_density(eta.value)
        cured_slope, uncured_slope = np.exp(log_density - cured), -np.exp(log_density - uncured)
        return (
            eta.apply(cured, cured_slope, cured_slope * (log_slope - cured_slope)),
            eta.apply(uncured, uncured_slope, uncured_slope * (log_slope - uncured_slope)),
        )


class MixtureForm(Form):
    """``S = pi + (1 - pi) * S_0``."""

    title = "mixture"

    def log_survival(self, time: Array, predictors: Parameters) -> Differentiable:
        cured, uncured = self._log_chances(predictors[0])
        return logaddexp(cured, uncured + self.distribution.log_survival(time, predictors[1:]))

    def log_event(
        self, time: Array, predictors: Parameters, log_background: Array | None = None
    ) -> Differentiable:
        uncured = self._log_chances(predictors[0])[1]
        density = uncured + self.distribution.log_density(time, predictors[1:])
        if log_background is None:
            return density
        return logaddexp(density, self.log_survival(time, predictors) + log_background)

    def log_mass(
        self, lower: Array | None, upper: Array, predictors: Parameters
    ) -> Differentiable:
        uncured = self._log_chances(predictors[0])[1]
        return uncured + self.distribution.log_mass(lower, upper, predictors[1:])

    def uncured_survival(self, eta: Array, log_base: Array) -> Array:
        return np.exp(log_base)

    def uncured_hazard_factor(self, eta: Array, log_base: Array) -> Array:
        return np.ones_like(log_base)


class NoCureForm(MixtureForm):
    """``S = S_0``."""

    title = "no cure"

    def cured(self, eta: Array) -> Array:
        return np.zeros_like(eta)

    def _log_chances(self, eta: Differentiable) -> Sequence[Differentiable]:
        return Differentiable(np.full(1, -np.inf)), Differentiable(np.zeros(1))


class NonMixtureForm(Form):
    """``S = pi ** (1 - S_0)``."""

    title = "non-mixture"

    def log_survival(self, time: Array, predictors: Parameters) -> Differentiable:
        failed = -expm1(self.distribution.log_survival(time, predictors[1:]))
        return self._log_chances(predictors[0])[0] * failed

    def log_event(
        self, time: Array, predictors: Parameters, log_background: Array | None = None
    ) -> Differentiable:
        total_hazard = -self._log_chances(predictors[0])[0]
        hazard = log(total_hazard) + self.distribution.log_density(time, predictors[1:])
        if log_background is not None:
            hazard = logaddexp(hazard, Differentiable(log_background))
        return hazard + self.log_survival(time, predictors)

    def log_mass(
        self, lower: Array | None, upper: Array, predictors: Parameters
    ) -> Differentiable:
        mass = exp(self.distribution.log_mass(lower, upper, predictors[1:]))
        failing = log1mexp(self._log_chances(predictors[0])[0] * mass)
        return failing if lower is None else failing + self.log_survival(lower, predictors)

    def _total_hazard(self, eta: Array) -> Array:
        return np.maximum(-self.link.logs(eta)[0], 1e-100)

    def uncured_survival(self, eta: Array, log_base: Array) -> Array:
        # This is (S - pi) / (1 - pi), without the cancellation.
        total = self._total_hazard(eta)
        remaining = np.expm1(-total * np.exp(log_base)) / np.expm1(-total)
        return np.exp(total * np.expm1(log_base)) * remaining

    def uncured_hazard_factor(self, eta: Array, log_base: Array) -> Array:
        remaining = np.maximum(self._total_hazard(eta) * np.exp(log_base), 1e-100)
        return remaining / -np.expm1(-remaining)
