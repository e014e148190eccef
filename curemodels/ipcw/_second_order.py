"""Replicates from the influence function, corrected for the curvature of the cure regression."""

from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array
from curemodels.frames import Sample
from curemodels.inference import Linear, sandwich_diagonal
from curemodels.numerics import BLOCK, Link, blocks, invert

#: A correction that moves no 95% limit by this many standard errors is not worth its time.
_NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class SecondOrder:
    """A linear `Refit`, followed by one Newton step for the curvature of the cure regression.

    The step uses the sample's information and response. It takes away the bias and the skewness
    that a straight line misses, at the cost of one pass over the rows.
    """

    linear: Linear
    link: Link
    #: The cure regression in the rows' own order: its terms (p, n), predictor and response.
    columns: Array
    eta: Array
    response: Array
    #: What turns counts into the shares of the subjects.
    scale: Array
    information: Array
    back: Array

    def __call__(self, counts: Array) -> Array:
        params = self.linear(counts)
        moves = np.linalg.solve(self.back, (params - self.linear.params).T).T
        score = moves @ self.information
        for rows in blocks(len(self.eta), len(counts), BLOCK // 4):
            columns, eta, y = self.columns[:, rows], self.eta[rows], self.response[rows]
            change = self.link.score(moves @ columns + eta, y) - self.link.score(eta, y)
            change *= counts[:, rows]
            score += change @ (columns * self.scale[rows]).T
        return params + score @ invert(self.information) @ self.back.T

    def matters(self, data: Sample) -> bool:
        """Tilt the weights so as to move each coefficient by two errors, and see the step."""
        weights, influence = self.linear.weights, self.linear.influence
        for j, se in enumerate(np.sqrt(sandwich_diagonal(influence, data))):
            tilt = weights * influence[j]
            counts = weights[None] + 2 * se * tilt / (tilt @ influence[j])
            if not abs(self(counts) - self.linear(counts))[0, j] < _NEGLIGIBLE * se:
                return True
        return False
