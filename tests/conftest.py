import os
import warnings
from types import SimpleNamespace

import pytest

from curemodels.datasets import load_colon
from tests.support import FULL, cure, fit_with_warnings

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    # In setup.cfg this would import an installed copy, before the checkout is on the path.
    config.addinivalue_line("filterwarnings", "error::curemodels.CureWarning")


@pytest.fixture(scope="module", autouse=True)
def _without_tests_of_the_data(request):
    """Spare other modules the checks that raise some false alarms among many simulated fits."""

    def warn(warning, stacklevel):
        if warning.code not in {"influence", "linearity", "link", "latency", "distribution"}:
            warnings.warn(warning, stacklevel=stacklevel + 1)

    with pytest.MonkeyPatch.context() as patch:
        if not request.module.__name__.startswith(("tests.checks.", "tests.test_manual")):
            patch.setattr("curemodels._findings.warnings", SimpleNamespace(warn=warn))
        yield


@pytest.fixture
def colon():
    return load_colon()


@pytest.fixture(scope="session")
def booted():
    return cure(load_colon(), "cure ~ trt + center(age) + nodes").fit(n_boot=199, rng=1)


@pytest.fixture(scope="session")
def closed():
    return fit_with_warnings(cure(load_colon(), FULL), cov_type="influence")[0]
