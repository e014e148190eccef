"""The package's errors, and the argument checks that raise them."""

import difflib
import math
import numbers
import os
import sys
from collections.abc import Iterable
from types import FrameType
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(__file__) + os.sep
_MOST_FITS = 10**6


class CureError(ValueError):
    """Base of the package's errors. The message gives the cause and a remedy."""

    def __init__(self, cause: object = "", remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self._cause, self._remedy = str(cause), remedy


class NoEstimateError(CureError):
    """The likelihood has no maximum at finite coefficients for these data.

    Attributes
    ----------
    horizon : float or None
        A horizon that was tried and gives a stable fit, if one was found. For the Cox mixture,
        count the events after it as censored.
    """

    horizon: float | None = None


def outside_frame() -> tuple[FrameType, int]:
    """Return the nearest calling frame outside the package, and its stack level."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return frame, level


def listing(values: Iterable[Any], most: int = 5) -> str:
    """Show the first few distinct values."""
    shown: list[str] = []
    for value in values:
        text = repr(value.item() if isinstance(value, np.generic) else value)
        if text not in shown:
            if len(shown) == most:
                return ", ".join(shown) + ", ..."
            shown.append(text)
    return ", ".join(shown)


def as_list(names: Any) -> list[Any]:
    """Accept one name or several."""
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def nearest(name: str, options: Iterable[str]) -> str | None:
    """Return the option that `name` is most likely a misspelling of."""
    folded = {option.strip().casefold(): option for option in options}
    matches = difflib.get_close_matches(name.strip().casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def check_choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return `value` if it is one of the options."""
    allowed = list(options)
    if not isinstance(value, str) or value not in allowed:
        raise CureError(f"{name}={value!r} is not known. Use one of {listing(allowed, 20)}.")
    return value


def check_flag(name: str, value: Any) -> None:
    """Refuse all but True and False."""
    if not isinstance(value, bool | np.bool_):
        raise CureError(f"{name} must be True or False; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is a whole number, `least` or more."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise CureError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_fits(name: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is a count of fits that can be run and kept."""
    if (count := check_count(name, value, least)) > _MOST_FITS:
        raise CureError(
            f"{name} must be at most {_MOST_FITS:,}, as each takes a fit; got {count:,}."
        )
    return count


def check_number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` if it is between `low` and `high`; `closed` admits `low` itself."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high or (closed and number == low):
            return number
    bounds = f"{low:g} or more" if closed else f"above {low:g}"
    if high < math.inf:
        bounds += f" and below {high:g}"
    raise CureError(f"{name} must be a finite number, {bounds}; got {value!r}.")
