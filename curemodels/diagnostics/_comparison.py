"""Fits side by side."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from curemodels._errors import CureError, check_count, check_flag
from curemodels.base import CureResults, InferentialResults
from curemodels.formula import Design, FormulaDesign
from curemodels.report import Number, Summary, Table, count, noted, number, pvalue, read_labels


class Comparison(Summary):
    """What :func:`curemodels.compare` returns: a :class:`Summary` that is also a frame."""

    #: Pickles of earlier releases have none.
    _latency = pd.DataFrame()

    def __init__(
        self,
        title: str,
        tables: list[Table],
        notes: list[str],
        frames: tuple[pd.DataFrame, pd.DataFrame],
        caveats: list[str],
    ) -> None:
        super().__init__(title, tables, notes)
        (self._frame, self._latency), self._caveats = frames, caveats

    def latency_summary_frame(self) -> pd.DataFrame:
        """Return the same as :meth:`summary_frame` for the latency ratios, if any are shown."""
        return noted(self._latency.copy(), self._caveats)

    def summary_frame(self) -> pd.DataFrame:
        """Return the unrounded numbers, with columns by fit and then by statistic."""
        return noted(self._frame.copy(), self._caveats)


def compare(
    results: Mapping[str, CureResults],
    *,
    odds_ratios: bool = False,
    alpha: float = 0.05,
    labels: Mapping[str, str] | None = None,
    digits: int = 3,
    title: str = "Cure Regression",
    intercept: bool = True,
    references: bool = False,
    latency: bool = True,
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
    title : str, default "Cure Regression"
    intercept : bool, default True
        Whether to show the intercept's row.
    references : bool, default False
        Give each factor's reference level a row, named as the other levels are. After
        ``refit()``, the levels that selection dropped are part of the reference.
    latency : bool, default True
        With `odds_ratios`, add a table of the latency's hazard ratios or, for a model that has
        none, its time ratios.

    Returns
    -------
    Comparison
        Print it, or use its ``as_html``, ``as_latex``, ``as_csv`` or ``summary_frame``. It
        counts subjects and events, and repeats each fit's caveats.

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
    check_flag("intercept", intercept)
    check_flag("references", references)
    check_flag("latency", latency)
    if len(set(map(str, results))) < len(results):
        raise CureError("Two fits have headings that print alike. Give them different names.")
    tables = {
        str(name): _estimates(fit, odds_ratios, alpha, intercept, references)
        for name, fit in results.items()
    }
    ratios = {str(name): _latency_ratios(fit, alpha) for name, fit in results.items()}
    ratios = {name: x for name, x in ratios.items() if odds_ratios and latency and len(x)}
    known = [name for fit in fits for name in row_names(fit)]
    labels = read_labels(labels, list(dict.fromkeys(known)))
    frames = {name: relabelled(part, labels) for name, part in tables.items()}
    frame = pd.concat(frames, axis=1, sort=False)

    horizons = any(fit._spec.horizon is not None for fit in fits)
    footer = ["No. Subjects", "No. Events", *(["Horizon"] if horizons else [])]
    columns: list[list[str]] = [["", *map(str, frame.index), *footer]]
    spans = [("", 1)]
    for name, fit in zip(frames, fits, strict=True):
        spec, table = fit._spec, tables[name]
        if spec.cure.names:
            added = [labels.get(row, row) for row in table.index.difference(fit.params.index)]
            own = _columns(frame[name], added, table.attrs["least_pvalue"], alpha, digits)
        else:
            own = [["", *["no cure"] * len(frame)]]
        sizes = [count(spec.nobs), count(spec.data.counts @ spec.counted)]
        if horizons:
            sizes.append(Number("none" if spec.horizon is None else f"{spec.horizon:g}"))
        columns += [own[0] + list(sizes), *(column + [""] * len(footer) for column in own[1:])]
        spans.append((name, len(own)))
    header, *rows = map(list, zip(*columns, strict=True))
    meaning = "Odds ratios above 1" if odds_ratios else "Positive coefficients"
    caveats = _mismatches(results) + _by_fit(results, _caveats)
    notes = [f"{meaning} mean a higher probability of cure.", *_by_fit(results, _errors), *caveats]
    shown, timing = [Table(rows, header, spans)], pd.DataFrame()
    if ratios:
        timing = pd.concat({k: relabelled(x, labels) for k, x in ratios.items()}, axis=1)
        shown.append(_latency_table(timing, ratios, alpha, digits))
        notes.insert(1, "Hazard ratios above 1, and time ratios below 1, mean earlier events.")
    return Comparison(str(title), shown, notes, (frame, timing), caveats)


def _latency_ratios(fit: Any, alpha: float) -> pd.DataFrame:
    """Return a fit's hazard ratios or else its time ratios; an empty frame if it has neither."""
    for name in ("hazard_ratios", "time_ratios"):
        with suppress(CureError, AttributeError):
            return getattr(fit, name)(alpha)
    return pd.DataFrame()


def _latency_table(
    frame: pd.DataFrame, ratios: dict[str, pd.DataFrame], alpha: float, digits: int
) -> Table:
    columns, spans = [["Latency", *map(str, frame.index)]], [("", 1)]
    for name, part in ratios.items():
        own = _columns(frame[name], [], part.attrs.get("least_pvalue", 0), alpha, digits)
        columns += own
        spans.append((name, len(own)))
    header, *rows = map(list, zip(*columns, strict=True))
    return Table(rows, header, spans)


def row_names(fit: CureResults) -> list[str]:
    """Return the name of every row that `compare` might give a fit, for labels to be checked."""
    references = [row for rows in _references(fit._spec.cure).values() for row in rows]
    return [*fit.params.index, *references, *dict(getattr(fit, "latency_params", {}))]


def relabelled(table: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """Return one fit's table with the user's labels for its rows."""
    table = table.rename(index=labels)
    if table.index.has_duplicates:
        raise CureError(
            "labels gives two coefficients of one fit the same label. Tell them apart."
        )
    return table


def _references(design: Design) -> dict[str, dict[str, str]]:
    """Return, by factor, the levels that the others are compared with, by a name for their row."""
    references = {}
    for factor in design.expressions if isinstance(design, FormulaDesign) else []:
        levels = [x if isinstance(x, str) else repr(x) for x in factor.levels or []]
        rows = {f"{factor.name}[T.{level}]": level for level in levels}
        absent = {row: level for row, level in rows.items() if row not in design.names}
        if len(absent) < len(rows):
            references[factor.name] = absent
    return references


def _estimates(
    fit: CureResults, odds_ratios: bool, alpha: float, intercept: bool, references: bool
) -> pd.DataFrame:
    if not fit._spec.cure.names:
        return pd.DataFrame(columns=["odds_ratio" if odds_ratios else "coef"], dtype=float)
    full = fit.odds_ratios(alpha) if odds_ratios else fit.summary_frame(alpha)
    design, names = fit._spec.cure, []
    before = {
        design.names[design.terms[factor][0]]: list(rows)
        for factor, rows in (_references(design) if references else {}).items()
    }
    for name in design.names if intercept else design.slope_names:
        names += [*before.get(name, []), name]
    table = full.filter(["coef", "odds_ratio", "ci_lower", "ci_upper", "P>|z|"]).reindex(names)
    table.loc[~table.index.isin(design.names), table.columns[0]] = 1.0 if odds_ratios else 0.0
    table.attrs = {"least_pvalue": full.attrs.get("least_pvalue", 0)}
    return table


def _columns(
    part: pd.DataFrame, references: list[str], least_pvalue: float, alpha: float, digits: int
) -> list[list[str]]:
    """Return one fit's columns of text, each under its heading."""
    estimates = [
        "ref." if row in references else number(value, digits)
        for row, value in part.iloc[:, 0].items()
    ]
    columns = [[part.columns[0].replace("_", " "), *estimates]]
    if "P>|z|" in part:
        limits = [
            [number(x, digits) for x in pair] for pair in part[["ci_lower", "ci_upper"]].to_numpy()
        ]
        intervals = [Number(f"({low}, {high})" if low else "") for low, high in limits]
        columns.append([f"{100 * (1 - alpha):g}% CI", *intervals])
        columns.append(["p", *(pvalue(p, least_pvalue) for p in part["P>|z|"])])
    return columns


def _mismatches(results: Mapping[str, CureResults]) -> list[str]:
    """Say where the numbers in one row do not mean the same."""
    notes = []
    links = {fit._spec.link.name for fit in results.values() if fit._spec.cure.names}
    if len(links) > 1:
        notes.append(f"The links differ ({', '.join(sorted(links))}), and so do the scales.")
    by_factor: dict[str, dict[str, str]] = {}
    for name, fit in results.items():
        for factor, rows in _references(fit._spec.cure).items():
            by_factor.setdefault(factor, {})[name] = " or ".join(sorted(rows.values()))
    for factor, levels in by_factor.items():
        if len(set(levels.values())) > 1:
            each = "; ".join(f"{level} in {name}" for name, level in levels.items())
            notes.append(f"The reference level of {factor} differs: {each}.")
    return notes


def _errors(fit: CureResults) -> list[str]:
    """Say where a fit's intervals and p-values come from, if not from the usual formula."""
    if not isinstance(fit, InferentialResults) or fit.cov_type == "none":
        return []
    notes, labels = [], fit._spec.data.labels
    if fit.n_boot:
        failed = f", of which {fit.n_failed} failed" if fit.n_failed else ""
        notes.append(f"Intervals and p-values are from {fit.n_boot} bootstrap replicates{failed}.")
    if "groups" in labels:
        notes.append(f"Uncertainty allows for clustering by {labels['groups']}.")
    return notes


def _caveats(fit: CureResults) -> list[str]:
    """Return a fit's caveats, with those that its own summary shows in another way."""
    caveats, labels = [], fit._spec.data.labels
    if not isinstance(fit, InferentialResults):
        caveats.append("Penalized estimates are shrunk towards no effect, and have no intervals.")
    if not fit._spec.cure.names:
        caveats.append("With cure=False nobody is cured, so there are no cure coefficients.")
    if "weights" in labels:
        caveats.append(f"The cure equation is weighted by {labels['weights']}.")
    return caveats + fit._caveats()


def _by_fit(
    results: Mapping[str, CureResults], notes_of: Callable[[CureResults], list[str]]
) -> list[str]:
    """Give each note once, after the names of the fits that have it."""
    shared: dict[str, list[str]] = {}
    for name, fit in results.items():
        for note in notes_of(fit):
            shared.setdefault(note, []).append(str(name))
    return [f"{', '.join(names)}: {note}" for note, names in shared.items()]
