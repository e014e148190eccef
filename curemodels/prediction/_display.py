"""Predictions as frames and tables, cut short when they are long."""

import numpy as np
import pandas as pd

from curemodels._typing import Array
from curemodels.formula import Rows, Specification
from curemodels.report import Number, Table, estimate_table

MOST_ROWS = 24
_MOST_CURVES = 6


def curve_table(frame: pd.DataFrame, alpha: float) -> Table:
    """Lay out a frame that has a row for each curve and time."""
    by_curve = frame.droplevel(1).rename(columns={"mean_se": "std err"})
    table = estimate_table(by_curve, alpha, str(frame.index.names[0]))
    pairs = zip(table.rows, frame.index.get_level_values(1), strict=True)
    rows = [[name, Number(f"{time:g}"), *cells] for (name, *cells), time in pairs]
    return Table(rows, [table.header[0], str(frame.index.names[1]), *table.header[1:]])


def curve_preview(frame: pd.DataFrame, times: Array) -> tuple[Table, list[str]]:
    """Lay out the first curves at evenly spread times; return a note too, if that is not all."""
    if len(frame) <= MOST_ROWS:
        return curve_table(frame, 0.05), []
    n_curves = len(frame) // len(times)
    curves = np.arange(min(n_curves, max(_MOST_CURVES, MOST_ROWS // len(times))))
    shown = np.arange(len(times))
    if len(times) > (most := min(MOST_ROWS // len(curves), 11)):
        targets = np.linspace(times.min(), times.max(), most)
        shown = np.unique(np.abs(times - targets[:, None]).argmin(axis=1))
    note = (
        f"Shown are {len(curves)} of {n_curves} curves, at {len(shown)} of {len(times)} times. "
        "summary_frame() has them all."
    )
    return curve_table(frame.iloc[(curves[:, None] * len(times) + shown).ravel()], 0.05), [note]


def curve_frame(values: Array, times: Array, rows: Rows) -> pd.DataFrame:
    values = values.reshape(len(times), -1)
    values = values if rows.complete.all() else rows.filled(values.T).T
    return pd.DataFrame(values, pd.Index(times, name="time"), rows.index, copy=False)


def time_axis(spec: Specification) -> str:
    name = spec.data.labels["time"]
    return f"{name} (days)" if spec.data.in_days and name.lower() != "days" else name
