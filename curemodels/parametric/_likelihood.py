"""The log-likelihood of a parametric cure model, with its score and information.

The unknowns are the `Basis` coordinates of each linear predictor, with time in units of the mean
event time. So nothing depends on the user's unit of time, or on the scale of a covariate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import scipy

from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.numerics import Basis, blocks
from curemodels.parametric._derivatives import Differentiable
from curemodels.parametric._distributions import Parameters
from curemodels.parametric._forms import Form

#: Values in one array of work. Dozens of such arrays are alive at once, and should fit the cache.
_WORK = 2**13


def _rounded(values: Array) -> Array:
    """Keep ten digits, so that a search takes the very same path in any unit of time."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**34), exponent - 34)


@dataclass(frozen=True)
class _Block:
    """Some rows that add the same kind of term to the log-likelihood."""

    rows: Array
    term: Callable[[Parameters], Differentiable]
    #: -1 for the survival to entry, which is conditioned on.
    sign: int
    #: For each predictor, its basis at these rows.
    columns: list[Array]


class Likelihood:
    """The likelihood for given subjects. There is one basis for each linear predictor.

    It leaves out the cumulative background hazard, which holds no parameter.
    """

    def __init__(self, form: Form, data: Sample, bases: list[Basis]) -> None:
        self.form, self.data, self.bases = form, data, bases
        time, event, weights = data.time, data.event, data.case_weights
        self.total = float(weights.sum())
        self.shares = weights / self.total
        self.unit = float(np.average(time[event], weights=weights[event]))
        ends = np.cumsum([0, *(basis.rank for basis in bases)])
        #: Where each predictor's coordinates lie among the unknowns.
        self.parts = [slice(start, stop) for start, stop in pairwise(ends)]
        self.size = int(ends[-1])
        #: Each predictor's coordinates for the constant one.
        self.ones = [basis.columns @ self.shares for basis in bases]
        self._constant = [b.rank == 1 and not np.ptp(b.columns) for b in bases]
        self._blocks = list(self._make_blocks())

    def standard(self, time: Array) -> Array:
        """Return times in the standard unit."""
        return _rounded(time / self.unit)

    def _make_blocks(self) -> Iterator[_Block]:
        seen, form, background = self.data, self.form, self.data.background_hazard

        def block(rows: Array, term: Callable[..., Differentiable], sign: int) -> _Block:
            columns = {basis: basis.columns.take(rows, axis=1) for basis in set(self.bases)}
            return _Block(rows, term, sign, [columns[basis] for basis in self.bases])

        def pieces(flags: Array) -> list[Array]:
            rows = np.flatnonzero(flags)
            return [rows[part] for part in blocks(len(rows), size=_WORK)]

        for rows in pieces(seen.event):
            term = partial(form.log_event, self.standard(seen.time[rows]))
            if background is not None:
                with np.errstate(divide="ignore"):
                    log_background = np.log(_rounded(background[rows] * self.unit))
                term = partial(term, log_background=log_background)
            yield block(rows, term, 1)
        for rows in pieces(~seen.event & (seen.time > 0)):
            yield block(rows, partial(form.log_survival, self.standard(seen.time[rows])), 1)
        if seen.entry is not None:
            for rows in pieces(seen.entry > 0):
                yield block(rows, partial(form.log_survival, self.standard(seen.entry[rows])), -1)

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
                yield block, problems, block.term(predictors)

    def value(self, unknowns: Array, shares: Array) -> Array:
        """Return the mean log-likelihood of each problem, in the standard unit of time."""
        total = np.zeros(len(unknowns))
        for block, problems, term in self._terms(unknowns, derivatives=False):
            weights = shares[problems].take(block.rows, axis=1)
            total[problems] += block.sign * (term.value * weights).sum(axis=1)
        return total

    def derivatives(self, unknowns: Array, shares: Array) -> tuple[Array, Array]:
        """Return the score and the observed information of that mean."""
        score, parts = np.zeros(unknowns.shape), self.parts
        information = np.zeros((*unknowns.shape, self.size))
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
        """Return each linear predictor for every row."""
        pairs = zip(self.parts, self.bases, strict=True)
        return [unknowns[..., part] @ basis.columns for part, basis in pairs]

    def llf(self, value: float) -> float:
        """Turn a `value` into the log-likelihood in the user's unit of time."""
        return float(self.total * (value - self.shares @ self.data.event * np.log(self.unit)))

    @cached_property
    def back(self) -> Array:
        """The derivative of the coefficients in the unknowns."""
        cure, location, *shapes = (basis.back for basis in self.bases)
        factor = self.unit**self.form.distribution.shape_dimension
        return scipy.linalg.block_diag(cure, location, *(factor * shape for shape in shapes))

    def coefficients(self, unknowns: Array) -> Array:
        """Return the coefficients on the user's scales of time and of the covariates."""
        shift = np.zeros(self.size)
        shift[self.parts[1]] = self.form.distribution.direction * np.log(self.unit) * self.ones[1]
        return (unknowns + shift) @ self.back.T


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
