"""The penalized IPCW fit, and what may be wrong with it."""

from dataclasses import dataclass, replace

import numpy as np

from curemodels._errors import NoEstimateError, listing
from curemodels._findings import Finding, InferenceWarning, failed
from curemodels._typing import Array
from curemodels.ipcw._checks import first_step_findings
from curemodels.ipcw._loss import BinaryProblem
from curemodels.ipcw._remedies import Remedies
from curemodels.ipcw._response import Response
from curemodels.ipcw._specification import IPCWSpecification, first_step
from curemodels.ipcw._targeted import TargetedResponse
from curemodels.ipcw._targeted_fit import TargetedFit
from curemodels.numerics import Link
from curemodels.penalized import (
    NoPathError,
    Scaling,
    Selection,
    Settings,
    held_out,
    path_findings,
    select,
    select_each,
    term_codes,
)

_LEAST_CURE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """All that is needed to make a selection, on the sample or on a resample."""

    response: Response
    exog: Array
    link: Link
    settings: Settings
    #: The counts that each fold holds out; None without cross-validation.
    held: Array | None
    #: Codes of each column's term, where terms are selected whole.
    terms: Array | None

    @classmethod
    def of(
        cls, spec: IPCWSpecification, response: Response, settings: Settings, seed: int | None
    ) -> "Procedure":
        return cls(
            response=response,
            exog=spec.cure.matrix,
            link=spec.link,
            settings=settings,
            held=held_out(spec, settings, seed),
            terms=term_codes(spec, settings),
        )

    def problem(self, values: Array, pseudo_outcome: Array, counts: Array) -> BinaryProblem:
        response = self.response
        data = replace(response.censoring.data, omega=response.omega)
        scaling = Scaling(self.exog, counts, self.terms, data.offset)
        resampled = response.resampled if response.smooth else None
        return BinaryProblem(data, counts, scaling, self.link, values, pseudo_outcome, resampled)


@dataclass(frozen=True)
class PenalizedFit:
    """Selected coefficients, and the procedure that repeats the whole selection on resamples."""

    selection: Selection
    procedure: Procedure

    @property
    def params(self) -> Array:
        return self.selection.params

    @property
    def response(self) -> Response:
        return self.procedure.response

    def refit(self, counts: Array) -> Array:
        procedure = self.procedure
        resamples = zip(*self.response.resampled_with_noise(counts), counts, strict=True)
        problems = (procedure.problem(*x) if np.isfinite(x[0]).all() else None for x in resamples)
        return select_each(problems, procedure.settings, procedure.held)


def _is_wide(spec: IPCWSpecification) -> bool:
    """Tell whether there are more terms than an unpenalized fit could take."""
    counts, event = spec.data.counts, spec.counted
    return bool(len(spec.cure.names) > min(counts @ event, counts @ ~event))


def _against_heavy_weights(spec: IPCWSpecification) -> str:
    if spec.data.competing is not None or _is_wide(spec):
        return "Set a horizon before the latest events."
    return "Use estimator='targeted', or set a horizon before the latest events."


def _no_path(spec: IPCWSpecification, response: Response, settings: Settings) -> NoEstimateError:
    """Say why the free coefficients have no estimate: the terms themselves, or the weights."""
    design = spec.cure
    free = [n for n, s in zip(design.names, settings.strength, strict=True) if s == 0]
    free = [name for name in free if name in design.slope_names]
    mean = np.average(response.values, weights=spec.data.case_weights * response.omega)
    if free and _LEAST_CURE < mean < 1 - _LEAST_CURE:
        return NoEstimateError(
            f"No finite estimate exists for the terms that are left unpenalized, {listing(free)}.",
            "Penalize them too.",
        )
    return NoEstimateError(
        "No penalty can give a finite estimate: the events, once weighted, stand for all of the "
        "subjects or more, which leaves nobody cured.",
        _against_heavy_weights(spec),
    )


def _path_findings(spec: IPCWSpecification, fit: PenalizedFit) -> list[Finding]:
    """Where heavy weights cut the path, say so whatever was chosen."""
    settings, selection = fit.procedure.settings, fit.selection
    heavy = fit.response.values.min() < 0 and not _is_wide(spec)
    if not (heavy and selection.cut and isinstance(settings.alpha, str)):
        return path_findings(settings, selection)
    slopes = selection.params[selection.strength > 0]
    kept = "those kept are shrunk hard" if slopes.any() else "here none is kept"
    cause = (
        f"The path is cut at alpha = {selection.alphas[-1]:.4g}, below which the penalized "
        "likelihood has no finite maximum, as some events have heavy weights. So terms that "
        f"matter may be dropped, and {kept}."
    )
    return [Finding(InferenceWarning, "path", cause, _against_heavy_weights(spec))]


def penalized_findings(spec: IPCWSpecification, fit: PenalizedFit) -> list[Finding]:
    findings, response = _path_findings(spec, fit), fit.response
    if isinstance(response, TargetedResponse):
        unpenalized = TargetedFit(response, spec.cure.matrix, spec.link)
        findings += failed(unpenalized.findings(spec.cure.names, among=fit.params != 0))
    remedies = Remedies(spec, None, response.weights, resample=False)
    return findings + first_step_findings(spec, response, "none", remedies, fit.selection.ridge)


def penalized_fit(
    spec: IPCWSpecification,
    estimator: str,
    settings: Settings,
    seed: int | None,
    n_jobs: int | None = 1,
) -> PenalizedFit:
    """Fit the path and choose alpha. `seed` deals the folds, if there are any."""
    response = first_step(spec, estimator, spec.censoring())
    procedure = Procedure.of(spec, response, settings, seed)
    problem = procedure.problem(response.values, response.pseudo_outcome, spec.data.case_weights)
    try:
        selection = select(problem, settings, procedure.held, n_jobs)
    except NoPathError:
        raise _no_path(spec, response, settings) from None
    return PenalizedFit(selection, procedure)
