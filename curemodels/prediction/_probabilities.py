"""Cure probabilities with their uncertainty."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from curemodels._parallel import tracked
from curemodels._typing import Array
from curemodels.formula import Rows
from curemodels.inference import Sampling, Uncertainty
from curemodels.numerics import Link, blocks
from curemodels.prediction._display import MOST_ROWS
from curemodels.report import PrintsAsTable, Summary, estimate_table, noted


@dataclass(frozen=True)
class LinearProbabilities:
    """As a `Sampling`, for single subjects, whose intervals are those of the linear predictor."""

    exog: Array
    link: Link
    uncertainty: Uncertainty
    offset: Array

    def take(self, rows: Array) -> "LinearProbabilities":
        return replace(self, exog=self.exog[rows], offset=self.offset[rows])

    def _predictors(self) -> Iterator[tuple[slice, Sampling]]:
        replicates = self.uncertainty.replicates
        parts = blocks(len(self.exog), 1 if replicates is None else len(replicates), 2**20)
        for part in tracked(parts, "Intervals"):
            yield part, self.uncertainty.linear(self.exog[part])

    @property
    def estimate(self) -> Array:
        return self.link.probability(self.exog @ self.uncertainty.params + self.offset)

    @property
    def se(self) -> Array:
        se = np.empty(len(self.exog))
        for part, eta in self._predictors():
            if eta.replicates is None:
                se[part] = self.link.density(eta.estimate + self.offset[part]) * eta.se
            else:
                draws = self.link.probability(eta.replicates + self.offset[part])
                se[part] = draws.std(axis=0, ddof=1)
        return se

    def interval(self, alpha: float, method: str | None) -> Array:
        limits = np.empty((len(self.exog), 2))
        for part, eta in self._predictors():
            limits[part] = eta.interval(alpha, method)
        return self.link.probability(limits + self.offset[:, None])

    def interval_name(self, method: str | None) -> str:
        return self.uncertainty.linear(self.exog[:1]).interval_name(method)


class PredictionResults(PrintsAsTable):
    """Cure probabilities with their uncertainty, from ``get_prediction``.

    Intervals are formed for the linear predictor, or for an average on the logit scale, and then
    transformed, so they stay in [0, 1].
    """

    _label = "Probability of Cure"

    def __init__(
        self,
        rows: Rows,
        probabilities: LinearProbabilities | Sampling,
        notes: list[str],
        caveats: list[str],
        label: str = _label,
    ) -> None:
        self._rows, self._probabilities = rows, probabilities
        self._notes, self._caveats, self._label = notes, caveats, label

    @property
    def predicted_mean(self) -> pd.Series:
        """The probabilities of cure; NaN for an incomplete row."""
        return pd.Series(self._rows.filled(self._probabilities.estimate), index=self._rows.index)

    @property
    def se_mean(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(self._rows.filled(self._probabilities.se), index=self._rows.index)

    predicted, se = predicted_mean, se_mean

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the lower and upper limits, with arguments as for the results' ``conf_int``.

        This is a frame, so ``conf_int()[0]`` is the column of lower limits. statsmodels returns an
        array here, whose ``[0]`` is the first row; for that, write ``conf_int().iloc[0]``.
        """
        limits = self._probabilities.interval(alpha, method)
        return pd.DataFrame(self._rows.filled(limits), index=self._rows.index)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper`` for each row."""
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha, method)])
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return noted(pd.DataFrame(values, self._rows.index, columns), self._caveats)

    def summary(self, alpha: float = 0.05, method: str | None = None) -> Summary:
        """Return every row as a report, which exports as the results' ``summary`` does."""
        frame = self.summary_frame(alpha, method)
        frame.columns = ["mean", "std err", "ci_lower", "ci_upper"]
        name = self._probabilities.interval_name(method)
        intervals = f"Intervals are {name} intervals."
        if name == "normal" and getattr(self._probabilities, "most", 1) is not None:
            intervals = "Intervals are normal ones, on a scale that keeps them within [0, 1]."
        table = estimate_table(frame, alpha, str(frame.index.name or ""))
        return Summary(self._label, [table], [*self._notes, intervals, *self._caveats])

    def _preview(self) -> Summary:
        rows, size = self._rows, len(self._rows.index)
        if size <= MOST_ROWS:
            return self.summary()
        # Intervals are worked out for the rows that are shown alone.
        first = Rows(rows.index[:10], rows.complete[:10], {})
        probabilities = self._probabilities.take(np.arange(first.complete.sum()))
        note = f"Shown are the first 10 of {size} rows. summary_frame() has them all."
        notes = [note, *self._notes]
        return PredictionResults(first, probabilities, notes, self._caveats, self._label).summary()
