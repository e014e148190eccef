"""The mortality that a life table expects of some subjects."""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array

#: A time within this many years of a birthday or a new year is at it, whatever its unit.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Mortality:
    """Follows m subjects through age and calendar year.

    `subjects` (m, 4) has each one's stratum, age and years since the table's first at time zero,
    and mortality ratio. Times are (k, 1) or (k, m) and answers (k, m), in the data's unit of time.
    """

    #: Annual hazards by stratum, year of age from zero, and calendar year. The last ones go on.
    rates: Array
    per_year: float

    def _rate(self, stratum: Array, age: Array, year: Array) -> Array:
        _, n_ages, n_years = self.rates.shape
        age, year = np.minimum(age, n_ages - 1), np.clip(year, 0, n_years - 1)
        return self.rates[stratum.astype(np.intp), age.astype(np.intp), year.astype(np.intp)]

    def hazard(self, subjects: Array, times: Array) -> Array:
        stratum, age, year, smr = subjects.T
        years = times / self.per_year + _ROUNDING
        return self._rate(stratum, age + years, year + years) * (smr / self.per_year)

    def cumulative_hazard(self, subjects: Array, times: Array) -> Array:
        """Integrate the hazard exactly, at a cost that does not grow with the times' length.

        Someone born a share f into calendar year c spends 1 - f of each year of age a at the rate
        of year c + a, and then f at that of the next. Those born in one year share both rates.
        """
        stratum, start, year, smr = subjects.T
        cohort, share = np.divmod(year - start, 1)
        _, n_ages, n_years = self.rates.shape
        _, first, kind = np.unique(cohort * len(self.rates) + stratum, True, True)
        # From the last of these ages on, nobody's rate changes.
        ages = np.arange(max(n_ages, n_years - int(cohort.min(initial=0))))
        stratum, years = stratum[first, None], cohort[first, None] + ages
        early, late = (self._rate(stratum, ages, years + step) for step in (0, 1))
        early_total, late_total = (np.cumsum(rate, axis=1) - rate for rate in (early, late))

        def since_birth(age: Array) -> Array:
            whole = np.minimum(age, ages[-1]).astype(np.intp)
            cell, part = kind * len(ages) + whole, age - whole
            before = np.minimum(part, 1 - share)
            total = (1 - share) * early_total.take(cell) + share * late_total.take(cell)
            return total + before * early.take(cell) + (part - before) * late.take(cell)

        return smr * (since_birth(start + times / self.per_year) - since_birth(start))
