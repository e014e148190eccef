"""Pieces that several diagnostics use."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing, nearest
from curemodels._typing import Array
from curemodels.censoring import Regression
from curemodels.checks import ProductLimit
from curemodels.frames import Sample
from curemodels.inference import Sampling

_MOST_GROUPS = 20


def critical_value(alpha: float, df: int | None = None) -> float:
    """Return how many standard errors an interval reaches to each side of its estimate."""
    lower, _ = Sampling(np.zeros(1), np.ones(1), df=df).interval(alpha)[0]
    return -float(lower)


def split(values: Any, n: int, name: str) -> dict[Any, Array]:
    """Return the rows of each level; for None, all `n` rows as the group "all"."""
    if values is None:
        return {"all": np.arange(n)}
    factor = pd.Categorical(values).remove_unused_categories()
    if len(factor.categories) > _MOST_GROUPS:
        raise CureError(
            f"{name!r} has {len(factor.categories)} values, too many to group by. Cut it into at "
            f"most {_MOST_GROUPS} first, with pandas.qcut."
        )
    return {x: np.flatnonzero(factor.codes == k) for k, x in enumerate(factor.categories)}


def survival_table(data: Sample, alpha: float, censored_first: bool = False) -> pd.DataFrame:
    """Return a life table at each distinct time, with limits on log(-log S)."""
    table, counts = ProductLimit(data, censored_first), data.counts
    survival = table.survival
    with np.errstate(divide="ignore", invalid="ignore"):
        se = np.sqrt(table.variance()) / np.where(survival < 1, -survival * np.log(survival), 1)
        spread = np.exp(critical_value(alpha) * se)
    columns = {"at_risk": table.subjects_at_risk(), "events": table.total(counts * data.event)}
    if data.competing is not None:
        columns["competing"] = table.total(counts * data.competing)
    columns |= {
        "censored": table.total(counts * data.censored),
        "survival": survival,
        "ci_lower": survival**spread,
        "ci_upper": survival ** (1 / spread),
    }
    return pd.DataFrame(columns, index=pd.Index(table.times, name="time"))


def failure_table(
    problem: Regression, rows: Array, alpha: float, others_first: bool
) -> pd.DataFrame:
    """Return `survival_table` of what a censoring model takes for failure, in some rows."""
    data = replace(problem.data, event=problem.failed, competing=None)
    return survival_table(data.take(rows), alpha, others_first)


def from_origin(table: pd.DataFrame, *columns: str) -> list[Array]:
    """Return the times and some survival columns, each started from S(0) = 1."""
    return [np.r_[0, table.index], *(np.r_[1, table[column]] for column in columns)]


def time_label(name: Any) -> str:
    """Return the label of a time axis, from the name of its column if it has one."""
    return name if isinstance(name, str) and name != "time" else "Time"


def group_title(by: Any) -> str | None:
    name = by if isinstance(by, str) else getattr(by, "name", None)
    return name if isinstance(name, str) else None


def panel_titles(by: Any, groups: Iterable[Any]) -> list[str]:
    name = group_title(by)
    return [str(group) if name is None else f"{name}: {group}" for group in groups]


def check_terms(terms: list[str], names: list[str]) -> list[str]:
    for term in terms:
        if term not in names:
            hint = f"Did you mean {match!r}?" if (match := nearest(term, names)) else ""
            raise CureError(f"{term!r} is not one of {listing(names, 12)}. {hint}")
    return terms
