"""Survival predictions, and their bootstrap bands."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from curemodels._typing import Array
from curemodels.base._fit import CurveFit, Curves, Subjects
from curemodels.formula._dataset import Rows
from curemodels.inference._intervals import Sampling
from curemodels.report import _plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = {
    "population": "Survival",
    "uncured": "Survival of the uncured",
    "cured": "Probability of cure, given no event so far",
}


def evaluate(curves: Curves, kind: str, subjects: Subjects, times: Array) -> Array:
    """Return one kind of curve (k, m), at `times` (k, 1) or (k, m)."""
    uncured = curves.uncured(subjects, times)
    if kind == "uncured":
        return uncured
    cured = curves.cured(subjects)
    population = np.minimum(cured + (1 - cured) * uncured, 1)
    if kind == "population":
        return population
    return np.divide(cured, population, out=np.ones_like(population), where=population != 0)


def resampled(fit: CurveFit, kind: str, subjects: Subjects, times: Array, counts: Array) -> Array:
    """Return the flattened curves for each row of `counts`; NaN where there is no estimate."""
    values = np.full((len(counts), len(times) * len(subjects.exog)), np.nan)
    for row, curves in zip(values, fit.refit_curves(counts), strict=True):
        if curves is not None:
            row[:] = evaluate(curves, kind, subjects, times).ravel()
    return values


def curve_frame(values: Array, times: Array, rows: Rows) -> pd.DataFrame:
    filled = rows.filled(values.reshape(len(times), -1).T).T
    return pd.DataFrame(filled, index=pd.Index(times, name="time"), columns=rows.index)


class SurvivalResults:
    """Predicted curves with pointwise percentile bands, from ``get_survival``.

    Attributes
    ----------
    kind : str
    predicted : pandas.DataFrame
        One row for each time, and one column for each subject.
    n_failed : int
        The replicates that had no estimate and are left out.
    seed : int
        Pass it as ``rng`` to repeat the bands.
    """

    def __init__(
        self, kind: str, times: Array, rows: Rows, sampling: Sampling, n_failed: int, seed: int
    ) -> None:
        self.kind, self.n_failed, self.seed = kind, n_failed, seed
        self._times, self._rows, self._sampling = times, rows, sampling
        self.predicted = curve_frame(sampling.estimate, times, rows)

    def conf_int(self, alpha: float = 0.05) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and the upper limits, each shaped like `predicted`."""
        lower, upper = self._sampling.interval(alpha).T
        return curve_frame(lower, self._times, self._rows), curve_frame(
            upper, self._times, self._rows
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``mean``, ``ci_lower`` and ``ci_upper``, with a row for each subject and time."""
        frames = [self.predicted, *self.conf_int(alpha)]
        levels = [self._rows.index.to_flat_index(), self._times]
        return pd.DataFrame(
            np.column_stack([frame.to_numpy().T.ravel() for frame in frames]),
            index=pd.MultiIndex.from_product(levels, names=["subject", "time"]),
            columns=["mean", "ci_lower", "ci_upper"],
        )

    def plot(self, alpha: float = 0.05, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each subject's curve and band, labelled by the index of ``newdata``.

        Parameters
        ----------
        alpha : float, default 0.05
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax = _plotting.axes(ax, "Time", KINDS[self.kind])
        curves, lower, upper = (f.sort_index() for f in (self.predicted, *self.conf_int(alpha)))
        for j, name in enumerate(curves.columns):
            band = lower.iloc[:, j], upper.iloc[:, j]
            _plotting.steps(ax, curves.index, curves.iloc[:, j], name, band)
        return _plotting.probability_scale(ax)
