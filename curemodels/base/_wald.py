"""Linear hypotheses, and Wald tests in statsmodels' own containers."""

from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.special import chdtrc

from curemodels._errors import CureError, listing
from curemodels._typing import Array
from curemodels.inference._uncertainty import Uncertainty


def constraint(names: list[str], hypothesis: Any) -> tuple[Array, Array]:
    """Return R and q of ``R b = q``."""
    if isinstance(hypothesis, pd.Series | pd.DataFrame):
        table = pd.DataFrame([hypothesis]) if isinstance(hypothesis, pd.Series) else hypothesis
        if any(isinstance(name, str) for name in table):
            if unknown := [name for name in table if name not in names]:
                raise CureError(f"{listing(unknown)} is not one of {listing(names, 12)}.")
            table = table.reindex(columns=names, fill_value=0)
        hypothesis = table.to_numpy()
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise CureError(
            f"Cannot read the hypothesis {hypothesis!r}: {getattr(error, 'message', error)}. "
            f"Write it in terms of {listing(names, 12)}, or give a matrix with {len(names)} "
            "columns."
        ) from None
    return parsed.coefs, parsed.constants[:, 0]


def _statistic(uncertainty: Uncertainty, matrix: Array, null: Array) -> tuple[float, float, int]:
    # On the scale of correlations, the rank does not depend on the covariates' units.
    cov = matrix @ uncertainty.cov @ matrix.T
    se = np.sqrt(np.diag(cov))
    z = (matrix @ uncertainty.params - null) / se
    solved, _, rank, _ = np.linalg.lstsq(cov / np.outer(se, se), z, rcond=1e-12)
    return z @ solved, chdtrc(rank, z @ solved), int(rank)


def joint_test(uncertainty: Uncertainty, matrix: Array, null: Array, scalar: bool) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    statistic, _, df = _statistic(uncertainty, matrix, null)
    value = statistic if scalar else np.array([[statistic]])
    return ContrastResults(
        chi2=value, statistic=value, df_denom=df, distribution="chi2", distargs=(df,)
    )


def term_tests(uncertainty: Uncertainty, terms: dict[str, list[int]]) -> Any:
    from statsmodels.stats.contrast import WaldTestResults

    identity = np.eye(len(uncertainty.params))
    rows = [_statistic(uncertainty, identity[js], np.zeros(len(js))) for js in terms.values()]
    table = pd.DataFrame(rows, index=list(terms), columns=["statistic", "pvalue", "df_constraint"])
    return WaldTestResults(None, "chi2", None, table=table)
