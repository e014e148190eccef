"""Predictions as tables, cut short when they are long."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd

from curemodels._typing import Array
from curemodels.report._frames import NotedFrame, estimate_table
from curemodels.report._tables import Number, Summary, Table

MOST_ROWS = 24
_MOST_CURVES = 6


class PrintsAsTable(ABC):
    """Shows a report in a terminal and in a notebook."""

    @abstractmethod
    def _preview(self) -> Summary: ...

    def __repr__(self) -> str:
        return self._preview().as_text()

    def _repr_html_(self) -> str:
        return self._preview().as_html()


def noted(frame: pd.DataFrame, caveats: Sequence[str]) -> pd.DataFrame:
    """Make a frame print with the caveats."""
    return NotedFrame.of(frame, "\n".join(caveats)) if caveats else frame


def curve_table(frame: pd.DataFrame, alpha: float) -> Table:
    """Lay out a frame that has a row for each curve and time."""
    by_curve = frame.droplevel(1).rename(columns={"mean_se": "std err"})
    table = estimate_table(by_curve, alpha, str(frame.index.names[0]))
    pairs = zip(table.rows, frame.index.get_level_values(1), strict=True)
    rows = [[name, Number(f"{time:g}"), *cells] for (name, *cells), time in pairs]
    return Table(rows, [table.header[0], "time", *table.header[1:]])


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
