"""Hazards and restricted means with their intervals, from the fit's own covariance."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from curemodels._typing import Array
from curemodels.base._display import PrintsAsTable, curve_preview, curve_table, noted
from curemodels.base._prediction import bounded_interval
from curemodels.base._survival import Description, curve_frame
from curemodels.formula._dataset import Rows
from curemodels.inference._intervals import Sampling
from curemodels.inference._uncertainty import Uncertainty
from curemodels.report import _plotting
from curemodels.report._tables import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@np.errstate(all="ignore")
def describe(
    uncertainty: Uncertainty, function: Callable[[Array], Array], sizes: Array
) -> Sampling:
    """Describe a smooth `function` of all the coefficients, by replicates or the delta method.

    A coefficient's change by one of its `sizes` moves a linear predictor by about one.
    """

    def of_each(draws: Array) -> Array:
        return np.array([np.ravel(function(params)) for params in draws])

    steps, params = 1e-5 * sizes, uncertainty.params
    slopes = (of_each(params + np.diag(steps)) - of_each(params - np.diag(steps))).T / (2 * steps)
    return uncertainty.of(of_each, slopes)


class CurveEstimates(PrintsAsTable):
    """Hazards or restricted means with pointwise intervals, from ``get_hazard`` or ``get_rmst``.

    After a bootstrap the intervals come from the fit's own replicates. Otherwise they come from
    the delta method, on a scale that keeps them within the possible range.

    Attributes
    ----------
    label : str
        What the values are.
    predicted, se : pandas.DataFrame
        One row for each time, and one column for each subject.
    """

    def __init__(
        self,
        label: str,
        times: Array,
        rows: Rows,
        sampling: Sampling,
        most: Array | float | None,
        description: Description,
    ) -> None:
        self.label, self._times, self._rows = label, times, rows
        self._sampling, self._most, self._description = sampling, most, description
        self.predicted, self.se = self._frame(sampling.estimate), self._frame(sampling.se)

    def _frame(self, values: Array) -> pd.DataFrame:
        return curve_frame(values.copy(), self._times, self._rows)

    def conf_int(
        self, alpha: float = 0.05, method: str | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and the upper limits, each shaped like `predicted`."""
        lower, upper = bounded_interval(self._sampling, self._most, alpha, method).T
        return self._frame(lower), self._frame(upper)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return ``mean``, ``mean_se``, ``ci_lower`` and ``ci_upper``, by subject and time."""
        lower, upper = self.conf_int(alpha, method)
        parts = {"mean": self.predicted, "mean_se": self.se, "ci_lower": lower, "ci_upper": upper}
        index = pd.MultiIndex.from_product(
            [self._rows.index.to_flat_index(), self._times], names=["subject", "time"]
        )
        frame = pd.DataFrame({name: x.to_numpy().ravel("F") for name, x in parts.items()}, index)
        return noted(frame, self._description.caveats)

    def _notes(self, method: str | None) -> list[str]:
        name = self._sampling.method(method)
        kind = "normal" if name == "normal" else f"{'BCa' if name == 'bca' else name} bootstrap"
        return [f"Intervals are pointwise {kind} intervals.", *self._description.caveats]

    def summary(self, alpha: float = 0.05, method: str | None = None) -> Summary:
        """Return every subject and time as a report, which exports as the results' one does."""
        table = curve_table(self.summary_frame(alpha, method), alpha)
        return Summary(self.label, [table], self._notes(method))

    def _preview(self) -> Summary:
        table, notes = curve_preview(self.summary_frame(), self._times)
        return Summary(self.label, [table], notes + self._notes(None))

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
        ax = _plotting.axes(ax, self._description.time_label, self.label)
        order = np.argsort(self._times)
        frames = (self.predicted, *self.conf_int(alpha))
        times, curves = self._times[order], [frame.to_numpy()[order].T for frame in frames]
        for name, curve, lower, upper in zip(self._rows.index, *curves, strict=True):
            _plotting.steps(ax, times, curve, name, (lower, upper), smooth=True)
        ax.set_xlim(left=0)
        return _plotting.legend(ax)
