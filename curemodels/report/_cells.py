"""Numbers as the text of a table's cells."""

import math
from typing import SupportsFloat


class Number(str):
    """A cell that is a number, and so needs no protection from a spreadsheet."""


def number(value: float, digits: int = 4) -> Number:
    """Show `digits` decimals, or significant figures where those would hide the value."""
    if math.isnan(value):
        return Number("")
    tiny = 1e-3 if digits > 3 else 0.5 * 10.0**-digits
    if 0 < abs(value) < tiny:
        return Number(f"{value:.2e}" if digits > 3 else f"{value:.{max(digits - 1, 1)}g}")
    return Number(f"{value:.3e}" if abs(value) >= 1e6 else f"{value + 0.0:.{digits}f}")


def pvalue(value: float, least: float = 0) -> Number:
    """Show three decimals, or a bound for a bootstrap's `least` possible value."""
    if least and value <= least * (1 + 1e-9):
        return Number(f"<{math.ceil(1000 * least - 1e-6) / 1000:.3f}")
    return Number("<0.001" if value < 0.0005 else "" if math.isnan(value) else f"{value:.3f}")


def count(size: SupportsFloat) -> Number:
    value = float(size)
    return Number(f"{value:.0f}" if value == round(value) else f"{value:.2f}")


def one_line(text: str) -> str:
    return " ".join(text.splitlines())
