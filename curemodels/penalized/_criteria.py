"""What alpha is chosen by: BIC, its robust form, and the error of cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.inference import sandwich
from curemodels.numerics import Lasso, blocks, gram, to_shares


@dataclass(frozen=True)
class BinaryLoss:
    """The response of a penalized binary regression, in the sample or in a resample."""

    #: With the paper's weights as they stand after any trimming.
    data: Sample
    #: The case weights: those of `data`, or a resample's.
    counts: Array
    values: Array
    pseudo_outcome: Array
    #: For a smooth response, which has seen every subject: its values under other counts.
    resampled: Callable[[Array], Array] | None

    @property
    def draws(self) -> Array:
        """How many times each row, or its cluster, was drawn."""
        return self.counts / self.data.case_weights

    @property
    def n_units(self) -> float:
        """The number of independent subjects or clusters."""
        if (groups := self.data.groups) is None:
            return float(self.counts.sum())
        return float((np.bincount(groups, self.draws) / np.bincount(groups)).sum())


@np.errstate(all="ignore")
def mean_likelihoods(lasso: Lasso, path: Array, best: float) -> Array:
    """Return the mean log-likelihood along `path`, with no subject's term above `best`."""
    total = np.zeros(len(path))
    for rows in blocks(len(lasso.response), len(path)):
        terms = lasso.link.likelihood(path @ lasso.columns[:, rows], lasso.response[rows])[0]
        total += np.minimum(terms, best) @ lasso.shares[rows]
    return total


@np.errstate(all="ignore")
def effective_sizes(lasso: Lasso, path: Array, loss: BinaryLoss) -> Array:
    """Return the trace of I^-1 V over the coefficients that are not zero, along `path`.

    I is the information and V the real variance of the score. For independent responses of 0 or 1
    they agree, and the trace is the count. Otherwise a needless term raises twice the
    log-likelihood by its part of the trace, on average, and not by one. As in a score test, both
    are taken at the start of the path: further on, a heavy weight can make I far too small.
    """
    link, eta = lasso.link, path[0] @ lasso.columns
    slope, omega = link.response_slope(eta), loss.data.omega / (loss.counts @ loss.data.omega)
    information = gram(lasso.columns, lasso.shares * slope * link.density(eta))
    scores = lasso.columns * (omega * slope * (loss.pseudo_outcome - link.probability(eta)))
    # A cluster that is drawn twice is two, not one of twice the size.
    draws = loss.draws if loss.data.groups is None else np.sqrt(loss.draws)
    variance = sandwich(scores, replace(loss.data, counts=loss.data.counts * draws))

    supports, places = np.unique(path != 0, axis=0, return_inverse=True)
    traces = []
    for support in supports:
        block = np.ix_(support, support)
        steady = information[block] + 1e-10 * np.eye(support.sum())
        traces.append(np.trace(np.linalg.solve(steady, variance[block])))
    return np.array(traces)[places.ravel()] * loss.counts.sum()


@dataclass(frozen=True)
class Fold:
    """A training problem, and the weights and pseudo-outcomes of the subjects held out from it."""

    lasso: Lasso
    held: Array
    outcome: Array
    solved: dict[float, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, lasso: Lasso, loss: BinaryLoss, held: Array) -> "Fold":
        """Hold out the counts `held`."""
        # What rounding leaves of a row that is held out whole is not a subject.
        counts = np.where(held < loss.counts * (1 - 1e-9), loss.counts - held, 0)
        lasso = replace(lasso, shares=to_shares(counts * loss.data.omega))
        if loss.resampled is not None:
            with np.errstate(all="ignore"):
                lasso = replace(lasso, response=loss.resampled(counts[None])[0])
        return cls(lasso, held * loss.data.omega, loss.pseudo_outcome)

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


def fold_errors(lasso: Lasso, loss: BinaryLoss, alphas: Array, start: Array, held: Array) -> Array:
    """Return one fold's error at each alpha; infinity where its training fit has no maximum."""
    fold = Fold.of(lasso, loss, held)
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
