"""Models, censoring models and reports that a release pickled."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curemodels.censoring import CensoringModel
from tests.saved import reports
from tests.saved.objects import objects, observe

SAVED = Path(__file__).parent.parent / "saved"
PICKLES = sorted(SAVED.glob("v*/objects/*.pickle"))
REPORTS = sorted(SAVED.glob("v*/reports/*.pickle"))

pytestmark = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")


@pytest.mark.skipif(np.__version__ < "2", reason="the files hold NumPy 2 arrays")
@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_released_pickles_open(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert_allclose(observe(pickle.loads(path.read_bytes())), expected, rtol=1e-6, atol=1e-9)


def test_new_pickles_name_public_places():
    for name, thing in objects().items():
        if hasattr(thing, "fit") or isinstance(thing, CensoringModel):
            places = re.findall(rb"curemodels[\w.]*", pickle.dumps(thing, protocol=2))
            assert set(places) <= {b"curemodels", b"curemodels.censoring"}, name


@pytest.mark.skipif(np.__version__ < "2", reason="the files hold NumPy 2 arrays")
@pytest.mark.parametrize("path", REPORTS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_released_reports_open(path):
    thing = pickle.loads(path.read_bytes())
    seen = reports.observe(thing)
    for name, values in json.loads((path.parent / "expected.json").read_text())[path.stem].items():
        assert_allclose(seen[name], values, rtol=1e-6, atol=1e-9)
    assert str(thing)
