"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.RandomState | None
#: Plain data that a saved file can hold: arrays, numbers, text, and lists and dicts of those.
State: TypeAlias = dict[str, Any]
