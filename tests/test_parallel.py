"""Random work gives identical results on any number of workers and on a Dask cluster."""

import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lpformula as lpf
from lpformula import parallel

PROCESS = lpf.simulate.autoregression(0.7)
FORMULA = "y ~ lp(s, h=0:2) + lags(y, s, 1)"


def model():
    return lpf.lp(FORMULA, PROCESS.sample(80, seed=0))


def bootstrap(n_jobs):
    return model().fit().conf_bands(method="bootstrap", reps=600, seed=1, n_jobs=n_jobs).to_numpy()


def monte_carlo(n_jobs):
    study = lpf.simulate.monte_carlo(PROCESS, FORMULA, periods=60, reps=60, seed=1, n_jobs=n_jobs)
    return study.estimates.to_numpy()


def bayes(n_jobs):
    fit = model().fit_bayes(draws=400, warmup=50, chains=2, seed=1, n_jobs=n_jobs)
    return fit.conf_bands().to_numpy()


WORK = pytest.mark.parametrize("work", [bootstrap, monte_carlo, bayes])


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def run(function, tasks, n_jobs=None, progress=False):
    return parallel.run_tasks(function, tasks, n_jobs=n_jobs, progress=progress, label="Work")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@WORK
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_do_not_depend_on_the_workers(work, backend):
    alone = work(1)
    with joblib.parallel_config(backend=backend):
        np.testing.assert_array_equal(work(2), alone)


@WORK
def test_a_dask_cluster_does_the_work_with_identical_results(work, client):
    alone, before = work(1), tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        np.testing.assert_array_equal(work(None), alone)
    assert tasks_done(client) > before


def test_errors_come_back_from_a_dask_cluster(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(lpf.FormulaError):
        run(lpf.lp, [("y ~ s", PROCESS.sample(20, seed=0))] * 2)


def test_tasks_run_in_other_processes_and_return_in_order():
    assert os.getpid() not in run(os.getpid, [()] * 4, n_jobs=2)
    assert run(pow, [(i, 2) for i in range(9)], n_jobs=2) == [i**2 for i in range(9)]


def test_a_backend_that_cannot_stream_its_results():
    with joblib.parallel_config(backend="multiprocessing"):
        assert run(pow, [(2, 3), (3, 2)], n_jobs=1) == [8, 9]


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all", True])
def test_bad_n_jobs(n_jobs):
    with pytest.raises(lpf.LPError, match="n_jobs"):
        run(pow, [(2, 3)], n_jobs=n_jobs)


def test_seeds_differ_by_task_and_repeat_by_seed():
    def draws(seed):
        return [np.random.default_rng(s).random() for s in parallel.spawn_seeds(seed, 3)]

    assert draws(1) == draws(np.random.default_rng(1))
    assert len({*draws(1), *draws(2)}) == 6


def test_chunks_cover_the_total():
    assert parallel.chunk_sizes(10, 4) == [4, 4, 2]
    assert parallel.chunk_sizes(8, 4) == [4, 4]


def test_blas_threads_are_limited_and_then_restored():
    with parallel.one_blas_thread():
        if not blas_threads():
            pytest.skip("threadpoolctl cannot control this BLAS.")
    with threadpool_limits(2):
        before = blas_threads()
        assert run(blas_threads, [()]) == [{1}]
        with parallel.one_blas_thread():
            with pytest.raises(ZeroDivisionError):
                run(divmod, [(1, 0)])
            assert blas_threads() == {1}
        assert blas_threads() == before


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_quick_work_shows_progress_only_on_request(progress, shown, capsys):
    run(pow, [(2, 3)], progress=progress)
    assert ("Work" in capsys.readouterr().err) == shown


def test_each_thread_keeps_its_own_warnings_after_another_has_left():
    both_inside, first_left = threading.Barrier(2, timeout=20), threading.Event()

    def task(name):
        with parallel.collected_warnings() as seen:
            both_inside.wait()
            if name == "second":
                first_left.wait(20)
            warnings.warn(name, UserWarning, stacklevel=1)
        first_left.set()
        return seen

    before = warnings.showwarning, list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(task, ["first", "second"]))
    assert found == [{UserWarning: "first"}, {UserWarning: "second"}]
    assert (warnings.showwarning, warnings.filters) == before


@pytest.mark.parametrize("progress", [False, True])
def test_only_the_experiment_has_a_progress_bar(monkeypatch, capsys, progress):
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0.0)
    lpf.simulate.monte_carlo(
        PROCESS,
        "y ~ lp(s, h=0:1) + lag(y)",
        reps=2,
        fit={"backend": "statsmodels"},
        conf_bands={"resampled": {"method": "bootstrap", "reps": 199}},
        seed=0,
        progress=progress,
    )
    bars = {line.partition(":")[0].strip() for line in capsys.readouterr().err.splitlines()}
    assert bars - {""} == ({"samples"} if progress else set())
