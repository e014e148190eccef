"""What is left of a fit's reports once its rows are dropped."""

from dataclasses import dataclass, replace
from typing import Any

from curemodels._errors import CureError
from curemodels._findings import Finding, failed
from curemodels.report import Labels, Number, Summary, Table, read_labels

#: The checks that speak of groups alone. Others may quote a subject's label, time or values.
_OF_GROUPS = {
    *("follow-up", "delayed entry", "censoring model", "tied times", "background hazard"),
    *("missing values", "frequency weights", "groups", "failed replicates", "identification"),
    *("improper distribution", "path", "selection"),
}


def anonymous(findings: list[Finding]) -> list[Finding]:
    """Return the warnings, without any words that could be about one subject."""
    remedy = "For the details, call check() on a fit that has its data."
    return [
        x
        if x.of_curves or x.code in _OF_GROUPS
        else replace(x, cause=f"The check of {x.code} failed.", remedy=remedy)
        for x in failed(findings)
    ]


def relabelled(title: str, tables: list[Table], notes: list[str], labels: Labels) -> Summary:
    names = [row[0] for table in tables if table.header for row in table.rows]
    given = read_labels(labels, list(dict.fromkeys(names)))
    return Summary(title, [table.relabelled(given) for table in tables], notes)


@dataclass(frozen=True)
class KeptSummary:
    """A summary as plain data, which answers in place of the method that made it."""

    title: str
    #: The fields of each table. A cell that is a number stands in a list of its own.
    tables: list[dict[str, Any]]
    notes: list[str]

    @classmethod
    def of(cls, summary: Summary) -> "KeptSummary":
        tables = []
        for table in summary.tables:
            rows = [[[str(x)] if isinstance(x, Number) else x for x in row] for row in table.rows]
            tables.append(vars(table) | {"rows": rows})
        return cls(summary.title, tables, summary.notes)

    def __call__(
        self, alpha: float = 0.05, method: str | None = None, *, labels: Labels = None
    ) -> Summary:
        if alpha != 0.05 or method is not None:
            raise CureError(
                "After remove_data(), summary() has only its default alpha and method.",
                "Pass them to summary_frame() or conf_int().",
            )
        tables = []
        for fields in self.tables:
            rows = [
                [x if isinstance(x, str) else Number(*x) for x in row] for row in fields["rows"]
            ]
            tables.append(replace(Table(**fields), rows=rows))
        return relabelled(self.title, tables, self.notes, labels)
