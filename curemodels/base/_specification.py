"""What a model is: its data and its options. Models and their results share one."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from curemodels._parallel import to_seed
from curemodels._typing import Array, Seed
from curemodels.base._fit import Subjects
from curemodels.formula._dataset import Dataset, Rows
from curemodels.formula._design import Design, FormulaDesign
from curemodels.inference._resampling import Resampler, Units
from curemodels.numerics._followup import Outcomes
from curemodels.numerics._links import Link


@dataclass(frozen=True, kw_only=True, eq=False)
class Specification:
    """A family adds its own options as fields, which are then saved and pickled."""

    data: Dataset
    link: Link
    #: If set, cure means being event-free at this time.
    horizon: float | None = None

    #: Whether the curves are smooth, rather than steps.
    smooth: ClassVar[bool] = False
    #: What too short a follow-up does to the estimates.
    short_follow_up: ClassVar[str] = "Cure may be overstated, and a delay taken for a cure."

    @property
    def cure(self) -> Design:
        return self.data.designs["cure"]

    @property
    def nobs(self) -> int | float:
        total = float(self.data.counts.sum())
        return int(total) if total.is_integer() else total

    @property
    def counted(self) -> Array:
        """Flags the events that count as not cured."""
        data = self.data
        return data.event if self.horizon is None else data.event & (data.time <= self.horizon)

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes(**{f.name: getattr(self.data, f.name) for f in fields(Outcomes)})

    @property
    def survival_label(self) -> str:
        """What the curves show."""
        if self.data.background_hazard is not None:
            return "Relative survival"
        return "Survival" if self.data.competing is None else "Chance of no event"

    def explain_failures(self, fit: Any, resamples: Iterator[Array]) -> str | None:
        """Give the cause and remedy of a bootstrap's failures, from those resamples' weights."""
        return None

    def default_times(self) -> Array:
        """Return up to 200 times that span the follow-up, or end at the horizon."""
        time = self.data.time
        end = time.max() if self.horizon is None else self.horizon
        steps = np.unique(np.r_[0, time[self.counted], end])
        return np.linspace(0, end, 200) if self.smooth or len(steps) > 200 else steps

    @property
    def curve_roles(self) -> list[str]:
        """The designs that a survival curve depends on."""
        return [role for role in ("cure", "latency", "ancillary") if role in self.data.designs]

    def formula(self, role: str) -> str | None:
        design = self.data.designs[role]
        return f"{role} ~ {design.formula.text}" if isinstance(design, FormulaDesign) else None

    def subjects(self, rows: Rows) -> Subjects:
        """Return the arrays for `rows`, which hold the designs of `curve_roles`."""
        exog, designs = rows.matrices["cure"], self.data.designs
        latency, ancillary = (
            designs[role].slopes(rows.matrices[role]) if role in designs else exog[:, :0]
            for role in ("latency", "ancillary")
        )
        return Subjects(exog, latency, ancillary)

    def units(self) -> Units:
        data = self.data
        designs = dict.fromkeys(data.designs.values())
        keys = [data.time, data.event, *(x for d in designs for x in d.matrix.T), data.omega]
        if data.strata:
            keys.append(data.strata.codes)
        optional = (data.sample_weights, data.competing, data.entry, data.background_hazard)
        keys += [key for key in optional if key is not None]
        return Units(data.counts, data.groups, keys, data.sample_weights)

    def resampler(
        self, rng: Seed, n_jobs: int | None = 1, progress: bool | None = None
    ) -> Resampler:
        return Resampler(self.units(), to_seed(rng), n_jobs, progress)
