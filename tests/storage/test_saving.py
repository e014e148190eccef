import copy
import dataclasses
import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, censoring
from curemodels._loading import _MODELS
from curemodels.storage import _archive, _records
from curemodels.storage._migrations import FORMAT
from tests.saved.write import fits, new_data, observe
from tests.support import cure, draw, estimate

SAVED = Path(__file__).parent.parent / "saved"


def assert_same(seen, expected):
    assert seen.keys() >= expected.keys()
    for name in expected:
        assert_allclose(seen[name], expected[name], rtol=1e-6, atol=1e-9, err_msg=name)


def reloaded(res, **options):
    res.save(file := io.BytesIO())
    return curemodels.load(io.BytesIO(file.getvalue()), **options)


# The released plug-in curves are what is being checked, so their caveat is expected.
@pytest.mark.filterwarnings("ignore:These results were saved by curemodels 0.1")
@pytest.mark.parametrize("path", sorted(SAVED.glob("v*/*.[cp]*")), ids=lambda path: path.name)
def test_released_files_open(path):
    res = curemodels.load(path) if path.suffix == ".cure" else pickle.loads(path.read_bytes())
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert_same(observe(res, new_data()), expected)
    assert "Positive coefficients" in str(res.summary())


def test_every_kind_has_a_released_file():
    kinds = {type(curemodels.load(path)).__name__ for path in SAVED.glob("v1/*.cure")}
    assert kinds == {"IPCWResults", "RegularizedResults", "MixtureResults"}


def test_the_current_format_is_frozen_with_every_kind():
    kinds = {type(curemodels.load(path)) for path in SAVED.glob(f"v{FORMAT}/*.cure")}
    assert kinds == set(_MODELS)


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_round_trips():
    for res in fits().values():
        for twin in (reloaded(res), pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
            assert_same(observe(twin, new_data()), observe(res, new_data()))
            assert str(twin.summary()) == str(res.summary())


def test_a_new_process(booted, colon, tmp_path):
    booted.save(tmp_path / "fit")
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(booted))
    code = """if True:
        import pickle, curemodels
        new = curemodels.datasets.load_colon()[:1]
        for res in (curemodels.load("fit"), pickle.load(open("fit.pickle", "rb"))):
            print(res.predict(new)[0], res.conf_int().iloc[1, 0])
    """
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    expected = [booted.predict(colon[:1])[0], booted.conf_int().iloc[1, 0]] * 2
    assert_allclose([float(x) for x in printed.split()], expected)


# With 60 subjects a replicate may fail, and must do so again after loading.
@pytest.mark.filterwarnings("ignore:1 of 30 bootstrap replicates")
@pytest.mark.parametrize(
    "model",
    [
        censoring.Beran([1, 2], trim=0.1),
        censoring.Transformation("boxcox", 0.5),
        "proportionalodds",
        censoring.Cox(strata=np.arange(60) % 2),
    ],
)
def test_loaded_results_can_refit(model):
    res = cure(draw(60, 1), "cure ~ 1", censor="x + z", censor_model=model).fit(n_boot=30, rng=1)
    assert_allclose(reloaded(res).conf_int(method="bca"), res.conf_int(method="bca"))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"p{k % 70}" for k in range(100)], name="patient"),
        pd.date_range("2020", periods=100, tz="UTC"),
        pd.MultiIndex.from_product([["a", "b"], range(50)], names=["site", None]),
    ],
)
def test_the_index_and_unusual_levels_survive(index):
    data = (
        draw(100).set_axis(index).assign(g=lambda d: pd.qcut(d["x"], 2), b=lambda d: d["z"] == 1)
    )
    res = estimate(data, "cure ~ g + b")
    twin = reloaded(res)
    assert twin.fittedvalues.index.equals(index)
    assert twin.fittedvalues.index.names == index.names
    assert_allclose(twin.predict(data), res.fittedvalues)


def test_the_file_holds_plain_state_and_no_unused_column(tmp_path):
    res = estimate(draw(100).assign(secret="Ada Lovelace"))
    res.save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    for text in (b"secret", b"Lovelace", b"curemodels."):
        assert text not in content
    assert b"curemodels." not in pickle.dumps(res)


def test_a_failed_save_keeps_the_old_file(booted, tmp_path, monkeypatch):
    (tmp_path / "fit").write_text("old")

    def full_disk(*args, **kwargs):
        raise OSError("No space left")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        booted.save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_damaged_and_newer_files(booted):
    booted.save(file := io.BytesIO())
    good = file.getvalue()
    middle = len(good) // 2
    for bad in (b"", b"a,b\n", good[:middle], good[:middle] + bytes(99) + good[middle + 99 :]):
        with pytest.raises(CureError, match="is damaged"):
            curemodels.load(io.BytesIO(bad))
    for version, message in ((99, "version 99, from a newer.*Upgrade"), (1, "is damaged")):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            archive.writestr(
                "state.json", json.dumps({"format_version": version, "written_by": "9"})
            )
        with pytest.raises(CureError, match=message):
            curemodels.load(io.BytesIO(file.getvalue()))


def test_a_part_with_an_unknown_field_is_refused(booted):
    booted.save(file := io.BytesIO())
    state = _archive.read(file)
    state["results"]["variance"]["stray"] = 1
    _archive.write(state, file := io.BytesIO())
    with pytest.raises(CureError, match=r"is damaged.*'stray' fit 0 of"):
        curemodels.load(file)


def test_classes_with_the_same_fields_are_not_taken_for_each_other():
    first, twin = (dataclasses.make_dataclass(name, [("a", int)]) for name in ("First", "Twin"))
    other = dataclasses.make_dataclass("Other", [("b", int)])
    assert _records._field(first | other | None, {"b": 1}) == other(1)
    with pytest.raises(TypeError, match="fit 2 of First and Twin"):
        _records._field(first | twin, {"a": 1})


def importable(x):
    return np.tanh(x)


def test_formula_functions():
    def local(x):
        return x**3

    data = draw(200)
    model = cmf.cure("local(x) + importable(x)", data, time="time", event="status")
    res = model.fit(cov_type="none")
    for twin in (
        reloaded(res, namespace={"local": local}),
        copy.deepcopy(res),
        pickle.loads(pickle.dumps(res)),
    ):
        assert_allclose(twin.predict(data[:5]), res.fittedvalues[:5])
    with pytest.raises(CureError, match=r"uses 'local', which is not defined.*namespace="):
        reloaded(res)
    with pytest.raises(CureError, match="no longer gives the columns"):
        reloaded(res, namespace={"local": np.square})


def test_outside_censoring_models_are_not_stored():
    model = censoring.Known(lambda time, exog: np.exp(-time / 6))
    res = cure(draw(200), censor_model=model).fit(n_boot=30, rng=1)
    twin = reloaded(res)
    assert str(twin.summary()) == str(res.summary())
    with pytest.raises(CureError, match="not the model that was fitted"):
        reloaded(res, censor_model=lambda time, exog: np.exp(-time / 7))
    with pytest.raises(CureError, match=r"load\(path, censor_model="):
        twin.conf_int(method="bca")
    assert_allclose(
        reloaded(res, censor_model=model).conf_int(method="bca"), res.conf_int(method="bca")
    )
