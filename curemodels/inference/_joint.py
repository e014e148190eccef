"""Joint tests."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from curemodels._errors import CureError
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
