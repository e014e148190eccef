"""Warnings that any family may give. ``benchmarks/thresholds.py`` shows how often."""

import numpy as np

from curemodels.base._specification import Specification
from curemodels.formula._dataset import Dataset
from curemodels.numerics._followup import LifeTable, Outcomes, maller_zhou

_CLEAR_PLATEAU = 1e-5
_LATE_SHARE = 0.2
_FEW_GROUPS = 15


def data_warnings(spec: Specification, cov_type: str) -> list[str]:
    """Return the warnings that the data call for, whatever the model."""
    data, warnings = spec.data, few_groups(spec.data, cov_type)
    if spec.horizon is None or spec.horizon > data.time.max():
        remedy = "Set a horizon within follow-up, to model being event-free at that time."
        warnings += short_follow_up(data, remedy)
    return warnings


def short_follow_up(data: Dataset, remedy: str) -> list[str]:
    # Maller and Zhou's test alone errs too often in both directions. Here it only excuses a clear
    # plateau, and the warning rests on the curve's still falling.
    outcomes = Outcomes(time=data.time, event=data.event, counts=data.counts)
    test, table = maller_zhou(outcomes), LifeTable(outcomes)
    halfway = np.r_[1, table.survival][np.searchsorted(table.times, test.last_time / 2)]
    share = (halfway - table.survival[-1]) / (1 - table.survival[-1])
    if test.pvalue <= _CLEAR_PLATEAU or share <= _LATE_SHARE:
        return []
    return [
        f"Follow-up looks too short to tell cure from a late event: {share:.0%} of the fall in "
        f"survival is in its second half, and the last event, at {test.last_event:g}, is near its "
        f"end, at {test.last_time:g}. Cure may be overstated. {remedy}"
    ]


def few_groups(data: Dataset, cov_type: str) -> list[str]:
    if data.groups is None or cov_type == "none" or data.groups.max() + 1 >= _FEW_GROUPS:
        return []
    return [
        f"There are only {data.groups.max() + 1} groups in {data.labels['groups']!r}, so standard "
        "errors may be far too small. With so few, use it as a covariate instead."
    ]
