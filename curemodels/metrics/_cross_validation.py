"""Accuracy by cross-validation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_count, check_flag
from curemodels._findings import Finding, InferenceWarning, quietly, warn, warning_notes
from curemodels._parallel import generator, run_tasks, to_seed
from curemodels._typing import Array, Seed
from curemodels.base import (
    CureModel,
    CureResults,
    findings_of,
    fit_of,
    meaning_of,
    specification_of,
)
from curemodels.formula import Specification, explaining_habits
from curemodels.inference import Units
from curemodels.metrics._scores import Labels, Pairs, mid_ranks, within_range
from curemodels.metrics._weighting import of_test_data, own_labels
from curemodels.numerics import blocks
from curemodels.prediction import Subjects
from curemodels.report import PrintsAsTable, Summary, Table, count, noted, number

_MOST_CELLS = 10**8
#: Sets these folds apart from those by which a penalized fit, on the same seed, chooses alpha.
_STREAM = 2


@dataclass(frozen=True)
class _Fold:
    """The sums over those whom a fold holds out; NaN if its fit failed."""

    subjects: float
    mass: float
    squared_error: float = np.nan
    #: That of predicting the cure rate of the other folds for everyone.
    null_error: float = np.nan
    concordant: float = np.nan
    pairs: float = np.nan


class CrossValidation(PrintsAsTable):
    """Accuracy on held-out subjects, from :func:`cross_validate`.

    Attributes
    ----------
    brier_score : float
        Over all the held-out subjects.
    null_brier_score : float
        The same for a model without covariates, which a useful one beats.
    auc : float
        Over the pairs within each fold; NaN if folds are too small to have any. With ``groups``,
        over all pairs, as those within a fold lie mostly within a group.
    predicted : pandas.Series
        Each row's chance of cure when it was held out, averaged over the repeats.
    n_failed : int
        The folds that had no estimate and are left out.
    seed : int
        Pass it as ``rng`` to deal the same folds.
    """

    def __init__(
        self,
        folds: pd.DataFrame,
        predicted: pd.Series,
        seed: int,
        caveats: list[str],
        across_folds: Pairs | None = None,
    ) -> None:
        self._folds, self._caveats, self.predicted, self.seed = folds, caveats, predicted, seed
        total = folds.dropna().sum()
        self.n_failed = len(folds) - len(folds.dropna())
        self.brier_score = within_range("Brier score", total["squared_error"] / total["mass"])
        self.null_brier_score = float(np.clip(total["null_error"] / total["mass"], 0, 1))
        pairs = across_folds or Pairs(total["concordant"], total["pairs"])
        self.auc = within_range("AUC", pairs.auc)

    def summary_frame(self) -> pd.DataFrame:
        """Return ``subjects``, ``brier_score``, ``auc`` and ``failed``, by repeat and fold.

        One fold's measures are noisy, and are not cut to [0, 1].
        """
        folds = self._folds
        columns = {
            "subjects": folds["subjects"],
            "brier_score": folds["squared_error"] / folds["mass"],
            "auc": folds["concordant"] / folds["pairs"].where(folds["pairs"] > 0),
            "failed": folds["squared_error"].isna(),
        }
        return noted(pd.DataFrame(columns), self._caveats)

    def summary(self) -> Summary:
        """Return the report."""
        n_repeats, n_folds = self._folds.index[-1]
        measures = [
            ("Brier Score", number(self.brier_score)),
            ("Without Covariates", number(self.null_brier_score)),
            ("AUC", number(self.auc)),
        ]
        design = [
            ("Folds", f"{n_folds} x {n_repeats}"),
            ("Failed Folds", count(self.n_failed)),
            ("Seed (rng)", str(self.seed)),
        ]
        note = (
            "The model was refitted without each fold, and judged on it with weights for "
            "censoring. A lower Brier score and a higher AUC are better."
        )
        tables = [Table.of_facts(measures, design)]
        return Summary("Cross-Validated Accuracy of Cure", tables, [note, *self._caveats])

    _preview = summary


def _fit(model: Any, regularized: bool, seed: int, options: dict[str, Any]) -> CureResults:
    check_flag("regularized", regularized)
    if not isinstance(model, CureModel):
        if regularized or options:
            raise CureError(
                "Results are refitted with their own options. To change those, pass results.model."
            )
        return model
    if not regularized:
        return model.fit(**options | {"cov_type": "none"})
    if not hasattr(model, "fit_regularized"):
        raise CureError("This model has no fit_regularized(). Leave regularized=True out.")
    return model.fit_regularized(**options, rng=seed)


def _deal(spec: Specification, n_folds: int, n_repeats: int, seed: int) -> Array:
    """Return the case weights that each fold holds out. They do not depend on the formulas."""
    data = spec.data
    units = Units(data, [data.time, data.event])
    if n_folds > units.total:
        kind = "subjects" if data.groups is None else "groups"
        raise CureError(f"n_folds={n_folds} exceeds the {units.total} {kind}. Use fewer folds.")
    if n_folds * n_repeats * units.n_rows > _MOST_CELLS:
        raise CureError(
            f"{n_folds * n_repeats:,} folds of {units.n_rows:,} rows are too many to hold. Use "
            "fewer folds or repeats."
        )
    streams = (generator(seed, k, _STREAM) for k in range(n_repeats))
    return np.concatenate([units.folds(stream, n_folds) for stream in streams])


def _score(labels: Labels, counts: Array, predicted: Array) -> _Fold:
    """Judge `predicted` on the `counts` of each row that a fold holds out."""
    rows = np.flatnonzero(counts)
    held = replace(labels, counts=counts).take(rows)
    fold = _Fold(counts.sum(), held.mass.sum())
    if not np.isfinite(predicted).all():
        return fold
    others = replace(labels, counts=labels.counts - counts)
    pairs = held.pairs(predicted[rows])
    return replace(
        fold,
        squared_error=held.squared_error(predicted[rows]),
        null_error=held.squared_error(float(np.clip(others.cure_rate, 0, 1))),
        concordant=pairs.concordant,
        pairs=pairs.total,
    )


def _pairs_across_folds(labels: Labels, ranks: Array) -> Array:
    """Count the pairs in one repeat, from each row's rank when it was held out, if it has one.

    The rank is among all the subjects, under that fold's fit. The predictions themselves would not
    do: leaving out a group with much cure lowers them all, which biases the AUC downwards.
    """
    seen = np.isfinite(ranks)
    return np.array(labels.take(seen).pairs(ranks[seen]))


def _failures(params: Array) -> list[Finding]:
    failed = (~np.isfinite(params).all(axis=1)).sum()
    message = f"{failed} of {len(params)} folds had no estimate"
    remedy = (
        "That happens when a fold holds all of a rare level's events or survivors, or a few "
        "events carry heavy weights. Merge rare levels, use more folds or, in cmf.cure, use "
        "estimator='targeted'."
    )
    if failed == len(params):
        raise CureError(f"{message}.", remedy)
    cause = f"{message} and are left out, which may flatter the model."
    return [Finding(InferenceWarning, "failed folds", cause, remedy)] if failed else []


@explaining_habits
def cross_validate(
    model: Any,
    *,
    n_folds: int = 10,
    n_repeats: int = 1,
    rng: Seed = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    regularized: bool = False,
    **options: Any,
) -> CrossValidation:
    """Estimate the Brier score and the AUC that a model would have on new subjects.

    Each fold is predicted by a fit to the others, which repeats the censoring model, the cure
    regression and any selection. The weights that judge the predictions come from one censoring
    model of all the subjects, as in :func:`brier_score`. To compare models, give them the same
    rows, ``rng`` and censoring terms.

    Parameters
    ----------
    model : a model, or its results
        Results are refitted with their own estimator and penalty. Folds keep ``groups`` whole.
    n_folds : int, default 10
    n_repeats : int, default 1
        Independent splits into folds.
    rng : int or numpy.random.Generator, optional
        Seed for the folds.
    n_jobs, progress
        As for ``fit``.
    regularized : bool, default False
        Use ``fit_regularized``, and choose alpha afresh in each fold.
    **options
        Passed to ``fit`` or ``fit_regularized``, such as ``estimator="targeted"``.

    Returns
    -------
    CrossValidation

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, metrics
    >>> colon = datasets.load_colon()
    >>> model = cmf.cure("cure ~ trt + nodes", colon, time="time", event="status", horizon=1825)
    >>> found = metrics.cross_validate(model, rng=1)
    >>> round(found.brier_score, 2), round(found.null_brier_score, 2)
    (0.23, 0.25)
    """
    spec, seed = specification_of(model), to_seed(rng)
    n_folds, n_repeats = check_count("n_folds", n_folds, 2), check_count("n_repeats", n_repeats)
    data, held = spec.data, _deal(spec, n_folds, n_repeats, seed)
    labels, findings = own_labels(model, "cross_validate")
    with quietly():
        results = _fit(model, regularized, seed, options)

    training = np.maximum(data.case_weights - held, 0)
    batches = [training[part] for part in blocks(len(held), max(len(data.time), 2**13), 2**16)]
    with np.errstate(all="ignore"):
        found = run_tasks(
            fit_of(results).refit,
            batches,
            n_jobs=n_jobs,
            progress=progress,
            label="Folds",
            sizes=[len(batch) for batch in batches],
        )
    params = np.concatenate(found)[:, : len(spec.cure.names)]
    findings = of_test_data(findings) + _failures(params)
    if spec.cure.kept is not None:
        cause = "The terms were selected on all the subjects, so these measures are too good."
        remedy = "To repeat the selection in each fold, pass the results of fit_regularized()."
        findings.append(Finding(InferenceWarning, "selection", cause, remedy))
    warn(*findings)

    folds, total, seen = [], np.zeros(len(data.time)), np.zeros(len(data.time))
    subjects, ranks = Subjects.of(spec), np.full((n_repeats, len(data.time)), np.nan)
    for k, (weights, coefficients) in enumerate(zip(held, params, strict=True)):
        counts = data.unweighted(weights)
        with np.errstate(invalid="ignore"):
            predicted = spec.link.probability(subjects.cure_predictor(coefficients))
        folds.append(_score(labels, counts, predicted))
        if np.isfinite(coefficients).all():
            total, seen = total + counts * predicted, seen + counts
            if data.groups is not None:
                ranks[k // n_folds, counts > 0] = mid_ranks(predicted, labels.mass)[counts > 0]
    pairs = None
    if data.groups is not None:
        pairs = Pairs(*np.sum([_pairs_across_folds(labels, row) for row in ranks], axis=0))
    index = pd.MultiIndex.from_product(
        [range(1, n_repeats + 1), range(1, n_folds + 1)], names=["repeat", "fold"]
    )
    out_of_fold = pd.Series(total / np.where(seen > 0, seen, np.nan), index=data.index)
    caveats = meaning_of(results) + warning_notes(findings_of(results) + findings)
    return CrossValidation(pd.DataFrame(folds, index), out_of_fold, seed, caveats, pairs)
