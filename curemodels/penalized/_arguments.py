"""Read the arguments of ``fit_regularized`` that name terms and folds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, as_list, check_number, listing, nearest
from curemodels._parallel import generator
from curemodels._typing import Array
from curemodels.formula import Specification
from curemodels.inference import Units
from curemodels.penalized._selection import Settings


def _terms(spec: Specification, latency: bool) -> dict[str, dict[str, list[int]]]:
    """Return, for each part, the places of its terms among all of the coefficients."""
    parts = {"cure": spec.cure.terms}
    if latency:
        design, start = spec.designs["latency"], len(spec.cure.names)
        place = {name: j for j, name in enumerate(design.slope_names, start)}
        parts["latency"] = {
            term: [place[design.names[j]] for j in columns]
            for term, columns in design.terms.items()
            if term != "Intercept"
        }
    return parts


def coefficient_names(spec: Specification, latency: bool) -> list[str]:
    slopes = spec.designs["latency"].slope_names if latency else []
    return [*spec.cure.names, *(f"latency:{name}" for name in slopes)]


def _places(spec: Specification, latency: bool, name: Any, argument: str) -> list[int]:
    """Find a term or column: in every part that has it, or as ``cure:x`` or ``latency:x``."""
    names = spec.cure.names + (spec.designs["latency"].slope_names if latency else [])
    plain: dict[Any, list[int]] = {}
    prefixed = {}
    for part, terms in _terms(spec, latency).items():
        columns = {names[j]: [j] for places in terms.values() for j in places}
        for key, places in (columns | terms).items():
            plain[key] = plain.get(key, []) + places
            prefixed[f"{part}:{key}"] = places
    if found := (prefixed | plain).get(name):
        return found
    match = nearest(str(name), plain)
    terms_named = dict.fromkeys(term for terms in _terms(spec, latency).values() for term in terms)
    hint = f"Did you mean {match!r}?" if match else f"The terms are {listing(terms_named, 12)}."
    where = "the cure or the latency formula" if latency else "the cure formula"
    raise CureError(f"{argument} names {name!r}, which is not in {where}. {hint}")


def read_strength(spec: Specification, latency: bool, unpenalized: Any, weights: Any) -> Array:
    """Return the multiplier of each column's penalty: the cure's, then any of the `latency`."""
    names = coefficient_names(spec, latency)
    strength = np.ones(len(names))
    if isinstance(weights, Mapping | pd.Series):
        for name, value in weights.items():
            value = check_number(f"The penalty weight of {name!r}", value, closed=True)
            strength[_places(spec, latency, name, "penalty_weights")] = value
    elif weights is not None:
        if np.shape(weights) != strength.shape:
            raise CureError(
                "penalty_weights must be a dict, or have one value for each of "
                f"{listing(names, 12)}."
            )
        strength[:] = [check_number("Each penalty weight", x, closed=True) for x in weights]
    if unpenalized is not None:
        for name in as_list(unpenalized):
            strength[_places(spec, latency, name, "unpenalized")] = 0
    strength[spec.cure.terms.get("Intercept", [])] = 0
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


def term_codes(spec: Specification, settings: Settings) -> Array | None:
    """Return a code for each column's term, if terms are selected whole."""
    if not settings.group_factors:
        return None
    codes = np.zeros(len(settings.strength), dtype=np.intp)
    parts = _terms(spec, bool(settings.n_latency)).values()
    for code, (term, columns) in enumerate(item for terms in parts for item in terms.items()):
        if np.ptp(settings.strength[columns]):
            raise CureError(
                f"group_factors=True gives {term!r} one penalty, but unpenalized= or "
                f"penalty_weights= treats its columns differently. Name the whole term, {term!r}."
            )
        codes[columns] = code
    return codes
