"""Fits side by side."""

from collections.abc import Mapping

import pandas as pd

from curemodels._errors import CureError, check_count
from curemodels.base._results import CureResults
from curemodels.report._frames import read_labels
from curemodels.report._tables import Number, Summary, Table, count, number, pvalue


class Comparison(Summary):
    """What :func:`curemodels.compare` returns: a :class:`Summary` that is also a frame."""

    def __init__(self, title: str, table: Table, notes: list[str], frame: pd.DataFrame) -> None:
        super().__init__(title, [table], notes)
        self._frame = frame

    def summary_frame(self) -> pd.DataFrame:
        """Return the unrounded numbers, with columns by fit and then by statistic."""
        return self._frame.copy()


def compare(
    results: Mapping[str, CureResults],
    *,
    odds_ratios: bool = False,
    alpha: float = 0.05,
    labels: Mapping[str, str] | None = None,
    digits: int = 3,
) -> Comparison:
    """Set the cure coefficients of several fits side by side.

    Parameters
    ----------
    results : dict
        Results of any kind, by the heading to give them. Intervals and p-values are shown for
        those that have them.
    odds_ratios : bool, default False
        Show odds ratios in place of coefficients.
    alpha : float, default 0.05
        One minus the level of the intervals.
    labels : dict, optional
        Row labels, by coefficient name. Coefficients with the same label share a row.
    digits : int, default 3
        Decimals to print.

    Returns
    -------
    Comparison
        Print it, or use its ``as_html``, ``as_latex``, ``as_csv`` or ``summary_frame``.

    Examples
    --------
    >>> import curemodels
    >>> import curemodels.formula.api as cmf
    >>> data = curemodels.datasets.load_colon()
    >>> fits = {
    ...     name: model("cure ~ sex", data, time="time", event="status").fit(cov_type="none")
    ...     for name, model in {"IPCW": cmf.cure, "Mixture": cmf.mixture_cure}.items()
    ... }
    >>> list(curemodels.compare(fits).summary_frame().columns)
    [('IPCW', 'coef'), ('Mixture', 'coef')]
    """
    fits = results.values() if isinstance(results, Mapping) else ()
    if not fits or not all(isinstance(fit, CureResults) for fit in fits):
        raise CureError('compare takes a dict of fitted results: compare({"IPCW": results, ...}).')
    check_count("digits", digits, 0)
    frames = {
        str(name): (fit.odds_ratios(alpha) if odds_ratios else fit.summary_frame(alpha)).filter(
            ["coef", "odds_ratio", "ci_lower", "ci_upper", "P>|z|"]
        )
        for name, fit in results.items()
    }
    names = dict.fromkeys(name for part in frames.values() for name in part.index)
    labels = read_labels(labels, list(names))
    frames = {name: part.rename(index=labels) for name, part in frames.items()}
    if any(part.index.has_duplicates for part in frames.values()):
        raise CureError(
            "labels gives two coefficients of one fit the same label. Tell them apart."
        )
    frame = pd.concat(frames, axis=1, sort=False)

    columns: list[list[str]] = [["", *map(str, frame.index), "No. Subjects"]]
    spans = [("", 1)]
    for name, fit in zip(frames, fits, strict=True):
        part, before = frame[name], len(columns)
        estimates = [number(value, digits) for value in part.iloc[:, 0]]
        columns.append(["odds ratio" if odds_ratios else "coef", *estimates, count(fit.nobs)])
        if "P>|z|" in part:
            limits = part[["ci_lower", "ci_upper"]].map(number, digits=digits).to_numpy()
            intervals = [Number(f"({low}, {high})" if low else "") for low, high in limits]
            columns.append([f"{100 * (1 - alpha):g}% CI", *intervals, ""])
            columns.append(["p", *map(pvalue, part["P>|z|"]), ""])
        spans.append((name, len(columns) - before))
    header, *rows = map(list, zip(*columns, strict=True))

    meaning = "Odds ratios above 1" if odds_ratios else "Positive coefficients"
    notes = [f"{meaning} mean a higher probability of cure."]
    if len(links := {fit._spec.link.name for fit in fits}) > 1:
        notes.append(f"The links differ ({', '.join(sorted(links))}), and so do the scales.")
    for name, fit in results.items():
        notes += [f"{name}: {caveat}" for caveat in fit._caveats()]
    return Comparison("Cure Regression", Table(rows, header, spans), notes, frame)
