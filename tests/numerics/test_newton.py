"""Newton's ascent."""

from types import SimpleNamespace

import numpy as np
import pytest

from curemodels.numerics._newton import maximize


class Rounded:
    """A parabola with its top at zero, whose value seems to fall with any move from `start`."""

    concave = True

    def __init__(self, start):
        self.start = start

    def at(self, params):
        value = -1.0 * (params[:, 0] != self.start)
        return SimpleNamespace(value=value, score=-params, information=lambda: np.ones((1, 1, 1)))

    def select(self, problems):
        return self


@pytest.mark.parametrize(("start", "stationary"), [(2e-7, True), (1e-2, False)])
def test_a_stall_is_convergence_only_if_rounding_can_explain_it(start, stationary):
    found = maximize(Rounded(start), np.array([[start]]))
    assert found.stationary[0] == stationary
    assert found.params.item() == pytest.approx(0 if stationary else start, abs=1e-12)
