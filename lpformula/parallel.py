"""Long work: seeds, workers, threads and progress.

Work is cut into tasks whose size and seeds do not depend on the number of workers, and every
task runs on one BLAS thread. Results are therefore the same on any joblib backend.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from lpformula import options
from lpformula.arrays import Seed
from lpformula.exceptions import LPError

T = TypeVar("T")

_QUIET_SECONDS = 2.0


def spawn_seeds(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    """Independent seeds, one for each task."""
    entropy = options.random_generator(seed).integers(2**63, size=2)
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


def chunk_sizes(total: int, size: int) -> list[int]:
    return [min(size, total - start) for start in range(0, total, size)]


def track(items: Iterable[T], total: int, label: str, progress: bool | None) -> Iterable[T]:
    """``items`` behind a progress bar; by default it appears once the work proves slow."""
    if progress is not None and not options.flag("progress", progress):
        return items
    from tqdm import tqdm

    delay = 0.0 if progress else _QUIET_SECONDS
    return tqdm(items, total=total, desc=label, delay=delay, leave=False)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (it brings its own BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _ThreadLimit:
    """The limit is global to the process, so the last user to leave is the one to lift it."""

    lock = threading.Lock()
    users = 0
    limiter: Any = None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Small BLAS calls gain nothing from threads, and stall when another core is busy."""
    with _ThreadLimit.lock:
        if _ThreadLimit.users == 0:
            _ThreadLimit.limiter = _thread_pools().limit(limits=1)
        _ThreadLimit.users += 1
    try:
        yield
    finally:
        with _ThreadLimit.lock:
            _ThreadLimit.users -= 1
            if _ThreadLimit.users == 0:
                _ThreadLimit.limiter.restore_original_limits()


def _run_task(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    with one_blas_thread():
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

    if n_jobs is not None and (not options.is_whole(n_jobs) or n_jobs == 0):
        raise LPError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    try:
        pool = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the backend cannot stream its results
        pool = Parallel(n_jobs=n_jobs)
    results = pool(delayed(_run_task)(function, task) for task in tasks)
    return list(track(results, len(tasks), label, progress))
