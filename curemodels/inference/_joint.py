"""Joint tests."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.inference._uncertainty import Uncertainty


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
    solved, _, rank, _ = np.linalg.lstsq(cov / np.outer(se, se), gap / se, rcond=1e-12)
    statistic, df = gap / se @ solved, uncertainty.df
    if df is None:
        return JointTest(statistic, chdtrc(rank, statistic), int(rank))
    if len(matrix) > df <= rank:
        raise CureError(f"{df + 1} groups cannot test more than {df} constraints. Test fewer.")
    scaled = statistic if uncertainty.replicates is None else statistic * df / (df + 1)
    left = df - rank + 1
    return JointTest(statistic, fdtrc(rank, left, scaled * left / (rank * df)), int(rank))
