"""Check the arguments of ``fit_regularized``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import (
    CureError,
    as_list,
    check_choice,
    check_count,
    check_number,
    listing,
    nearest,
)
from curemodels.formula._design import Design
from curemodels.ipcw._selection import RULES, Settings


def _columns(design: Design, name: Any, argument: str) -> list[int]:
    """Return the columns of a term, or the column of that name."""
    if name in design.terms:
        return design.terms[name]
    if name in design.names:
        return [design.names.index(name)]
    match = nearest(str(name), [*design.terms, *design.names])
    hint = f"Did you mean {match!r}?" if match else f"The terms are {listing(design.terms, 12)}."
    raise CureError(f"{argument} names {name!r}, which is not in the cure formula. {hint}")


def read_settings(design: Design, given: Settings, unpenalized: Any, weights: Any) -> Settings:
    """Check what was `given`, and work out the strength of each column's penalty."""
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
    alpha = given.alpha
    return Settings(
        check_choice("method", given.method, ["alasso", "lasso"]),
        check_choice("alpha", alpha, RULES)
        if isinstance(alpha, str)
        else check_number("alpha", alpha, closed=True),
        check_number("gamma", given.gamma),
        strength,
        check_count("n_alphas", given.n_alphas, 2),
        check_count("n_folds", given.n_folds, 2),
        check_count("n_repeats", given.n_repeats),
    )
