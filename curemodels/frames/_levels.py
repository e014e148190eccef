"""The levels of a factor: their plain form, and those that look alike."""

import decimal
import numbers
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from curemodels._findings import DataWarning, Finding, warn
from curemodels._typing import Array

#: Ways to clean text, as pandas code and as a function, in the order in which they apply.
_CLEANING: dict[str, Callable[[str], str]] = {
    ".str.normalize('NFKC')": lambda text: unicodedata.normalize("NFKC", text),
    ".str.strip()": str.strip,
    ".str.casefold()": str.casefold,
    ".str.split().str.join('')": lambda text: "".join(text.split()),
}


def plain_level(value: Any) -> Any:
    """Return a level as text, a number or a truth value, which is how reports show it."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return float(value) if isinstance(value, decimal.Decimal | numbers.Real) else str(value)


def parsed(levels: Iterable[Any]) -> Array:
    """Return plain levels as numbers, with NaN for those that are none."""
    stripped = [x.strip() if isinstance(x, str) else x for x in levels]
    values = pd.to_numeric(pd.Series(stripped, dtype=object), errors="coerce")
    return values.to_numpy(dtype=float if values.isna().any() else None)


def cleaned(level: Any, steps: Iterable[str] = _CLEANING) -> str:
    """Return a level without regard to Unicode form, case or spaces."""
    text = str(level)
    for step in steps:
        text = _CLEANING[step](text)
    return text


def warn_of_twins(name: str, code: str, labels: pd.Index) -> None:
    """Warn of labels that look alike. `code` is how the user would write their column."""
    seen: dict[str, Any] = {}
    pairs = ((seen.setdefault(cleaned(plain_level(label)), label), label) for label in labels)
    twins = {label: first for first, label in pairs if first != label}
    if not twins:
        return
    label, first = next(iter(twins.items()))
    cause, shown = "case or spaces", f"{first!r} and {label!r}"
    if not all(isinstance(x, str) for x in labels):
        cause, remedy = "type, case or spaces", f".astype(object).replace({twins!r})"
    else:
        steps = list(_CLEANING)
        for step in reversed(_CLEANING):
            fewer = [other for other in steps if other != step]
            if all(cleaned(a, fewer) == cleaned(b, fewer) for a, b in twins.items()):
                steps = fewer
        remedy = "".join(steps)
        if unicodedata.normalize("NFKC", first) == unicodedata.normalize("NFKC", label):
            cause, shown = "their Unicode form", f"{first!a} and {label!a}"
    cause = (
        f"Column {name!r} has levels that differ only in {cause}, such as {shown}, and they are "
        "kept apart."
    )
    remedy = f"If they are the same, replace the column with {code}{remedy}."
    warn(Finding(DataWarning, "levels", cause, remedy))
