"""The log-likelihood of a parametric cure model, with its score and information.

The unknowns are the `Basis` coordinates of each linear predictor, with time in units of the mean
event time. So nothing depends on the user's unit of time, or on the scale of a covariate.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import scipy

from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.numerics import Basis, blocks
from curemodels.parametric._constraints import SlopePenalty
from curemodels.parametric._derivatives import Differentiable
from curemodels.parametric._distributions import Parameters
from curemodels.parametric._forms import Form

#: Values in one array of work. Dozens of such arrays are alive at once, and should fit the cache.
_WORK = 2**13
#: An interval this narrow, against its end, has the chance of its width times the density.
_NARROW = 1e-4

_Term: TypeAlias = Callable[[Parameters], Differentiable]


def _rounded(values: Array) -> Array:
    """Keep ten digits, so that a search takes the very same path in any unit of time."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**34), exponent - 34)


def background_between(data: Sample, start: Array, end: Array) -> Array:
    """Return each subject's cumulative background hazard. Without a life table it is linear."""
    if data.matching is None:
        return data.background_hazard * (end - start)
    table, subjects = data.matching.mortality, data.matching.subjects
    before, after = table.cumulative_hazard(subjects, np.array([start, end]))
    return after - before


@dataclass(frozen=True)
class _Block:
    """Some rows that add the same kind of term to the log-likelihood."""

    rows: Array
    term: _Term
    #: -1 for the survival to entry, which is conditioned on.
    sign: int
    #: For each predictor, its basis at these rows.
    columns: list[Array]


class Likelihood:
    """The likelihood for given subjects. There is one basis for each linear predictor.

    It leaves out the cumulative background hazard, which holds no parameter.
    """

    def __init__(self, form: Form, data: Sample, bases: list[Basis]) -> None:
        self.data, self.bases = data, bases
        time, event, weights = data.time, data.event, data.case_weights
        self.total = float(weights.sum())
        self.shares = weights / self.total
        self.unit = float(np.average(time[event], weights=weights[event]))
        distribution, location_shift = form.distribution.in_unit(self.unit)
        #: The model in the user's unit of time, and in the standard one.
        self.user_form, self.form = form, replace(form, distribution=distribution)
        self._lower = time if data.lower is None else data.lower
        #: Flags the events that enter by their density.
        self.exact = event & (time - self._lower <= _NARROW * time)
        ends = np.cumsum([0, *(basis.rank for basis in bases)])
        #: Where each predictor's coordinates lie among the unknowns.
        self.parts = [slice(start, stop) for start, stop in pairwise(ends)]
        self.size = int(ends[-1])
        #: Each predictor's coordinates for the constant one.
        self.ones = [basis.columns @ self.shares for basis in bases]
        self._constant = [b.rank == 1 and not np.ptp(b.columns) for b in bases]
        self._shift = np.zeros(self.size)
        self._shift[self.parts[1]] = location_shift * self.ones[1]
        #: What the cure terms cannot express of the offset. The unknowns take in the rest.
        self.offset = np.zeros(len(time))
        if data.offset is not None:
            taken = bases[0].coordinates(data.offset, self.shares)
            self._shift[self.parts[0]] = -taken
            self.offset = data.offset - taken @ bases[0].columns
        self._blocks = self._make_blocks(np.ones(len(time), bool))
        self._penalty = self._make_penalty()

    def standard(self, time: Array) -> Array:
        """Return times in the standard unit."""
        return _rounded(time / self.unit)

    def thinned(self, kept: Array) -> "Likelihood":
        """Return the likelihood of the flagged rows, in the same unknowns."""
        thin = copy(self)
        thin.shares, thin.total = self.shares * kept / (self.shares @ kept), float(kept.sum())
        thin._blocks = self._make_blocks(kept)
        return thin

    def _exact_term(self, rows: Array) -> _Term:
        log_background, time = None, (self._lower[rows] + self.data.time[rows]) / 2
        if (background := self.data.background_hazard) is not None:
            log_background = np.log(_rounded(background[rows] * self.unit))
        return partial(self.form.log_event, self.standard(time), log_background=log_background)

    def _interval_term(self, rows: Array) -> _Term:
        log_background, lower, upper = None, self._lower[rows], self.data.time[rows]
        if self.data.background_hazard is not None:
            expected = background_between(self.data.take(rows), lower, upper)
            log_background = np.log(-np.expm1(-_rounded(expected)))
        bounds = self.standard(lower) if lower.any() else None, self.standard(upper)
        return partial(self.form.log_interval, *bounds, log_background=log_background)

    def _survival_term(self, time: Array, rows: Array) -> _Term:
        return partial(self.form.log_survival, self.standard(time[rows]))

    @np.errstate(divide="ignore")
    def _make_blocks(self, kept: Array) -> list[_Block]:
        data, spanned = self.data, self.data.event & ~self.exact
        kinds: list[tuple[Array, Callable[[Array], _Term], int]] = [
            (self.exact, self._exact_term, 1),
            (spanned & (self._lower == 0), self._interval_term, 1),
            (spanned & (self._lower > 0), self._interval_term, 1),
            (~data.event & (data.time > 0), partial(self._survival_term, data.time), 1),
        ]
        if data.entry is not None:
            kinds.append((data.entry > 0, partial(self._survival_term, data.entry), -1))
        made = []
        for flags, term, sign in kinds:
            chosen = np.flatnonzero(flags & kept)
            for rows in (chosen[part] for part in blocks(len(chosen), size=_WORK)):
                columns = {basis: basis.columns.take(rows, axis=1) for basis in set(self.bases)}
                made.append(_Block(rows, term(rows), sign, [columns[x] for x in self.bases]))
        return made

    def _make_penalty(self) -> SlopePenalty | None:
        if (constraints := self.form.distribution.constraints) is None:
            return None
        columns = self.bases[2].columns
        distinct = columns[:, :1] if self._constant[2] else np.unique(columns, axis=1)
        subjects, times = (np.zeros((k, self.size)) for k in (distinct.shape[1], len(constraints)))
        subjects[:, self.parts[2]] = distinct.T
        times[:, self.parts[2].stop :] = constraints[:, 1:] * np.ravel(self.ones[3:])
        return SlopePenalty(subjects, times)

    def _terms(
        self, unknowns: Array, derivatives: bool
    ) -> Iterator[tuple[_Block, slice, Differentiable]]:
        """Yield the terms of each block, for a few of the problems at a time."""
        for block in self._blocks:
            for problems in blocks(len(unknowns), len(block.rows), _WORK):
                predictors = []
                for j, (part, columns) in enumerate(zip(self.parts, block.columns, strict=True)):
                    # A shape without terms is one number, so its special functions cost nothing.
                    needed = columns[:, :1] if j > 1 and self._constant[j] else columns
                    value = unknowns[problems, part] @ needed
                    predictors.append(Differentiable(value, {j: 1.0} if derivatives else {}))
                if self.data.offset is not None:
                    predictors[0] += self.offset[block.rows]
                yield block, problems, block.term(predictors)

    def value(self, unknowns: Array, shares: Array) -> Array:
        """Return the mean log-likelihood of each problem, in the standard unit of time."""
        total = -self._penalty.value(unknowns) if self._penalty else np.zeros(len(unknowns))
        for block, problems, term in self._terms(unknowns, derivatives=False):
            weights = shares[problems].take(block.rows, axis=1)
            total[problems] += block.sign * (term.value * weights).sum(axis=1)
        return total

    def derivatives(self, unknowns: Array, shares: Array) -> tuple[Array, Array]:
        """Return the score and the observed information of that mean."""
        score, parts = np.zeros(unknowns.shape), self.parts
        information = np.zeros((*unknowns.shape, self.size))
        if self._penalty:
            score, information = self._penalty.derivatives(unknowns)
        for block, problems, term in self._terms(unknowns, derivatives=True):
            weights = block.sign * shares[problems].take(block.rows, axis=1)
            columns = block.columns
            for i, slope in term.first.items():
                score[problems, parts[i]] += (weights * slope) @ columns[i].T
            for (i, j), curvature in term.second.items():
                weighted = columns[j] * (weights * curvature)[:, None]
                information[problems, parts[j], parts[i]] -= weighted @ columns[i].T
        return score, np.tril(information) + np.tril(information, -1).swapaxes(1, 2)

    def scores(self, unknowns: Array) -> Array:
        """Return each row's own score (p, n) at one set of unknowns."""
        scores = np.zeros((self.size, len(self.shares)))
        for block, _, term in self._terms(unknowns[None], derivatives=True):
            for i, slope in term.first.items():
                scores[self.parts[i], block.rows] += block.sign * slope * block.columns[i]
        return scores

    def predictors(self, unknowns: Array) -> list[Array]:
        """Return each linear predictor for every row, without the `offset`."""
        pairs = zip(self.parts, self.bases, strict=True)
        return [unknowns[..., part] @ basis.columns for part, basis in pairs]

    def llf(self, unknowns: Array) -> float:
        """Return the log-likelihood in the user's unit of time, without any penalty."""
        value = self.value(unknowns[None], self.shares[None])
        if self._penalty:
            value += self._penalty.value(unknowns[None])
        widths = (self.data.time - self._lower)[self.exact]
        value += self.shares[self.exact] @ np.log(np.where(widths > 0, widths, 1) / self.unit)
        return self.total * value.item()

    @cached_property
    def back(self) -> Array:
        """The derivative of the coefficients in the unknowns."""
        cure, location, *shapes = (basis.back for basis in self.bases)
        factor = self.unit**self.form.distribution.shape_dimension
        return scipy.linalg.block_diag(cure, location, *(factor * shape for shape in shapes))

    def coefficients(self, unknowns: Array) -> Array:
        """Return the coefficients on the user's scales of time and of the covariates."""
        return (unknowns + self._shift) @ self.back.T


@dataclass(frozen=True)
class ParametricObjective:
    """The mean log-likelihood. Each row of `shares` (batch, n) sums to one.

    If the cure coordinates are `held` (batch, rank), it is a function of the others alone.
    """

    likelihood: Likelihood
    shares: Array
    held: Array | None = None
    concave = False

    def at(self, params: Array) -> "ParametricPoint":
        return ParametricPoint(self, params if self.held is None else np.c_[self.held, params])

    def select(self, problems: Array) -> "ParametricObjective":
        held = None if self.held is None else self.held[problems]
        return replace(self, shares=self.shares[problems], held=held)


@dataclass(frozen=True)
class ParametricPoint:
    """Finds derivatives only when they are asked for, as a line search needs none."""

    _objective: ParametricObjective
    _unknowns: Array

    @cached_property
    def value(self) -> Array:
        return self._objective.likelihood.value(self._unknowns, self._objective.shares)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        objective = self._objective
        score, information = objective.likelihood.derivatives(self._unknowns, objective.shares)
        free = slice(0 if objective.held is None else objective.held.shape[1], None)
        return score[:, free], information[:, free, free]

    @property
    def score(self) -> Array:
        return self._derivatives[0]

    def information(self) -> Array:
        return self._derivatives[1]
