"""Whether each kind of subject was followed for long enough.

The thresholds come from simulation; ``benchmarks/thresholds.py`` shows how often they are crossed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import gammainc

from curemodels._findings import Finding, FollowUpWarning
from curemodels._typing import Array
from curemodels.checks._excess import excess_deaths
from curemodels.checks._product_limit import ProductLimit, latest
from curemodels.checks._subgroups import Partition, partitions
from curemodels.formula import Specification
from curemodels.frames import Sample
from curemodels.numerics import weighted_quantile

_EVERYONE = "all subjects"
#: A curve is still falling if over this share of its fall is in the second half of follow-up.
_LATE_SHARE = 0.2
#: Its late events must also be clearly more than if it fell at this share of its mean rate. The
#: groups are many, so more is asked of each than of all subjects.
_SLOW = 0.25
_LEVEL, _GROUP_LEVEL = 0.1, 0.005
#: A plateau is clear if it has this chance at the rate of the latest events, and is not a sliver.
_PLATEAU_LEVEL = 0.01
_LATEST_EVENTS = 20
_SHORTEST_PLATEAU = 0.05
#: A group is judged only if something is left to take for cure: this much, or this many subjects.
_LEAST_CURE = 0.15
_LEAST_CURED = 10
#: It is lost to view if this many leave it late, and this share and number of all events follow.
_LEAST_LEAVING = 15
_MISSED_SHARE = 0.1
_LEAST_MISSED = 5
#: The longest few times are outliers if they are at most one in 200 of their group, add over a
#: tenth to its follow-up, and stand apart: they add many times the span of the next few, which an
#: ordinary thin tail does not. One long time, perhaps mistyped, then makes no plateau.
_AT_RISK = 5
_OUTLYING_SHARE = 0.005
_OUTLYING_STRETCH = 0.1
_OUTLYING_GAP = 15
_LATEST_ROWS = 5000


@dataclass(frozen=True)
class _Group:
    label: str
    last_event: float
    last_time: float
    #: What shows that its follow-up is too short, if anything does.
    problem: str | None
    #: Gives its rows, and its curve, which on large data are worth finding only when needed.
    members: Callable[[], Array]
    curve: Callable[[], "_Curve"]


class _Curve:
    """The shape of a Kaplan-Meier curve, from `start` to the end of its follow-up."""

    def __init__(self, data: Sample, start: float) -> None:
        self.data, self.table, self._start = data, ProductLimit(data), start
        self.end, self.fall = self.table.times[-1], 1 - self.table.survival[-1]
        self.halfway = (start + self.end) / 2
        self.last_event = data.time.max(where=data.event, initial=-np.inf)

    def share_after(self, time: float) -> float:
        """Return the share of the curve's fall that comes after a time."""
        return max(1 - (1 - self.table.survival_at(time)) / self.fall, 0) if self.fall else np.nan

    @property
    def late_share(self) -> float:
        return self.share_after(np.nextafter(self.halfway, -1))

    @cached_property
    def _exposure(self) -> Array:
        times = self.table.times
        return np.cumsum(self.table.under_observation() * np.diff(times, prepend=times[0]))

    def _exposure_after(self, time: float) -> float:
        return self._exposure[-1] - np.interp(time, self.table.times, self._exposure)

    def is_falling(self, level: float) -> bool:
        """Tell whether much of the fall is late, and a Poisson test shows that is not chance."""
        if not self.late_share > _LATE_SHARE:
            return False
        data, span = self.data, max(self.end - self._start, 1e-300)
        mean_weight = (data.case_weights @ data.event) / (data.counts @ data.event)
        expected = _SLOW * self.fall * self._exposure_after(self.halfway) / span / mean_weight
        return gammainc(data.counts @ (data.event & (data.time >= self.halfway)), expected) < level

    @cached_property
    def has_plateau(self) -> bool:
        """Tell whether the stretch after the last event is too long, and well watched, for chance.

        At a steady rate, k events all precede it with chance ``(1 + after / before) ** -k``, in
        terms of exposure. Maller and Zhou's (1994) test is similar, but ignores who has left.
        """
        if not self.fall or self.end - self.last_event <= _SHORTEST_PLATEAU * (
            self.end - self._start
        ):
            return False
        events = self.table.total(self.data.counts * self.data.event)
        later = events.sum() - events.cumsum()
        enough = np.flatnonzero(
            (events > 0) & (later >= min(_LATEST_EVENTS, later[events > 0][0]))
        )
        first, after = enough[-1], self._exposure_after(self.last_event)
        since = self._exposure_after(self.table.times[first])
        return bool(since and (1 - after / since) ** later[first] < _PLATEAU_LEVEL)


def round_down(time: float, start: float) -> float:
    """Return a time fit to be typed: cut to two significant figures of its span from `start`."""
    if time <= 0:
        return 0.0
    span = max(time - start, time / 10**4) if time > start else time
    unit = 10.0 ** (math.floor(math.log10(span)) - 1)
    return float(f"{math.floor(time / unit + 1e-9) * unit:g}")


class FollowUp:
    """The follow-up of all subjects, and of each level or range of each variable."""

    def __init__(self, spec: Specification) -> None:
        self._spec, self._data = spec, spec.data
        #: Follow-up counts from the first event, so that the origin of the clock does not matter.
        self.start = float(spec.data.time.min(where=spec.data.event, initial=np.inf))

    def _partitions(self) -> Iterator[Partition]:
        yield Partition(np.zeros(len(self._data.time), np.int8), [_EVERYONE])
        yield from partitions(self._spec)

    @cached_property
    def _latest_rows(self) -> Array:
        time = self._data.time
        first = max(len(time) - _LATEST_ROWS, 0)
        return np.argpartition(time, first)[first:]

    def _reached_by(self, codes: Array, needed: Array) -> Array:
        """Return, for each group, the latest time to which `needed` of it are followed."""
        time, counts, ends = self._data.time, self._data.counts, np.empty(len(needed))
        latest_codes = codes[self._latest_rows]
        for k, number in enumerate(needed):
            rows = self._latest_rows[latest_codes == k]
            if counts[rows].sum() < number:
                rows = np.flatnonzero(codes == k)
            ends[k] = -weighted_quantile(-time[rows], counts[rows], number / counts[rows].sum())
        return ends

    def _reached(self, codes: Array, last_time: Array) -> Array:
        """Return the end of each group's follow-up, leaving out any outlying times."""
        sizes = np.bincount(codes, self._data.counts, len(last_time))
        needed = np.minimum(1 + np.floor(_OUTLYING_SHARE * sizes), _AT_RISK)
        reached = self._reached_by(codes, needed)
        span = reached - self._reached_by(codes, _AT_RISK * needed)
        apart = np.maximum(_OUTLYING_STRETCH * (reached - self.start), _OUTLYING_GAP * span)
        return np.where(last_time > reached + apart, reached, last_time)

    def _curves(self, codes: Array, ends: Array) -> Callable[[int], _Curve]:
        """Return what gives each group's curve: of relative survival, given a background hazard.

        Censored subjects with outlying times count as having left with the rest, at `ends`.
        """

        @cache
        def outcomes() -> tuple[Sample, Array]:
            data = replace(self._data, time=np.minimum(self._data.time, ends[codes]))
            if data.lower is not None:
                data = replace(data, lower=np.minimum(data.lower, data.time))
            if data.background_hazard is None:
                return data, codes
            return excess_deaths(data, codes, self.start, ends)

        @cache
        def curve(k: int) -> _Curve:
            data, own = outcomes()
            return _Curve(
                data if len(ends) == 1 else data.take(np.flatnonzero(own == k)), self.start
            )

        return curve

    def _events_go_on(self, own: _Curve, pooled: _Curve) -> str | None:
        """Describe what shows that events go on after a group's follow-up, if anything does."""
        data, everyone, missed = own.data, pooled.data, pooled.share_after(own.end)
        if own.is_falling(_LEVEL if own is pooled else _GROUP_LEVEL):
            kind = "the curve" if data.background_hazard is None else "relative survival"
            sign = f"{own.late_share:.0%} of {kind}'s fall is in its second half"
        elif (
            missed > _MISSED_SHARE
            and data.counts @ (data.censored & (data.time >= own.halfway)) >= _LEAST_LEAVING
            and everyone.counts @ (everyone.event & (everyone.time > own.end)) >= _LEAST_MISSED
        ):
            sign = f"{missed:.0%} of all events come later"
        else:
            return None
        cured = data.counts @ (data.time > own.last_event)
        judged = own is pooled or 1 - own.fall > _LEAST_CURE or cured >= _LEAST_CURED
        return sign if judged and not own.has_plateau else None

    def _ends_at(self, end: float, members: Array) -> str:
        later = self._data.counts @ (members & (self._data.time > end))
        return f"it ends at {end:g} for all but {later:g}" if later else f"it ends at {end:g}"

    def _groups(self) -> Iterator[_Group]:
        data, horizon, pooled = self._data, self._spec.horizon, None
        events = np.flatnonzero(data.event)
        for partition in self._partitions():
            codes, size = partition.codes, len(partition.labels)
            last_time = latest(data.time, codes, size)
            last_event = latest(data.time[events], codes[events], size)
            reached = self._reached(codes, last_time)
            ends, lost = np.fmax(reached, last_event), np.bincount(codes, data.censored, size) > 0
            curve = self._curves(codes, ends)
            for k, label in enumerate(partition.labels):
                members, problem = partial(np.equal, codes, k), None
                if horizon is None:
                    pooled = pooled or curve(0)
                    # A group that is followed well into the plateau of all subjects shares it.
                    shared = pooled.has_plateau and ends[k] > (pooled.last_event + pooled.end) / 2
                    if lost[k] and not shared and (sign := self._events_go_on(curve(k), pooled)):
                        problem = f"{self._ends_at(ends[k], members())}, and {sign}"
                elif lost[k] and reached[k] < horizon:
                    end = last_time[k] if last_time[k] < horizon else reached[k]
                    problem = self._ends_at(end, members())
                yield _Group(
                    label, last_event[k], last_time[k], problem, members, partial(curve, k)
                )

    @cached_property
    def reliable_until(self) -> float:
        """The latest time at which each group that loses anyone has a few still followed."""
        outcomes, limit = self._data, np.inf
        for partition in self._partitions():
            codes = partition.codes
            needed = np.minimum(_AT_RISK, np.bincount(codes, outcomes.counts) / 4)
            lost = np.bincount(codes, outcomes.censored) > 0
            limit = self._reached_by(codes, needed)[lost].min(initial=limit)
        return float(limit)

    def finding(self, remedy: Callable[[], str]) -> Finding:
        """Judge the follow-up. `remedy` is asked for only if it is too short."""
        horizon = self._spec.horizon
        short = [group for group in self._groups() if group.problem]
        if not short:
            detail = "Events die away before follow-up ends, overall and in each group."
            if horizon is not None:
                detail = f"Every group is followed to the horizon, {horizon:g}."
            return Finding.passing("follow-up", detail)
        worst, aim = short[0], "show cure"
        if horizon is not None:
            worst, aim = min(short, key=lambda group: group.last_time), f"reach {horizon:g}"
        cause = f"Follow-up is too short to {aim}: for {worst.label}, {worst.problem}"
        if len(short) > 1 and worst.label != _EVERYONE:
            cause += f" (check() lists {len(short) - 1} more)"
        return Finding(FollowUpWarning, "follow-up", f"{cause}.", remedy())

    def table(self) -> pd.DataFrame:
        rows, data = {}, self._data
        for group in self._groups():
            counts = data.counts * group.members()
            rows[group.label] = {
                "subjects": counts.sum(),
                "events": counts @ data.event,
                "last_event": group.last_event,
                "last_time": group.last_time,
                "late_share": group.curve().late_share,
                "passed": group.problem is None,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")
