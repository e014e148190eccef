"""The residuals by which an IPCW fit is tested: of cure, and of the curves of the uncured."""

from dataclasses import replace
from functools import partial

import numpy as np

from curemodels._findings import Finding
from curemodels._typing import Array
from curemodels.checks import GoodnessOfFit, Misfit, ScoreTests, misfit_findings
from curemodels.formula import Specification
from curemodels.ipcw._response import Response
from curemodels.numerics import weighted_quantile
from curemodels.prediction import Curves, Subjects

#: The shares of the uncured's events that end the periods in which the censored are imputed.
_SHARES = np.array([0.2, 0.4, 0.6, 0.8, 0.95])


def _augmented(response: Response, tests: GoodnessOfFit, cured: Array) -> Array:
    """Return B* less some of its noise, which gives a test of it about a fifth more precision.

    In each period, the weight of those who leave is multiplied by a rough chance that they are
    uncured. Under the censoring model that term has mean zero, however rough the chance.
    """
    data, weights = tests.data, response.weights[tests.rows]
    problem, curve = response.censoring.problem, response.censoring.curve
    rows = np.arange(len(response.weights))[tests.rows]
    ends = weighted_quantile(
        data.time[weights > 0], (data.case_weights * weights)[weights > 0], _SHARES
    )
    strata = None if problem.strata is None else problem.strata[rows]
    stayed = curve.survival_before(np.nextafter(ends, np.inf)[:, None], problem.exog[rows], strata)
    own = weights.copy()
    if data.competing is not None and data.competing.any():
        own[data.competing] = 1 / curve.survival_at(problem, rows[data.competing]).clip(1e-12)
    kept = np.where(data.time > ends[:, None], 1 / stayed.clip(1e-12), own)
    left = -np.diff(kept, axis=0, prepend=1)
    waiting = (1 - cured) * (1 - (_SHARES + np.r_[0, _SHARES[:-1]])[:, None] / 2)
    # Where few stay the weights are erratic, so the term is shrunk.
    return (
        1 - weights - (waiting / (cured + waiting) * np.minimum(2 * stayed, 1) * left).sum(axis=0)
    )


def cure_tests(
    spec: Specification, tests: GoodnessOfFit, response: Response, params: Array
) -> list[Misfit]:
    """Test the cure regression, assuming nothing of the latency."""
    cured = spec.link.probability(Subjects.of(spec).take(tests.rows).cure_predictor(params))
    outcome, omega = response.pseudo_outcome[tests.rows], response.omega[tests.rows]
    if response.working is None and spec.cure.slope_names:
        outcome = _augmented(response, tests, cured)
    scores = ScoreTests(tests.data, omega, np.zeros((0, len(omega))))
    return tests.of_cure(cured, outcome - cured, cured * (1 - cured), scores, omega)


def curve_tests(
    spec: Specification, tests: GoodnessOfFit, curves: Curves, weights: Array
) -> list[Misfit]:
    """Test the curves of the uncured against the events and their inverse probability weights."""
    uncured = partial(curves.uncured, Subjects.of(spec).take(tests.rows))
    return tests.of_weighted_events(uncured, (weights * spec.data.omega)[tests.rows])


def curve_findings(spec: Specification, curves: Curves, weights: Array) -> list[Finding]:
    """Check the curves. The coefficients do not rest on them, so a fit does not."""
    tests = GoodnessOfFit(spec, quick=True)
    findings = misfit_findings(spec, curve_tests(spec, tests, curves, weights))
    return [replace(finding, of_curves=True) for finding in findings]
