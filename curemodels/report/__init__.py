"""Tables as text, HTML, LaTeX and CSV, and drawing. Internal: knows no statistics."""

from curemodels.report import _plotting as plotting
from curemodels.report._cells import Number, count, number, pvalue
from curemodels.report._forest import forest
from curemodels.report._frames import (
    Labels,
    NotedFrame,
    PrintsAsTable,
    estimate_table,
    noted,
    read_labels,
)
from curemodels.report._labels import name_ends, name_points, note_below, write_at_risk
from curemodels.report._tables import Facts, Summary, Table

__all__: list[str] = []
