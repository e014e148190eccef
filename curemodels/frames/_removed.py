"""What stands in for the subjects' rows once ``remove_data()`` has dropped them."""

import sys
import traceback
from dataclasses import dataclass
from typing import Any, NoReturn

from curemodels._errors import CureError
from curemodels._typing import Array


def rows_removed() -> CureError:
    """Return the error, which names the public function that the user called."""
    called = [
        frame.f_code.co_name
        for frame, _ in traceback.walk_stack(sys._getframe())
        if frame.f_globals.get("__name__", "").startswith("curemodels.")
    ]
    # "checked" is the wrapper that explains other packages' habits.
    name = [name for name in called if name[0].isalpha() and name != "checked"][-1]
    return CureError(
        f"{name} needs the fitted rows here, and remove_data() has dropped them.",
        "Use a fit that has its data. This one predicts for newdata, but without by=, and without "
        "the intervals that need a refit: those of step curves and their conditional_after=.",
    )


class _Removed:
    """Refuses to be computed with, so that nothing can answer from rows that are not there."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise rows_removed()

    __array__ = __len__ = __iter__ = __getitem__ = __invert__ = __neg__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __and__ = __or__ = _refuse
    __add__ = __sub__ = __mul__ = __truediv__ = __matmul__ = __mod__ = __pow__ = _refuse
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = _refuse

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("_") else rows_removed()

    def __reduce__(self) -> str:
        return "REMOVED"


REMOVED: Any = _Removed()


@dataclass(frozen=True, kw_only=True)
class Remains:
    """What predictions need to know of a sample whose rows are gone."""

    size: float
    #: When follow-up ends, and the time of the last event.
    end: float
    last_event: float
    default_times: Array
