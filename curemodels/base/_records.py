"""What is kept of a fit: plain values which, with the specification, are all that is saved.

Renaming a field changes the file format: see ``storage/_migrations.py``.
"""

from dataclasses import dataclass

import numpy as np

from curemodels._errors import check_count, warn
from curemodels._typing import Array
from curemodels.base._fit import Fit
from curemodels.formula._dataset import Dataset
from curemodels.inference._resampling import Resampler
from curemodels.inference._uncertainty import report_failures, successful


@dataclass(frozen=True)
class Variance:
    """The covariance of all of a fit's `params`, and any bootstrap behind it."""

    cov_type: str
    cov: Array | None = None
    #: One row a replicate, of NaN if it failed.
    replicates: Array | None = None
    seed: int | None = None
    #: With groups, one less than their number; intervals and tests then use Student's t.
    df: int | None = None

    @classmethod
    def closed_form(cls, cov_type: str, cov: Array, data: Dataset) -> "Variance":
        if (data.counts % 1).any():
            warn(
                "freq_weights are not whole numbers, yet the standard errors take them for counts "
                "of subjects. Pass sampling or treatment weights as sample_weights=."
            )
        return cls(cov_type, cov, df=None if data.groups is None else int(data.groups.max()))

    @classmethod
    def bootstrap(cls, fit: Fit, resampler: Resampler, n_boot: int, advice: str) -> "Variance":
        """Run the bootstrap. `advice` says how to shorten it, should it prove long."""
        replicates = resampler.bootstrap(fit.refit, check_count("n_boot", n_boot, 2), advice)
        report_failures(replicates)
        cov = np.atleast_2d(np.cov(successful(replicates), rowvar=False))
        return cls("bootstrap", cov, replicates, resampler.seed, resampler.units.df)


@dataclass(frozen=True, kw_only=True)
class Record:
    """What every family keeps."""

    #: The cure coefficients, and then any others.
    params: Array
    #: The warnings that the fit gave, which its reports repeat.
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class InferentialRecord(Record):
    variance: Variance
