"""From the arguments of ``fit_regularized`` to a selection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import (
    CureError,
    as_list,
    check_number,
    listing,
    nearest,
    warn,
)
from curemodels._parallel import generator, to_seed
from curemodels._typing import Array, Seed
from curemodels.base._specification import Specification
from curemodels.formula._design import Design
from curemodels.ipcw._records import RegularizedRecord, Weighting
from curemodels.ipcw._selection import PenalizedFit, Selector, Settings
from curemodels.ipcw._specification import IPCWSpecification
from curemodels.ipcw._steps import first_step
from curemodels.ipcw._warnings import first_step_warnings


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


def folds(spec: Specification, settings: Settings, seed: int | None) -> Array | None:
    """Return the counts that each fold of each repeat holds out; None without a `seed`."""
    if seed is None:
        return None
    units = spec.units()
    if settings.n_folds > units.total:
        raise CureError(
            f"n_folds={settings.n_folds} exceeds the {units.total} subjects or groups that can be "
            "dealt out. Use fewer folds, or alpha='bic'."
        )
    splits = (generator(seed, k) for k in range(settings.n_repeats))
    return np.concatenate([units.folds(rng, settings.n_folds) for rng in splits])


def select(
    spec: IPCWSpecification, estimator: str, settings: Settings, rng: Seed, n_jobs: int | None
) -> tuple[RegularizedRecord, PenalizedFit]:
    """Fit the path, choose alpha, and give any warnings."""
    seed = to_seed(rng) if settings.cross_validates else None
    response, held = first_step(spec, estimator, spec.censoring()), folds(spec, settings, seed)
    selector = Selector(
        spec.cure.matrix, response.omega, spec.link, response.values, spec.data.case_weights
    )
    selection = selector.select(settings, held, n_jobs)
    record = RegularizedRecord(
        params=selection.params,
        warnings=first_step_warnings(spec, response, "none"),
        weighting=Weighting.of(spec, response, estimator),
        settings=settings,
        selection=selection,
        seed=seed,
    )
    if selection.cut and selection.chosen == len(selection.alphas) - 1:
        warn(
            "The chosen alpha is at the end of the path, below which the penalized likelihood "
            "has no finite maximum, so the fit may be unstable. Try alpha='cv-1se'."
        )
    fit = PenalizedFit(selection.params, response, spec.cure.matrix, spec.link, settings, held)
    return record, fit
