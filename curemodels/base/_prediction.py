"""Cure probabilities with their uncertainty."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from curemodels._typing import Array
from curemodels.base._display import MOST_ROWS, PrintsAsTable, noted
from curemodels.base._query import Cases
from curemodels.formula._dataset import Rows
from curemodels.inference._intervals import Sampling
from curemodels.inference._uncertainty import Uncertainty
from curemodels.numerics._basis import blocks
from curemodels.numerics._links import Link
from curemodels.report._frames import estimate_table
from curemodels.report._tables import Summary


@np.errstate(all="ignore")
def bounded_interval(
    sampling: Sampling, most: Array | float | None, alpha: float, method: str | None
) -> Array:
    """Return limits (m, 2) for values between zero and `most`; None means any real number.

    A normal interval is formed on the logit scale or, with no upper bound, on the log scale.
    """
    limits, estimate = sampling.interval(alpha, method), sampling.estimate[:, None]
    if most is None or sampling.method(method) in ("percentile", "bca"):
        return limits
    most = np.reshape(most, (-1, 1))
    share, relative = estimate / most, (limits - estimate) / estimate
    if np.isinf(most).all():
        limits = estimate * np.exp(relative)
    else:
        limits = most * expit(logit(share) + relative / (1 - share))
    return np.where((estimate > 0) & (estimate < most), limits, estimate)


@dataclass(frozen=True)
class LinearProbabilities:
    """The probabilities of single subjects, whose intervals are those of the linear predictor."""

    exog: Array
    link: Link
    uncertainty: Uncertainty

    def take(self, rows: Array) -> "LinearProbabilities":
        return replace(self, exog=self.exog[rows])

    def _predictors(self) -> Iterator[tuple[slice, Sampling]]:
        replicates = self.uncertainty.replicates
        for part in blocks(len(self.exog), 1 if replicates is None else len(replicates), 2**20):
            yield part, self.uncertainty.linear(self.exog[part])

    def mean(self) -> Array:
        return self.link.probability(self.exog @ self.uncertainty.params)

    def se(self) -> Array:
        se = np.empty(len(self.exog))
        for part, eta in self._predictors():
            if eta.replicates is None:
                se[part] = self.link.density(eta.estimate) * eta.se
            else:
                se[part] = self.link.probability(eta.replicates).std(axis=0, ddof=1)
        return se

    def limits(self, alpha: float, method: str | None) -> Array:
        limits = np.empty((len(self.exog), 2))
        for part, eta in self._predictors():
            limits[part] = self.link.probability(eta.interval(alpha, method))
        return limits

    def method(self, method: str | None) -> str:
        return self.uncertainty.linear(self.exog[:1]).method(method)


@dataclass(frozen=True)
class SampledProbabilities:
    """Probabilities that have no linear predictor: averages, and those of open cases."""

    sampling: Sampling

    def take(self, rows: Array) -> "SampledProbabilities":
        whole = self.sampling
        replicates = None if whole.replicates is None else whole.replicates[:, rows]
        part = Sampling(whole.estimate[rows], whole.se[rows], replicates, df=whole.df)
        return SampledProbabilities(part)

    def mean(self) -> Array:
        return self.sampling.estimate

    def se(self) -> Array:
        return self.sampling.se

    def limits(self, alpha: float, method: str | None) -> Array:
        return bounded_interval(self.sampling, 1, alpha, method)

    def method(self, method: str | None) -> str:
        return self.sampling.method(method)


def total_probability(link: Link, params: Array, exog: Array, weights: Array) -> Array:
    """Return the weighted sum of the probabilities of cure, for each row of `params`."""
    total = np.zeros(len(params))
    for rows in blocks(len(exog), len(params)):
        total += link.probability(params @ exog[rows].T) @ weights[rows]
    return total


def average_probabilities(
    averages: list[Cases], link: Link, uncertainty: Uncertainty
) -> SampledProbabilities:
    parts = [(x.subjects.exog, x.weights) for x in averages if x.weights is not None]

    def means(params: Array) -> Array:
        return np.column_stack([total_probability(link, params, x, w) for x, w in parts])

    slopes = [(w * link.density(x @ uncertainty.params)) @ x for x, w in parts]
    return SampledProbabilities(uncertainty.of(means, np.array(slopes)))


class PredictionResults(PrintsAsTable):
    """Cure probabilities with their uncertainty, from ``get_prediction``.

    Intervals are formed for the linear predictor, or for an average on the logit scale, and then
    transformed, so they stay in [0, 1].
    """

    def __init__(
        self,
        rows: Rows,
        probabilities: LinearProbabilities | SampledProbabilities,
        notes: list[str],
        caveats: list[str],
    ) -> None:
        self._rows, self._probabilities = rows, probabilities
        self._notes, self._caveats = notes, caveats

    @property
    def predicted_mean(self) -> pd.Series:
        """The probabilities of cure; NaN for an incomplete row."""
        return pd.Series(self._rows.filled(self._probabilities.mean()), index=self._rows.index)

    @property
    def se_mean(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(self._rows.filled(self._probabilities.se()), index=self._rows.index)

    predicted, se = predicted_mean, se_mean

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the lower and upper limits, with arguments as for the results' ``conf_int``.

        This is a frame, so ``conf_int()[0]`` is the column of lower limits. statsmodels returns an
        array here, whose ``[0]`` is the first row; for that, write ``conf_int().iloc[0]``.
        """
        limits = self._probabilities.limits(alpha, method)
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
        name = self._probabilities.method(method)
        intervals = f"Intervals are {'BCa' if name == 'bca' else name} bootstrap intervals."
        if name == "normal":
            intervals = "Intervals are normal ones, on a scale that keeps them within [0, 1]."
        table = estimate_table(frame, alpha, str(frame.index.name or ""))
        return Summary("Probability of Cure", [table], [*self._notes, intervals, *self._caveats])

    def _preview(self) -> Summary:
        rows, size = self._rows, len(self._rows.index)
        if size <= MOST_ROWS:
            return self.summary()
        # Intervals are worked out for the rows that are shown alone.
        first = Rows(rows.index[:10], rows.complete[:10], {})
        probabilities = self._probabilities.take(np.arange(first.complete.sum()))
        note = f"Shown are the first 10 of {size} rows. summary_frame() has them all."
        notes = [note, *self._notes]
        return PredictionResults(first, probabilities, notes, self._caveats).summary()
