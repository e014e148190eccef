"""The lasso and adaptive lasso: penalty weights, the path, and the choice of alpha."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from curemodels._errors import NoEstimateError, check_choice, check_count, check_flag, check_number
from curemodels._parallel import run_tasks
from curemodels._typing import Array
from curemodels.numerics import Basis, GroupLasso, Lasso, Link, fit_binary, to_shares
from curemodels.penalized._criteria import (
    BinaryLoss,
    Fold,
    effective_sizes,
    fold_errors,
    golden_search,
    mean_likelihoods,
)
from curemodels.penalized._scaling import Scaling

#: Each rule for alpha, with the column of the criterion table that it reads.
RULES = {
    "bic": "bic",
    "robust-bic": "robust_bic",
    "cv": "cv_error",
    "cv-1se": "cv_error",
    "cv-golden": "cv_error",
}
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
        check_flag("group_factors", self.group_factors)

    @property
    def criterion(self) -> str:
        """The column of the criterion table that chose alpha, or is shown beside a given one."""
        return RULES[self.alpha] if isinstance(self.alpha, str) else "bic"

    @property
    def cross_validates(self) -> bool:
        return self.criterion == "cv_error"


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


class NoPathError(NoEstimateError):
    """The coefficients that are left free have no finite estimate, so no penalty can help."""


class Selector:
    """Selection for one response. `terms` are codes for the columns that go together, if any."""

    def __init__(self, exog: Array, link: Link, loss: BinaryLoss, terms: Array | None) -> None:
        self._link, self._loss, self._terms = link, loss, terms
        self._scaling = Scaling(exog, loss.counts, terms)
        self._weights, self._n = loss.counts * loss.data.omega, loss.counts.sum()
        # The solver's objective is a weighted mean; alpha multiplies n, not the total weight.
        self._to_mean = self._n / self._weights.sum()

    def _unpenalized(self) -> Array | None:
        columns = self._scaling.columns
        if len(columns) >= np.count_nonzero(self._weights):
            return None
        basis = Basis(columns.T, self._weights)
        if basis.aliased:
            return None
        found = fit_binary(basis, self._link, self._loss.values, self._weights)
        return basis.back @ found.params[0] if found.is_finite(basis)[0] else None

    def _lasso(self, settings: Settings, unpenalized: Array | None) -> tuple[Lasso, Array]:
        """Return the problem, and its solution with every penalized coefficient at zero."""
        strength, terms = settings.strength.copy(), self._terms
        strength[self._scaling.intercept] = 0
        kind = Lasso if terms is None else partial(GroupLasso, groups=terms)
        shares = to_shares(self._weights)
        lasso = kind(self._scaling.columns, self._link, self._loss.values, shares, strength)
        null = lasso.solve(np.inf, np.zeros(len(strength)))
        pilot = unpenalized if settings.method == "alasso" else np.ones(len(strength))
        if null is not None and pilot is None:
            pilot = replace(lasso, ridge=_RIDGE).solve(0, null)
        if null is None or pilot is None or lasso.levels_off(null):
            raise NoPathError
        # A term of k columns counts k times, each at the root mean square of its coefficients.
        root_size = lasso.lengths(np.ones(len(strength)))
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = root_size / (lasso.lengths(pilot) / root_size) ** settings.gamma
            strength = np.where(strength > 0, strength * weights, 0)
        return replace(lasso, strength=strength * self._to_mean), null

    def _information_criteria(
        self, settings: Settings, lasso: Lasso, path: Array, bounded: bool
    ) -> dict[str, Array]:
        # An event's term can exceed zero, without limit. Where that leaves no unpenalized estimate
        # it would drag BIC to the end of the path, so no subject may count as better than perfect.
        deviance = -2 * self._n * mean_likelihoods(lasso, path, np.inf if bounded else 0)
        size = np.count_nonzero(path, axis=1)
        criteria = {"df": size, "bic": deviance + size * np.log(self._n)}
        if settings.alpha == "robust-bic":
            size = effective_sizes(lasso, path, self._loss)
            criteria["effective_df"] = size
            criteria["robust_bic"] = deviance + size * np.log(self._loss.n_units)
        return criteria

    def select(self, settings: Settings, held: Array | None, n_jobs: int | None = 1) -> Selection:
        """Follow the path and choose alpha. `held` (folds, n) counts who each fold holds out."""
        unpenalized = self._unpenalized()
        lasso, null = self._lasso(settings, unpenalized)
        penalized = lasso.strength > 0
        entry_points = (
            lasso.lengths(lasso.evaluate(null)[1])[penalized] / lasso.strength[penalized]
        )
        largest = max(entry_points.max(initial=0), 1e-12)
        alphas = largest * np.geomspace(
            1, 1e-2 if unpenalized is None else 1e-4, settings.n_alphas
        )
        if unpenalized is not None:
            alphas[-1] = 0

        fixed = None if isinstance(settings.alpha, str) else settings.alpha
        if held is not None and settings.alpha == "cv-golden":
            fixed = golden_search([Fold.of(lasso, self._loss, row) for row in held], largest)
        if fixed is not None:
            alphas = np.unique(np.r_[alphas, fixed])[::-1]
        path = lasso.path(alphas, null)
        if unpenalized is None and len(path) == len(alphas) and alphas[-1] == 0:
            path = path[:-1]
        cut, alphas = len(path) < len(alphas), alphas[: len(path)]
        if fixed is not None and fixed not in alphas:
            raise NoEstimateError(
                f"At alpha={fixed:g} the penalized likelihood has no finite maximum, as the "
                f"penalty is too weak to hold every term. Use alpha={alphas[-1] * 1.001:.4g} or "
                "more, or a rule such as alpha='bic'."
            )

        criteria = self._information_criteria(settings, lasso, path, unpenalized is not None)
        if held is not None:
            work = partial(fold_errors, lasso, self._loss, alphas, null)
            errors = np.array(run_tasks(work, list(held), n_jobs=n_jobs))
            criteria["cv_error"] = errors.mean(axis=0)
            with np.errstate(invalid="ignore"):
                criteria["cv_se"] = errors.std(axis=0, ddof=1) / np.sqrt(settings.n_folds)
        chosen = _choose(settings, criteria) if fixed is None else int(np.argmax(alphas == fixed))
        return Selection(
            alphas=alphas,
            path=self._scaling.original(path),
            scale=self._scaling.scale,
            strength=lasso.strength / self._to_mean,
            chosen=chosen,
            criteria=criteria,
            ridge=unpenalized is None,
            cut=cut,
        )


def _choose(settings: Settings, criteria: dict[str, Array]) -> int:
    values = criteria[settings.criterion]
    best = int(np.argmin(values))
    if settings.alpha == "cv-1se":
        return int(np.argmax(values <= values[best] + criteria["cv_se"][best]))
    return best
