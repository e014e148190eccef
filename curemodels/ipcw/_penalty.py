"""From the arguments of ``fit_regularized`` to a selection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import (
    CureError,
    NoEstimateError,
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
from curemodels.ipcw._response import Response
from curemodels.ipcw._selection import NoPathError, PenalizedFit, Procedure, Selection, Settings
from curemodels.ipcw._specification import IPCWSpecification
from curemodels.ipcw._steps import first_step
from curemodels.ipcw._targeted_fit import TargetedFit
from curemodels.ipcw._warnings import first_step_warnings

_LEAST_CURE = 1e-6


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


def _term_codes(design: Design, strength: Array) -> Array:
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


def procedure(
    spec: IPCWSpecification, response: Response, settings: Settings, seed: int | None
) -> Procedure:
    return Procedure(
        response=response,
        exog=spec.cure.matrix,
        link=spec.link,
        settings=settings,
        held=folds(spec, settings, seed),
        terms=_term_codes(spec.cure, settings.strength) if settings.group_factors else None,
        groups=spec.data.groups,
    )


def _is_wide(spec: IPCWSpecification) -> bool:
    """Tell whether there are more terms than an unpenalized fit could take."""
    counts, event = spec.data.counts, spec.counted
    return bool(len(spec.cure.names) > min(counts @ event, counts @ ~event))


def _against_heavy_weights(spec: IPCWSpecification) -> str:
    if spec.data.competing is not None or _is_wide(spec):
        return "Set a horizon before the latest events."
    return "Use estimator='targeted', or set a horizon before the latest events."


def _no_path(spec: IPCWSpecification, response: Response, settings: Settings) -> NoEstimateError:
    """Say why the free coefficients have no estimate: the terms themselves, or the weights."""
    design = spec.cure
    free = [n for n, s in zip(design.names, settings.strength, strict=True) if s == 0]
    free = [name for name in free if name in design.slope_names]
    mean = np.average(response.values, weights=spec.data.case_weights * response.omega)
    if free and _LEAST_CURE < mean < 1 - _LEAST_CURE:
        return NoEstimateError(
            f"No finite estimate exists for the terms that are left unpenalized, {listing(free)}. "
            "Penalize them too."
        )
    return NoEstimateError(
        "No penalty can give a finite estimate: the events, once weighted, stand for all of the "
        f"subjects or more, which leaves nobody cured. {_against_heavy_weights(spec)}"
    )


def _path_warnings(spec: IPCWSpecification, steps: Procedure, selection: Selection) -> list[str]:
    """Warn where the end of the path, and not the rule alone, may have settled the choice."""
    settings = steps.settings
    if not selection.cut or not isinstance(settings.alpha, str):
        return []
    start = (
        f"The path is cut at alpha = {selection.alphas[-1]:.4g}, below which the penalized "
        "likelihood has no finite maximum"
    )
    if steps.response.values.min() < 0 and not _is_wide(spec):
        slopes = selection.params[selection.strength > 0]
        kept = "those kept are shrunk hard" if slopes.any() else "here none is kept"
        return [
            f"{start}, as some events have heavy weights. So terms that matter may be dropped, "
            f"and {kept}. {_against_heavy_weights(spec)}"
        ]
    if selection.chosen == len(selection.alphas) - 1:
        remedy = "Use fewer terms" if settings.alpha == "cv-1se" else "Use alpha='cv-1se'"
        return [f"{start}. That end was chosen, so the fit may be unstable. {remedy}."]
    return []


def select(
    spec: IPCWSpecification, estimator: str, settings: Settings, rng: Seed, n_jobs: int | None
) -> tuple[RegularizedRecord, PenalizedFit]:
    """Fit the path, choose alpha, and give any warnings."""
    seed = to_seed(rng) if settings.cross_validates else None
    response = first_step(spec, estimator, spec.censoring())
    steps = procedure(spec, response, settings, seed)
    try:
        selection = steps.select(
            response.values, response.pseudo_outcome, spec.data.case_weights, n_jobs
        )
    except NoPathError:
        raise _no_path(spec, response, settings) from None
    warnings = _path_warnings(spec, steps, selection)
    if estimator == "targeted":
        unpenalized = TargetedFit(response, spec.cure.matrix, spec.link)
        warnings += unpenalized.warnings(spec.cure.names, among=selection.params != 0)
    for message in warnings:
        warn(message)
    record = RegularizedRecord(
        params=selection.params,
        warnings=warnings + first_step_warnings(spec, response, "none"),
        weighting=Weighting.of(spec, response, estimator),
        settings=settings,
        selection=selection,
        seed=seed,
    )
    return record, PenalizedFit(selection.params, steps)
