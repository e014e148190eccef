"""The checks that any family makes on its data, before there are replicates."""

from curemodels.base._findings import Finding
from curemodels.base._follow_up import FollowUp, round_down
from curemodels.base._specification import Specification
from curemodels.base._subgroups import WIDEN_LEVEL, level_in_few_clusters
from curemodels.formula._dataset import Dataset

_FEW_GROUPS = 15
_FEW_GROUPS_A_LEVEL = 5


def frequency_findings(data: Dataset) -> list[Finding]:
    if not (data.counts % 1).any():
        return []
    detail = (
        "freq_weights are not whole numbers, yet the standard errors take them for counts of "
        "subjects."
    )
    next_step = "Pass sampling or treatment weights as sample_weights=."
    return [Finding("frequency weights", False, detail, next_step)]


def cluster_findings(data: Dataset, cov_type: str) -> list[Finding]:
    if data.groups is None or cov_type == "none":
        return []
    if data.groups.max() + 1 >= _FEW_GROUPS:
        if not (level := level_in_few_clusters(data, _FEW_GROUPS_A_LEVEL)):
            return []
        detail = (
            f"{level}, too few to show how groups vary, so the standard errors that compare them "
            "with the rest may be far too small."
        )
        return [Finding("groups", False, detail, WIDEN_LEVEL)]
    name = data.labels["groups"]
    detail = (
        f"There are only {data.groups.max() + 1} groups in {name!r}, so standard errors are rough "
        "and intervals may be too narrow, even with the correction that is made for that."
    )
    next_step = f"If every term varies within them, drop groups= and add C({name}) as a term."
    return [Finding("groups", False, detail, next_step)]


def data_findings(spec: Specification, cov_type: str) -> list[Finding]:
    """Check the data of a model that has no horizon."""
    findings = cluster_findings(spec.data, cov_type)
    if spec.data.background_hazard is not None:
        return findings  # survival from all causes never levels off
    follow_up = FollowUp(spec)

    def next_step() -> str:
        time = round_down(follow_up.reliable_until)
        if spec.data.entry is not None:
            return f"Report predict_survival() at a time within follow-up, such as {time:g}."
        return f"Use cmf.cure with horizon={time:g} or less, to model being event-free then."

    return [follow_up.finding(next_step), *findings]


def data_warnings(spec: Specification, cov_type: str) -> list[str]:
    return [finding.message for finding in data_findings(spec, cov_type) if not finding.passed]
