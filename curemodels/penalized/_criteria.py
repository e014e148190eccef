"""What a family must supply to be penalized, and the criteria that choose alpha from that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.numerics import Lasso, Loss, gram
from curemodels.penalized._scaling import Scaling

_LEVERAGE_TERMS = 10


@dataclass(frozen=True)
class Fold:
    """The loss on those who are not held out, and the error on those who are."""

    loss: Loss
    #: Takes coefficients (k, p) and their values of `loss`.
    error: Callable[[Array, Array], Array]


class Problem(Protocol):
    """A family's likelihood on the sample or a resample, in the coefficients of `scaling`."""

    @property
    def data(self) -> Sample: ...
    @property
    def scaling(self) -> Scaling: ...

    @property
    def counts(self) -> Array:
        """The case weights: those of `data`, or a resample's."""

    def loss(self) -> Loss:
        """Return the mean log-likelihood, with the weights ``counts * data.omega``."""

    def unpenalized(self) -> Array | None:
        """Return the estimate without a penalty, if there is one."""

    def capped(self, path: Array, values: Array) -> Array:
        """Return the `values` of the loss that BIC may trust where there is no such estimate."""

    def scores(self, params: Array) -> tuple[Array, Array]:
        """Return the loss's information, and its score's derivative (p, n) in each case weight."""

    def fold(self, counts: Array, held: Array) -> Fold:
        """Train on `counts`, and hold out the rest of the case weights, which are `held`."""


def _cluster_variance(problem: Problem, scores: Array, fitted: bool) -> Array:
    """Return the variance of the score from its totals in clusters.

    If every term was `fitted`, a large cluster has pulled the fit towards itself and its total is
    too small. As in the jackknife, it is multiplied by (1 - H)^-1 for the cluster's leverage H.
    That is summed as a series, which stays finite where one cluster alone decides a term.
    """
    groups, own = problem.data.groups, problem.data.case_weights
    assert groups is not None
    # A cluster that is drawn twice is two, not one of twice the size.
    draws = np.bincount(groups, problem.counts) / np.bincount(groups, own)

    def by_cluster(values: Array) -> Array:
        return np.array([np.bincount(groups, row * own) for row in values])

    totals = extra = by_cluster(scores - np.average(scores, 1, problem.counts)[:, None])
    if fitted:
        solved = np.linalg.pinv(gram(scores, problem.counts), hermitian=True) @ scores
        for _ in range(_LEVERAGE_TERMS):
            extra = by_cluster(scores * np.einsum("pn,pn->n", solved, extra[:, groups]))
            totals = totals + extra
    return gram(totals, draws) * draws.sum() / (draws.sum() - 1)


@dataclass(frozen=True)
class DesignEffects:
    """The information I, and the real variance V of the score, on the scale of one subject.

    In a true likelihood of independent subjects they agree. Otherwise a needless term raises twice
    the log-likelihood by its part of the trace of I^-1 V, on average, and not by one.
    """

    information: Array
    #: V as for independent subjects and, if there are clusters, from their totals. A term is
    #: charged by the greater, since the totals vanish for one that picks out a cluster.
    variances: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, problem: Problem, null: Array, unpenalized: Array | None) -> "DesignEffects":
        """Take both at the `null` fit, as a score test does, unless there are clusters.

        Further on, a heavy weight can make I far too small. But at the null fit the real effects
        of whole clusters would pass for noise.
        """
        data = problem.data
        params = null if data.groups is None or unpenalized is None else unpenalized
        information, scores = problem.scores(params)
        variances = [gram(scores, data.weighted(problem.counts))]
        if data.groups is not None:
            variances.append(_cluster_variance(problem, scores, params is unpenalized))
        information = information + 1e-10 * np.eye(len(null))
        return cls(information, np.array(variances) * problem.counts.sum())

    def sizes(self, path: Array) -> Array:
        """Return the trace over the coefficients that are not zero, along `path`."""
        supports, places = np.unique(path != 0, axis=0, return_inverse=True)
        traces = []
        for block in (np.ix_(support, support) for support in supports):
            each = [np.linalg.solve(self.information[block], x[block]) for x in self.variances]
            traces.append(np.max([np.diag(x) for x in each], axis=0).sum())
        return np.array(traces)[places.ravel()]

    @property
    def mean(self) -> float:
        """The mean design effect of the coefficients."""
        return float(np.mean(np.diag(self.variances[-1]) / np.diag(self.information)))


def _fold(problem: Problem, held: Array) -> Fold:
    # What rounding leaves of a row that is held out whole is not a subject.
    counts = np.where(held < problem.counts * (1 - 1e-9), problem.counts - held, 0)
    return problem.fold(counts, held)


def fold_errors(problem: Problem, lasso: Lasso, alphas: Array, start: Array, held: Array) -> Array:
    """Return one fold's error at each alpha; infinity where its training fit has no maximum."""
    fold, errors = _fold(problem, held), np.full(len(alphas), np.inf)
    path, values = replace(lasso, loss=fold.loss).path(alphas, start)
    errors[: len(path)] = fold.error(path, values)
    return errors


def golden_search(problem: Problem, lasso: Lasso, held: Array, largest: float) -> float:
    """Search (0, largest) as the paper does. It may stop at a local minimum."""
    from scipy.optimize import minimize_scalar

    folds: list[tuple[Fold, dict[float, Array]]] = [(_fold(problem, row), {}) for row in held]

    def error_at(alpha: float, fold: Fold, solved: dict[float, Array]) -> float:
        nearest = min(solved, key=lambda known: abs(known - alpha), default=None)
        start = np.zeros(len(lasso.strength)) if nearest is None else solved[nearest]
        found = replace(lasso, loss=fold.loss).solve(alpha, start)
        if found is None:
            return np.inf
        solved[alpha] = found[0]
        return float(fold.error(found[0][None], np.array([found[1]]))[0])

    def error(share: float) -> float:
        total = sum(error_at(share * largest, *fold) for fold in folds)
        return total if np.isfinite(total) else 1e100 * (2 - share)

    return largest * minimize_scalar(error, bounds=(0, 1), options={"xatol": 1e-3}).x
