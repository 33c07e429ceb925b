"""A fit holds BLAS to one thread, and leaves the limits and their control as it found them."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from skmosparse._runtime import blas
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import engine_for

PRELUDE = """
import threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits
from skmosparse import SparseParetoLinearRegression

def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

def fit(meanwhile=lambda: None):
    def choose(model):
        assert threads() == {1}
        meanwhile()
        return 0
    SparseParetoLinearRegression(s=1, selection=choose).fit(np.eye(4), np.arange(4.0))

def limited():
    with threadpool_limits(1, "blas"):
        return threads()

before, other = threads(), ThreadPoolExecutor(1)
"""
SCRIPTS = {
    "another thread can set limits": "fit(); assert other.submit(limited).result() == {1}",
    "a second thread is limited": "fit(); other.submit(fit).result(); assert limited() == {1}",
    "the first to start ends first": """
inside, ended, later = threading.Event(), threading.Event(), []
def start_another():
    later.append(other.submit(fit, lambda: (inside.set(), ended.wait(60))))
    inside.wait(60)
fit(start_another)
ended.set()
later[0].result()
""",
    "inside the user's own limit": """
with threadpool_limits(2, "blas"):
    fit()
    assert threads() == before
""",
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_limits_of_the_real_library(name):
    environment = {**os.environ, "OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    script = f"{PRELUDE}{SCRIPTS[name]}\nassert threads() == before"
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)


def on_joblibs_threads(task):
    with Run(n_jobs=2).active() as run:
        run.tasks(task, (), [(True,), (False,)], prefer="threads")


def on_dasks_threads(task):
    with dask.config.set(num_workers=2), engine_for(da.from_array(np.eye(2)), Deadline()) as engine:
        engine.gather(engine.map(task, [True, False]))


@pytest.mark.parametrize("spread", [on_joblibs_threads, on_dasks_threads])
def test_a_task_that_outlives_a_failure_restores_no_limit_later(spread):
    both_began, returned, ended = threading.Barrier(2), threading.Event(), threading.Event()

    def task(fails):
        with blas.single_threaded_blas():
            both_began.wait(60)
            if fails:
                raise ZeroDivisionError
            returned.wait(1)
        ended.set()

    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with pytest.raises(ZeroDivisionError):
            spread(task)
        returned.set()
        assert ended.wait(60) and threadpool_info() == before


class PerThreadLibrary:
    """As MKL, or OpenBLAS built with OpenMP."""

    user_api, prefix, filepath = "blas", "made up", "made up"

    def info(self, **_):
        return {"user_api": "blas", "filepath": "made up", "num_threads": self.get_num_threads()}

    def __init__(self):
        self.local = threading.local()

    def get_num_threads(self):
        return getattr(self.local, "limit", 8)

    def set_num_threads(self, limit):
        self.local.limit = limit


def test_limits_that_are_per_thread_reach_workers_and_are_restored_by_each(monkeypatch):
    library, controller = PerThreadLibrary(), ThreadpoolController()
    controller.lib_controllers = [library]
    monkeypatch.setattr(blas, "_controller", lambda: controller)

    def during_and_after():
        with Run().active():
            during = library.get_num_threads()
        return during, library.get_num_threads()

    with Run(n_jobs=2).active() as run, ThreadPoolExecutor(1) as other:
        assert set(run.chunks(lambda _: library.get_num_threads(), range(8), heavy=True)) == {1}
        assert other.submit(during_and_after).result() == (1, 8)
        assert library.get_num_threads() == 1
    assert library.get_num_threads() == 8
