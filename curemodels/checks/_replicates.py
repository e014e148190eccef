"""Whether a bootstrap's replicates can be trusted: how many failed, and how many are outliers."""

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
_ENOUGH = 50  # fewer replicates do not show which are outliers


def rare_group(spec: Specification, fewest: float = _RARE) -> str | None:
    """Name the level with the fewest subjects of one outcome, if under `fewest`, and a remedy."""
    counts, counted, found = spec.data.counts, spec.counted, None
    for partition in cure_partitions(spec):
        for kind, rows in (("event", counted), ("event-free subject", ~counted)):
            sizes = np.bincount(partition.codes, counts * rows)
            if not partition.ranges and sizes.min() < fewest:
                fewest, label = sizes.min(), partition.labels[sizes.argmin()]
                remedy = "leave that term out"
                if len(sizes) > 2:
                    remedy = "merge it with another level, or drop that term"
                plural = "" if fewest == 1 else "s"
                found = f"The group {label} has {fewest:g} {kind}{plural}: {remedy}."
    return found


def likelihood_remedy(spec: Specification) -> str:
    """Say what to do about the failed or outlying replicates of a likelihood model."""
    return rare_group(spec) or (
        "Report get_survival() at a time within follow-up, as the data barely tell cure from a "
        "late event."
    )


def replicate_finding(
    spec: Specification, replicates: Array, advice: Callable[[], str]
) -> Finding:
    """Judge the replicates. `advice` is asked for only if something is wrong."""
    cause, used = failures(replicates), len(successful(replicates))
    if cause and (level := level_in_few_clusters(spec, _RARE)):
        remedy = f"{level}, so some resamples have none: {WIDEN_LEVEL.lower()}"
        return Finding(InferenceWarning, "failed replicates", cause, remedy)
    ratios = inflation(replicates[:, : len(spec.cure.names)]) if used >= _ENOUGH else np.ones(1)
    if not cause and (inflated := ratios > INFLATED).any():
        cause = (
            "A few outlying replicates inflate the standard error of "
            f"{listing(np.array(spec.cure.names)[inflated])} up to {ratios.max():.1f} times, "
            "though not the percentile interval or the p-value."
        )
    if cause:
        return Finding(InferenceWarning, "failed replicates", cause, advice())
    detail = f"{len(replicates) - used} of {len(replicates)} failed, and none is an outlier."
    return Finding.passing("failed replicates", detail)
