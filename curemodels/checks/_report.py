"""The report of ``check()``."""

from dataclasses import replace

import pandas as pd

from curemodels._findings import Finding, failed
from curemodels.checks._follow_up import FollowUp
from curemodels.formula import Specification
from curemodels.report import Number, Summary, Table, count

_MOST_ROWS = 30


def _group_table(frame: pd.DataFrame) -> Table:
    """Lay out the follow-up of the groups or, if they are many, of those that failed first."""
    if len(frame) > _MOST_ROWS:
        frame = frame.sort_values("passed", kind="stable").head(_MOST_ROWS)

    def cell(value: float, form: str) -> Number:
        return Number("" if pd.isna(value) else format(value, form))

    rows = [
        [
            row.Index,
            count(row.subjects),
            count(row.events),
            cell(row.last_event, ".4g"),
            cell(row.last_time, ".4g"),
            cell(row.late_share, ".0%"),
            "" if row.passed else "SHORT",
        ]
        for row in frame.itertuples()
    ]
    return Table(rows, ["Follow-up", "subjects", "events", "last event", "end", "late fall", ""])


def _one_a_check(findings: list[Finding]) -> list[Finding]:
    """Join the findings that share a code. If any of them failed, those that passed go."""
    joined = []
    for code in dict.fromkeys(finding.code for finding in findings):
        own = [finding for finding in findings if finding.code == code]
        own = failed(own) or own
        remedy = " ".join(dict.fromkeys(finding.remedy for finding in own)).strip()
        joined.append(replace(own[0], cause=" ".join(x.cause for x in own), remedy=remedy))
    return joined


class CheckReport(Summary):
    """What ``check()`` returns: a :class:`Summary` of whether the data suit the model.

    Attributes
    ----------
    follow_up : pandas.DataFrame
        For all subjects and each group: its size, last event and last time, the share of its
        curve's fall that comes in the second half of follow-up, and whether it passed.
    """

    def __init__(self, spec: Specification, findings: list[Finding]) -> None:
        self._findings, self.follow_up = _one_a_check(findings), FollowUp(spec).table()
        verdicts, details = [], []
        for finding in self._findings:
            name = finding.code.capitalize()
            verdicts.append([name, "passed" if finding.passed else "FAILED"])
            step = f" Next: {finding.remedy}" if finding.remedy else ""
            details.append(f"{name}: {finding.cause}{step}")
        tables = [Table(verdicts, ["Check", "Verdict"]), _group_table(self.follow_up)]
        curve = (
            "the survival curve" if spec.data.background_hazard is None else "relative survival"
        )
        details.append(
            f"Late fall is the share of {curve}'s fall that comes in the second half of "
            "follow-up, counted from the first event."
        )
        if self.passed:
            details.append("Next: go on to read the fit. No check can prove follow-up sufficient.")
        super().__init__("Do the Data Suit the Model?", tables, details)

    @property
    def passed(self) -> bool:
        """Whether every check passed. That is no proof that follow-up is long enough."""
        return all(finding.passed for finding in self._findings)

    def summary_frame(self) -> pd.DataFrame:
        """Return a row for each check, with ``passed``, ``detail`` and ``next_step``."""
        rows = [(x.code, x.passed, x.cause, x.remedy) for x in self._findings]
        columns = ["check", "passed", "detail", "next_step"]
        return pd.DataFrame(rows, columns=columns).set_index("check")
