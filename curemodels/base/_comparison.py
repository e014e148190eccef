"""Fits side by side."""

from collections.abc import Mapping

import pandas as pd

from curemodels._errors import CureError, check_count
from curemodels.base._inferential import InferentialResults
from curemodels.base._results import CureResults
from curemodels.formula._design import Design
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
    title: str = "Cure Regression",
    intercept: bool = True,
    references: bool = False,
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
        Give each factor's reference level a row, named as the other levels are.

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
    tables = {
        str(name): _estimates(fit, odds_ratios, alpha, intercept, references)
        for name, fit in results.items()
    }
    known = [name for fit in fits for name in fit.params.index]
    known += [name for part in tables.values() for name in part.index]
    labels = read_labels(labels, list(dict.fromkeys(known)))
    frames = {name: part.rename(index=labels) for name, part in tables.items()}
    if any(part.index.has_duplicates for part in frames.values()):
        raise CureError(
            "labels gives two coefficients of one fit the same label. Tell them apart."
        )
    frame = pd.concat(frames, axis=1, sort=False)

    horizons = any(fit._spec.horizon is not None for fit in fits)
    footer = ["No. Subjects", "No. Events", *(["Horizon"] if horizons else [])]
    columns: list[list[str]] = [["", *map(str, frame.index), *footer]]
    spans = [("", 1)]
    for name, fit in zip(frames, fits, strict=True):
        is_reference = [
            labels.get(row, row) for row in tables[name].index.difference(fit.params.index)
        ]
        own = _columns(
            frame[name], is_reference, tables[name].attrs["least_pvalue"], alpha, digits
        )
        spec = fit._spec
        sizes = [count(spec.nobs), count(spec.data.counts @ spec.counted)]
        if horizons:
            sizes.append(Number("none" if spec.horizon is None else f"{spec.horizon:g}"))
        columns += [own[0] + list(sizes), *(column + [""] * len(footer) for column in own[1:])]
        spans.append((name, len(own)))
    header, *rows = map(list, zip(*columns, strict=True))
    return Comparison(str(title), Table(rows, header, spans), _notes(results, odds_ratios), frame)


def _reference_rows(design: Design) -> dict[str, str]:
    """Return, by the name of each factor's first column, a name for its reference level."""
    rows = {}
    for variable in design.variables:
        if (factor := design.factor_of(variable)) is not None:
            title, levels = factor
            reference, *others = (f"{title}[T.{level}]" for level in levels)
            if kept := [name for name in design.names if name in others]:
                rows[kept[0]] = reference
    return rows


def _estimates(
    fit: CureResults, odds_ratios: bool, alpha: float, intercept: bool, references: bool
) -> pd.DataFrame:
    full = fit.odds_ratios(alpha) if odds_ratios else fit.summary_frame(alpha)
    design, names = fit._spec.cure, []
    before = _reference_rows(design) if references else {}
    for name in design.names if intercept else design.slope_names:
        names += [before[name], name] if name in before else [name]
    table = full.filter(["coef", "odds_ratio", "ci_lower", "ci_upper", "P>|z|"]).reindex(names)
    table.loc[list(before.values()), table.columns[0]] = 1.0 if odds_ratios else 0.0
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


def _notes(results: Mapping[str, CureResults], odds_ratios: bool) -> list[str]:
    meaning = "Odds ratios above 1" if odds_ratios else "Positive coefficients"
    notes = [f"{meaning} mean a higher probability of cure."]
    if len(links := {fit._spec.link.name for fit in results.values()}) > 1:
        notes.append(f"The links differ ({', '.join(sorted(links))}), and so do the scales.")
    shared: dict[str, list[str]] = {}
    for name, fit in results.items():
        own = fit._caveats()
        if isinstance(fit, InferentialResults) and fit.n_boot:
            own.insert(0, f"Intervals and p-values are from {fit.n_boot} bootstrap replicates.")
        for caveat in own:
            shared.setdefault(caveat, []).append(str(name))
    return notes + [f"{', '.join(names)}: {caveat}" for caveat, names in shared.items()]
