"""A design that keeps its constant columns once.

Standardizing over a factor needs a design for each level, in which all of that factor's columns
are constant. In full, they would take memory and time in the square of the number of levels.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from curemodels._typing import Array


@dataclass(frozen=True)
class CompactMatrix:
    """Stands for a matrix (m, p) in all that curves do with one."""

    #: The columns that vary, and their places.
    varying: Array
    places: Array
    #: The values of the others, with zeros in those places.
    constants: Array

    @classmethod
    def of(cls, matrix: Array) -> "CompactMatrix":
        varies = (matrix != matrix[0]).any(axis=0)
        return cls(matrix[:, varies], np.flatnonzero(varies), np.where(varies, 0, matrix[0]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.varying), len(self.constants)

    def __len__(self) -> int:
        return len(self.varying)

    def __getitem__(self, rows: Array | slice) -> "CompactMatrix":
        return CompactMatrix(self.varying[rows], self.places, self.constants)

    def __matmul__(self, params: Array) -> Array:
        return self.varying @ params[self.places] + self.constants @ params

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        matrix = np.tile(self.constants, (len(self), 1))
        matrix[:, self.places] = self.varying
        return matrix
