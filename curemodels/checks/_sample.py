"""The checks that every family makes on its sample, whatever the estimates."""

import numpy as np

from curemodels._findings import DataWarning, Finding, FollowUpWarning, InferenceWarning
from curemodels.checks._follow_up import FollowUp, round_down
from curemodels.checks._product_limit import ProductLimit
from curemodels.checks._subgroups import WIDEN_LEVEL, cure_partitions, level_in_few_clusters
from curemodels.formula import Specification
from curemodels.frames import Sample

_FEW_GROUPS = 15
_FEW_GROUPS_A_LEVEL = 5
#: A subgroup enters late if this share of Kaplan-Meier's drop comes before its first entry.
_MISSED = 0.25
#: In a smaller subgroup that may be chance, and wide intervals already show the doubt.
_LEAST_SUBJECTS = 20


def _frequency_findings(data: Sample) -> list[Finding]:
    if not (data.counts % 1).any():
        return []
    cause = (
        "freq_weights are not whole numbers, yet the standard errors take them for counts of "
        "subjects."
    )
    remedy = "Pass sampling or treatment weights as sample_weights=."
    return [Finding(DataWarning, "frequency weights", cause, remedy)]


def _cluster_findings(spec: Specification) -> list[Finding]:
    if (groups := spec.data.groups) is None:
        return []
    if groups.max() + 1 >= _FEW_GROUPS:
        if not (level := level_in_few_clusters(spec, _FEW_GROUPS_A_LEVEL)):
            return []
        cause = f"{level}, so their contrast with the rest may look far too precise."
        return [Finding(InferenceWarning, "groups", cause, WIDEN_LEVEL)]
    name = spec.data.labels["groups"]
    cause = (
        f"There are only {groups.max() + 1} groups in {name!r}, so intervals may be too narrow."
    )
    remedy = f"If every term varies within them, drop groups= and add C({name}) as a term."
    return [Finding(InferenceWarning, "groups", cause, remedy)]


def sampling_findings(spec: Specification, cov_type: str) -> list[Finding]:
    """Check that the weights and the groups allow standard errors."""
    findings = [] if cov_type == "none" else _cluster_findings(spec)
    # A bootstrap refuses fractional counts outright.
    return findings if cov_type == "bootstrap" else findings + _frequency_findings(spec.data)


def suits_weighting(data: Sample) -> bool:
    """Tell whether ``cmf.cure`` takes such data, and so can be offered as a remedy."""
    return not {"entry", "background_hazard", "lower"} & data.columns.keys()


def follow_up_findings(spec: Specification) -> list[Finding]:
    """Check the follow-up of a model that has no horizon."""
    follow_up = FollowUp(spec)

    def remedy() -> str:
        time = round_down(follow_up.reliable_until, follow_up.start)
        if not suits_weighting(spec.data):
            return f"Report predict_survival() at a time within follow-up, such as {time:g}."
        return f"Use cmf.cure with horizon={time:g} or less, to model being event-free then."

    return [follow_up.finding(remedy)]


def late_subgroup(spec: Specification) -> list[Finding]:
    """Find subjects whose early events the model borrows from others, as they all enter late."""
    data = spec.data
    if data.entry is None:
        return []
    starts: dict[str, float] = {}
    for partition in cure_partitions(spec):
        first = np.full(len(partition.labels), np.inf)
        np.minimum.at(first, partition.codes, data.entry)
        sizes = np.bincount(partition.codes, data.counts, len(first))
        starts |= {partition.labels[k]: first[k] for k in np.flatnonzero(sizes >= _LEAST_SUBJECTS)}
    if not starts:
        return []
    label, table = max(starts, key=starts.__getitem__), ProductLimit(spec.data)
    start = starts[label]
    if (share := (1 - table.survival_at(start)) / (1 - table.survival[-1])) <= _MISSED:
        return []
    cause = (
        f"Nobody with {label} is at risk before {start:g}, by when Kaplan-Meier's curve has made "
        f"{share:.0%} of its fall, so their cure from time 0 may be far off."
    )
    remedy = (
        f"predict(newdata, conditional_after={start:g}) gives cure among those event-free then."
    )
    return [Finding(FollowUpWarning, "delayed entry", cause, remedy)]
