"""Curves with their intervals, as frames, tables and figures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import warning_notes
from curemodels._typing import Array
from curemodels.checks import ProductLimit
from curemodels.formula import Rows
from curemodels.frames import Column, Sample
from curemodels.inference import Sampling
from curemodels.prediction._answers import Answer
from curemodels.prediction._display import curve_frame, curve_preview, curve_table, time_axis
from curemodels.prediction._quantities import QUANTITIES
from curemodels.prediction._query import Query
from curemodels.prediction._request import Request
from curemodels.report import PrintsAsTable, Summary, noted, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Description:
    """What tables and figures say of some curves."""

    label: str = "Survival"
    #: Whether the values lie between 0 and 1.
    probabilities: bool = True
    time_label: str = "Time"
    smooth: bool = False
    by: str | None = None
    notes: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    #: The unadjusted curve beside each, by time; or the reason that there are none.
    observed: list[pd.Series] | str = "it needs averaged curves. Use by= or average=True."
    observed_label: str = "Kaplan-Meier"


def _observed(data: Sample, start: float | None) -> pd.Series:
    """Return the Kaplan-Meier curve from `start` on; an empty one if nobody gets that far."""
    if start is not None:
        data = data.take(data.time > start)
    if not len(data.time):
        return pd.Series([], index=pd.Index([], dtype=float), dtype=float)
    table = ProductLimit(data)
    return pd.Series(np.r_[1, table.survival], np.r_[0, table.times - (start or 0)])


def _observed_curves(request: Request, query: Query) -> list[pd.Series] | str:
    spec, start = request.spec, request.elapsed
    if not request.averaged:
        return Description.observed
    if (query.quantity, query.kind, query.reference) != ("survival", "population", None):
        return "it estimates the survival of everyone. Use get_survival(kind='population')."
    if spec.data.background_hazard is not None:
        return "with background_hazard= these curves are of relative survival, and it is not."
    if isinstance(start, np.ndarray):
        return "it needs one time to start from. Give conditional_after as a number."
    if request.by is None:
        return [_observed(spec.data, start)]
    fitted = spec.variables(spec.curve_roles)[request.by]
    levels = Column.read(request.by, request.rows.index.to_series()).like(fitted)
    return [_observed(spec.data.take((fitted == x).to_numpy()), start) for x in levels]


def _label(request: Request, query: Query) -> str:
    spec = request.spec
    hazard = "hazard" if spec.data.background_hazard is None else "excess hazard"
    label = QUANTITIES[query.quantity].label
    label = label.format(survival=spec.survival_label.lower(), hazard=hazard).capitalize()
    whose = " of the uncured" if query.kind == "uncured" else ""
    if query.reference is None:
        return label + whose
    reference = request.rows.index[request.rows.complete][query.reference]
    if query.as_ratio:
        return f"{label} ratio{whose}, against {reference}"
    return f"{label}{whose}, less that of {reference}"


def describe_curves(
    request: Request, query: Query, answer: Answer, caveats: list[str]
) -> "CurveEstimates":
    """Label an answer. `caveats` are the fit's."""
    spec, axis = request.spec, time_axis(request.spec)
    if isinstance(request.elapsed, np.ndarray):
        axis += ", counted from each subject's own start"
    elif request.elapsed is not None:
        axis += f", counted from {request.elapsed:g}"
    description = Description(
        label=_label(request, query),
        probabilities=query.quantity in ("survival", "cure") and query.reference is None,
        time_label=axis,
        smooth=spec.smooth or query.quantity == "rmst",
        by=request.by,
        notes=(*request.notes, *answer.notes),
        caveats=(*caveats, *warning_notes(answer.findings)),
        observed=_observed_curves(request, query),
        observed_label="Kaplan-Meier" if spec.data.competing is None else "Aalen-Johansen",
    )
    kind = "cured" if query.quantity == "cure" else query.kind
    return CurveEstimates(
        kind, query.times, request.rows, answer.sampling, answer.n_failed, answer.seed, description
    )


class CurveEstimates(PrintsAsTable):
    """Curves with pointwise intervals, from ``get_survival``, ``get_hazard`` or ``get_rmst``.

    Intervals come from a bootstrap or, for a parametric fit without one, from the delta method on
    a scale that keeps them within the possible range.

    Attributes
    ----------
    kind : str
    predicted : pandas.DataFrame
        One row for each time, and one column for each subject, or each level of ``by``.
    n_failed : int
        The replicates that had no estimate and are left out.
    seed : int
        Pass it as ``rng`` to repeat a bootstrap.
    """

    def __init__(
        self,
        kind: str,
        times: Array,
        rows: Rows,
        sampling: Sampling,
        n_failed: int,
        seed: int,
        description: Description,
    ) -> None:
        self.kind, self.n_failed, self.seed = kind, n_failed, seed
        self._times, self._rows, self._sampling = times, rows, sampling
        self._description = description
        self.predicted = self._frame(sampling.estimate)

    def _frame(self, values: Array) -> pd.DataFrame:
        return curve_frame(values.copy(), self._times, self._rows)

    @property
    def label(self) -> str:
        """What the values are."""
        return self._description.label

    @property
    def se(self) -> pd.DataFrame:
        """The standard errors, shaped like `predicted`."""
        return self._frame(self._sampling.se)

    def conf_int(
        self, alpha: float = 0.05, method: str | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and the upper limits, each shaped like `predicted`."""
        lower, upper = self._sampling.interval(alpha, method).T
        return self._frame(lower), self._frame(upper)

    @property
    def _index(self) -> pd.MultiIndex:
        levels = [self._rows.index.to_flat_index(), self._times]
        return pd.MultiIndex.from_product(
            levels, names=[self._description.by or "subject", "time"]
        )

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return ``mean``, ``mean_se``, ``ci_lower`` and ``ci_upper``, by curve and then time."""
        frames = [self.predicted, self.se, *self.conf_int(alpha, method)]
        values = np.column_stack([frame.to_numpy().T.ravel() for frame in frames])
        frame = pd.DataFrame(values, self._index, ["mean", "mean_se", "ci_lower", "ci_upper"])
        return noted(frame, self._description.caveats)

    def _notes(self, method: str | None) -> list[str]:
        intervals = f"Intervals are pointwise {self._sampling.interval_name(method)} intervals."
        return [*self._description.notes, intervals, *self._description.caveats]

    def summary(self, alpha: float = 0.05, method: str | None = None) -> Summary:
        """Return every curve and time as a report, which exports as the results' one does."""
        table = curve_table(self.summary_frame(alpha, method), alpha)
        return Summary(self.label, [table], self._notes(method))

    def _preview(self) -> Summary:
        table, notes = curve_preview(self.summary_frame(), self._times)
        return Summary(self.label, [table], notes + self._notes(None))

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
        ax = plotting.axes(ax, about.time_label, self.label)
        curves, lower, upper = (f.sort_index() for f in (self.predicted, *self.conf_int(alpha)))
        colours = []
        for j, name in enumerate(curves.columns):
            band = lower.iloc[:, j], upper.iloc[:, j]
            colour = None if about.by is None else plotting.level_colour(j)
            curve = curves.index, curves.iloc[:, j]
            colours.append(
                plotting.steps(ax, *curve, name, band, smooth=about.smooth, colour=colour)
            )
        if observed:
            style: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "drawstyle": "steps-post"}
            for steps, colour in zip(observed, colours, strict=True):
                shown = steps[steps.index <= (end := self._times.max())]
                if len(shown) < len(steps):
                    shown = pd.concat([shown, pd.Series(shown.iloc[-1], [end])])
                ax.plot(shown.index, shown.to_numpy(), color=colour, **style)
            ax.plot(
                [], [], color=plotting.ink(), label=f"{about.observed_label}, unadjusted", **style
            )
        if about.probabilities:
            return plotting.probability_scale(ax, about.by)
        ax.set_xlim(left=0)
        return plotting.legend(ax, about.by)
