"""Sums over risk sets, by one sort and running totals.

A *failure* is whatever is being modelled: a censoring, in a censoring model. Arrays over subjects
are in the sorted `order`; arrays over failure times ascend in time within each stratum. Both may
have leading batch axes.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from curemodels._typing import Array
from curemodels.numerics._arrays import take

_FEW_STRATA = 50
#: Times are coarse if there are this many rows for each failure time.
_COARSE = 20


class _RunningTotals:
    """Running totals that restart, with a leading zero, at each of the `bounds`.

    The total of stratum s up to (not including) item i stands at i + s. Strata are summed apart
    because they may differ in scale by more than a difference of totals could resolve. If they are
    many, those of about one size are laid out as the rows of a table, and summed in one call.
    """

    def __init__(self, bounds: Array) -> None:
        self.bounds, sizes = bounds, np.diff(bounds)
        #: For each class of sizes, the item in each cell. Short rows repeat their last item.
        self._tables: list[Array] = []
        if len(sizes) <= _FEW_STRATA or not bounds[-1]:
            return
        classes = np.ceil(4 * np.log2(np.maximum(sizes, 1)))
        row_starts, filled = np.zeros(len(sizes), dtype=np.intp), 1
        for label in np.unique(classes[sizes > 0]):
            members = np.flatnonzero((classes == label) & (sizes > 0))
            steps = np.minimum(np.arange(sizes[members].max()), sizes[members, None] - 1)
            self._tables.append(bounds[members, None] + steps)
            row_starts[members] = filled + steps.shape[1] * np.arange(len(members))
            filled += steps.size
        #: The cell of each total. Cell 0 holds the leading zero.
        owner = np.arange(len(sizes)).repeat(sizes + 1)
        summed = np.arange(len(owner)) - owner - bounds[owner]
        self._places = np.where(summed > 0, row_starts[owner] + summed - 1, 0)

    def __call__(self, values: Array) -> Array:
        batch = values.shape[:-1]
        if self._tables:
            rows = [take(values, table).cumsum(axis=-1, dtype=float) for table in self._tables]
            cells = [np.zeros((*batch, 1)), *(part.reshape(*batch, -1) for part in rows)]
            return take(np.concatenate(cells, axis=-1), self._places)
        totals = np.empty((*batch, values.shape[-1] + len(self.bounds) - 1))
        for stratum, (start, stop) in enumerate(pairwise(self.bounds)):
            totals[..., start + stratum] = 0
            out = totals[..., start + stratum + 1 : stop + stratum + 1]
            np.cumsum(values[..., start:stop], axis=-1, out=out)
        return totals


def _latest_first(time: Array, ahead: Array, strata: Array | None) -> Array:
    """Sort by stratum, then from the latest time; of tied rows, `ahead` ones come first."""
    # No time is earlier than just before zero. Moved up by that much, their bit patterns sort as
    # they do, with a bit to spare.
    key = ((time + np.nextafter(0, 1)).view(np.uint64) << np.uint64(1)) | ahead
    order = np.argsort(~key)
    if strata is not None and strata.any():
        order = order[np.argsort(strata[order], kind="stable")]
    return order


class RiskSets:
    """Who is at risk at each distinct failure time, in each stratum.

    The tie rule: a subject who leaves at time t without failing is at risk at t, unless
    `others_first`. That is right for a censoring model, where such a subject had the event: since
    event = 1(T <= C), it could not have been seen censored at t.

    Sets whose failures are all those of some of the times of other sets may share their `order`.
    """

    def __init__(
        self,
        time: Array,
        failed: Array,
        strata: Array | None = None,
        others_first: bool = False,
        order: Array | None = None,
    ) -> None:
        if order is None:
            # Every risk set is then a run of rows from its stratum's start.
            order = _latest_first(time, failed == others_first, strata)
        self.order = order
        self.failed = failed = failed[order]
        time = time[order]
        stratum = np.zeros(len(time), dtype=np.intp) if strata is None else strata[order]
        marks = np.arange(stratum[-1] + 2)

        fresh = np.r_[True, (time[1:] != time[:-1]) | (stratum[1:] != stratum[:-1])]
        starts = np.flatnonzero(fresh)
        stops = np.r_[starts[1:], len(time)]
        sizes = np.add.reduceat(failed.astype(np.intp), starts)
        owner = stratum[starts]
        ties = np.flatnonzero(sizes)[::-1]
        ties = ties[np.argsort(owner[ties], kind="stable")]

        self.times = time[starts[ties]]
        self._row_bounds = np.searchsorted(stratum, marks)
        self._time_bounds = np.searchsorted(owner[ties], marks)
        self._over_times = _RunningTotals(self._time_bounds)
        self._later = starts[ties] + owner[ties]
        self._survivors = self._later if others_first else (stops - sizes)[ties] + owner[ties]
        self._at_risk = self._survivors + sizes[ties]

        #: On coarse times, the first row of each run that is always summed whole.
        self._runs: Array | None = None
        run_bounds = self._row_bounds
        if _COARSE * len(ties) < len(time):
            places = np.array([self._later, self._survivors, self._at_risk]) - owner[ties]
            edges = np.union1d(places, self._row_bounds)
            self._runs, run_bounds = edges[:-1], np.searchsorted(edges, self._row_bounds)
            self._later, self._survivors, self._at_risk = (
                np.searchsorted(edges, places) + owner[ties]
            )
        self._over_runs = _RunningTotals(run_bounds)

        # Places in `cumulative` of each subject's own time, excluded.
        present = sizes > 0
        passed: Array = np.cumsum(present)
        first = np.searchsorted(owner, marks[:-1])
        passed -= (passed - present)[first][owner]
        tie = np.cumsum(fresh) - 1
        self.before = (self._time_bounds[owner + 1] + owner - passed)[tie]
        self._at_failure_time = present[tie]
        #: The failure times at which a subject is at risk, and those of them that it survives.
        self.exposed = self.before + failed if others_first else self.through
        self.survived = self.before if others_first else self.through - failed

    @cached_property
    def through(self) -> Array:
        """The places in `cumulative` of each subject's own time, included."""
        return self.before + self._at_failure_time

    def _over_rows(self, values: Array) -> Array:
        """Return running totals. A plain sum is far faster, so runs are summed first."""
        if self._runs is not None:
            values = np.add.reduceat(values, self._runs, axis=-1, dtype=float)
        return self._over_runs(values)

    def sums(self, values: Array, only: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Sum over those at risk at each failure time, and over the survivors of `only` some."""
        totals = self._over_rows(values)
        return take(totals, self._at_risk), take(totals, self._survivors[only])

    def risk_sums(self, values: Array) -> Array:
        """Sum over those at risk at each failure time."""
        return take(self._over_rows(values), self._at_risk)

    def later_sums(self, values: Array) -> Array:
        """Sum over the subjects whose time is after each failure time."""
        return take(self._over_rows(values), self._later)

    def failure_sums(self, values: Array) -> Array:
        """Sum over those who fail at each failure time."""
        at_risk, survivors = self.sums(values * self.failed)
        return at_risk - survivors

    def cumulative(self, jumps: Array) -> Array:
        """Total jumps over time. Index the result by `before`, `through`, `locate` and so on."""
        return self._over_times(jumps)

    def spread(self, at_risk: Array, surviving: Array | None = None) -> Array:
        """Give each subject its total over the times at risk, plus that over the times survived.

        This is the transpose of `sums`.
        """
        total = take(self.cumulative(at_risk), self.exposed)
        if surviving is not None:
            total += take(self.cumulative(surviving), self.survived)
        return total

    def at_own_time(self, values: Array) -> Array:
        """Give each subject who fails the value for that time, and the others zero."""
        return take(np.r_[values, 0], self._own_time)

    @cached_property
    def _own_time(self) -> Array:
        stratum = np.arange(len(self._row_bounds) - 1).repeat(np.diff(self._row_bounds))
        return np.where(self.failed, self.before - stratum, len(self.times))

    def locate(self, time: Array, strata: Array | None = None) -> Array:
        """Return the places in `cumulative` of the totals just before `time` (..., m)."""
        if strata is None:
            return np.searchsorted(self.times, time)
        distinct, keys = self._keys
        wanted = strata.astype(np.intp) * (len(distinct) + 1) + np.searchsorted(distinct, time)
        return np.searchsorted(keys, wanted) + strata

    @cached_property
    def _keys(self) -> tuple[Array, Array]:
        """The distinct failure times, and whole numbers that sort as (stratum, time) does."""
        distinct, rank = np.unique(self.times, return_inverse=True)
        stratum = np.arange(len(self._time_bounds) - 1).repeat(np.diff(self._time_bounds))
        return distinct, stratum * (len(distinct) + 1) + rank

    def unsort(self, values: Array) -> Array:
        """Put an array over subjects back in the caller's order."""
        restored = np.empty_like(values)
        restored[..., self.order] = values
        return restored


def product_limit_jumps(at_risk: Array, survivors: Array) -> Array:
    """Return the jumps in -log S of a Kaplan-Meier curve, kept finite where it drops to zero."""
    ratio = np.divide(survivors, at_risk, out=np.ones_like(at_risk), where=at_risk > 0)
    return -np.log(np.maximum(ratio, np.finfo(float).tiny))
