"""Pieces that several diagnostics use."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from curemodels._errors import CureError, check_number
from curemodels._typing import Array
from curemodels.numerics._risksets import RiskSets, product_limit_jumps

_MOST_GROUPS = 20


def normal_quantile(alpha: float) -> float:
    return float(ndtri(1 - check_number("alpha", alpha, 0, 1) / 2))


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


def product_limit(
    time: Array, failed: Array, counts: Array, alpha: float, others_first: bool = False
) -> pd.DataFrame:
    """Return a Kaplan-Meier table at each distinct time, with Greenwood limits on log(-log S)."""
    sets = RiskSets(time, failed, None, others_first)
    at_risk, survivors = sets.sums(counts[sets.order])
    times, tie = np.unique(time, return_inverse=True)
    places = np.searchsorted(sets.times, times, side="right")
    hazard = sets.cumulative(product_limit_jumps(at_risk, survivors))[places]
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = sets.cumulative(1 / survivors - 1 / at_risk)[places]
        spread = np.exp(normal_quantile(alpha) * np.sqrt(variance) / np.where(hazard, hazard, 1))
    spread[np.isinf(variance)] = np.nan
    columns = {
        "at_risk": np.cumsum(np.bincount(tie, counts)[::-1])[::-1],
        "events": np.bincount(tie, counts * failed),
        "censored": np.bincount(tie, counts * ~failed),
        "survival": np.exp(-hazard) * np.isfinite(variance),
        "ci_lower": np.exp(-hazard * spread),
        "ci_upper": np.exp(-hazard / spread),
    }
    return pd.DataFrame(columns, index=pd.Index(times, name="time"))


def from_origin(table: pd.DataFrame, *columns: str) -> list[Array]:
    """Return the times and some survival columns, each started from S(0) = 1."""
    return [np.r_[0, table.index], *(np.r_[1, table[column]] for column in columns)]
