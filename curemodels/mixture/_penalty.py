"""The Cox mixture as a problem to penalize, in both its parts."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from curemodels._errors import CureError, NoEstimateError, listing
from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.mixture._fit import Mixture
from curemodels.mixture._newton import ProfileLikelihood, ProfilePoint
from curemodels.mixture._specification import MixtureSpecification
from curemodels.numerics import Lasso, make_definite
from curemodels.penalized import (
    Fold,
    NoPathError,
    Scaling,
    Selection,
    Settings,
    coefficient_names,
    held_out,
    select,
    select_each,
    term_codes,
)
from curemodels.prediction import ProportionalCurves


@dataclass(frozen=True)
class _Point:
    best: ProfilePoint
    _turn: Array

    @property
    def value(self) -> float:
        return self.best.value

    @property
    def score(self) -> Array:
        return self.best.profile.score @ self._turn

    def information(self, working: Array) -> Array:
        turn = self._turn[:, working]
        return make_definite(turn.T @ self.best.profile.information @ turn)


@dataclass(frozen=True)
class _Loss:
    """The profile likelihood, with `turn` from standardized coefficients to its coordinates."""

    profile: ProfileLikelihood
    turn: Array
    level: Array

    def at(self, params: Array) -> _Point:
        return _Point(self.profile.at(self.turn @ (params + self.level)), self.turn)


@dataclass(frozen=True)
class _Problem:
    """A `penalized.Problem`."""

    data: Sample
    counts: Array
    scaling: Scaling
    mixture: Mixture

    @cached_property
    def _turn(self) -> Array:
        return self.mixture.coordinates(self.scaling.columns)

    def _loss(self, counts: Array) -> _Loss:
        return _Loss(self.mixture.profile(counts), self._turn, self.scaling.level)

    def loss(self) -> _Loss:
        return self._loss(self.counts)

    def unpenalized(self) -> Array | None:
        rank, p = self._turn.shape
        found = None if rank < p else Lasso(self.loss(), np.zeros(p)).solve(0, np.zeros(p))
        return None if found is None else found[0]

    def capped(self, path: Array, values: Array) -> Array:
        return values

    def scores(self, params: Array) -> tuple[Array, Array]:
        point = self.loss().at(params)
        scores = self.mixture.scores(point.best.point, point.best.profile, self.counts)
        information = point.information(np.ones(len(params), bool))
        return information, self._turn.T @ scores / self.counts.sum()

    def fold(self, counts: Array, held: Array) -> Fold:
        return Fold(self._loss(counts), partial(self._error, counts))

    def _error(self, counts: Array, path: Array, values: Array) -> Array:
        """Return Verweij and van Houwelingen's deviance: everyone's, less the training set's.

        A baseline of steps gives no likelihood to an event that it has not seen, but this does.
        Most of it is a constant of the fold, so it is taken from its value with no effects.
        """
        everyone, training = self.mixture.profile(self.counts), self.mixture.profile(counts)
        points = np.vstack([everyone.origin, (path + self.scaling.level) @ self._turn.T])
        held = self.counts.sum() * np.array([everyone.at(point).value for point in points])
        held -= counts.sum() * np.r_[training.at(everyone.origin).value, values]
        return np.nan_to_num(-2 * (held[1:] - held[0]), nan=np.inf, posinf=np.inf)


@dataclass(frozen=True)
class PenalizedMixture:
    """All that is needed to make a selection, on the sample or on a resample."""

    data: Sample
    mixture: Mixture
    #: Both designs, side by side.
    exog: Array
    settings: Settings
    held: Array | None
    terms: Array | None

    @classmethod
    def of(
        cls, spec: MixtureSpecification, settings: Settings, seed: int | None
    ) -> "PenalizedMixture":
        exog = np.hstack([spec.cure.matrix, spec.designs["latency"].slopes()])
        held, terms = held_out(spec, settings, seed), term_codes(spec, settings)
        return cls(spec.data, spec.cox(spec.data.event), exog, settings, held, terms)

    def _problem(self, counts: Array) -> _Problem:
        scaling = Scaling(
            self.exog, counts, self.terms, self.data.offset, self.settings.n_latency or 0
        )
        return _Problem(self.data, counts, scaling, self.mixture)

    def select(self, n_jobs: int | None) -> Selection:
        return select(self._problem(self.data.case_weights), self.settings, self.held, n_jobs)

    def refit(self, counts: Array) -> Array:
        return select_each(map(self._problem, counts), self.settings, self.held)

    def curves(self, params: Array) -> ProportionalCurves:
        return self.mixture.curves_at(self.mixture.coordinates(self.exog.T) @ params)


@dataclass(frozen=True)
class PenalizedMixtureFit:
    procedure: PenalizedMixture
    selection: Selection

    @property
    def params(self) -> Array:
        return self.selection.params

    def refit(self, counts: Array) -> Array:
        return self.procedure.refit(counts)

    def curves(self) -> ProportionalCurves:
        return self.procedure.curves(self.params)

    def influence(self) -> Array:
        raise CureError("This takes the results of an unpenalized fit.", "Use results.refit().")


def penalized_fit(
    spec: MixtureSpecification, settings: Settings, seed: int | None, n_jobs: int | None
) -> PenalizedMixtureFit:
    """Fit the paths and choose alpha. `seed` deals the folds, if there are any."""
    procedure = PenalizedMixture.of(spec, settings, seed)
    try:
        return PenalizedMixtureFit(procedure, procedure.select(n_jobs))
    except NoPathError:
        pass
    # If the model without terms has no estimate either, its own error says why.
    intercept = spec.cure.terms.get("Intercept", [])
    spec.restricted(intercept, []).maximize()
    names = np.array(coefficient_names(spec, latency=True))
    free = settings.strength * settings.by_column(settings.balances[0]) == 0
    free[intercept] = False
    culprits = listing(names[free])
    raise NoEstimateError(
        f"No finite estimate exists for the terms that are left unpenalized, {culprits}.",
        "Penalize them too.",
    )
