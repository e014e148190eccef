"""statsmodels' containers for Wald tests, made to print the fit's caveats.

statsmodels is slow to import, so this module is imported only when a test is asked for.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from curemodels.report import noted


class NotedContrast(ContrastResults):
    notes: Sequence[str] = ()

    def summary(self, *args: Any, **options: Any) -> str:
        return "\n".join([super().summary(*args, **options), *self.notes])


class NotedTermTests(WaldTestResults):
    notes: Sequence[str] = ()

    def summary_frame(self) -> pd.DataFrame:
        return noted(super().summary_frame(), self.notes)

    def __str__(self) -> str:
        return "\n".join([super().summary_frame().to_string(), *self.notes])
