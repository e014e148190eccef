"""The one container of outcomes and weights."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from curemodels._findings import Finding
from curemodels._typing import Array
from curemodels.frames._grouping import Strata
from curemodels.frames._life_table import Matching
from curemodels.frames._outcome import read_instants
from curemodels.frames._removed import REMOVED, Remains, rows_removed
from curemodels.frames._table import Origin


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """What was seen of the subjects, and how they were sampled: complete rows, in order.

    To add a column, give it a field here, and one in `Arguments`, and read it in `read_sample`.
    Taking rows, resampling and saving then follow.
    """

    time: Array
    event: Array
    #: The frequency weights, and the paper's weights; ones if none were given.
    counts: Array
    omega: Array
    #: Inverse probabilities of sampling or treatment, scaled to a mean of one over the subjects.
    sample_weights: Array | None = None
    #: Flags those whose follow-up ended in a way that rules the event out.
    competing: Array | None = None
    entry: Array | None = None
    #: With interval=, an event lies in (lower, time]. Exact and censored rows have lower == time.
    lower: Array | None = None
    #: At each subject's own time; and the life table that gave it, if one did.
    background_hazard: Array | None = None
    matching: Matching | None = None
    #: A known part of the cure predictor.
    offset: Array | None = None
    #: Codes of the independent clusters.
    groups: Array | None = None
    strata: Strata | None = None
    #: Whether a censored subject left within its last period, and is at risk for half of it.
    actuarial: bool = False

    index: pd.Index
    #: None in files of earlier releases, which matched by label.
    origin: Origin | None = None
    #: What the user called time, event and the other arguments that were given.
    labels: dict[str, str]
    in_days: bool
    n_dropped: int
    #: For each column, how many of the dropped rows lacked it.
    dropped: dict[str, int]
    n_zero_weight: int
    #: What was warned of when the data were read.
    findings: list[Finding] = field(default_factory=list)
    #: Set once the rows are dropped. Every field with a value for each is then `REMOVED`.
    remains: Remains | None = None

    def without_rows(self, default_times: Array) -> "Sample":
        remains = Remains(
            size=self.size, end=self.end, last_event=self.last_event, default_times=default_times
        )
        return replace(
            self,
            **dict.fromkeys([*self.columns, "index", "origin"], REMOVED),
            strata=self.strata and replace(self.strata, codes=REMOVED),
            matching=self.matching and self.matching.without_rows(),
            findings=[],
            remains=remains,
        )

    @property
    def size(self) -> float:
        """The number of subjects."""
        return self.remains.size if self.remains else float(self.counts.sum())

    @property
    def end(self) -> float:
        return self.remains.end if self.remains else float(self.time.max())

    @property
    def last_event(self) -> float:
        return self.remains.last_event if self.remains else float(self.time[self.event].max())

    @property
    def columns(self) -> dict[str, Array]:
        """The fields that have a value for each row."""
        if self.remains:
            raise rows_removed()
        values = {x.name: getattr(self, x.name) for x in fields(self)}
        return {name: x for name, x in values.items() if isinstance(x, np.ndarray)}

    def take(self, rows: Array) -> "Sample":
        columns: dict[str, Any] = {name: x[rows] for name, x in self.columns.items()}
        strata = self.strata and replace(self.strata, codes=self.strata.codes[rows])
        matching = self.matching and self.matching.take(rows)
        origin, index = self.origin and self.origin.take(rows), self.index[rows]
        return replace(
            self, **columns, strata=strata, matching=matching, origin=origin, index=index
        )

    def aligned(self, values: Any, label: str) -> pd.Series:
        """Match values given after the fit, for the rows used or for all the rows of its data."""
        origin = self.origin or Origin(len(self.index), True, not self.index.is_unique)
        return origin.aligned(values, label, self.index)

    def weighted(self, values: Array) -> Array:
        """Multiply values for the rows by any sampling weights."""
        return values if self.sample_weights is None else values * self.sample_weights

    def unweighted(self, case_weights: Array) -> Array:
        """Return the numbers of subjects behind the case weights of a resample or a fold."""
        if self.sample_weights is None:
            return case_weights
        return (case_weights / self.sample_weights).round(9)

    @cached_property
    def case_weights(self) -> Array:
        """The weight of each row in a likelihood. They sum to the number of subjects."""
        return self.weighted(self.counts)

    @property
    def squared_weights(self) -> Array:
        """The sum, over each row's subjects, of their squared sampling weights."""
        return self.weighted(self.case_weights)

    @property
    def censored(self) -> Array:
        return ~self.event if self.competing is None else ~(self.event | self.competing)

    @property
    def midpoints(self) -> Array:
        """The times, with each interval taken at its middle."""
        return self.time if self.lower is None else (self.lower + self.time) / 2

    @property
    def dependence(self) -> str | None:
        """The argument, if any, under which a likelihood does not measure uncertainty."""
        if self.groups is not None:
            return "groups="
        return None if self.sample_weights is None else "sample_weights="

    @property
    def df(self) -> int | None:
        """With groups, one less than their number; intervals and tests then use Student's t."""
        return None if self.groups is None else int(self.groups.max())

    def at_risk(self, time: float) -> float:
        """Return the number of subjects under observation at a time, not those entering then."""
        entered = True if self.entry is None else (self.entry < time) | (self.entry == 0)
        return float(self.counts @ (entered & (self.time >= time)))

    def instant(self, value: Any, name: str) -> float:
        return float(self.instants([value], name)[0])

    def instants(self, values: Any, name: str = "times") -> Array:
        values = values if pd.api.types.is_list_like(values) else [values]
        known = self.remains.default_times if self.remains else self.time
        return read_instants(values, name, known, self.in_days)
