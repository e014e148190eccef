"""Cure probabilities with their uncertainty."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from curemodels._typing import Array
from curemodels.formula._dataset import Rows
from curemodels.inference._intervals import Sampling
from curemodels.inference._uncertainty import Uncertainty
from curemodels.numerics._basis import blocks
from curemodels.numerics._links import Link


class PredictionResults:
    """Cure probabilities with their uncertainty, from ``get_prediction``.

    Intervals are formed for the linear predictor and then transformed, so they stay in [0, 1].
    """

    def __init__(self, rows: Rows, link: Link, uncertainty: Uncertainty) -> None:
        self._rows, self._link, self._uncertainty = rows, link, uncertainty

    def _predictors(self) -> Iterator[tuple[slice, Sampling]]:
        exog, replicates = self._rows.matrices["cure"], self._uncertainty.replicates
        for part in blocks(len(exog), 1 if replicates is None else len(replicates), 2**20):
            yield part, self._uncertainty.linear(exog[part])

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(self._rows.filled(values), index=self._rows.index)

    @property
    def predicted_mean(self) -> pd.Series:
        """The probabilities of cure; NaN for an incomplete row."""
        eta = self._rows.matrices["cure"] @ self._uncertainty.params
        return self._series(self._link.probability(eta))

    @property
    def se_mean(self) -> pd.Series:
        """Their standard errors."""
        se = np.empty(len(self._rows.matrices["cure"]))
        for part, eta in self._predictors():
            if eta.replicates is None:
                se[part] = self._link.density(eta.estimate) * eta.se
            else:
                se[part] = self._link.probability(eta.replicates).std(axis=0, ddof=1)
        return self._series(se)

    predicted, se = predicted_mean, se_mean

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the lower and upper limits, with arguments as for the results' ``conf_int``.

        This is a frame, so ``conf_int()[0]`` is the column of lower limits. statsmodels returns an
        array here, whose ``[0]`` is the first row; for that, write ``conf_int().iloc[0]``.
        """
        limits = np.empty((len(self._rows.matrices["cure"]), 2))
        for part, eta in self._predictors():
            limits[part] = self._link.probability(eta.interval(alpha, method))
        return pd.DataFrame(self._rows.filled(limits), index=self._rows.index)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper`` for each row."""
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha, method)])
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, index=self._rows.index, columns=columns)
