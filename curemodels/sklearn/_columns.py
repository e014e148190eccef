"""From scikit-learn's X and y to the arrays of a model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import _safe_indexing, check_consistent_length

from curemodels._errors import CureError, as_list, listing
from curemodels._typing import Array
from curemodels.formula import Specification
from curemodels.frames import Table, to_series
from curemodels.numerics import Basis

#: A censoring model takes every column up to this number, if each has so many censored subjects.
_MOST_TERMS, _CENSORED_A_TERM = 50, 10
#: A factor's rarer levels are pooled.
_MOST_LEVELS = 20


def _outcome_columns(y: Any) -> dict[str, pd.Series]:
    if y is None:
        raise CureError("CureEstimator requires y to be passed, but the target y is None.")
    fields = y.dtype.names if isinstance(y, np.ndarray) else None
    if fields and len(fields) == 2 and y.dtype[0].kind == "b":
        y = {"event": y[fields[0]], "time": y[fields[1]]}
    table = Table(y, "y") if fields or isinstance(y, dict) or hasattr(y, "columns") else None
    if table is None or not {"time", "event"} <= set(table.names):
        got = type(y).__name__ if table is None else f"the columns {listing(table.names)}"
        raise CureError(
            f"y should be a frame with the columns 'time' and 'event'; got {got}. Rename them, or "
            "pass a structured array of a true/false event and then a time."
        )
    if others := [name for name in table.names if name not in ("time", "event", "competing")]:
        raise CureError(
            f"y has the columns {listing(others)}, which would be ignored. Keep only 'time', "
            "'event' and, if there is one, 'competing'."
        )
    return {name: table.column(name) for name in table.names}


def subjects(features: Any, y: Any, sample_weight: Any) -> tuple[Any, pd.DataFrame]:
    """Return the rows that have weight: their features, and their arguments for a model.

    As everywhere in scikit-learn, rows are matched by position.
    """
    columns = _outcome_columns(y)
    if sample_weight is not None:
        columns["sample_weights"] = to_series(np.asarray(sample_weight), "sample_weight")
    check_consistent_length(features, *columns.values())
    outcome = pd.DataFrame({name: values.array for name, values in columns.items()})
    if gaps := listing(outcome.columns[outcome.isna().any()]):
        raise CureError(f"Values are missing in {gaps}. Fill them in, or drop those rows.")
    if sample_weight is None:
        return features, outcome
    rows = np.flatnonzero(outcome["sample_weights"])
    if not rows.size:
        raise CureError("sample_weight is zero for every row. Give some a positive weight.")
    return _safe_indexing(features, rows), outcome.iloc[rows].reset_index(drop=True)


def check_numeric(features: Any) -> None:
    if not isinstance(features, pd.DataFrame):
        return
    if names := listing(
        (name for name, x in features.items() if x.infer_objects().dtype.kind not in "biuf"), 12
    ):
        raise CureError(
            f"Without a learner X must hold plain numbers, which {names} do not.",
            "Encode them in a pipeline, as with OneHotEncoder.",
        )


def column(features: Any, place: int) -> pd.Series:
    """Return one column of a frame, an array or a sparse matrix."""
    if sparse.issparse(features):
        return pd.Series(features[:, [place]].toarray().ravel())
    values = getattr(features, "iloc", features)[:, place]
    return to_series(values, "X").reset_index(drop=True).infer_objects()


def places(argument: str, chosen: Any, names: list[str]) -> list[int]:
    """Return the positions of the columns that the user chose by name or by position."""
    known: dict[Any, int] = {key: j for j, name in enumerate(names) for key in (name, j)}
    if unknown := [x for x in as_list(chosen) if x not in known or isinstance(x, bool | np.bool_)]:
        raise CureError(
            f"{argument} has {listing(unknown)}, but X has the columns {listing(names, 12)}. Give "
            "their names or positions, as they are after any earlier step of a pipeline."
        )
    return [known[x] for x in as_list(chosen)]


def _encoded(name: str, values: pd.Series) -> Iterator[tuple[str, Array]]:
    """Give a factor's dummies, or a number with its gaps filled and a flag for them."""
    if values.dtype.kind not in "biuf":
        for level in values.value_counts().index[:_MOST_LEVELS]:
            yield f"{name}[{level}]", values.isin([level]).to_numpy(dtype=float)
        return
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    if (known := np.isfinite(numbers)).all():
        yield name, numbers
    elif known.any():
        yield name, np.where(known, numbers, np.median(numbers[known]))
        yield f"{name}[missing]", 1.0 * ~known


def numeric_terms(features: Any, names: list[str], chosen: list[int]) -> tuple[Any, list[str]]:
    """Return the `chosen` columns as a matrix of finite numbers, and its columns' names."""
    if sparse.issparse(features):
        matrix = sparse.csc_array(features, dtype=float)[:, chosen]
        matrix.data[~np.isfinite(matrix.data)] = 0
        return matrix, [names[j] for j in chosen]
    terms = dict(term for j in chosen for term in _encoded(names[j], column(features, j)))
    return np.column_stack([np.empty((features.shape[0], 0)), *terms.values()]), list(terms)


def dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def independent(matrix: Any, names: list[str]) -> pd.DataFrame:
    """Return an intercept, and each column that adds something to those before it."""
    matrix, n = dense(matrix), matrix.shape[0]
    aliased = Basis(matrix, np.ones(n), strata=np.zeros(n, np.int8)).aliased
    kept = {name: matrix[:, j] for j, name in enumerate(names) if j not in aliased}
    return pd.DataFrame({"Intercept": np.ones(n), **kept}, copy=False)


def _martingale_residuals(spec: Specification) -> Array:
    """Return censorings less their expected number without covariates, up to the last event."""
    data, weights = spec.data, spec.data.case_weights
    end = data.time[spec.counted].max()
    _, own = np.unique(np.minimum(data.time, end), return_inverse=True)
    censored = data.censored & (data.time < end)
    at_risk = np.cumsum(np.bincount(own, weights)[::-1])[::-1]
    return censored - np.cumsum(np.bincount(own, weights * censored) / at_risk)[own]


def screened(matrix: Any, spec: Specification) -> list[int]:
    """Return the columns for a censoring model: all, unless they are too many for it.

    Columns are then added one by one, each the most correlated with what the others leave of the
    martingale residuals, while its squared z exceeds the 2 log p that p columns of noise reach.
    """
    n, p = matrix.shape
    most = min(_MOST_TERMS, spec.data.censored.sum() // _CENSORED_A_TERM)
    if p <= most:
        return list(range(p))
    weights, martingale = spec.data.case_weights, _martingale_residuals(spec)
    chosen: list[int] = []
    mean = weights @ matrix / n
    spread = np.sqrt(np.maximum(weights @ matrix**2 / n - mean**2, 0))
    spread[spread <= 1e-7 * np.abs(mean)] = np.inf
    while len(chosen) < most:
        axes = Basis(np.c_[np.ones(n), dense(matrix[:, chosen])], weights).columns
        left = weights * (martingale - (axes @ (weights * martingale) / n) @ axes)
        scores = (left @ matrix / spread) ** 2
        if scores.max() <= 2 * np.log(p) * (left @ left):
            break
        chosen.append(int(scores.argmax()))
    return sorted(chosen)
