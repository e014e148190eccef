"""Penalty weights, the path, and the choice of alpha, for any likelihood."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from curemodels._errors import NoEstimateError, check_choice, check_count, check_flag, check_number
from curemodels._parallel import run_tasks, tracked
from curemodels._typing import Array
from curemodels.numerics import GroupLasso, Lasso
from curemodels.penalized._criteria import DesignEffects, Problem, fold_errors, golden_search

_RULES = ["bic", "robust-bic", "cv", "cv-1se", "cv-golden"]
_RIDGE = 0.1  # on standardized columns, against the mean log-likelihood
#: The ratios of latency's alpha to cure's that a rule tries.
_RATIOS = (1.0, 1 / 3, 3.0)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to fit. `strength` multiplies each column's penalty; zero frees it.

    The last `n_latency` columns are the latency's, which has an alpha of its own. It is None in a
    model with no such part.
    """

    method: str
    alpha: float | Sequence[float] | str
    gamma: float
    strength: Array
    n_alphas: int
    n_folds: int
    n_repeats: int
    group_factors: bool = False
    n_latency: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ["alasso", "lasso", "scad"])
        if isinstance(self.alpha, str):
            check_choice("alpha", self.alpha, _RULES)
        elif self.n_latency is not None and np.shape(self.alpha) == (2,):
            pair = [check_number("alpha", x, closed=True) for x in np.array(self.alpha, object)]
            object.__setattr__(self, "alpha", pair)
        else:
            check_number("alpha", self.alpha, closed=True)
        check_number("gamma", self.gamma)
        check_count("n_alphas", self.n_alphas, 2)
        check_count("n_folds", self.n_folds, 2)
        check_count("n_repeats", self.n_repeats)
        check_flag("group_factors", self.group_factors)

    @property
    def cross_validates(self) -> bool:
        return isinstance(self.alpha, str) and self.alpha.startswith("cv")

    def by_column(self, pair: Sequence[float] | Array) -> Array:
        """Give each column the value of its part: cure, or latency."""
        n_latency = self.n_latency or 0
        return np.repeat(pair, [len(self.strength) - n_latency, n_latency])

    @property
    def given(self) -> float | None:
        """The alpha that the user gave: of a pair, the first that is not zero."""
        if isinstance(self.alpha, Sequence):
            return None if isinstance(self.alpha, str) else self.alpha[0] or self.alpha[1]
        return self.alpha

    @property
    def balances(self) -> list[Array]:
        """The multipliers of alpha, for cure and for latency: a pair for each path to follow."""
        if self.given is not None:
            return [np.full(2, self.alpha) / self.given if self.given else np.ones(2)]
        both = len(set(self.by_column([0, 1])[self.strength > 0])) == 2
        return [np.array([1, ratio]) for ratio in _RATIOS[: None if both else 1]]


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
    #: The multipliers of `alphas` for cure and for latency.
    balance: Array = field(default_factory=lambda: np.ones(2))

    @property
    def params(self) -> Array:
        return self.path[self.chosen]

    @property
    def criterion(self) -> str:
        """The column of `criteria` that chose alpha, or is shown beside a given one."""
        return next(name for name in ("cv_error", "robust_bic", "bic") if name in self.criteria)


class NoPathError(NoEstimateError):
    """The coefficients that are left free have no finite estimate, so no penalty can help."""


class _Selector:
    """Selection on one sample or resample. `held` (folds, n) counts who each fold holds out."""

    def __init__(self, problem: Problem, settings: Settings, held: Array | None) -> None:
        self._problem, self._settings, self._held = problem, settings, held
        self._n = problem.counts.sum()
        # The loss is a weighted mean; alpha multiplies n, not the total weight.
        self._to_mean = self._n / (problem.counts @ problem.data.omega)
        self._unpenalized = problem.unpenalized()

        strength = settings.strength * (settings.by_column(settings.balances[0]) > 0)
        strength[problem.scaling.intercept] = 0
        null = self._lasso(strength).solve(np.inf, np.zeros(len(strength)))
        if null is None:
            raise NoPathError
        self._null = null[0]
        self._strength = self._weighted(strength)

    def _lasso(self, strength: Array) -> Lasso:
        terms = self._problem.scaling.terms
        kind = Lasso if terms is None else partial(GroupLasso, groups=terms)
        return kind(self._problem.loss(), strength, scad=self._settings.method == "scad")

    def _weighted(self, strength: Array) -> Array:
        """Multiply `strength` by the adaptive weights, and by those for a term's size."""
        settings, lasso = self._settings, self._lasso(strength)
        pilot = self._unpenalized if settings.method == "alasso" else np.ones(len(strength))
        if pilot is None:
            if (ridge := replace(lasso, ridge=_RIDGE).solve(0, self._null)) is None:
                raise NoPathError
            pilot = ridge[0]
        # A term of k columns counts k times, each at the root mean square of its coefficients.
        root_size = lasso.lengths(np.ones(len(strength)))
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = root_size / (lasso.lengths(pilot) / root_size) ** settings.gamma
            return np.where(strength > 0, strength * weights, 0)

    def _alphas(self, lasso: Lasso) -> Array:
        """Descend from the alpha at which the first term enters."""
        scores, penalized = lasso.lengths(lasso.loss.at(self._null).score), lasso.strength > 0
        largest = (scores[penalized] / lasso.strength[penalized]).max(initial=1e-12)
        if self._unpenalized is None:
            return largest * np.geomspace(1, 1e-2, self._settings.n_alphas)
        return largest * np.r_[np.geomspace(1, 1e-4, self._settings.n_alphas)[:-1], 0]

    @cached_property
    def _design_effects(self) -> DesignEffects:
        return DesignEffects.of(self._problem, self._null, self._unpenalized)

    def _information_criteria(self, path: Array, values: Array) -> dict[str, Array]:
        problem, settings, n = self._problem, self._settings, self._n
        deviance = -2 * n * (problem.capped(path, values) if self._unpenalized is None else values)
        size = np.count_nonzero(path, axis=1)
        # SCAD does not shrink what it keeps, so among very many terms it finds a perfect fit of
        # noise. Chen and Chen's extended BIC charges for that search.
        extended = settings.method == "scad" and self._unpenalized is None
        search = 2 * np.log(np.count_nonzero(self._strength)) if extended else 0
        criteria = {"df": size, "bic": deviance + size * (np.log(n) + search)}
        dependent = problem.data.dependence and not settings.cross_validates
        if dependent or settings.alpha == "robust-bic":
            size = self._design_effects.sizes(path)
            if (groups := problem.data.groups) is not None:  # the effective number of subjects
                n = np.clip(n / self._design_effects.mean, groups.max() + 1, n)
            criteria |= {
                "effective_df": size,
                "robust_bic": deviance + size * (np.log(n) + search),
            }
        return criteria

    def follow(self, balance: Array, n_jobs: int | None) -> Selection:
        """Follow one path, and choose alpha on it."""
        problem, settings, held = self._problem, self._settings, self._held
        lasso = self._lasso(self._strength * settings.by_column(balance) * self._to_mean)
        alphas, fixed = self._alphas(lasso), settings.given
        if held is not None and settings.alpha == "cv-golden":
            fixed = golden_search(problem, lasso, held, alphas[0])
        if fixed is not None:
            alphas = np.unique(np.r_[alphas, fixed])[::-1]
        solvable = alphas[alphas > 0] if self._unpenalized is None else alphas
        path, values = lasso.path(solvable, self._null)
        cut, alphas = len(path) < len(alphas), alphas[: len(path)]
        if fixed is not None and fixed not in alphas:
            raise _too_weak(settings, fixed, alphas[-1] * 1.001)

        criteria = self._information_criteria(path, values)
        if held is not None:
            work = partial(fold_errors, problem, lasso, alphas, self._null)
            errors = np.array(
                run_tasks(work, list(held), n_jobs=n_jobs, progress=None, label="Folds")
            )
            criteria["cv_error"] = errors.mean(axis=0)
            with np.errstate(invalid="ignore"):
                criteria["cv_se"] = errors.std(axis=0, ddof=1) / np.sqrt(settings.n_folds)
        selection = Selection(
            alphas=alphas,
            path=problem.scaling.original(path),
            scale=problem.scaling.scale,
            strength=self._strength,
            chosen=0,
            criteria=criteria,
            ridge=self._unpenalized is None,
            cut=cut,
            balance=balance,
        )
        scores = criteria[selection.criterion] if fixed is None else alphas != fixed
        return replace(selection, chosen=int(np.argmin(scores)))


def _too_weak(settings: Settings, alpha: float, least: float) -> NoEstimateError:
    def shown(value: float) -> str:
        if isinstance(settings.alpha, list):
            return "({:.4g}, {:.4g})".format(*value * settings.balances[0])
        return f"{value:.4g}"

    return NoEstimateError(
        f"At alpha={shown(alpha)} the penalized likelihood has no finite maximum, as the penalty "
        "is too weak to hold every term.",
        f"Use alpha={shown(least)} or more, or a rule such as alpha='bic'.",
    )


def select(
    problem: Problem, settings: Settings, held: Array | None, n_jobs: int | None = 1
) -> Selection:
    """Follow the paths and choose alpha. `held` (folds, n) is what the sample's folds hold out."""
    draws = problem.counts / problem.data.case_weights
    selector = _Selector(problem, settings, None if held is None else held * draws)
    paths = [selector.follow(balance, n_jobs) for balance in tracked(settings.balances, "Paths")]
    # Rounding must not choose between paths that agree, as they do with nothing selected.
    scores = np.array([x.criteria[x.criterion][x.chosen] for x in paths])
    best = paths[np.argmax(scores <= scores.min() + 1e-6)]
    if held is None:
        return best
    errors = best.criteria["cv_error"]
    if not np.isfinite(errors).any():
        raise NoEstimateError(
            "Cross-validation cannot choose alpha: without one of the folds, the terms that are "
            "left unpenalized have no finite estimate.",
            "Use alpha='bic'.",
        )
    if settings.alpha == "cv-1se":
        near = errors <= errors[best.chosen] + best.criteria["cv_se"][best.chosen]
        return replace(best, chosen=int(np.argmax(near)))
    return best


def select_each(
    problems: Iterable[Problem | None], settings: Settings, held: Array | None
) -> Array:
    """Return the coefficients selected in each resample; NaN where there are none."""
    rows = []
    for problem in problems:
        rows.append(np.full(len(settings.strength), np.nan))
        with suppress(NoEstimateError):
            if problem is not None:
                rows[-1] = select(problem, settings, held).params
    return np.array(rows)
