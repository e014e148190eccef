"""What is kept of a fit: plain values which, with the specification, are all that is saved.

Renaming a field changes the file format: see ``storage/_migrations.py``.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.base._findings import warn_of
from curemodels.base._replicates import replicate_finding
from curemodels.base._specification import Specification
from curemodels.base._warnings import frequency_findings
from curemodels.formula._dataset import Dataset
from curemodels.inference._uncertainty import successful


def _df(data: Dataset) -> int | None:
    return None if data.groups is None else int(data.groups.max())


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
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def closed_form(cls, cov_type: str, cov: Array, data: Dataset) -> "Variance":
        return cls(cov_type, cov, df=_df(data), warnings=warn_of(frequency_findings(data)))

    @classmethod
    def bootstrap(
        cls, spec: Specification, replicates: Array, seed: int, next_step: Callable[[], str]
    ) -> "Variance":
        """Summarize replicates, and warn of what is wrong with them."""
        finding, used = replicate_finding(spec, replicates, next_step), successful(replicates)
        if len(used) < 2:
            raise CureError(finding.message)
        cov = np.atleast_2d(np.cov(used, rowvar=False))
        return cls("bootstrap", cov, replicates, seed, _df(spec.data), warn_of([finding]))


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
