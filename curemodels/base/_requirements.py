"""What the designs must satisfy for an estimate to exist, and the errors when they do not."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from curemodels._errors import CureError, NoEstimateError, listing
from curemodels._typing import Array
from curemodels.base._specification import Specification
from curemodels.numerics._basis import Basis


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
    terms = spec.data.designs[role].terms
    widest = max(terms, key=lambda term: len(terms[term]))
    if len(terms[widest]) > 5:
        message += f" {widest!r} alone has {len(terms[widest])}."
    raise NoEstimateError(f"{message} {remedy}")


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
    message = (
        f"The {role} model has collinear terms: {names[column]!r} is {cause} in the rows that "
        f"count. Remove {listing(names[j] for j in basis.aliased)}, or merge levels."
    )
    if names[column].startswith(("cr(", "cc(", "te(")):
        message += " Beside an intercept, this spline needs constraints='center'."
    raise CureError(message)


def no_estimate(
    spec: Specification, names: list[str], runaway: Array, cause: str, remedy: str
) -> NoEstimateError:
    culprits = listing(np.array(names)[runaway]) or "some terms"
    lone = [
        f" The level {level!r} of {name!r} has a single row: is it misspelt?"
        for name, values in spec.cure.variables.items()
        if values.dtype == "category"
        for level, size in values.value_counts().items()
        if size == 1
    ]
    return NoEstimateError(
        f"No finite estimate exists for these data: the likelihood keeps rising as the "
        f"coefficients of {culprits} grow. This happens when {cause}. Try {remedy}."
        + "".join(lone[:1])
    )
