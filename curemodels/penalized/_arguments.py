"""Read the arguments of ``fit_regularized`` that name terms and folds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, as_list, check_number, listing, nearest
from curemodels._parallel import generator
from curemodels._typing import Array
from curemodels.formula import Design, Specification
from curemodels.inference import Units
from curemodels.penalized._selection import Settings


def _columns(design: Design, name: Any, argument: str) -> list[int]:
    """Return the columns of a term, or the column of that name."""
    if name in design.terms:
        return design.terms[name]
    if name in design.names:
        return [design.names.index(name)]
    match = nearest(str(name), [*design.terms, *design.names])
    hint = f"Did you mean {match!r}?" if match else f"The terms are {listing(design.terms, 12)}."
    raise CureError(f"{argument} names {name!r}, which is not in the cure formula. {hint}")


def read_strength(design: Design, unpenalized: Any, weights: Any) -> Array:
    """Return the multiplier of each column's penalty."""
    strength = np.ones(len(design.names))
    if isinstance(weights, Mapping | pd.Series):
        for name, value in weights.items():
            value = check_number(f"The penalty weight of {name!r}", value, closed=True)
            strength[_columns(design, name, "penalty_weights")] = value
    elif weights is not None:
        if np.shape(weights) != strength.shape:
            raise CureError(
                "penalty_weights must be a dict, or have one value for each of "
                f"{listing(design.names, 12)}."
            )
        strength[:] = [check_number("Each penalty weight", x, closed=True) for x in weights]
    if unpenalized is not None:
        for name in as_list(unpenalized):
            strength[_columns(design, name, "unpenalized")] = 0
    strength[design.terms.get("Intercept", [])] = 0
    if not strength.any():
        raise CureError("No term is penalized, so there is nothing to select. Use fit() instead.")
    return strength


def held_out(spec: Specification, settings: Settings, seed: int | None) -> Array | None:
    """Return the counts that each fold of each repeat holds out; None without a `seed`."""
    if seed is None:
        return None
    units = Units.of(spec)
    if settings.n_folds > units.total:
        raise CureError(
            f"n_folds={settings.n_folds} exceeds the {units.total} subjects or groups that can be "
            "dealt out. Use fewer folds, or alpha='bic'."
        )
    splits = (generator(seed, k) for k in range(settings.n_repeats))
    return np.concatenate([units.folds(rng, settings.n_folds) for rng in splits])


def term_codes(design: Design, strength: Array) -> Array:
    """Return a code for each column's term, whose columns must share one penalty."""
    codes = np.zeros(len(design.names), dtype=np.intp)
    for code, (term, columns) in enumerate(design.terms.items()):
        if np.ptp(strength[columns]):
            raise CureError(
                f"group_factors=True gives {term!r} one penalty, but unpenalized= or "
                f"penalty_weights= treats its columns differently. Name the whole term, {term!r}."
            )
        codes[columns] = code
    return codes
