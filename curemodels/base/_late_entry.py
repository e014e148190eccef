"""Find subjects whose early events the model borrows from others, as they all enter late."""

import numpy as np

from curemodels.base._specification import Specification
from curemodels.base._subgroups import cure_partitions
from curemodels.numerics._followup import LifeTable

#: A subgroup enters late if this share of Kaplan-Meier's fall comes before its first entry.
_MISSED = 0.25
#: In a smaller subgroup that may be chance, and wide intervals already show the doubt.
_LEAST_SUBJECTS = 20


def late_subgroup(spec: Specification) -> list[str]:
    """Warn of the subgroup, among those of the cure terms, that is first seen the latest."""
    data = spec.data
    if data.entry is None:
        return []
    starts: dict[str, float] = {}
    for partition in cure_partitions(data):
        first = np.full(len(partition.labels), np.inf)
        np.minimum.at(first, partition.codes, data.entry)
        sizes = np.bincount(partition.codes, data.counts, len(first))
        starts |= {partition.labels[k]: first[k] for k in np.flatnonzero(sizes >= _LEAST_SUBJECTS)}
    if not starts:
        return []
    label, table = max(starts, key=starts.__getitem__), LifeTable(spec.outcomes)
    start = starts[label]
    if (share := (1 - table.survival_at(start)) / (1 - table.survival[-1])) <= _MISSED:
        return []
    return [
        f"A subgroup enters late: nobody with {label} is at risk before {start:g}, by when "
        f"Kaplan-Meier's curve has made {share:.0%} of its fall. Their early hazard is borrowed "
        "from the others, so their cure from time 0, and its coefficient, may be far off. "
        f"predict(newdata, conditional_after={start:g}) gives cure among those event-free then."
    ]
