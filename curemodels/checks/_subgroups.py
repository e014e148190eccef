"""The kinds of subject that a model tells apart: levels of its factors, ranges of its numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.formula import Design, FormulaDesign, Specification
from curemodels.numerics import weighted_quantile

_MOST_VALUES = 6  # a number with no more values than this is taken value by value
_ROWS_A_RANGE = 400
#: With far more rows than this, the cuts between ranges come from a fixed sample of them.
_MOST_SORTED = 20_000
_MOST_GROUPS = 20
#: The remedy for a level that lies in few clusters.
WIDEN_LEVEL = "Drop that term, or recode it so that each level spans more groups."


@dataclass(frozen=True)
class Partition:
    """A code for each row, and a label for each code."""

    codes: Array
    labels: list[str]
    #: Whether the groups are ranges of a number, which have no coefficients of their own.
    ranges: bool = False


def _levels(name: str, values: Any) -> Partition:
    factor = pd.Categorical(values).remove_unused_categories()
    shown = (f"{x:g}" if isinstance(x, float) else repr(x) for x in factor.categories.tolist())
    return Partition(factor.codes, [f"{name} = {level}" for level in shown])


def _ranges(name: str, x: Array, counts: Array) -> Partition:
    """Cut a number into three to five ranges with about as many subjects in each."""
    x = np.ascontiguousarray(x)  # a column of the design is slow to pass over again and again
    size = int(np.clip(counts.sum() // _ROWS_A_RANGE, 3, 5))
    rows: Array | slice = slice(None)
    if len(x) > 2 * _MOST_SORTED:
        rows = np.random.default_rng(0).integers(len(x), size=_MOST_SORTED)
    cuts = weighted_quantile(x[rows], counts[rows], np.arange(1, size) / size)
    tops, small = np.unique(np.r_[cuts, x.max()]), np.zeros(len(x), np.int8)
    for top in tops[:-1]:
        small += x > top
    codes, bottoms = small.astype(np.intp), tops.copy()
    np.minimum.at(bottoms, codes, x)
    labels = [
        f"{name} from {a:.4g} to {b:.4g}" if a < b else f"{name} = {a:.4g}"
        for a, b in zip(bottoms, tops, strict=True)
    ]
    return Partition(codes, labels, ranges=True)


def _few_values(x: Any, most: int) -> bool:
    return len(pd.unique(x[:1000])) <= most and len(pd.unique(x)) <= most


def _has_levels(design: Design, name: str) -> bool:
    values = design.variables[name]
    is_number = values.dtype.kind in "iufmM" and not design.factor_of(name)
    return not is_number or _few_values(values, _MOST_VALUES)


def _cells(first: Partition, second: Partition) -> Partition:
    """Return the combinations of two partitions that occur."""
    size = len(second.labels)
    codes, pairs = pd.factorize(first.codes.astype(int) * size + second.codes, sort=True)
    labels = [f"{first.labels[pair // size]} and {second.labels[pair % size]}" for pair in pairs]
    return Partition(codes, labels)


def _interactions(design: Design) -> Iterator[tuple[str, list[str]]]:
    """Give each term that joins variables with levels, and those variables."""
    if not isinstance(design, FormulaDesign):
        return
    used = {expression.name: expression.variables for expression in design.expressions}
    for term in design.formula.terms:
        names = list(dict.fromkeys(name for f in term.factors for name in used[f.name()]))
        joins = len(term.factors) > 1 and len(names) > 1 and term.name() in design.terms
        if joins and all(_has_levels(design, name) for name in names):
            yield term.name(), names


def _of_design(design: Design, counts: Array, seen: set[str]) -> Iterator[Partition]:
    seen.update(design.names[j] for j in design.terms.get("Intercept", []))
    for name, values in design.variables.items():
        factor = design.factor_of(name)
        if name not in seen:
            if _has_levels(design, name):
                yield _levels(name, values)
            elif values.dtype.kind in "iuf":
                yield _ranges(name, values.to_numpy(dtype=float), counts)
        seen.update([name, factor[0]] if factor else [name])
    for term, names in _interactions(design):
        if term not in seen:
            seen.add(term)
            yield reduce(_cells, (_levels(name, design.variables[name]) for name in names))
    # Thresholds, and the columns of arrays, make groups that no one variable does.
    for term, columns in design.terms.items():
        for j in () if term in seen else columns:
            column, name = design.matrix[:, j], design.names[j]
            if name not in seen and _few_values(column, 2):
                seen.add(name)
                yield _levels(name, column)


def cure_partitions(spec: Specification) -> Iterator[Partition]:
    """Divide the subjects by each variable of the cure formula."""
    return _of_design(spec.designs["cure"], spec.data.counts, set())


def level_in_few_clusters(spec: Specification, fewest: int) -> str | None:
    """Describe the level of a cure term that lies in the fewest `groups`, if under `fewest`."""
    if spec.data.groups is None:
        return None
    total, found = int(spec.data.groups.max()) + 1, None
    for partition in cure_partitions(spec):
        if partition.ranges:
            continue
        sizes = np.bincount(
            pd.unique(partition.codes.astype(int) * total + spec.data.groups) // total
        )
        if sizes.min() < min(fewest, total):
            fewest, label = sizes.min(), partition.labels[sizes.argmin()]
            found = (
                f"The subjects with {label} lie in only {fewest} of the {total} groups in "
                f"{spec.data.labels['groups']!r}"
            )
    return found


def partitions(spec: Specification) -> Iterator[Partition]:
    """Divide the subjects by each variable of any formula, and by the strata.

    Many small groups that have no cure coefficients of their own are left out.
    """
    seen: set[str] = set()
    for design in dict.fromkeys(spec.designs.values()):
        for partition in _of_design(design, spec.data.counts, seen):
            if design is spec.designs["cure"] or len(partition.labels) <= _MOST_GROUPS:
                yield partition
    strata = spec.data.strata
    if strata and strata.codes.max() < _MOST_GROUPS and not seen & {", ".join(strata.names)}:
        keys = strata.keys or [[code] for code in range(strata.codes.max() + 1)]
        name = ", ".join(strata.names) or "stratum"
        yield Partition(strata.codes, [f"{name} = {listing(key)}" for key in keys])


def grouping(spec: Specification, by: Any) -> Any:
    """Return each row's label, from a variable's name or from labels that the user gave."""
    if by is None:
        return None
    variables = spec.variables(spec.designs)
    if isinstance(by, str):
        if spec.data.strata and by in spec.data.strata.names:
            keys = np.array(
                [key[spec.data.strata.names.index(by)] for key in spec.data.strata.keys]
            )
            return keys[spec.data.strata.codes]
        if by not in variables:
            raise CureError(
                f"by={by!r} is not among the model's variables ({listing(variables, 12)}). For "
                f"another column, pass by=df[{by!r}]."
            )
        return variables[by]
    by = spec.data.aligned(by, "by")
    if by.isna().any():
        raise CureError("by is missing in some of the rows used.", "Give those rows a label.")
    return by
