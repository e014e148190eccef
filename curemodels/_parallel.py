"""The one way that resampling, cross-validation and simulation run their tasks."""

import numbers
import secrets
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from contextlib import closing
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import numpy as np

from curemodels._errors import CureError, check_count
from curemodels._findings import CureWarning, Finding, warn
from curemodels._typing import Array, Seed

Result = TypeVar("Result")

_PROBE_SECONDS = 0.1  # work done here first, to learn how long the rest will take
_WORKERS_PAY_SECONDS = 3.0  # with less work left, starting workers costs more than it saves
_PARCEL_SECONDS = 0.25
_BAR_SECONDS = 2.0
_LONG_SECONDS = 180.0


def to_seed(rng: Seed) -> int:
    """Return a whole number that, passed as `rng`, repeats the run."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator | np.random.RandomState):
        return int.from_bytes(rng.bytes(8), "little")
    if isinstance(rng, np.random.SeedSequence | np.random.BitGenerator):
        return to_seed(np.random.default_rng(rng))
    return check_count("rng (or a numpy Generator)", rng, 0)


def generator(seed: int, *key: int) -> np.random.Generator:
    """Return the stream for one task. It depends on the key, not on who runs the task or when."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def fingerprint(params: Array) -> int:
    """Return a key from a fit's estimates, so that the draws of separate fits are independent."""
    return zlib.crc32((params.round(3) + 0.0).astype("<f8").tobytes())


def _check_jobs(n_jobs: Any) -> None:
    """Refuse a number of workers that joblib would."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise CureError(f"n_jobs={n_jobs!r} is not a number of workers. Use 1, 2, ... or -1.")


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _NotebookLine:
    """A file for the bar that is one updatable output, as a notebook keeps all that is printed."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._output: Any = None

    def write(self, text: str) -> None:
        content = {"text/plain": text.strip()}
        if self._output is not None:
            self._output.update(content, raw=True)
        elif text.strip():
            display = sys.modules["IPython.display"].display
            self._output = display(content, raw=True, display_id=True)

    def flush(self) -> None:
        pass


def _in_notebook() -> bool:
    if "ipykernel" not in sys.modules or "IPython.display" not in sys.modules:
        return False
    shell = sys.modules["IPython"].get_ipython()
    # Spyder's console runs a kernel too, but cannot update an output.
    return hasattr(shell, "kernel") and "spyder" not in type(shell).__module__


#: Set within the tasks of a run, whose own bar, or silence, then stands for any loop in them.
_IN_TASK = ContextVar("in_task", default=False)


def _bar(label: str, total: int | None, progress: bool | None, unit: str) -> Any:
    from tqdm import tqdm

    shown = (_is_watched() and not _IN_TASK.get()) if progress is None else progress
    return tqdm(
        total=total,
        desc=label,
        unit=unit,
        leave=False,
        file=_NotebookLine() if _in_notebook() else None,
        delay=0 if progress else _BAR_SECONDS,
        disable=not shown,
    )


def tracked(items: Iterable[Result], label: str, total: int | None = None) -> Iterator[Result]:
    """Yield the `items`, with a bar if going through them is slow and someone is watching."""
    with _bar(label, len(items) if isinstance(items, Sized) else total, None, "step") as bar:
        for item in items:
            yield item
            bar.update()


def _as_task(work: Callable[[Any], Result], task: Any) -> Result:
    token = _IN_TASK.set(True)
    try:
        return work(task)
    finally:
        _IN_TASK.reset(token)


def _each(work: Callable[[Any], Result], tasks: Sequence[Any]) -> list[Result]:
    return [work(task) for task in tasks]


def _in_workers(
    work: Callable[[Any], Result], parcels: list[Sequence[Any]], n_jobs: int | None
) -> Generator[list[Result], None, None]:
    import joblib

    each = joblib.delayed(_each)
    # Threads that catch warnings restore each other's filters, so the caller's are kept here.
    with warnings.catch_warnings():
        if getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False):
            streams = joblib.Parallel(n_jobs, return_as="generator", batch_size=1)
            yield from streams(each(work, parcel) for parcel in parcels)
            return
        # The multiprocessing backend returns a whole call at once, and cannot pickle lambdas.
        work = joblib.wrap_non_picklable_objects(partial(work), keep_wrapper=False)
        step = max(4 * joblib.effective_n_jobs(n_jobs), len(parcels) // 20)
        with joblib.Parallel(n_jobs, batch_size=1) as pool:
            for start in range(0, len(parcels), step):
                yield from pool(each(work, parcel) for parcel in parcels[start : start + step])


def _results(
    work: Callable[[Any], Result], tasks: Sequence[Any], n_jobs: int | None, advice: str
) -> Generator[Result, None, None]:
    import joblib

    backend = joblib.parallel.get_active_backend()[0]
    default_backend = isinstance(backend, joblib.parallel.LokyBackend)
    workers = joblib.effective_n_jobs(n_jobs)
    began, done, left = time.perf_counter(), 0, 0.0
    while done < len(tasks) and (not done or time.perf_counter() - began < _PROBE_SECONDS):
        yield work(tasks[done])
        done += 1
        left = (time.perf_counter() - began) / done * (len(tasks) - done)
        if not default_backend:
            break
    if advice and left / workers > _LONG_SECONDS:
        cause = f"This run will take about {left / workers / 60:.0f} minutes."
        warn(Finding(CureWarning, "run time", cause, advice))
    if workers == 1 or (default_backend and left < _WORKERS_PAY_SECONDS):
        yield from map(work, tasks[done:])
    elif done < len(tasks):
        # Tasks travel in parcels, so that the data are sent once for many of them.
        rest = tasks[done:]
        size = max(1, int(len(rest) * min(_PARCEL_SECONDS / max(left, 1e-9), 0.25 / workers)))
        parcels = [rest[start : start + size] for start in range(0, len(rest), size)]
        with closing(_in_workers(work, parcels, n_jobs)) as stream:
            for results in stream:
                yield from results


def run_tasks(
    work: Callable[[Any], Result],
    tasks: Sequence[Any],
    *,
    n_jobs: int | None = 1,
    progress: bool | None = False,
    label: str = "",
    sizes: Sequence[int] | None = None,
    advice: str = "",
) -> list[Result]:
    """Return ``[work(task) for task in tasks]``, through joblib where that pays.

    `progress=None` shows a bar on a long run that someone is watching; it counts each task as its
    entry in `sizes`. With `advice`, a run that will take minutes gets an early warning.
    """
    _check_jobs(n_jobs)
    sizes = sizes or [1] * len(tasks)
    results: list[Result] = []
    bar = _bar(label, sum(sizes), progress, "fit")
    # Closing the stream on the way out, Ctrl-C included, makes joblib kill its workers.
    with bar, closing(_results(partial(_as_task, work), tasks, n_jobs, advice)) as stream:
        for result in stream:
            bar.update(sizes[len(results)])
            results.append(result)
    return results
