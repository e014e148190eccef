"""The forest plot of one fit or several."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from curemodels._errors import CureError, check_number
from curemodels.base import (
    CureResults,
    InferentialResults,
    findings_of,
    meaning_of,
    specification_of,
)
from curemodels.diagnostics._comparison import relabelled, row_names
from curemodels.report import forest, read_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _rows(fit: CureResults, ratios: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    columns = {"odds_ratio": "ratio", "ci_lower": "lower", "ci_upper": "upper"}
    table = ratios.reindex(index=specification_of(fit).cure.slope_names, columns=list(columns))
    table["left_out"] = (not isinstance(fit, InferentialResults)) & (fit.params[table.index] == 0)
    return relabelled(table, labels).rename(columns=columns)


def _caveats(fit: CureResults) -> list[str]:
    """Return the caveats that the table prints with. Warnings are too long to quote."""
    caveats = meaning_of(fit)
    if findings_of(fit):
        caveats.append("The fit gave a warning; see its summary.")
    if not isinstance(fit, InferentialResults):
        caveats.append("Penalized estimates are shrunk towards 1, and have no intervals.")
    return caveats


def _notes(caveats: Mapping[Any, list[str]]) -> list[str]:
    """Give each caveat once, after the names of its fits unless they all have it."""
    notes = []
    for caveat in dict.fromkeys(line for lines in caveats.values() for line in lines):
        names = [str(name) for name, lines in caveats.items() if caveat in lines]
        notes.append(caveat if len(names) == len(caveats) else f"{', '.join(names)}: {caveat}")
    return notes


def plot_odds_ratios(
    results: Any,
    alpha: float = 0.05,
    *,
    labels: Mapping[str, str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a forest plot of the odds ratios for cure, with their values beside it.

    An interval that runs off the axis ends in an arrowhead. A term that a penalty left out has a
    hollow marker. Caveats, such as a horizon, are written beneath.

    Parameters
    ----------
    results : results of any model, or dict
        Several fits go in a dict, by the name to give them. They need not have the same terms.
    alpha : float, default 0.05
        One minus the level of the intervals.
    labels : dict, optional
        Row labels, by coefficient name. Coefficients with the same label share a row. Those
        given to ``compare`` serve here too.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, diagnostics
    >>> colon = datasets.load_colon()
    >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
    >>> res = model.fit(cov_type="influence")
    >>> ax = diagnostics.plot_odds_ratios(res, labels={"trt[T.Lev]": "Levamisole"})
    """
    fits = results if isinstance(results, Mapping) else {None: results}
    if not fits or not all(isinstance(fit, CureResults) for fit in fits.values()):
        raise CureError(
            "plot_odds_ratios takes the results of model.fit(), or a dict of several: "
            'plot_odds_ratios({"IPCW": results, ...}).'
        )
    designs = [specification_of(fit).cure for fit in fits.values()]
    if not any(design.slope_names for design in designs):
        raise CureError(
            "Cure has no terms, or only an intercept, so there are no odds ratios to draw."
        )
    names = dict.fromkeys(name for fit in fits.values() for name in row_names(fit))
    labels = read_labels(labels, list(names))
    level = 100 * (1 - check_number("alpha", alpha, 0, 1))
    ratios = {name: fit.odds_ratios(alpha) for name, fit in fits.items()}
    has_limits = any("ci_lower" in table for table in ratios.values())
    return forest(
        ax,
        {name: _rows(fit, ratios[name], labels) for name, fit in fits.items()},
        "Odds ratio for cure",
        f"Odds ratio ({level:g}% CI)" if has_limits else "Odds ratio",
        _notes({name: _caveats(fit) for name, fit in fits.items()}),
    )
