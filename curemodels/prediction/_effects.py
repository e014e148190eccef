"""Average marginal effects, found by changing one variable for everyone.

Changing the variable, and not a column of the design, carries the change through its interactions
and transformations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, as_list, listing
from curemodels._parallel import tracked
from curemodels._typing import Array
from curemodels.formula import Design, Specification
from curemodels.inference import Sampling, Uncertainty
from curemodels.numerics import Link, blocks


@dataclass(frozen=True)
class _Change:
    """Move `variable` from `low` to `high`, and divide the difference by `distance`."""

    label: str
    variable: str
    low: Any
    high: Any
    distance: Array | float = 1.0


def _steps(name: str, x: Array, pieces: list[Array]) -> list[_Change] | None:
    """Compare each range of a variable that enters only in steps with the lowest range."""
    step = np.unique(np.hstack(pieces), axis=0, return_inverse=True)[1].ravel()
    ranges = pd.Series(x).groupby(step).agg(["min", "max"]).sort_values("min").to_numpy()
    if (ranges[1:, 0] <= ranges[:-1, 1]).any():
        return None
    return [_Change(f"{name}[{a:g} to {b:g}]", name, ranges[0, 0], a) for a, b in ranges[1:]]


def _changes(design: Design, name: str) -> list[_Change]:
    values = design.variables[name]
    if (factor := design.factor_of(name)) is not None:
        title, (reference, *others) = factor
        return [_Change(f"{title}[T.{level}]", name, reference, level) for level in others]
    if values.dtype.kind not in "iuf" or not (spread := float(values.std())):
        return []
    x = values.to_numpy(dtype=float)
    if ((x == 0) | (x == 1)).all():
        return [_Change(name, name, 0, 1)]
    # The step is small against x too, for the sake of log(x). Splines stop at the observed range.
    step = 1e-6 * np.clip(np.abs(x), 1e-4 * spread, spread)
    low, high = np.maximum(x - step, x.min()), np.minimum(x + step, x.max())
    here, below, above = (design.pieces(name, at) for at in (x, low, high))
    trios = list(zip(here, below, above, strict=True))
    flat = [((at == down) | (at == up)).all() for at, down, up in trios]
    if all(flat) and (changes := _steps(name, x, here)) is not None:
        return changes
    if any(flat) or any((np.abs(up - down) > 0.01 * np.ptp(at)).any() for at, down, up in trios):
        raise CureError(
            f"The formula jumps at some values of {name!r}, so it has no single marginal effect. "
            "Make the threshold a column of its own, or ask for other variables."
        )
    return [_Change(name, name, low, high, high - low)]


def _matrix(design: Design, name: str, value: Any) -> Array:
    fitted = design.variables[name]
    changed = pd.Series(value, index=fitted.index, dtype=None if np.ndim(value) else fitted.dtype)
    return design.encode({**design.variables, name: changed}, len(fitted))


def _total_probability(
    link: Link, params: Array, exog: Array, weights: Array, offset: Array
) -> Array:
    """Return the weighted sum of the probabilities of cure, for each row of `params`."""
    total = np.zeros(len(params))
    for rows in blocks(len(exog), len(params)):
        total += link.probability(params @ exog[rows].T + offset[rows]) @ weights[rows]
    return total


def average_effects(
    spec: Specification, shares: Array, uncertainty: Uncertainty, variables: Any
) -> tuple[list[str], Sampling]:
    """Return the labels and the effects of `variables`, or of them all for None."""
    design, link = spec.cure, spec.link
    offset = np.zeros(len(shares)) if spec.data.offset is None else spec.data.offset
    names = as_list(design.variables if variables is None else variables)
    if unknown := [name for name in names if name not in design.variables]:
        raise CureError(
            f"{listing(unknown)} is not a variable of the cure model. Choose from "
            f"{listing(design.variables, 12)}."
        )

    def sides(change: _Change) -> Iterator[tuple[Array, Array]]:
        for sign, value in ((1, change.high), (-1, change.low)):
            yield sign * shares / change.distance, _matrix(design, change.variable, value)

    changes, slopes = [], []
    for change in (change for name in names for change in _changes(design, name)):
        high, low = (
            (w * link.density(x @ uncertainty.params + offset)) @ x for w, x in sides(change)
        )
        # A variable that selection removed has no effect, and no row.
        if (high + low).any():
            changes.append(change)
            slopes.append(high + low)
    if not changes:
        raise CureError("The cure model has no covariates to vary. Use get_prediction() instead.")

    def effects(params: Array) -> Array:
        total = np.zeros((len(params), len(changes)))
        for j, change in enumerate(tracked(changes, "Effects")):
            for weights, matrix in sides(change):
                total[:, j] += _total_probability(link, params, matrix, weights, offset)
        return total

    return [change.label for change in changes], uncertainty.of(effects, np.array(slopes))
