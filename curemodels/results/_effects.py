"""Average marginal effects, found by changing one variable for everyone.

Changing the variable, and not a column of the design, carries the change through its interactions
and transformations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.formula._design import Design
from curemodels.inference._intervals import Sampling
from curemodels.inference._uncertainty import Uncertainty
from curemodels.numerics._basis import blocks
from curemodels.numerics._links import Link


@dataclass(frozen=True)
class _Change:
    """Move `variable` from `low` to `high`, and divide the difference by `distance`."""

    label: str
    variable: str
    low: Any
    high: Any
    distance: Array | float = 1.0


def _changes(design: Design, name: str) -> Iterator[_Change]:
    values = design.variables[name]
    if (factor := design.levels(name)) is not None:
        title, ((_, reference), *others) = factor
        for level, value in others:
            yield _Change(f"{title}[T.{level}]", name, reference, value)
    elif values.dtype.kind in "iuf" and (spread := float(values.std())) > 0:
        x = values.to_numpy(dtype=float)
        if ((x == 0) | (x == 1)).all():
            yield _Change(name, name, 0, 1)
        else:
            # Splines are undefined beyond the observed range.
            low, high = (np.clip(x + side * 1e-5 * spread, x.min(), x.max()) for side in (-1, 1))
            yield _Change(name, name, low, high, high - low)


def _matrix(design: Design, name: str, value: Any) -> Array:
    fitted = design.variables[name]
    changed = pd.Series(value, index=fitted.index, dtype=None if np.ndim(value) else fitted.dtype)
    return design.encode({**design.variables, name: changed}, len(fitted))


def average_effects(
    design: Design, link: Link, shares: Array, uncertainty: Uncertainty, variables: Any
) -> tuple[list[str], Sampling]:
    """Return the labels and the effects of `variables`, or of them all for None."""
    names = [variables] if isinstance(variables, str) else variables or design.variables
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
        high, low = ((w * link.density(x @ uncertainty.params)) @ x for w, x in sides(change))
        # A variable that selection removed has no effect, and no row.
        if (high + low).any():
            changes.append(change)
            slopes.append(high + low)
    if not changes:
        raise CureError("The cure model has no covariates to vary. Use get_prediction() instead.")

    def effects(params: Array) -> Array:
        total = np.zeros((len(params), len(changes)))
        for j, change in enumerate(changes):
            for weights, matrix in sides(change):
                for rows in blocks(len(matrix), len(params)):
                    total[:, j] += link.probability(params @ matrix[rows].T) @ weights[rows]
        return total

    return [change.label for change in changes], uncertainty.of(effects, np.array(slopes))
