"""Frames of estimates as tables, with the labels that a user gave."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, listing
from curemodels.report._cells import Number, number, pvalue
from curemodels.report._tables import Summary, Table

Labels = Mapping[str, str] | None


def read_labels(labels: Any, names: list[str]) -> dict[str, str]:
    """Check row labels, which are given by coefficient name."""
    if labels is not None and not isinstance(labels, Mapping | pd.Series):
        raise CureError(
            f"labels must be a dict by coefficient name, as in {{{names[-1]!r}: ...}}."
        )
    labels = {} if labels is None else {name: str(text) for name, text in labels.items()}
    if unknown := [name for name in labels if name not in names]:
        raise CureError(
            f"labels names {listing(unknown)}, which is not a row here. The rows are "
            f"{listing(names, 12)}."
        )
    return labels


def estimate_table(frame: pd.DataFrame, alpha: float = 0.05, corner: str = "") -> Table:
    """Lay out estimates. The frame's `attrs` say if its p-values do not come from z."""

    def z(value: float) -> Number:
        return Number("" if np.isnan(value) else f"{value:.3f}")

    least = frame.attrs.get("least_pvalue", 0)
    formats: dict[str, Callable[[float], Number]] = {"z": z, "P>|z|": partial(pvalue, least=least)}
    titles = {"ci_lower": f"[{alpha / 2:g}", "ci_upper": f"{1 - alpha / 2:g}]"}
    if least:
        titles["P>|z|"] = "p (boot)"
    elif "df" in frame.attrs:
        titles |= {"z": "t", "P>|z|": "P>|t|"}
    cells = [map(formats.get(name, number), frame[name]) for name in frame]
    rows = [list(row) for row in zip(map(str, frame.index), *cells, strict=True)]
    return Table(rows, [corner, *(titles.get(name, name.replace("_", " ")) for name in frame)])


class NotedFrame(pd.DataFrame):
    """A frame that prints with a note beneath it. What is derived from it is an ordinary frame."""

    @classmethod
    def of(cls, frame: pd.DataFrame, note: str) -> "NotedFrame":
        noted = cls(frame)
        noted.attrs = {**frame.attrs, "note": note}
        return noted

    def _shown(self) -> pd.DataFrame:
        return pd.DataFrame(self).rename(columns=self.attrs.get("headings", {}))

    def __repr__(self) -> str:
        notes = self.attrs.get("note", "").splitlines()
        return "\n".join([repr(self._shown()), *(textwrap.fill(note, 78) for note in notes)])

    def _repr_html_(self) -> str:
        shown = self._shown()
        notes = "<br>".join(map(html.escape, self.attrs.get("note", "").splitlines()))
        return f"{shown._repr_html_() or shown.to_html()}<p>{notes}</p>"


class PrintsAsTable(ABC):
    """Shows a report in a terminal and in a notebook."""

    @abstractmethod
    def _preview(self) -> Summary: ...

    def __repr__(self) -> str:
        return self._preview().as_text()

    def _repr_html_(self) -> str:
        return self._preview().as_html()


def noted(
    frame: pd.DataFrame, caveats: Sequence[str], headings: dict[str, str] | None = None
) -> pd.DataFrame:
    """Make a frame print with the caveats, and with other `headings` over some columns."""
    if not (caveats or headings):
        return frame
    frame = NotedFrame.of(frame, "\n".join(caveats))
    frame.attrs["headings"] = headings or {}
    return frame
