import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
import types
import warnings

import joblib
import psutil
import pytest
from numpy.testing import assert_array_equal

import curemodels.formula.api as cmf
from curemodels import _parallel, diagnostics
from curemodels.simulation import Scenario, run_study
from tests.support import cure, draw, warns


def everything(n_jobs):
    model = cure(draw(1500))
    study = run_study(
        Scenario(),
        lambda d, rng: [d["x1"].mean(), rng.random(), 0],
        n=20,
        n_reps=15,
        rng=1,
        n_jobs=n_jobs,
    )
    return [
        model.fit(n_boot=70, rng=1, n_jobs=n_jobs).replicates,
        model.fit_regularized(alpha="cv", n_alphas=5, rng=1, n_jobs=n_jobs).criterion,
        study.estimates,
    ]


def assert_same_as_serial():
    for a, b in zip(everything(2), everything(1), strict=True):
        assert_array_equal(a, b)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_results_do_not_depend_on_the_workers(backend, monkeypatch):
    monkeypatch.setattr(_parallel, "_PROBE_SECONDS", 0)
    monkeypatch.setattr(_parallel, "_WORKERS_PAY_SECONDS", 0)
    with joblib.parallel_config(backend):
        assert_same_as_serial()


def test_a_dask_cluster_on_loopback():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config("dask"):
            assert_same_as_serial()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


def test_threads_that_catch_warnings_leave_the_filters_alone():
    both_inside = threading.Barrier(2, timeout=30)

    def work(k):
        time.sleep(0.05 * k)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if k:
                both_inside.wait()
                time.sleep(0.05 * k)

    before = list(warnings.filters)
    with joblib.parallel_config("threading"):
        _parallel.run_tasks(work, range(3), n_jobs=2)
    assert warnings.filters == before


def test_in_a_notebook_the_bar_is_one_output_that_ends_empty(monkeypatch, capsys):
    shown = []

    def display(content, raw, display_id=False):
        shown.append((content, display_id))
        return types.SimpleNamespace(update=display)

    shell = types.SimpleNamespace(kernel=None)
    modules = types.SimpleNamespace(display=display, get_ipython=lambda: shell)
    for name in ("ipykernel", "IPython", "IPython.display"):
        monkeypatch.setitem(sys.modules, name, modules)
    _parallel.run_tasks(time.sleep, [0.11, 0.11], progress=True, label="Bootstrap")
    assert [new for _, new in shown] == [True] + [False] * (len(shown) - 1)
    assert any("1/2" in content["text/plain"] for content, _ in shown)
    assert shown[-1][0] == {"text/plain": ""}
    assert capsys.readouterr() == ("", "")


@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_selection_and_diagnostics_have_bars(colon, monkeypatch, capsys):
    monkeypatch.setattr(_parallel, "_is_watched", lambda: True)
    monkeypatch.setattr(_parallel, "_BAR_SECONDS", 0)
    model = cure(draw(300))
    res = model.fit_regularized(alpha="cv", n_alphas=5, n_folds=3, rng=1)
    diagnostics.horizon_sensitivity(model, [1, 2])
    parametric = cmf.parametric_cure("cure ~ 1", colon, time="time", event="status")
    diagnostics.plot_distributions(parametric, "weibull")
    shown = capsys.readouterr().err
    assert all(label in shown for label in ("Paths", "Folds", "Horizons", "Curves"))
    res.selection_frequency(3, rng=1, progress=False)
    assert not capsys.readouterr().err


def test_short_runs_start_no_workers():
    assert set(_parallel.run_tasks(lambda _: os.getpid(), range(5), n_jobs=2)) == {os.getpid()}


def test_a_long_run_says_so_after_its_first_batch(monkeypatch):
    monkeypatch.setattr(_parallel, "_PROBE_SECONDS", 0)
    monkeypatch.setattr(_parallel, "_LONG_SECONDS", 0)
    with warns("run time", "cov_type='influence'"):
        cure(draw(200)).fit(n_boot=200, rng=1)


@pytest.mark.parametrize(
    ("progress", "watched", "wait", "shown"),
    [
        (True, False, 99, True),
        (False, True, 0, False),
        (None, True, 0, True),
        (None, True, 99, False),
        (None, False, 0, False),
    ],
)
def test_progress_bar(monkeypatch, capsys, progress, watched, wait, shown):
    monkeypatch.setattr(_parallel, "_BAR_SECONDS", wait)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    cure(draw(200)).fit(n_boot=5, rng=1, progress=progress)
    assert ("Bootstrap" in capsys.readouterr().err) == shown


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_leaves_no_workers():
    script = """
        import os, signal, sys, time
        from curemodels._parallel import run_tasks
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def work(k):
            if k:
                os.write(1, b"%d\\n" % os.getpid())
            time.sleep(600 if k else 0.2)
        try:
            run_tasks(work, range(100), n_jobs=2)
        except KeyboardInterrupt:
            print("stopped", flush=True)
            sys.stdin.read()
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as run:
        workers = [psutil.Process(int(run.stdout.readline())) for _ in range(2)]
        run.send_signal(signal.SIGINT)
        assert run.stdout.readline() == "stopped\n"
        assert not psutil.wait_procs(workers, timeout=30)[1]


def test_importing_loads_nothing_heavy():
    code = "import sys, curemodels.formula.api; from curemodels import *; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "curemodels" in loaded
    assert not loaded & {"matplotlib", "lifelines", "statsmodels.api", "scipy.stats"}
