"""Whether one subject decides an estimate."""

from collections.abc import Callable

import numpy as np

from curemodels._errors import listing
from curemodels._findings import Finding, InfluenceWarning
from curemodels._typing import Array
from curemodels.formula import Specification
from curemodels.inference import Fit

#: A subject does if it gives the first share of a coefficient's variance. The second is enough if
#: leaving it out moves the coefficient by over one standard error of the other subjects.
_MOST_OF_VARIANCE = 0.5
_MUCH_OF_VARIANCE = 0.4
_MOST_REFITS = 3
_CHECK_ROW = "Check that row, and report the fit both with it and without it."


def influence_findings(
    spec: Specification,
    fit: Fit,
    influence: Array,
    remedy: Callable[[int], str | None],
    selected: Array | None = None,
) -> list[Finding]:
    """Judge the cure coefficients, or those that a penalty `selected`.

    `remedy` is asked about the row at fault, if there is one.
    """
    data, names = spec.data, spec.cure.names
    rows, shares, variances = np.zeros(len(names), int), *np.zeros((2, len(names)))
    one = np.minimum(data.counts, 1)
    for j in range(len(names)) if selected is None else np.flatnonzero(selected[: len(names)]):
        squares = data.weighted(influence[j]) ** 2
        rows[j], variances[j] = np.argmax(one * squares), data.counts @ squares
        shares[j] = one[rows[j]] * squares[rows[j]] / variances[j] if variances[j] > 0 else 0
    if not shares.any():
        return []
    suspects = np.flatnonzero(shares > _MUCH_OF_VARIANCE).tolist()
    # An effect is of more interest than the intercept.
    suspects.sort(key=lambda j: (names[j] not in spec.cure.slope_names, -shares[j]))
    for j in suspects[:_MOST_REFITS]:
        row, counts = rows[j], data.counts.astype(float)
        counts[row] -= one[row]
        without = fit.refit(data.weighted(counts)[None])[0, j]
        steady = (without - fit.params[j]) ** 2 <= (1 - shares[j]) * variances[j]
        if steady and shares[j] <= _MOST_OF_VARIANCE:
            continue
        outcome = "has no estimate"
        if np.isfinite(without):
            outcome = f"is {without:.3g}, not {fit.params[j]:.3g}"
        cause = (
            f"One subject, in row {listing(data.index[[row]])} (time {data.time[row]:g}), gives "
            f"{shares[j]:.0%} of the variance of {names[j]!r}, which without it {outcome}."
        )
        if selected is not None:
            cause += " These figures are for the fit without the penalty."
        return [Finding(InfluenceWarning, "influence", cause, remedy(row) or _CHECK_ROW)]
    detail = f"One subject gives at most {shares.max():.0%} of a coefficient's variance."
    return [Finding.passing("influence", detail)]
