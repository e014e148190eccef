"""Whether a bootstrap's replicates can be trusted: how many failed, and how many are wild."""

from collections.abc import Callable

import numpy as np

from curemodels._errors import listing
from curemodels._findings import Finding, InferenceWarning
from curemodels._typing import Array
from curemodels.checks._subgroups import WIDEN_LEVEL, cure_partitions, level_in_few_clusters
from curemodels.formula import Specification
from curemodels.inference import failures, inflation, successful

#: A standard error this many times that of the bulk of the replicates is flagged.
INFLATED = 1.5
_RARE = 5
_ENOUGH = 50  # fewer replicates do not show which are wild


def rare_group(spec: Specification, fewest: float = _RARE) -> str | None:
    """Name the level with the fewest subjects of one outcome, if under `fewest`, and a remedy."""
    counts, counted, found = spec.data.counts, spec.counted, None
    for partition in cure_partitions(spec):
        for kind, rows in (("event", counted), ("event-free subject", ~counted)):
            sizes = np.bincount(partition.codes, counts * rows)
            if not partition.ranges and sizes.min() < fewest:
                fewest, label = sizes.min(), partition.labels[sizes.argmin()]
                remedy = "Use fewer terms, leaving that one out."
                if len(sizes) > 2:
                    remedy = "Merge it with another level, or drop that term."
                plural = "" if fewest == 1 else "s"
                found = f"The group {label} has {fewest:g} {kind}{plural}. {remedy}"
    return found


def likelihood_remedy(spec: Specification) -> str:
    """Say what to do about the failed or wild replicates of a likelihood model."""
    return rare_group(spec) or (
        "The data barely tell cure from a late event. Report survival at a time within follow-up "
        "instead, from get_survival()."
    )


def replicate_finding(
    spec: Specification, replicates: Array, advice: Callable[[], str]
) -> Finding:
    """Judge the replicates. `advice` is asked for only if something is wrong."""
    problems, used = [failures(replicates)], len(successful(replicates))
    ratios = inflation(replicates[:, : len(spec.cure.names)]) if used >= _ENOUGH else np.ones(1)
    if (wild := ratios > INFLATED).any():
        problems.append(
            f"A few wild replicates inflate the standard error of "
            f"{listing(np.array(spec.cure.names)[wild])}, by up to {ratios.max():.1f} times: read "
            "the percentile interval and the p-value, not the standard error or z."
        )
    if detail := " ".join(filter(None, problems)):
        if problems[0] and (level := level_in_few_clusters(spec, _RARE)):
            remedy = f"{level}, so some resamples have none of them. {WIDEN_LEVEL}"
            return Finding(InferenceWarning, "failed replicates", detail, remedy)
        return Finding(InferenceWarning, "failed replicates", detail, advice())
    detail = f"{len(replicates) - used} of {len(replicates)} failed, and none is wild."
    return Finding.passing("failed replicates", detail)
