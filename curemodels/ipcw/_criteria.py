"""What alpha is chosen by: BIC, its robust form, and the error of cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from curemodels._typing import Array
from curemodels.inference._sandwich import sandwich
from curemodels.numerics._basis import blocks, gram
from curemodels.numerics._binary import to_shares
from curemodels.numerics._lasso import Lasso


@dataclass(frozen=True)
class Evidence:
    """A response, and how its rows were sampled: the sample's own, or a resample's."""

    values: Array
    pseudo_outcome: Array
    counts: Array
    omega: Array
    sample_weights: Array | None
    #: Codes of clusters, and the number of times that each row's cluster was drawn.
    groups: Array | None
    draws: Array
    #: For a smooth response, which has seen every subject: its values under other counts.
    resampled: Callable[[Array], Array] | None

    @property
    def n_units(self) -> float:
        """The number of independent subjects or clusters."""
        if self.groups is None:
            return float(self.counts.sum())
        return float((np.bincount(self.groups, self.draws) / np.bincount(self.groups)).sum())


@np.errstate(all="ignore")
def mean_likelihoods(lasso: Lasso, path: Array, best: float) -> Array:
    """Return the mean log-likelihood along `path`, with no subject's term above `best`."""
    total = np.zeros(len(path))
    for rows in blocks(len(lasso.response), len(path)):
        terms = lasso.link.likelihood(path @ lasso.columns[:, rows], lasso.response[rows])[0]
        total += np.minimum(terms, best) @ lasso.shares[rows]
    return total


@np.errstate(all="ignore")
def effective_sizes(lasso: Lasso, path: Array, evidence: Evidence) -> Array:
    """Return the trace of I^-1 V over the coefficients that are not zero, along `path`.

    I is the information and V the real variance of the score. For independent responses of 0 or 1
    they agree, and the trace is the count. Otherwise a needless term raises twice the
    log-likelihood by its part of the trace, on average, and not by one. As in a score test, both
    are taken at the start of the path: further on, a heavy weight can make I far too small.
    """
    link, eta = lasso.link, path[0] @ lasso.columns
    slope, omega = link.response_slope(eta), evidence.omega / (evidence.counts @ evidence.omega)
    information = gram(lasso.columns, lasso.shares * slope * link.density(eta))
    scores = lasso.columns * (omega * slope * (evidence.pseudo_outcome - link.probability(eta)))
    weights = evidence.counts
    if evidence.groups is not None:  # a cluster that is drawn twice is two, not one twice the size
        weights = weights / np.sqrt(np.maximum(evidence.draws, 1))
    variance = sandwich(scores, weights, evidence.sample_weights, evidence.groups)

    supports, places = np.unique(path != 0, axis=0, return_inverse=True)
    traces = []
    for support in supports:
        block = np.ix_(support, support)
        steady = information[block] + 1e-10 * np.eye(support.sum())
        traces.append(np.trace(np.linalg.solve(steady, variance[block])))
    return np.array(traces)[places.ravel()] * evidence.counts.sum()


@dataclass(frozen=True)
class Fold:
    """A training problem, and the weights and pseudo-outcomes of the subjects held out from it."""

    lasso: Lasso
    held: Array
    outcome: Array
    solved: dict[float, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, lasso: Lasso, evidence: Evidence, held: Array) -> "Fold":
        """Hold out the counts `held`."""
        # What rounding leaves of a row that is held out whole is not a subject.
        counts = np.where(held < evidence.counts * (1 - 1e-9), evidence.counts - held, 0)
        lasso = replace(lasso, shares=to_shares(counts * evidence.omega))
        if evidence.resampled is not None:
            with np.errstate(all="ignore"):
                lasso = replace(lasso, response=evidence.resampled(counts[None])[0])
        return cls(lasso, held * evidence.omega, evidence.pseudo_outcome)

    def error(self, params: Array) -> Array:
        """Return the paper's error, the held-out sum of squares of B* - pi, for each row."""
        rows = np.flatnonzero(self.held)
        total = np.zeros(params.shape[:-1])
        for block in blocks(len(rows), total.size):
            part = rows[block]
            fitted = self.lasso.link.probability(params @ self.lasso.columns[:, part])
            total += (self.outcome[part] - fitted) ** 2 @ self.held[part]
        return total

    def error_at(self, alpha: float) -> float:
        nearest = min(self.solved, key=lambda known: abs(known - alpha), default=None)
        start = np.zeros(len(self.lasso.columns)) if nearest is None else self.solved[nearest]
        params = self.lasso.solve(alpha, start)
        if params is None:
            return np.inf
        self.solved[alpha] = params
        return float(self.error(params))


def fold_errors(
    lasso: Lasso, evidence: Evidence, alphas: Array, start: Array, held: Array
) -> Array:
    """Return one fold's error at each alpha; infinity where its training fit has no maximum."""
    fold = Fold.of(lasso, evidence, held)
    path, errors = fold.lasso.path(alphas, start), np.full(len(alphas), np.inf)
    errors[: len(path)] = fold.error(path)
    return errors


def golden_search(folds: list[Fold], largest: float) -> float:
    """Search (0, largest) as the paper does. It may stop at a local minimum."""
    from scipy.optimize import minimize_scalar

    def error(share: float) -> float:
        total = sum(fold.error_at(share * largest) for fold in folds)
        return total if np.isfinite(total) else 1e100 * (2 - share)

    return largest * minimize_scalar(error, bounds=(0, 1), options={"xatol": 1e-3}).x
