"""Draw resamples as counts of the original rows, and refit on them in batches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from curemodels._errors import CureError, check_fits
from curemodels._parallel import generator, run_tasks, to_seed
from curemodels._typing import Array, Seed
from curemodels.formula import Specification
from curemodels.frames import Sample
from curemodels.inference._intervals import JackknifeValues
from curemodels.numerics import blocks, keep_freed_memory, take

#: Maps counts (batch, n) to statistics (batch, m), with a row of NaN where a fit fails.
Refit = Callable[[Array], Array]
_Draw = Callable[[int, Array], Array]

_BATCH = 2**17  # numbers in a batch of counts: enough to hide Python's overhead
_LEAST_CHEAP = 16  # a product of matrices is slow for fewer resamples at once
_JACKKNIFE_FITS = 1000


def _lined_up(keys: Sequence[Array]) -> Array:
    """Return the order by the first of the `keys`, then the second, and so on."""
    order = np.argsort(keys[0], kind="stable")
    same = np.diff(keys[0][order]) == 0
    tied = np.r_[same, False] | np.r_[False, same]
    rows = order[tied]
    order[tied] = rows[np.lexsort([key[rows] for key in reversed(keys)])]
    return order


class Units:
    """What is resampled: subjects, each row standing for `counts` of them, or whole `groups`.

    Subjects are lined up by `keys`, so the draws do not depend on the order of the rows, nor on
    whether equal subjects are repeated rows or counted. Each copy that is drawn carries its
    sampling weight, so the counts that come back are case weights.
    """

    def __init__(self, data: Sample, keys: Sequence[Array]) -> None:
        counts, groups, self.n_rows = data.counts, data.groups, len(data.counts)
        if groups is not None:
            self._unit, self._scale = groups, counts
            self.sizes = np.ones(groups.max() + 1, dtype=np.int64)
        else:
            if (counts != np.rint(counts)).any():
                raise CureError(
                    "freq_weights must be whole numbers to be resampled, as they count repeated "
                    "rows. Pass sampling or treatment weights as sample_weights=."
                )
            order = _lined_up(keys)
            self._unit, self._scale = np.empty_like(order), np.ones(1)
            self._unit[order] = np.arange(len(order))
            self.sizes = counts[order].astype(np.int64)
        self._scale = data.weighted(self._scale)
        self.total, self.weight = int(self.sizes.sum()), float(data.case_weights.sum())
        few = self.total <= max(10 * len(self.sizes), 10**5)
        self._copies = np.repeat(np.arange(len(self.sizes)), self.sizes) if few else None
        #: Work per resample, which Efron's rule makes grow with the counts.
        self.width = int(min(counts.sum(), 10**4 * self.n_rows)) + self.n_rows

    @classmethod
    def of(cls, spec: Specification) -> "Units":
        """Line the subjects up by all that the model knows of them."""
        data, designs = spec.data, dict.fromkeys(spec.designs.values())
        columns = {n: x for n, x in data.columns.items() if n not in ("counts", "groups")}
        keys = [columns.pop("time"), columns.pop("event")]
        keys += [*(x for design in designs for x in design.matrix.T), columns.pop("omega")]
        if data.strata:
            keys.append(data.strata.codes)
        return cls(data, [*keys, *columns.values()])

    def _rows(self, drawn: Array) -> Array:
        return take(drawn, self._unit) * self._scale

    def _draw(self, rng: np.random.Generator) -> Array:
        if self._copies is None:
            return rng.multinomial(self.total, self.sizes / self.total)
        picks = rng.integers(self.total, size=self.total)
        if self.total > len(self.sizes):
            picks = take(self._copies, picks)
        return np.bincount(picks, minlength=len(self.sizes))

    def resamples(self, seed: int, numbers: Array) -> Array:
        """Return bootstrap counts for the replicates of these `numbers`."""
        counts = np.empty((len(numbers), self.n_rows))
        for row, k in zip(counts, numbers, strict=True):
            np.multiply(take(self._draw(generator(seed, k)), self._unit), self._scale, out=row)
        return counts

    def deletions(self, seed: int, numbers: Array) -> Array:
        """Return jackknife counts: less one unit each or, if they are many, a random few."""
        if len(self.sizes) <= _JACKKNIFE_FITS:
            removed = np.equal.outer(numbers, np.arange(len(self.sizes)))
        else:
            chance = 1 / _JACKKNIFE_FITS
            removed = np.array(
                [generator(seed, k, 1).binomial(self.sizes, chance) for k in numbers]
            )
        return self._rows(self.sizes - removed)

    def folds(self, rng: np.random.Generator, k: int) -> Array:
        """Deal the units into `k` folds; return the counts held out in each (k, n)."""
        if self._copies is None:
            return self._rows(rng.multinomial(self.sizes, np.full(k, 1 / k)).T)
        dealt = rng.permutation(self._copies)
        n = len(self.sizes)
        return self._rows(np.array([np.bincount(dealt[j::k], minlength=n) for j in range(k)]))


def _refit_on(refit: Refit, draw: _Draw, seed: int, numbers: Array) -> Array:
    keep_freed_memory()
    with np.errstate(all="ignore"):
        return refit(draw(seed, numbers))


@dataclass(frozen=True)
class Resampler:
    """Runs refits. Batches depend on the data alone, so results do not depend on `n_jobs`."""

    units: Units
    seed: int
    n_jobs: int | None = 1
    progress: bool | None = None

    @classmethod
    def of(
        cls, spec: Specification, rng: Seed, n_jobs: int | None = 1, progress: bool | None = None
    ) -> "Resampler":
        return cls(Units.of(spec), to_seed(rng), n_jobs, progress)

    def _run(
        self, refit: Refit, draw: _Draw, numbers: Array, label: str, advice: str, cheap: bool
    ) -> Array:
        width = max(self.units.width, 1024)
        size = max(_BATCH, _LEAST_CHEAP * width) if cheap else _BATCH
        batches = [numbers[part] for part in blocks(len(numbers), width, size)]
        results = run_tasks(
            partial(_refit_on, refit, draw, self.seed),
            batches,
            n_jobs=self.n_jobs,
            progress=self.progress,
            label=label,
            sizes=[len(batch) for batch in batches],
            advice=advice,
        )
        return np.concatenate(results)

    def replicates(
        self, refit: Refit, numbers: Array, advice: str = "", *, cheap: bool = False
    ) -> Array:
        """Return the statistics of some resamples. A `cheap` refit takes larger batches."""
        return self._run(refit, self.units.resamples, numbers, "Bootstrap", advice, cheap)

    def bootstrap(self, refit: Refit, n_boot: int, advice: str = "") -> Array:
        """Return the statistics (n_boot, m). A failed replicate stays NaN: none is redrawn."""
        return self.replicates(refit, np.arange(check_fits("n_boot", n_boot, 2)), advice)

    def jackknife(self, refit: Refit) -> JackknifeValues:
        """Return the statistics of the deletions that could be fitted, and their weights."""
        sizes = self.units.sizes
        weights = sizes if len(sizes) <= _JACKKNIFE_FITS else np.ones(_JACKKNIFE_FITS)
        numbers = np.arange(len(weights))
        values = self._run(refit, self.units.deletions, numbers, "Jackknife", "", cheap=False)
        fitted = np.isfinite(values).all(axis=1)
        return JackknifeValues(values[fitted], weights[fitted].astype(float))
