"""Drop incomplete rows, and judge whether that could bias the estimates."""

import numpy as np

from curemodels._errors import CureError, check_choice
from curemodels._findings import DataWarning, Finding
from curemodels._typing import Array
from curemodels.frames._column import Column

#: The share of rows that may be dropped, for their covariates, without a warning.
_FEW = 0.1
#: What a blank most often stands for.
_BLANKS = {
    "event": "censored",
    "competing": "no competing event",
    "entry": "followed from the start",
}


def complete_rows(
    columns: list[Column], rows: Array, missing: str
) -> tuple[Array, dict[str, int]]:
    """Drop incomplete rows once, for every use; count the gaps in each column."""
    check_choice("missing", missing, ["drop", "raise"])
    if not rows.size:
        raise CureError("The data have no rows. Check the data, and subset= if you passed it.")
    gaps = [(column.name, column.missing[rows]) for column in columns if column.missing.any()]
    dropped = {name: int(gap.sum()) for name, gap in gaps if gap.any()}
    if not dropped:
        return rows, dropped
    rows = rows[~np.any([gap for _, gap in gaps], axis=0)]
    where = _counted(dropped)
    if missing == "raise":
        raise CureError(f"Values are missing in {where}. Fill them in, or pass missing='drop'.")
    if not rows.size:
        raise CureError(
            f"No rows are left, as values are missing in {where}. Fill them in, or do without "
            "the emptiest columns."
        )
    return rows, dropped


def missing_findings(
    roles: dict[str, Column], others: list[Column], chosen: Array, kept: Array
) -> list[Finding]:
    """Judge the loss of rows. Whether a column with a role is blank often depends on the outcome.

    A row that is blank throughout is a spreadsheet's padding, and no subject.
    """
    if len(kept) == len(chosen):
        return []
    columns = [*roles.values(), *others]
    subjects = chosen[~np.all([column.missing[chosen] for column in columns], axis=0)]
    if not (lost := len(subjects) - len(kept)):
        return []
    gaps = {x.name: size for x in columns if (size := int(x.missing[subjects].sum()))}
    cause = (
        f"Missing values drop {lost:,} of the {len(subjects):,} rows "
        f"({lost / len(subjects):.0%}), in {_counted(gaps)}"
    )
    blank = [role for role, column in roles.items() if column.missing[subjects].any()]
    if not blank and lost <= _FEW * len(subjects):
        return [Finding.passing("missing values", f"{cause}.")]
    remedy = "Fill them in or, if they are missing by chance, leave those rows out with subset=."
    if (role := max(blank, key=lambda role: gaps[roles[role].name], default="")) in _BLANKS:
        remedy = (
            f"If a blank means {_BLANKS[role]}, pass {role}={roles[role].code}.fillna(0); "
            "otherwise fill them in, or leave those rows out with subset=."
        )
    cause += ", which biases the estimates unless those subjects are like the rest."
    return [Finding(DataWarning, "missing values", cause, remedy)]


def _counted(gaps: dict[str, int]) -> str:
    return ", ".join(f"{name!r} ({size})" for name, size in gaps.items())
