"""The lasso and adaptive lasso: penalty weights, the path, and the choice of alpha."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from curemodels._errors import NoEstimateError, check_choice, check_count, check_number
from curemodels._parallel import run_tasks
from curemodels._typing import Array
from curemodels.ipcw._response import Response
from curemodels.numerics._basis import Basis, constant_columns
from curemodels.numerics._binary import fit_binary, to_shares
from curemodels.numerics._lasso import Lasso
from curemodels.numerics._links import Link

RULES = ("bic", "cv", "cv-1se", "cv-golden")
_RIDGE = 0.1  # on standardized columns, against the mean log-likelihood


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to fit. `strength` (p,) multiplies each column's penalty; zero frees it."""

    method: str
    alpha: float | str
    gamma: float
    strength: Array
    n_alphas: int
    n_folds: int
    n_repeats: int
    group_factors: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, ["alasso", "lasso"])
        if isinstance(self.alpha, str):
            check_choice("alpha", self.alpha, RULES)
        else:
            check_number("alpha", self.alpha, closed=True)
        check_number("gamma", self.gamma)
        check_count("n_alphas", self.n_alphas, 2)
        check_count("n_folds", self.n_folds, 2)
        check_count("n_repeats", self.n_repeats)

    @property
    def cross_validates(self) -> bool:
        return self.alpha in RULES[1:]


@dataclass(frozen=True)
class Selection:
    """A path, on the covariates' own scales, and the place chosen on it."""

    alphas: Array
    path: Array
    scale: Array
    strength: Array
    chosen: int
    #: Columns of the criterion table, one value for each alpha.
    criteria: dict[str, Array]
    #: There is no unpenalized estimate, so any adaptive weights are from a ridge fit.
    ridge: bool
    #: The path ends early, as the objective has no maximum at smaller alpha.
    cut: bool

    @property
    def params(self) -> Array:
        return self.path[self.chosen]


@dataclass(frozen=True)
class _Fold:
    """A training problem, and the subjects held out from it."""

    lasso: Lasso
    held: Array
    solved: dict[float, Array] = field(default_factory=dict)

    def error(self, params: Array) -> Array:
        """Return the paper's error, the held-out sum of squares of B* - pi, for each row."""
        rows = np.flatnonzero(self.held)
        fitted = self.lasso.link.probability(params @ self.lasso.columns[:, rows])
        return (self.lasso.response[rows] - fitted) ** 2 @ self.held[rows]

    def error_at(self, alpha: float) -> float:
        nearest = min(self.solved, key=lambda known: abs(known - alpha), default=None)
        start = np.zeros(len(self.lasso.columns)) if nearest is None else self.solved[nearest]
        params = self.lasso.solve(alpha, start)
        if params is None:
            return np.inf
        self.solved[alpha] = params
        return float(self.error(params))


def _fold(lasso: Lasso, weights: Array, held: Array) -> _Fold:
    return _Fold(replace(lasso, shares=to_shares(np.maximum(weights - held, 0))), held)


def _fold_errors(lasso: Lasso, weights: Array, alphas: Array, start: Array, held: Array) -> Array:
    fold = _fold(lasso, weights, held)
    path, errors = fold.lasso.path(alphas, start), np.full(len(alphas), np.inf)
    errors[: len(path)] = fold.error(path)
    return errors


def _golden(folds: list[_Fold], largest: float) -> float:
    """Search (0, largest) as the paper does. It may stop at a local minimum."""
    from scipy.optimize import minimize_scalar

    def error(share: float) -> float:
        total = sum(fold.error_at(share * largest) for fold in folds)
        return total if np.isfinite(total) else 1e100 * (2 - share)

    return largest * minimize_scalar(error, bounds=(0, 1), options={"xatol": 1e-3}).x


class Selector:
    """Selection for one response. `counts` are frequencies, and `omega` the paper's weights."""

    def __init__(
        self, exog: Array, omega: Array, link: Link, response: Array, counts: Array
    ) -> None:
        self._link, self._response = link, response
        self._omega, self._weights, self._n = omega, counts * omega, counts.sum()
        self._intercept = constant_columns(exog)[:1]
        mean = counts @ exog / self._n
        self._scale = np.sqrt(counts @ (exog - mean) ** 2 / (self._n - 1))
        self._scale[constant_columns(exog[counts > 0])] = 1
        self._centre = mean * len(self._intercept)
        self._centre[self._intercept], self._scale[self._intercept] = 0, exog[0, self._intercept]
        self._columns = np.ascontiguousarray(((exog - self._centre) / self._scale).T)
        # The solver's objective is a weighted mean; alpha multiplies n, not the total weight.
        self._to_mean = self._n / self._weights.sum()

    def _unpenalized(self) -> Array | None:
        if len(self._columns) >= np.count_nonzero(self._weights):
            return None
        basis = Basis(self._columns.T, self._weights)
        if basis.aliased:
            return None
        found = fit_binary(basis, self._link, self._response, self._weights)
        return basis.back @ found.params[0] if found.is_finite(basis)[0] else None

    def _original(self, path: Array) -> Array:
        path = path / self._scale
        path[:, self._intercept] -= (path @ self._centre)[:, None] / self._scale[self._intercept]
        return path

    def _lasso(self, settings: Settings, unpenalized: Array | None) -> tuple[Lasso, Array]:
        """Return the problem, and its solution with every penalized coefficient at zero."""
        strength = settings.strength.copy()
        strength[self._intercept] = 0
        shares = to_shares(self._weights)
        lasso = Lasso(self._columns, self._link, self._response, shares, strength)
        null = lasso.solve(np.inf, np.zeros(len(strength)))
        pilot = unpenalized if settings.method == "alasso" else np.ones(len(strength))
        if null is not None and pilot is None:
            pilot = replace(lasso, ridge=_RIDGE).solve(0, null)
        if null is None or pilot is None or lasso.is_flat(null):
            raise NoEstimateError(
                "No finite estimate exists even for the terms that are left unpenalized. "
                "Penalize more of them, or set a horizon."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            strength = np.where(strength > 0, strength / np.abs(pilot) ** settings.gamma, 0)
        return replace(lasso, strength=strength * self._to_mean), null

    def select(self, settings: Settings, held: Array | None, n_jobs: int | None = 1) -> Selection:
        """Follow the path and choose alpha. `held` (folds, n) counts who each fold holds out."""
        unpenalized = self._unpenalized()
        lasso, null = self._lasso(settings, unpenalized)
        penalized = lasso.strength > 0
        entry_points = np.abs(lasso.evaluate(null)[1][penalized]) / lasso.strength[penalized]
        largest = max(entry_points.max(initial=0), 1e-12)
        alphas = largest * np.geomspace(
            1, 1e-2 if unpenalized is None else 1e-4, settings.n_alphas
        )
        if unpenalized is not None:
            alphas[-1] = 0

        fixed = None if isinstance(settings.alpha, str) else settings.alpha
        held = None if held is None else held * self._omega
        if held is not None and settings.alpha == "cv-golden":
            fixed = _golden([_fold(lasso, self._weights, row) for row in held], largest)
        if fixed is not None:
            alphas = np.unique(np.r_[alphas, fixed])[::-1]
        path = lasso.path(alphas, null)
        if unpenalized is None and len(path) == len(alphas) and alphas[-1] == 0:
            path = path[:-1]
        cut, alphas = len(path) < len(alphas), alphas[: len(path)]
        if fixed is not None and fixed not in alphas:
            raise NoEstimateError(
                f"At alpha={fixed:g} the penalized likelihood has no finite maximum, which can "
                f"happen because B* is negative for events. Use alpha={alphas[-1] * 1.001:.4g} "
                "or more, or a rule such as alpha='bic'."
            )

        size = np.count_nonzero(path, axis=1)
        # An event's term can exceed zero, without limit. Where that leaves no unpenalized estimate
        # it would drag BIC to the end of the path, so no subject may count as better than perfect.
        best = 0 if unpenalized is None else np.inf
        with np.errstate(all="ignore"):
            terms = (self._link.likelihood(b @ self._columns, self._response)[0] for b in path)
            likelihood = np.array([np.minimum(x, best) @ lasso.shares for x in terms]) * self._n
        criteria = {"df": size, "bic": -2 * likelihood + size * np.log(self._n)}
        if held is not None:
            work = partial(_fold_errors, lasso, self._weights, alphas, null)
            errors = np.array(run_tasks(work, list(held), n_jobs=n_jobs))
            criteria["cv_error"] = errors.mean(axis=0)
            with np.errstate(invalid="ignore"):
                criteria["cv_se"] = errors.std(axis=0, ddof=1) / np.sqrt(settings.n_folds)
        chosen = _choose(settings, criteria) if fixed is None else int(np.argmax(alphas == fixed))
        return Selection(
            alphas=alphas,
            path=self._original(path),
            scale=self._scale,
            strength=lasso.strength / self._to_mean,
            chosen=chosen,
            criteria=criteria,
            ridge=unpenalized is None,
            cut=cut,
        )


def _choose(settings: Settings, criteria: dict[str, Array]) -> int:
    if not settings.cross_validates:
        return int(np.argmin(criteria["bic"]))
    error = criteria["cv_error"]
    best = int(np.argmin(error))
    if settings.alpha == "cv-1se":
        return int(np.argmax(error <= error[best] + criteria["cv_se"][best]))
    return best


@dataclass(frozen=True)
class PenalizedFit:
    """A selection, with all that is needed to repeat the whole of it on resamples."""

    params: Array
    response: Response
    exog: Array
    link: Link
    settings: Settings
    #: The counts that each fold holds out; None without cross-validation.
    held: Array | None

    def refit(self, counts: Array) -> Array:
        response, held = self.response, self.held
        params = np.full((len(counts), len(self.params)), np.nan)
        for k, values in enumerate(response.resampled(counts)):
            if not np.isfinite(values).all():
                continue
            folds = None if held is None else held * counts[k] / response.censoring.sample.counts
            selector = Selector(self.exog, response.omega, self.link, values, counts[k])
            with suppress(NoEstimateError):
                params[k] = selector.select(self.settings, folds).params
        return params
