"""Special functions for the Gompertz, gamma and generalized gamma distributions.

The last two rest on Prentice's (1974) log-gamma variable W: ``exp(q W) / q**2`` is gamma with
shape ``1 / q**2``, and W is standard normal at q = 0. SciPy's incomplete gamma functions underflow
in the tails, have no limit at q = 0, and give no derivative in the shape.
"""

from math import factorial

import numpy as np
import scipy
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyder, polyval

from curemodels._typing import Array
from curemodels.parametric._derivatives import MOST_EXPONENT, Differentiable, chain

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
#: Stirling's series for the log of the gamma function at 1 / q**2, in powers of q.
_STIRLING = np.zeros(23)
_STIRLING[2::4] = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]
#: The first two coefficients of Temme's (1979) uniform expansion; see DLMF 8.12.
_TEMME = (
    Polynomial([-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600]),
    Polynomial([-1 / 540, -1 / 288, 1 / 378]),
)
_NEAR_NORMAL = 0.01
_STEP = 1e-4


def exp_remainder(x: Differentiable, order: int) -> Differentiable:
    """Return exp(x) less its first `order` Taylor terms, over ``x**order``."""
    at = np.minimum(x.value, MOST_EXPONENT)
    small = np.abs(at) < 0.1
    divisor = np.where(small, 1, at)
    series = [1 / factorial(order + power) for power in range(10)]
    terms = [np.expm1(at), *([np.exp(at)] * 2 if x.first else [])]
    for k in range(order):
        terms[0] = (terms[0] - (1 / factorial(k) if k else 0)) / divisor
        for j in range(1, len(terms)):
            terms[j] = (terms[j] - j * terms[j - 1]) / divisor
    for j, term in enumerate(terms):
        term[small] = polyval(at[small], polyder(series, j))
    return x.apply(*terms) if x.first else Differentiable(terms[0])


def _stirling_error(q: Differentiable) -> Differentiable:
    """Return what Stirling's formula lacks of the log of the gamma function at 1 / q**2."""
    small = np.abs(q.value) < 0.3
    at = np.where(small, 1, q.value)
    k, special = at**-2.0, scipy.special
    value = special.gammaln(k) - (k - 0.5) * np.log(k) + k - _LOG_ROOT_TWO_PI
    value = np.where(small, polyval(q.value, _STIRLING), value)
    if not q.first:
        return Differentiable(value)
    slope = special.digamma(k) - np.log(k) + 0.5 / k
    curvature = special.zeta(2, k) - 1 / k - 0.5 / k**2
    return q.apply(
        value,
        np.where(small, polyval(q.value, polyder(_STIRLING)), -2 * slope * k / at),
        np.where(
            small, polyval(q.value, polyder(_STIRLING, 2)), k**2 * (4 * k * curvature + 6 * slope)
        ),
    )


def log_density(w: Differentiable, q: Differentiable) -> Differentiable:
    """Return the log density of W."""
    return -(w * w * exp_remainder(q * w, 2) + (_stirling_error(q) + _LOG_ROOT_TWO_PI))


def _decay(w: Array, q: Array) -> Array:
    """Return minus the derivative of the log density in w."""
    return w * scipy.special.exprel(np.minimum(q * w, MOST_EXPONENT))


def _upper_tail(w: Array, q: Array) -> Array:
    """Return P(W > w) for w >= 0; zero where it underflows."""
    special, tail = scipy.special, np.zeros(w.shape)
    skewed = (np.abs(q) >= _NEAR_NORMAL) & (q * w > -600)
    k = 1 / np.where(skewed, q, 1) ** 2
    u = k * np.exp(np.minimum(q * w, MOST_EXPONENT))
    # Up to 1.1 SciPy's upper integral is fifty times slower, and the subtraction loses little.
    own = skewed & ((q < 0) | (u <= 1.1))
    lower = special.gammainc(k[own], u[own])
    tail[own] = np.where(q[own] < 0, lower, 1 - lower)
    own = skewed & ~own
    tail[own] = special.gammaincc(k[own], u[own])
    if (own := (np.abs(q) < _NEAR_NORMAL) & (w < 40)).any():
        w, q = w[own], q[own]
        z = w * np.sqrt(2 * exp_remainder(Differentiable(q * w), 2).value)
        correction = q * (_TEMME[0](q * z) + q**2 * _TEMME[1](q * z))
        tail[own] = special.ndtr(-z) + np.exp(-(z**2) / 2 - _LOG_ROOT_TWO_PI) * correction
    return tail


def _far_log_hazard(w: Array, q: Array) -> Array:
    """Return the log hazard far in the upper tail, from integrating the density by parts."""
    decay = _decay(w, q)
    ratio = np.exp(np.minimum(q * w, MOST_EXPONENT)) / decay**2
    return np.log(decay) - np.log1p(ratio * (3 * ratio - 1 - q / decay))


def _tail_logs(w: Array, q: Array) -> tuple[Array, Array]:
    """Return log P(W > w), and the log hazard where it is far out (NaN elsewhere)."""
    w, q = np.broadcast_arrays(w, q)
    # -W has the parameter -q, so the smaller tail can always be taken as an upper one.
    upper = w >= 0
    w, q = np.abs(w), np.where(upper, q, -q)
    tail = _upper_tail(w, q)
    log_tail, far_hazard = np.log(np.maximum(tail, 1e-300)), np.full(w.shape, np.nan)
    if (far := ~(tail > 1e-250)).any():
        far_hazard[far] = _far_log_hazard(w[far], q[far])
        density = log_density(Differentiable(w[far]), Differentiable(q[far])).value
        log_tail[far] = density - far_hazard[far]
        tail[far] = np.exp(log_tail[far])
    return np.where(upper, log_tail, np.log1p(-tail)), np.where(upper, far_hazard, np.nan)


def log_survival(w: Differentiable, q: Differentiable) -> Differentiable:
    """Return log P(W > w). Its derivatives in q have no closed form: they are differences."""
    value, far_hazard = _tail_logs(w.value, q.value)
    if not w.first:
        return Differentiable(value)
    step = _STEP * np.maximum(np.abs(q.value), 1)
    below, above = (_tail_logs(w.value, q.value + move)[0] for move in (-step, step))
    by_q, by_q_twice = (above - below) / (2 * step), (above - 2 * value + below) / step**2
    density = log_density(Differentiable(w.value), Differentiable(q.value, {0: 1.0}))
    hazard = np.exp(np.where(np.isnan(far_hazard), density.value - value, far_hazard))
    by_w_twice = hazard * (_decay(w.value, q.value) - hazard)
    cross = hazard * (by_q - density.first[0])
    return chain([w, q], value, [-hazard, by_q], [[by_w_twice, cross], [cross, by_q_twice]])


def log_hazard(w: Differentiable, q: Differentiable) -> Differentiable:
    """Return the log hazard of W."""
    ratio, far_hazard = log_density(w, q) - log_survival(w, q), _tail_logs(w.value, q.value)[1]
    value = np.where(np.isnan(far_hazard), ratio.value, far_hazard)
    return Differentiable(value, ratio.first, ratio.second)
