import os

import pytest

from curemodels.datasets import load_colon
from tests.support import FULL, cure

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    # In setup.cfg this would import an installed copy, before the checkout is on the path.
    config.addinivalue_line("filterwarnings", "error::curemodels.CureWarning")


@pytest.fixture
def colon():
    return load_colon()


@pytest.fixture(scope="session")
def booted():
    return cure(load_colon(), "cure ~ trt + center(age) + nodes").fit(n_boot=199, rng=1)


@pytest.fixture(scope="session")
def closed():
    return cure(load_colon(), FULL).fit(cov_type="influence")
