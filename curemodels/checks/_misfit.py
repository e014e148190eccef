"""Which misfits are both clear and large enough to warn of, and what to do about them."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from curemodels._findings import Finding, MisfitWarning, failed
from curemodels.checks._goodness import Misfit
from curemodels.checks._sample import suits_weighting
from curemodels.formula import Specification

_FEW_VALUES = 6


def _linearity(spec: Specification, misfit: Misfit) -> tuple[str, str]:
    term, design = misfit.term, spec.cure
    cause = (
        f"Cure is not linear in {term!r}: a curve moves its log odds by about {misfit.size:.2f}."
    )
    if spec.formula("cure") is None:
        return cause, "Add spline columns of it to exog."
    if len(pd.unique(design.matrix[:, design.terms[term][0]])) <= _FEW_VALUES:
        return cause, f"Replace it with C({term})."
    return cause, f"Replace it with cr({term}, df=3, constraints='center')."


def _link(spec: Specification, misfit: Misfit) -> tuple[str, str]:
    return (
        f"Cure is not additive on the {spec.link.name} link: a curve in the predictor moves its "
        f"log odds by about {misfit.size:.2f}.",
        "Add interactions, or try another link=.",
    )


def _has_term(spec: Specification, role: str, term: str) -> bool:
    """Tell whether a formula has a term of any of the curves' formulas, in some spelling."""
    designs = [spec.designs[x] for x in spec.curve_roles]
    factors = next(x.factors_of(term) for x in designs if term in x.terms)
    design = spec.designs.get(role)
    return design is not None and factors in map(design.factors_of, design.terms)


def _latency(spec: Specification, misfit: Misfit) -> tuple[str, str]:
    term, weighted = misfit.term, "censor" in spec.designs
    fault = f"Hazards are not proportional in {term!r}"
    argument = "{}=" if spec.formula("cure") else "exog_{}"
    remedy = "Fit each of its levels or ranges apart"
    if spec.latency_kind != "cox":
        fault = f"The latency model misses how {term!r} changes the timing of events"
    if not _has_term(spec, "latency", term):
        fault = f"The timing of events depends on {term!r}, which the latency model lacks"
        remedy = f"Add it to {argument.format('latency')}"
    elif spec.smooth and not _has_term(spec, "ancillary", term):
        remedy = f"Add it to {argument.format('ancillary')}"
        if spec.latency_kind == "exponential":
            remedy += ", with dist='weibull'"
    harm = f"so survival of the uncured is off by {misfit.size:.2f}"
    if weighted:
        return f"{fault}, {harm}, though the coefficients stand.", f"{remedy}."
    if suits_weighting(spec.data):
        remedy += ", or use cmf.cure for the effects on cure"
    return f"{fault}, {harm} and cure may be biased.", f"{remedy}."


def _distribution(spec: Specification, misfit: Misfit) -> tuple[str, str]:
    remedy = "Use dist='spline' with df=8"
    if spec.latency_kind == "spline":
        remedy = "Raise df="
    if {"background_hazard", "lower"}.isdisjoint(spec.data.columns):
        remedy += ", or cmf.mixture_cure"
    cause = (
        "The fitted curve departs from the nonparametric one: survival of the uncured is off by "
        f"{misfit.size:.2f}."
    )
    return cause, f"{remedy}."


class _Rule(NamedTuple):
    #: The level of the test, which its terms share, and the least size that matters.
    level: float
    size: float
    describe: Callable[[Specification, Misfit], tuple[str, str]]
    all_well: str
    #: A check whose failure would make this one fail too.
    after: str = ""


_RULES = {
    "linearity": _Rule(0.02, 0.1, _linearity, "No numeric term of cure is clearly curved."),
    "link": _Rule(0.002, 0.1, _link, "The linear predictor is not clearly curved.", "linearity"),
    "latency": _Rule(0.001, 0.05, _latency, "No term clearly changes the timing in another way."),
    "distribution": _Rule(
        0.001, 0.07, _distribution, "The curve is not clearly off the data's own.", "latency"
    ),
}


def misfit_findings(spec: Specification, misfits: list[Misfit]) -> list[Finding]:
    """Return a finding for each check that could be made, which names its clearest misfit."""
    findings: list[Finding] = []
    for code, rule in _RULES.items():
        own = [x for x in misfits if x.code == code and x.test.df]
        if not own or rule.after in {finding.code for finding in failed(findings)}:
            continue
        if clear := [
            x for x in own if x.test.pvalue < rule.level / len(own) and x.size > rule.size
        ]:
            worst = min(clear, key=lambda x: (x.test.pvalue, -x.size))
            findings.append(Finding(MisfitWarning, code, *rule.describe(spec, worst)))
        else:
            findings.append(Finding.passing(code, rule.all_well))
    return findings
