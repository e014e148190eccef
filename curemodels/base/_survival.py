"""Survival curves with their bootstrap bands, as frames, tables and figures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._typing import Array
from curemodels.base._display import PrintsAsTable, curve_preview, curve_table, noted
from curemodels.base._request import Request, variables_of
from curemodels.base._specification import Specification
from curemodels.formula._column import Column
from curemodels.formula._dataset import Rows
from curemodels.inference._intervals import Sampling
from curemodels.numerics._followup import LifeTable, Outcomes
from curemodels.report import _plotting
from curemodels.report._tables import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = {
    "population": "{}",
    "uncured": "{} of the uncured",
    "cured": "Probability of cure, given no event so far",
}
#: Two gigabytes.
_MOST_CELLS = 25 * 10**7


def check_table_size(n_times: int, n_subjects: int) -> None:
    if (cells := n_times * n_subjects) > _MOST_CELLS:
        raise CureError(
            f"A table of {n_times:,} times by {n_subjects:,} subjects would take "
            f"{cells * 8 / 1e9:,.1f} GB; the limit is {_MOST_CELLS:,} values. To score each row's "
            "chance of cure at its own time, use predict(newdata, conditional_after=...). "
            "Otherwise ask for fewer times, or pass newdata in parts."
        )


def curve_frame(values: Array, times: Array, rows: Rows) -> pd.DataFrame:
    values = values.reshape(len(times), -1)
    values = values if rows.complete.all() else rows.filled(values.T).T
    return pd.DataFrame(values, pd.Index(times, name="time"), rows.index, copy=False)


def time_label(spec: Specification) -> str:
    name = spec.data.labels["time"]
    return f"{name} (days)" if spec.data.in_days and name.lower() != "days" else name


@dataclass(frozen=True, kw_only=True)
class Description:
    """What tables and figures say of some curves."""

    survival_label: str = "Survival"
    time_label: str = "Time"
    smooth: bool = False
    by: str | None = None
    notes: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    #: The unadjusted curve beside each, by time; or the reason that there are none.
    observed: list[pd.Series] | str = "it needs averaged curves. Use by= or average=True."
    observed_label: str = "Kaplan-Meier"


def _observed(outcomes: Outcomes, start: float | None) -> pd.Series:
    """Return the Kaplan-Meier curve from `start` on; an empty one if nobody gets that far."""
    if start is not None:
        outcomes = outcomes.take(outcomes.time > start)
    if not len(outcomes.time):
        return pd.Series([], index=pd.Index([], dtype=float), dtype=float)
    table = LifeTable(outcomes)
    return pd.Series(np.r_[1, table.survival], np.r_[0, table.times - (start or 0)])


def _observed_curves(request: Request, kind: str) -> list[pd.Series] | str:
    spec, start = request.spec, request.elapsed
    if not request.averaged:
        return Description.observed
    if kind != "population":
        return "it estimates the survival of everyone. Use kind='population'."
    if spec.data.background_hazard is not None:
        return "with background_hazard= these curves are of relative survival, and it is not."
    if isinstance(start, np.ndarray):
        return "it needs one time to start from. Give conditional_after as a number."
    if request.by is None:
        return [_observed(spec.outcomes, start)]
    fitted = variables_of(spec.data, spec.curve_roles)[request.by]
    levels = Column.read(request.by, request.rows.index.to_series()).like(fitted)
    return [_observed(spec.outcomes.take((fitted == x).to_numpy()), start) for x in levels]


def describe_curves(request: Request, kind: str, note: str, caveats: list[str]) -> Description:
    spec, label = request.spec, time_label(request.spec)
    if isinstance(request.elapsed, np.ndarray):
        label += ", counted from each subject's own start"
    elif request.elapsed is not None:
        label += f", counted from {request.elapsed:g}"
    return Description(
        survival_label=spec.survival_label,
        time_label=label,
        smooth=spec.smooth,
        by=request.by,
        notes=(*request.notes, note),
        caveats=tuple(caveats),
        observed=_observed_curves(request, kind),
        observed_label="Kaplan-Meier" if spec.data.competing is None else "Aalen-Johansen",
    )


class SurvivalResults(PrintsAsTable):
    """Predicted curves with pointwise percentile bands, from ``get_survival``.

    Attributes
    ----------
    kind : str
    predicted : pandas.DataFrame
        One row for each time, and one column for each subject, or each level of ``by``.
    n_failed : int
        The replicates that had no estimate and are left out.
    seed : int
        Pass it as ``rng`` to repeat the bands.
    """

    #: Pickles of version 0.1 have none of their own.
    _description = Description()

    def __init__(
        self,
        kind: str,
        times: Array,
        rows: Rows,
        sampling: Sampling,
        n_failed: int,
        seed: int,
        description: Description = _description,
    ) -> None:
        self.kind, self.n_failed, self.seed = kind, n_failed, seed
        self._times, self._rows, self._sampling = times, rows, sampling
        self._description = description
        self.predicted = curve_frame(sampling.estimate.copy(), times, rows)

    @property
    def _label(self) -> str:
        return KINDS[self.kind].format(self._description.survival_label)

    def conf_int(self, alpha: float = 0.05) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and the upper limits, each shaped like `predicted`."""
        lower, upper = (
            curve_frame(limit, self._times, self._rows)
            for limit in self._sampling.interval(alpha).T
        )
        return lower, upper

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``mean``, ``ci_lower`` and ``ci_upper``, with a row for each curve and time."""
        frames = [self.predicted, *self.conf_int(alpha)]
        levels = [self._rows.index.to_flat_index(), self._times]
        names = [self._description.by or "subject", "time"]
        frame = pd.DataFrame(
            np.column_stack([frame.to_numpy().T.ravel() for frame in frames]),
            index=pd.MultiIndex.from_product(levels, names=names),
            columns=["mean", "ci_lower", "ci_upper"],
        )
        return noted(frame, self._description.caveats)

    def _notes(self) -> list[str]:
        intervals = "Intervals are pointwise percentile bootstrap intervals."
        return [*self._description.notes, intervals, *self._description.caveats]

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return every curve and time as a report, which exports as the results' one does."""
        return Summary(self._label, [curve_table(self.summary_frame(alpha), alpha)], self._notes())

    def _preview(self) -> Summary:
        table, notes = curve_preview(self.summary_frame(), self._times)
        return Summary(self._label, [table], notes + self._notes())

    def plot(
        self, alpha: float = 0.05, *, ax: "Axes | None" = None, kaplan_meier: bool = False
    ) -> "Axes":
        """Draw each curve and its band, labelled by level or by the index of ``newdata``.

        Parameters
        ----------
        alpha : float, default 0.05
        ax : matplotlib.axes.Axes, optional
        kaplan_meier : bool, default False
            For averages: add, dashed and in the same colour, the Kaplan-Meier curve of the fitted
            subjects who had each level. It is not adjusted, so confounding parts the two as well
            as misfit does. With competing events it is Aalen and Johansen's.

        Returns
        -------
        matplotlib.axes.Axes
        """
        about = self._description
        observed = about.observed if kaplan_meier else []
        if isinstance(observed, str):
            raise CureError(f"kaplan_meier=True is not available here: {observed}")
        ax = _plotting.axes(ax, about.time_label, self._label)
        curves, lower, upper = (f.sort_index() for f in (self.predicted, *self.conf_int(alpha)))
        colours = []
        for j, name in enumerate(curves.columns):
            band = lower.iloc[:, j], upper.iloc[:, j]
            colour = None if about.by is None else _plotting.level_colour(j)
            curve = curves.index, curves.iloc[:, j]
            colours.append(
                _plotting.steps(ax, *curve, name, band, smooth=about.smooth, colour=colour)
            )
        if observed:
            style: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "drawstyle": "steps-post"}
            for steps, colour in zip(observed, colours, strict=True):
                shown = steps[steps.index <= (end := self._times.max())]
                if len(shown) < len(steps):
                    shown = pd.concat([shown, pd.Series(shown.iloc[-1], [end])])
                ax.plot(shown.index, shown.to_numpy(), color=colour, **style)
            ax.plot(
                [], [], color=_plotting.ink(), label=f"{about.observed_label}, unadjusted", **style
            )
        return _plotting.probability_scale(ax, about.by)
