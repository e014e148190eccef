"""The saved file and its migrations. Internal: only this package knows the saved keys."""

from curemodels.storage._archive import Target, damaged
from curemodels.storage._records import (
    Saved,
    pickled_model,
    save_results,
    unpickled_model,
    without_rows,
)

__all__: list[str] = []
