"""Whether each kind of subject was followed for long enough.

The thresholds come from simulation; ``benchmarks/thresholds.py`` shows how often they are crossed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from curemodels._findings import Finding, FollowUpWarning
from curemodels._typing import Array
from curemodels.checks._product_limit import ProductLimit, latest, maller_zhou_test
from curemodels.checks._subgroups import Partition, partitions
from curemodels.formula import Specification
from curemodels.frames import Sample
from curemodels.numerics import weighted_quantile

_EVERYONE = "all subjects"
#: Maller and Zhou's test errs too often to decide alone. It only excuses a clear plateau.
_CLEAR_PLATEAU = 1e-5
_LATE_SHARE = 0.2
#: A group's curve is noisy, so more is asked before it is called short: something left to take
#: for cure, and enough late events of its own or of others after it was lost to view.
_LEAST_PLATEAU = 0.15
_LEAST_EVENTS = 10
_MISSED_SHARE = 0.1
#: Fewer subjects than this are stragglers if they are at most one in 200 of their group, add over
#: a tenth to its follow-up, and stand apart: they add many times the span of the next few,
#: which an ordinary thin tail does not. One long time, perhaps mistyped, then makes no plateau.
_AT_RISK = 5
_STRAGGLING_SHARE = 0.005
_STRAGGLING_STRETCH = 1.1
_STRAGGLING_GAP = 15
_LATEST_ROWS = 5000
_MOST_NAMED = 3


@dataclass(frozen=True)
class _Group:
    label: str
    last_event: float
    last_time: float
    #: What shows that its follow-up is too short, if anything does.
    problem: str | None
    #: Gives its outcomes, which on large data are worth copying only when needed.
    outcomes: Callable[[], Sample]


def _late_share(table: ProductLimit) -> float:
    """Return the share of the curve's fall that comes in the second half of follow-up."""
    end = table.survival[-1]
    halfway = table.survival_at(np.nextafter(table.times[-1] / 2, 0))
    return max(halfway - end, 0) / (1 - end) if end < 1 else np.nan


def round_down(time: float) -> float:
    """Return a time cut to two significant figures, fit to be typed."""
    if time <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return float(f"{math.floor(time / unit + 1e-9) * unit:.2g}")


class FollowUp:
    """The follow-up of all subjects, and of each level or range of each variable."""

    def __init__(self, spec: Specification) -> None:
        self._spec, self._data = spec, spec.data

    def _partitions(self) -> Iterator[Partition]:
        yield Partition(np.zeros(len(self._data.time), np.int8), [_EVERYONE])
        yield from partitions(self._spec)

    @cached_property
    def _pooled(self) -> ProductLimit:
        return ProductLimit(self._data)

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

    def _still_falling(
        self, label: str, own: Sample, window: float, pvalue: float, ends: str
    ) -> str | None:
        """Describe what shows that events go on after a group's follow-up, if anything does."""
        end, events = own.time.max(), own.counts @ own.event
        late = own.counts @ (own.event & (own.time >= end / 2))
        if pvalue <= _CLEAR_PLATEAU and window >= late / 10:
            return None
        table = ProductLimit(own)
        share = _late_share(table)
        falling = f"{share:.0%} of the curve's fall is in the second half of follow-up"
        if label == _EVERYONE:
            return f"{falling}, which {ends}" if share > _LATE_SHARE else None
        outlasting = own.counts @ (own.time > own.time[own.event].max(initial=0))
        if table.survival[-1] <= _LEAST_PLATEAU and outlasting < _LEAST_EVENTS:
            return None
        if share > _LATE_SHARE and late >= np.clip(events / 8, _LEAST_EVENTS, 3 * _LEAST_EVENTS):
            return f"{falling}, which {ends}"
        everyone, last = self._data, self._pooled.survival[-1]
        missed = (self._pooled.survival_at(end) - last) / (1 - last)
        seen_later = everyone.counts @ (everyone.event & (everyone.time > end))
        large = events >= _LEAST_EVENTS or own.counts.sum() >= 3 * _LEAST_EVENTS
        if large and missed > _MISSED_SHARE and seen_later >= _LEAST_EVENTS / 2:
            return f"follow-up {ends}, and {missed:.0%} of all events come later"
        return None

    def _judge(self, partition: Partition, horizon: float | None) -> Iterator[_Group]:
        seen, codes, size = self._data, partition.codes, len(partition.labels)
        stragglers = np.floor(_STRAGGLING_SHARE * np.bincount(codes, seen.counts, size))
        needed = np.minimum(1 + stragglers, _AT_RISK)
        reached, last_time = self._reached_by(codes, needed), latest(seen.time, codes, size)
        span = reached - self._reached_by(codes, _AT_RISK * needed)
        apart = np.maximum(_STRAGGLING_STRETCH * reached, reached + _STRAGGLING_GAP * span)
        reached = np.where(last_time > apart, reached, last_time)
        # Stragglers without an event count as having left with the rest.
        ends, outcomes = last_time, seen
        if (reached < last_time).any():
            ends = np.fmax(reached, latest(seen.time[seen.event], codes[seen.event], size))
            outcomes = replace(seen, time=np.minimum(seen.time, ends[codes]))
        test = maller_zhou_test(outcomes, codes, size)
        events = np.bincount(codes, outcomes.counts * outcomes.event, size)
        lost = np.bincount(codes, outcomes.censored, size) > 0
        for k, label in enumerate(partition.labels):

            def own(k: int = k) -> Sample:
                return outcomes.take(np.flatnonzero(codes == k))

            window, pvalue, problem = test.events_in_window[k], test.pvalue[k], None
            if horizon is not None:
                if lost[k] and reached[k] < horizon:
                    end = last_time[k] if last_time[k] < horizon else reached[k]
                    problem = f"follow-up {self._ends_at(end, codes == k)}"
            elif lost[k] and not (pvalue <= _CLEAR_PLATEAU and window >= events[k] / 10):
                words = self._ends_at(ends[k], codes == k)
                problem = self._still_falling(label, own(), window, pvalue, words)
            yield _Group(label, test.last_event[k], last_time[k], problem, own)

    def _ends_at(self, end: float, members: Array) -> str:
        later = self._data.counts @ (members & (self._data.time > end))
        return f"ends at {end:g} for all but {later:g}" if later else f"ends at {end:g}"

    def _groups(self) -> Iterator[_Group]:
        for partition in self._partitions():
            yield from self._judge(partition, self._spec.horizon)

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
        short = [(group.label, group.problem) for group in self._groups() if group.problem]
        if not short:
            detail = "Events die away before follow-up ends, overall and in each group."
            if horizon is not None:
                detail = f"Every group is followed to the horizon, {horizon:g}."
            return Finding.passing("follow-up", detail)
        named = short[:1] if short[0][0] == _EVERYONE else short[:_MOST_NAMED]
        places = "; ".join(f"for {label}, {problem}" for label, problem in named)
        if others := short[len(named) :]:
            places += f"; likewise for {', '.join(label for label, _ in others[:_MOST_NAMED])}"
            if len(others) > _MOST_NAMED:
                places += f" and {len(others) - _MOST_NAMED} more, which check() lists"
        if horizon is None:
            detail = f"Follow-up looks too short to tell cure from a late event: {places}."
        else:
            detail = f"Follow-up is too short for a horizon of {horizon:g}: {places}."
        cause = f"{detail} {self._spec.short_follow_up}"
        return Finding(FollowUpWarning, "follow-up", cause, remedy())

    def table(self) -> pd.DataFrame:
        rows = {}
        for group in self._groups():
            own = group.outcomes()
            rows[group.label] = {
                "subjects": own.counts.sum(),
                "events": own.counts @ own.event,
                "last_event": group.last_event,
                "last_time": group.last_time,
                "late_share": _late_share(ProductLimit(own)),
                "passed": group.problem is None,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")
