"""Frames of estimates as tables, with the labels that a user gave."""

import html
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels.report._tables import Number, Table, number, pvalue


def read_labels(labels: Any, names: list[str]) -> dict[str, str]:
    """Check row labels, which are given by coefficient name."""
    if labels is not None and not isinstance(labels, Mapping | pd.Series):
        raise CureError(
            f"labels must be a dict by coefficient name, as in {{{names[-1]!r}: ...}}."
        )
    labels = {} if labels is None else dict(labels)
    if unknown := [name for name in labels if name not in names]:
        raise CureError(
            f"labels names {listing(unknown)}, which no fit has. The rows are "
            f"{listing(names, 12)}."
        )
    return labels


def estimate_table(frame: pd.DataFrame, alpha: float = 0.05, corner: str = "") -> Table:
    def z(value: float) -> Number:
        return Number("" if np.isnan(value) else f"{value:.3f}")

    formats: dict[str, Callable[[float], Number]] = {"z": z, "P>|z|": pvalue}
    titles = {"ci_lower": f"[{alpha / 2:g}", "ci_upper": f"{1 - alpha / 2:g}]"}
    cells = [map(formats.get(name, number), frame[name]) for name in frame]
    rows = [list(row) for row in zip(map(str, frame.index), *cells, strict=True)]
    return Table(rows, [corner, *(titles.get(name, name.replace("_", " ")) for name in frame)])


class NotedFrame(pd.DataFrame):
    """A frame that prints with a note beneath it. What is derived from it is an ordinary frame."""

    @classmethod
    def of(cls, frame: pd.DataFrame, note: str) -> "NotedFrame":
        noted = cls(frame)
        noted.attrs["note"] = note
        return noted

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{textwrap.fill(self.attrs['note'], 78)}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_() or ''}<p>{html.escape(self.attrs['note'])}</p>"
