"""Arithmetic that carries first and second derivatives along, by the chain rule.

A subject's log-likelihood depends on a few linear predictors, so a distribution need only
be written as its formula. JAX and autograd would do the same, at the price of a heavy dependency
or of one backward pass for each row of the Hessian.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from curemodels._typing import Array

#: Exponents stop here. Survival is zero long before, and products of derivatives stay finite.
MOST_EXPONENT = 100.0


def _add(totals: dict[Any, Any], key: Any, term: Any) -> None:
    totals[key] = totals[key] + term if key in totals else term


@dataclass(frozen=True)
class Differentiable:
    """Values with their derivatives in the linear predictors, which are known by number.

    Derivatives that are zero are left out, and `second` has the pairs (i, j) with i <= j. With
    none at all, arithmetic finds the values alone.
    """

    value: Array
    first: dict[int, Any] = field(default_factory=dict)
    second: dict[tuple[int, int], Any] = field(default_factory=dict)

    # Makes NumPy leave ``array + self`` to this class.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Differentiable":
        if not isinstance(other, Differentiable):
            return Differentiable(self.value + other, self.first, self.second)
        first, second = dict(self.first), dict(self.second)
        for i, term in other.first.items():
            _add(first, i, term)
        for pair, term in other.second.items():
            _add(second, pair, term)
        return Differentiable(self.value + other.value, first, second)

    def __mul__(self, other: Any) -> "Differentiable":
        if not isinstance(other, Differentiable):
            return self.apply(self.value * other, other, None)
        slopes = [other.value, self.value]
        return chain([self, other], self.value * other.value, slopes, [[None, 1], [1, None]])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Differentiable":
        return self * -1

    def __sub__(self, other: Any) -> "Differentiable":
        return self + -other

    def __rsub__(self, other: Any) -> "Differentiable":
        return -self + other

    def apply(self, value: Array, slope: Any, curvature: Any) -> "Differentiable":
        """Return f(self), given f and its two derivatives at these values."""
        return chain([self], value, [slope], [[curvature]])


def chain(
    inputs: Sequence[Differentiable],
    value: Array,
    gradient: Sequence[Any],
    hessian: Sequence[Sequence[Any]],
) -> Differentiable:
    """Return f(*inputs), given f, its gradient and its Hessian, in which None stands for zero."""
    first: dict[int, Any] = {}
    second: dict[tuple[int, int], Any] = {}
    for x, slope, curvatures in zip(inputs, gradient, hessian, strict=True):
        for i, term in x.first.items():
            _add(first, i, slope * term)
        for pair, term in x.second.items():
            _add(second, pair, slope * term)
        slope_derivatives: dict[int, Any] = {}
        for y, curvature in zip(inputs, curvatures, strict=True):
            if curvature is not None:
                for j, term in y.first.items():
                    _add(slope_derivatives, j, curvature * term)
        for i, left in x.first.items():
            for j, right in slope_derivatives.items():
                if i <= j:
                    _add(second, (i, j), left * right)
    return Differentiable(value, first, second)


def exp(x: Differentiable) -> Differentiable:
    value = np.exp(np.minimum(x.value, MOST_EXPONENT))
    return x.apply(value, value, value)


def expm1(x: Differentiable) -> Differentiable:
    slope = np.exp(x.value)
    return x.apply(np.expm1(x.value), slope, slope)


def log(x: Differentiable) -> Differentiable:
    slope = 1 / x.value
    return x.apply(np.log(x.value), slope, -(slope**2))


def log1mexp(x: Differentiable) -> Differentiable:
    """Return log(1 - exp(x))."""
    rest = -np.expm1(x.value)
    slope = -np.exp(x.value) / rest
    return x.apply(np.log(rest), slope, slope / rest)


def logaddexp(x: Differentiable, y: Differentiable) -> Differentiable:
    """Return log(exp(x) + exp(y))."""
    value = np.maximum(x.value, y.value) + np.log1p(np.exp(-np.abs(x.value - y.value)))
    if not (x.first or y.first):
        return Differentiable(value)
    shares = [np.exp(x.value - value), np.exp(y.value - value)]
    same = shares[0] * shares[1]
    cross = -same
    return chain([x, y], value, shares, [[same, cross], [cross, same]])
