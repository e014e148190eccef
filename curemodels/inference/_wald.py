"""Linear hypotheses, and Wald tests in statsmodels' own containers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from scipy.special import chdtrc, fdtrc

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.inference._uncertainty import Uncertainty, resistant_cov


class JointTest(NamedTuple):
    """A test's statistic, p-value and degrees of freedom, which unpack in that order."""

    statistic: float
    pvalue: float
    df: int


def wald(uncertainty: Uncertainty, matrix: Array, null: Array) -> JointTest:
    """Test ``matrix @ params = null``. Rows that repeat others, or are zero, add nothing."""
    rows = matrix.any(axis=1)
    matrix, gap = matrix[rows], (matrix @ uncertainty.params - null)[rows]
    cov = matrix @ uncertainty.cov @ matrix.T
    # On the scale of correlations, the rank does not depend on the covariates' units.
    se = np.sqrt(np.diag(cov))
    spread, axes = np.linalg.eigh(cov / np.outer(se, se))
    distinct = spread > 1e-12 * spread.max()
    whiten = axes[:, distinct] / np.sqrt(spread[distinct]) / se[:, None]
    z, rank, df = gap @ whiten, int(distinct.sum()), uncertainty.df
    statistic = z @ z
    if uncertainty.replicates is not None:
        bulk = resistant_cov(uncertainty.replicates @ matrix.T @ whiten)
        statistic = z @ np.linalg.solve(bulk, z)
    if df is None:
        return JointTest(statistic, chdtrc(rank, statistic), rank)
    if len(matrix) > df <= rank:
        raise CureError(f"{df + 1} groups cannot test more than {df} constraints. Test fewer.")
    scaled = statistic if uncertainty.replicates is None else statistic * df / (df + 1)
    left = df - rank + 1
    return JointTest(statistic, fdtrc(rank, left, scaled * left / (rank * df)), rank)


def constraint(names: list[str], n_cure: int, hypothesis: Any) -> tuple[Array, Array]:
    """Return R and q of ``R b = q``. A matrix may stop after the `n_cure` cure coefficients."""
    if isinstance(hypothesis, pd.Series | pd.DataFrame):
        table = pd.DataFrame([hypothesis]) if isinstance(hypothesis, pd.Series) else hypothesis
        if any(isinstance(name, str) for name in table):
            if unknown := [name for name in table if name not in names]:
                raise CureError(f"{listing(unknown)} is not one of {listing(names, 12)}.")
            table = table.reindex(columns=names, fill_value=0)
        hypothesis = table.to_numpy()
    try:
        matrix, null = _parse(names, n_cure, hypothesis)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise CureError(
            f"Cannot read the hypothesis {hypothesis!r}: {getattr(error, 'message', error)}. "
            f"Write it in terms of {listing(names, 12)}, or give a matrix with {len(names)} "
            "columns."
        ) from None
    empty = ~matrix.any(axis=1)
    if empty.all() or null[empty].any():
        raise CureError(
            "The hypothesis has a row of zeros, which says nothing of the coefficients. Give "
            "each row at least one value that is not zero."
        )
    return matrix, null


def _parse(names: list[str], n_cure: int, hypothesis: Any) -> tuple[Array, Array]:
    first = hypothesis[0] if isinstance(hypothesis, list | tuple) and hypothesis else None
    if isinstance(hypothesis, str | Mapping) or isinstance(first, str):
        parsed = patsy.DesignInfo(names).linear_constraint(hypothesis)
        return parsed.coefs, parsed.constants[:, 0]
    given, null = (
        hypothesis if isinstance(hypothesis, tuple) and len(hypothesis) == 2 else (hypothesis, 0)
    )
    given = np.atleast_2d(np.asarray(given, dtype=float))
    if given.ndim > 2 or given.shape[1] not in (n_cure, len(names)):
        raise ValueError(f"its shape is {given.shape}")
    matrix = np.pad(given, [(0, 0), (0, len(names) - given.shape[1])])
    null = np.broadcast_to(np.ravel(null).astype(float), len(matrix))
    if not np.isfinite(np.c_[matrix, null]).all():
        raise ValueError("it has missing or infinite values")
    return matrix, null


def _notes(uncertainty: Uncertainty, caveats: Sequence[str]) -> list[str]:
    if uncertainty.df is None:
        return list(caveats)
    groups = f"P-values are from Hotelling's distribution, for {uncertainty.df + 1} groups."
    return [groups, *caveats]


def joint_test(
    uncertainty: Uncertainty, matrix: Array, null: Array, scalar: bool, caveats: Sequence[str]
) -> Any:
    from curemodels.inference._wald_results import NotedContrast

    test = wald(uncertainty, matrix, null)
    value = test.statistic if scalar else np.array([[test.statistic]])
    found = NotedContrast(
        chi2=value, statistic=value, df_denom=test.df, distribution="chi2", distargs=(test.df,)
    )
    if uncertainty.df is not None:
        found.distribution, found.pvalue = "Hotelling", np.float64(test.pvalue)
    found.notes = _notes(uncertainty, caveats)
    return found


def term_tests(
    uncertainty: Uncertainty,
    terms: dict[str, list[int]],
    skip_single: bool,
    caveats: Sequence[str],
) -> Any:
    from curemodels.inference._wald_results import NotedTermTests

    identity = np.eye(len(uncertainty.params))
    terms = {term: js for term, js in terms.items() if len(js) > 1 or not skip_single}
    rows = [wald(uncertainty, identity[js], np.zeros(len(js))) for js in terms.values()]
    table = pd.DataFrame(rows, index=list(terms), columns=["statistic", "pvalue", "df_constraint"])
    found = NotedTermTests(None, "chi2", None, table=table)
    found.notes = _notes(uncertainty, caveats)
    return found
