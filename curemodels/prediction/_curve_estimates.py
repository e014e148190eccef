"""Curves with their intervals, as frames, tables and figures."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import warning_notes
from curemodels._typing import Array
from curemodels.checks import ProductLimit
from curemodels.formula import Rows
from curemodels.frames import Column, Sample, pohar_perme
from curemodels.inference import Deferred, Sampling
from curemodels.prediction._answers import Answer
from curemodels.prediction._display import curve_frame, curve_preview, curve_table, time_axis
from curemodels.prediction._quantities import QUANTITIES
from curemodels.prediction._query import Query
from curemodels.prediction._request import Request
from curemodels.report import PrintsAsTable, Summary, noted, plotting, write_at_risk

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_NOT_AVERAGED = "it needs averaged curves. Use by= or average=True."
_MOST_AT_RISK_ROWS = 6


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
    observed: list[Deferred[pd.Series]] | str = _NOT_AVERAGED
    observed_label: str = "Kaplan-Meier"
    #: For averaged survival, the changes in the number at risk behind each curve, by time.
    at_risk: tuple[pd.Series, ...] = ()
    #: What the rows of `predicted` are.
    index_name: str = "time"
    #: The time after which step curves are level.
    last_step: float | None = None


def _is_relative(request: Request, query: Query) -> bool:
    return request.spec.data.background_hazard is not None and query.kind != "all_cause"


def _observed_label(request: Request, query: Query) -> str:
    if _is_relative(request, query):
        return "Pohar Perme"
    if request.spec.data.lower is not None:
        return "Turnbull"
    return "Kaplan-Meier" if request.spec.data.competing is None else "Aalen-Johansen"


def _observed(data: Sample, start: float | None, relative: bool) -> pd.Series:
    """Return the nonparametric curve from `start` on; an empty one if nobody gets that far."""
    if start is not None and data.lower is not None:
        # An interval may lie on both sides of the start.
        whole = _observed(data, None, relative)
        later = whole[whole.index > start] / whole[whole.index <= start].iloc[-1]
        return pd.Series(np.r_[1, later], np.r_[0, later.index - start])
    if start is not None:
        entry = np.zeros(len(data.time)) if data.entry is None else data.entry
        data = replace(data, entry=np.maximum(entry, start)).take(data.time > start)
    if not len(data.time):
        return pd.Series([], index=pd.Index([], dtype=float), dtype=float)
    table = pohar_perme(data) if relative else ProductLimit(data)
    return pd.Series(np.r_[1, table.survival], np.r_[0, table.times - (start or 0)])


def _at_risk(data: Sample, start: Any) -> pd.Series:
    """Return the change in the number at risk just after each time, which counts from `start`."""
    entry = np.zeros(len(data.time)) if data.entry is None else data.entry
    times = np.r_[np.where(entry > 0, entry, -np.inf), data.time] - (start or 0)
    return pd.Series(np.r_[data.counts, -data.counts]).groupby(times).sum()


def _total_before(changes: pd.Series, time: float) -> float:
    return changes[changes.index < time].sum()


def _observed_groups(request: Request, query: Query) -> list[Sample] | str:
    """Return the fitted subjects who match each curve, or the reason that none do."""
    spec = request.spec
    if not request.averaged:
        return _NOT_AVERAGED
    if spec.data.remains:
        return "it needs the fitted rows, which remove_data() has dropped."
    if query.quantity != "survival" or query.kind == "uncured" or query.reference is not None:
        return "it estimates the survival of everyone. Use get_survival(kind='population')."
    if isinstance(request.elapsed, np.ndarray):
        return "it needs one time to start from. Give conditional_after as a number."
    if request.by is None:
        return [spec.data]
    fitted = spec.variables(request.roles)[request.by]
    levels = Column.read(request.by, request.rows.index.to_series()).like(fitted)
    return [spec.data.take((fitted == x).to_numpy()) for x in levels]


def _observed_curves(
    request: Request, query: Query, groups: list[Sample] | str
) -> list[Deferred[pd.Series]] | str:
    if isinstance(groups, str):
        return groups
    relative = _is_relative(request, query)
    if relative and request.spec.life_table is None:
        return "these curves are of relative survival. Give background_hazard= as a LifeTable."
    if relative and request.spec.data.lower is not None:
        return "Pohar Perme's curve needs exact times, not interval=. Use kind='all_cause'."
    return [Deferred(partial(_observed, x, cast(Any, request.elapsed), relative)) for x in groups]


def _label(request: Request, query: Query) -> str:
    spec = request.spec
    survival, hazard = spec.survival_label.lower(), "hazard"
    if query.kind == "all_cause":
        survival, hazard = "all-cause survival", "all-cause hazard"
    elif spec.data.background_hazard is not None:
        hazard = "excess hazard"
    label = QUANTITIES[query.quantity].label.format(survival=survival, hazard=hazard)
    label = (f"discounted {label}" if query.discount else label).capitalize()
    whose = " of the uncured" if query.kind == "uncured" else ""
    if query.reference is None:
        return label + whose
    reference = request.rows.index[request.rows.complete][query.reference]
    if query.as_ratio:
        return f"{label} ratio{whose}, against {reference}"
    return f"{label}{whose}, less that of {reference}"


def describe_curves(
    request: Request, query: Query, curves: Any, answer: Answer, caveats: list[str]
) -> "CurveEstimates":
    """Label an answer. `caveats` are the fit's."""
    spec, axis = request.spec, time_axis(request.spec)
    if isinstance(request.elapsed, np.ndarray):
        axis += ", counted from each subject's own start"
    elif request.elapsed is not None:
        axis += f", counted from {request.elapsed:g}"
    is_curve, is_quantile = query.quantity in ("survival", "cure"), query.quantity == "quantile"
    notes, last_step = [*request.notes, *answer.notes], None
    if not (spec.smooth or is_quantile or isinstance(request.elapsed, np.ndarray)):
        start = request.elapsed or 0
        last_step = float(curves.jumps(request.cases[0].subjects.take(slice(1))).max() - start)
        if spec.horizon is None and query.times.max() + start > (end := spec.data.end):
            notes.append(f"After follow-up ends, at {end:g}, the curves assume no more events.")
    groups = _observed_groups(request, query)
    description = Description(
        label=_label(request, query),
        probabilities=is_curve and query.reference is None,
        time_label="Share that has had the event" if is_quantile else axis,
        index_name="q" if is_quantile else "time",
        smooth=spec.smooth or not is_curve,
        last_step=last_step,
        at_risk=()
        if isinstance(groups, str)
        else tuple(_at_risk(x, request.elapsed) for x in groups),
        by=request.by,
        notes=tuple(notes),
        caveats=(*caveats, *warning_notes(answer.findings)),
        observed=_observed_curves(request, query, groups),
        observed_label=_observed_label(request, query),
    )
    kind = "cured" if query.quantity == "cure" else query.kind
    return CurveEstimates(
        kind,
        query.times,
        request.rows,
        answer.sampling,
        answer.n_failed,
        answer.seed,
        description,
        answer.draws,
    )


class CurveEstimates(PrintsAsTable):
    """Curves with pointwise intervals, from ``get_survival`` and the methods like it.

    Intervals come from a bootstrap or, for a parametric fit without one, from the delta method on
    a scale that keeps them within the possible range.

    Attributes
    ----------
    kind : str
    predicted : pandas.DataFrame
        One row for each time or share, and one column for each subject, or each level of ``by``.
    n_failed : int
        The replicates that had no estimate and are left out.
    seed : int
        Pass it as ``rng`` to repeat a bootstrap.
    """

    _draws: Deferred[Array] | None = None

    def __init__(
        self,
        kind: str,
        times: Array,
        rows: Rows,
        sampling: Sampling,
        n_failed: int,
        seed: int,
        description: Description,
        draws: Deferred[Array] | None = None,
    ) -> None:
        self.kind, self.n_failed, self.seed = kind, n_failed, seed
        self._times, self._rows, self._sampling = times, rows, sampling
        self._description, self._draws = description, draws
        self.predicted = self._frame(sampling.estimate)

    def _frame(self, values: Array) -> pd.DataFrame:
        frame = curve_frame(values.copy(), self._times, self._rows)
        return frame.rename_axis(index=self._description.index_name)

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
            levels, names=[self._description.by or "subject", self._description.index_name]
        )

    @property
    def replicates(self) -> pd.DataFrame:
        """A row for each draw, and a column for each row of :meth:`summary_frame`.

        These are the bootstrap's replicates. Without one they come from the normal approximation
        to the coefficients, and are drawn when first read. One fit's answers share their draws,
        row for row, so they can be combined in a probabilistic sensitivity analysis.
        """
        draws = self._sampling.replicates if self._draws is None else self._draws.value
        if draws is None:
            raise CureError("An earlier release made these estimates, without draws. Ask again.")
        by_curve = self._rows.filled(draws.reshape(len(draws), len(self._times), -1).T)
        return pd.DataFrame(by_curve.reshape(-1, len(draws)).T, columns=self._index)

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

    def _drawn(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Sort by time, and move the curves' last drop from the next time given to its own."""
        frame, last = frame.sort_index(), self._description.last_step
        if self._description.smooth or last is None or not frame.index[0] < last < frame.index[-1]:
            return frame
        level = frame[frame.index >= last]
        return pd.concat([frame[frame.index < last], level.iloc[:1].set_axis([last]), level])

    def plot(
        self,
        alpha: float = 0.05,
        *,
        ax: "Axes | None" = None,
        kaplan_meier: bool = False,
        at_risk: bool = True,
    ) -> "Axes":
        """Draw each curve and its band, labelled by level or by the index of ``newdata``.

        For a single time, it draws points with intervals.

        Parameters
        ----------
        alpha : float, default 0.05
        ax : matplotlib.axes.Axes, optional
        kaplan_meier : bool, default False
            For averages: add, dashed and in the same colour, the Kaplan-Meier curve of the fitted
            subjects who had each level. It is not adjusted, so confounding parts the two as well
            as misfit does. With competing events it is Aalen and Johansen's, for
            relative survival Pohar Perme's, and with ``interval`` Turnbull's.
        at_risk : bool, default True
            Under up to six averaged survival curves, write how many of those subjects are at risk.

        Returns
        -------
        matplotlib.axes.Axes
        """
        about = self._description
        observed = about.observed if kaplan_meier else []
        if isinstance(observed, str):
            raise CureError(f"kaplan_meier=True is not available here: {observed}")
        curves, lower, upper = map(self._drawn, (self.predicted, *self.conf_int(alpha)))
        if len(curves) == 1 and not observed:
            at = f"{about.index_name} {curves.index[0]:g}"
            ax = plotting.axes(ax, about.by or "", f"{self.label}, at {at}")
            return plotting.points(ax, curves.iloc[0], lower.iloc[0], upper.iloc[0])
        ax = plotting.axes(ax, about.time_label, self.label)
        colours = []
        for j, name in enumerate(curves.columns):
            band = lower.iloc[:, j], upper.iloc[:, j]
            colour = None if about.by is None else plotting.level_colour(j)
            line = curves.index, curves.iloc[:, j]
            colours.append(
                plotting.steps(ax, *line, name, band, smooth=about.smooth, colour=colour)
            )
        if observed:
            style: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "drawstyle": "steps-post"}
            for curve, colour in zip(observed, colours, strict=True):
                steps = curve.value
                shown = steps[steps.index <= (end := self._times.max())]
                if len(shown) < len(steps):
                    shown = pd.concat([shown, pd.Series(shown.iloc[-1], [end])])
                ax.plot(shown.index, shown.to_numpy(), color=colour, **style)
            ax.plot(
                [], [], color=plotting.ink(), label=f"{about.observed_label}, unadjusted", **style
            )
        ax.set_xlim(left=0)
        if about.probabilities:
            plotting.probability_scale(ax, about.by)  # first, since a legend may narrow the axes
        if at_risk and 0 < len(about.at_risk) <= _MOST_AT_RISK_ROWS:
            rows = dict(zip(curves.columns, about.at_risk, strict=True))
            counts = {name: partial(_total_before, changes) for name, changes in rows.items()}
            write_at_risk(ax, "At risk", counts, colours)
        return plotting.legend(ax, about.by)
