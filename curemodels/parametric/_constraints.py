"""Keep a spline's hazard from going below zero, by a penalty that is nil until it nearly does.

A fit whose hazard is positive is then the ordinary maximum, and Newton's method needs no change.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from curemodels._typing import Array

#: The penalty starts at this slope, and is too stiff for the likelihood to push it to zero.
_FLOOR, _STIFFNESS = 1e-3, 1e3


@dataclass(frozen=True)
class SlopePenalty:
    """The unknowns times a row of `subjects` plus one of `times` are its slope at that time."""

    subjects: Array
    times: Array

    def _shortfalls(self, unknowns: Array) -> Iterator[tuple[np.intp, Array, Array, Array]]:
        """Yield each problem that is penalized, some subjects and times, and what those lack."""
        own, shared = unknowns @ self.subjects.T - _FLOOR, unknowns @ self.times.T
        for k in np.flatnonzero(own.min(axis=1) + shared.min(axis=1) < 0):
            who, when = own[k] + shared[k].min() < 0, shared[k] + own[k].min() < 0
            lack = np.maximum(-own[k, who, None] - shared[k, when], 0)
            yield k, self.subjects[who], self.times[when], lack

    def value(self, unknowns: Array) -> Array:
        value = np.zeros(len(unknowns))
        for k, _, _, lack in self._shortfalls(unknowns):
            value[k] = _STIFFNESS / 2 * (lack**2).sum()
        return value

    def derivatives(self, unknowns: Array) -> tuple[Array, Array]:
        """Return what it adds to the score and to the information."""
        score = np.zeros(unknowns.shape)
        information = np.zeros((*unknowns.shape, unknowns.shape[1]))
        for k, subjects, times, lack in self._shortfalls(unknowns):
            score[k] = lack.sum(axis=1) @ subjects + lack.sum(axis=0) @ times
            active = lack > 0
            cross = subjects.T @ active @ times
            information[k] = cross + cross.T + subjects.T * active.sum(axis=1) @ subjects
            information[k] += times.T * active.sum(axis=0) @ times
        return _STIFFNESS * score, _STIFFNESS * information
