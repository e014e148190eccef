"""Simulated loans, with times recorded in whole quarters."""

import numpy as np
import pandas as pd
from scipy.special import expit

from curemodels._errors import check_count


def make_loans(
    n: int = 5000, *, prepayment: bool = False, rng: int | np.random.Generator | None = None
) -> pd.DataFrame:
    """Simulate a book of loans, most of which never default.

    Parameters
    ----------
    n : int, default 5000
        Number of loans.
    prepayment : bool, default False
        Let the loans that would never default be repaid early, at 8% a quarter. This adds the
        column ``prepaid``, 1 if the loan was repaid in its last quarter.
    rng : int or numpy.random.Generator, optional
        Seed.

    Returns
    -------
    pandas.DataFrame
        ``quarter``, the last quarter observed (1 to 16); ``default``, 1 if the loan defaulted in
        it; ``score``, a standardized credit score; and ``channel``, ``"branch"`` or ``"online"``.

    Notes
    -----
    The log odds of never defaulting are ``1 + 0.8 * score - 0.5 * online``. The other loans
    default within eight quarters, sooner if the score is low. Online loans are newer, so they
    have been watched for less long.

    Examples
    --------
    >>> from curemodels.datasets import make_loans
    >>> list(make_loans(100, rng=1).columns)
    ['quarter', 'default', 'score', 'channel']
    """
    n, generator = check_count("n", n), np.random.default_rng(rng)
    score = generator.normal(size=n)
    online = generator.random(n) < 0.5
    safe = generator.random(n) < expit(1 + 0.8 * score - 0.5 * online)
    latency = np.minimum(np.ceil(generator.exponential(2.5 * np.exp(0.3 * score))), 8)
    watched = np.minimum(np.ceil(generator.exponential(np.where(online, 6, 12))), 16)
    default = ~safe & (latency <= watched)
    loans = pd.DataFrame(
        {
            "quarter": np.where(default, latency, watched).astype(int),
            "default": default.astype(int),
            "score": score,
            "channel": pd.Categorical.from_codes(online.astype(int), ["branch", "online"]),
        }
    )
    if prepayment:
        repaid = generator.geometric(0.08, n)
        prepaid = safe & (repaid <= watched)
        loans["quarter"] = np.where(prepaid, repaid, loans["quarter"])
        loans.insert(2, "prepaid", prepaid.astype(int))
    return loans
