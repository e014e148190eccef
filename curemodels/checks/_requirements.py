"""What the designs must satisfy for an estimate to exist, and the errors when they do not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, NoEstimateError, listing, nearest
from curemodels._typing import Array
from curemodels.formula import Specification
from curemodels.numerics import Basis


def check_size(
    spec: Specification, role: str, size: int, available: Mapping[str, Any], remedy: str
) -> None:
    """Refuse more coefficients than there are subjects of the kind that informs them."""
    kind = min(available, key=lambda name: available[name])
    if size <= max(available[kind], 1):
        return
    message = (
        f"The {role} model has more terms than the data can carry: {size} coefficients for "
        f"{available[kind]:g} {kind}."
    )
    terms = spec.designs[role].terms
    widest = max(terms, key=lambda term: len(terms[term]))
    if len(terms[widest]) > 5:
        message += f" {widest!r} alone has {len(terms[widest])}."
    raise NoEstimateError(message, remedy)


def check_cure_size(spec: Specification, remedy: str) -> None:
    counts, event = spec.data.counts, spec.counted
    available = {"events": counts @ event, "subjects without an event": counts @ ~event}
    check_size(spec, "cure", len(spec.cure.names), available, remedy)


def check_rank(role: str, basis: Basis, names: list[str]) -> None:
    if not basis.aliased:
        return
    column = basis.aliased[0]
    partners = listing(names[j] for j in basis.partners(column))
    cause = f"a linear combination of {partners}" if partners else "constant"
    remedy = f"Remove {listing(names[j] for j in basis.aliased)}."
    if names[column].startswith(("cr(", "cc(", "te(")):
        remedy += " Beside an intercept, this spline needs constraints='center'."
    raise CureError(
        f"The {role} model has collinear terms: {names[column]!r} is {cause} in the rows that "
        "count.",
        remedy,
    )


def misspelt_level(spec: Specification) -> str | None:
    """Describe a level with a single row, which can have no finite coefficient."""
    for name, values in spec.cure.variables.items():
        if spec.cure.factor_of(name) is None:
            continue
        sizes = pd.Series(spec.data.counts).groupby(values.to_numpy(), sort=False).sum()
        for level in sizes.index[sizes == 1].tolist():
            like = nearest(str(level), map(str, sizes.index[sizes > 1]))
            guess = f"is it a misspelling of {like!r}" if like else "is it misspelt"
            return (
                f"The level {level!r} of {name!r} has a single row: {guess}? Correct it, merge it "
                "with another level, or leave that row out."
            )
    return None


def no_estimate(
    spec: Specification, names: list[str], runaway: Array, cause: str, remedy: str
) -> NoEstimateError:
    culprits = listing(np.array(names)[runaway]) or "some terms"
    rising = f"the likelihood keeps rising as the coefficients of {culprits} grow"
    if lone := misspelt_level(spec):
        return NoEstimateError(f"{lone} No finite estimate exists with it: {rising}.")
    return NoEstimateError(
        f"No finite estimate exists for these data: {rising}. This happens when {cause}.",
        f"Try {remedy}.",
    )
