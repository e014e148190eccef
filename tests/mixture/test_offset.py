"""An offset of b * x lowers x's coefficient by b, and changes no prediction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import cure, draw, mixture

DATA = draw(300).assign(o=lambda d: 0.7 * d["x"] + 500)


@pytest.mark.parametrize("options", [{}, {"latency_model": "aft"}, {"link": "cloglog"}])
def test_fits_and_replicates(options):
    plain, moved = (mixture(DATA, offset=x, **options).fit(n_boot=3, rng=1) for x in (None, "o"))
    assert_allclose(plain.params - moved.params, [500, 0.7, 0], atol=1e-6)
    assert_allclose(plain.latency_params, moved.latency_params, atol=1e-6)
    assert_allclose(plain.predict_survival(DATA[:5]), moved.predict_survival(DATA[:5]), atol=1e-6)
    assert np.isfinite(moved.bse).all()


@pytest.mark.parametrize("build", [cure, mixture])
@pytest.mark.parametrize("rule", ["robust-bic", "cv"])
def test_penalized_fits(build, rule):
    options = {"unpenalized": "x", "n_alphas": 5, "n_folds": 3, "rng": 1}
    plain, moved = (
        build(DATA, offset=x).fit_regularized(alpha=rule, **options) for x in (None, "o")
    )
    assert_allclose(plain.path.to_numpy() - moved.path, [[500, 0.7, 0]] * 5, atol=1e-6)
    assert_allclose(plain.criterion["bic"], moved.criterion["bic"])
    assert_allclose(plain.predict_survival(DATA[:5]), moved.predict_survival(DATA[:5]), atol=1e-6)
