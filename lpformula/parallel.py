"""Long work: seeds, workers, threads and progress.

Work is cut into tasks whose size and seeds do not depend on the number of workers, and every
task runs on one BLAS thread. Results are therefore the same on any joblib backend.
"""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

from lpformula import options
from lpformula.arrays import Seed
from lpformula.exceptions import LPError

T = TypeVar("T")

_QUIET_SECONDS = 2.0
_MOST_WORKERS = 10_000
_is_inner_work = ContextVar("is_inner_work", default=False)
_warnings_seen: ContextVar[dict[Any, str] | None] = ContextVar("warnings_seen", default=None)


def spawn_seeds(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    """Independent seeds, one for each task."""
    entropy = options.random_generator(seed).integers(2**63, size=2)
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


def chunk_sizes(total: int, size: int) -> list[int]:
    return [min(size, total - start) for start in range(0, total, size)]


def track(items: Iterable[T], total: int, label: str, progress: bool | None) -> Iterable[T]:
    """``items`` behind a progress bar; by default it appears once the work proves slow."""
    is_wanted = not _is_inner_work.get() if progress is None else options.flag("progress", progress)
    if not is_wanted:
        return items
    from tqdm import tqdm

    delay = 0.0 if progress else _QUIET_SECONDS
    return tqdm(items, total=total, desc=label, delay=delay, leave=False)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (it brings its own BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SharedSetting:
    """A setting of the whole process: the first thread to enter makes it, the last undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self.setting, self.lock, self.users, self.stack = setting, threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.stack.enter_context(self.setting())
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                self.stack.close()


@contextmanager
def _diverting_warnings() -> Iterator[None]:
    with warnings.catch_warnings(action="always"):
        show = warnings.showwarning

        def divert(message: Any, category: Any, *where: Any, **more: Any) -> None:
            if (seen := _warnings_seen.get()) is None:
                show(message, category, *where, **more)
            else:
                seen[category] = str(message)

        warnings.showwarning = divert
        yield


_BLAS_LIMIT = _SharedSetting(lambda: _thread_pools().limit(limits=1))
_DIVERSION = _SharedSetting(_diverting_warnings)


@contextmanager
def _holding(variable: ContextVar[Any], value: T) -> Iterator[T]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def one_blas_thread() -> AbstractContextManager[None]:
    """Small BLAS calls gain nothing from threads, and stall when another core is busy."""
    return _BLAS_LIMIT


def inner_work() -> AbstractContextManager[bool]:
    """Part of a longer job, which alone decides whether a progress bar appears."""
    return _holding(_is_inner_work, True)


@contextmanager
def collected_warnings() -> Iterator[dict[Any, str]]:
    """Hold back this thread's warnings, and keep the last message of each category."""
    seen: dict[Any, str] = {}
    with _DIVERSION, _holding(_warnings_seen, seen):
        yield seen


def _run_task(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    with one_blas_thread(), inner_work():
        return function(*arguments)


def run_tasks(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[T]:
    """``function(*task)`` for each task, in order, on the active joblib backend."""
    from joblib import Parallel, delayed

    if n_jobs is not None and (
        not options.is_whole(n_jobs) or not 0 < abs(n_jobs) <= _MOST_WORKERS
    ):
        raise LPError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    n_jobs = None if n_jobs is None else int(n_jobs)
    if progress is not None:
        options.flag("progress", progress)  # before any task starts
    try:
        pool = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the backend cannot stream its results
        pool = Parallel(n_jobs=n_jobs)
    results = pool(delayed(_run_task)(function, task) for task in tasks)
    return list(track(results, len(tasks), label, progress))


def picklable(argument: Any) -> Any:
    """An argument to keep for a later call: a dict is copied, and a lambda made to pickle."""
    if isinstance(argument, Mapping):
        return {key: picklable(value) for key, value in argument.items()}
    if callable(argument):
        from joblib import wrap_non_picklable_objects

        return wrap_non_picklable_objects(argument)
    return argument
