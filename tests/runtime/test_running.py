"""Workers, limits, progress and interruption."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info
from truth import ESTIMATORS, assert_same_front, assert_valid_front, estimator_for, load, make_data

from skmosparse import SparseParetoSelector


@pytest.mark.parametrize(
    ("n", "p", "params"),
    [(80, 8, {"selection": "cv"}), (9000, 150, {}), (100, 100, {"n_starts": 200})],
)
def test_threads_change_no_digit(kind, n, p, params):
    X, y = make_data(kind, n, p)
    if kind == "logistic":
        y[::4] = 0
    one, two = (ESTIMATORS[kind](s=4, n_jobs=n_jobs, **params).fit(X, y) for n_jobs in (1, 2))
    assert np.array_equal(one.pareto_coefs_, two.pareto_coefs_)
    assert np.array_equal(one.pareto_scores_, two.pareto_scores_)


@pytest.mark.parametrize(("n_jobs", "configured"), [(2, 1), (None, 2)])
def test_folds_leave_the_calling_thread(n_jobs, configured):
    X, y = make_data("squared")
    seen = set()

    def scorer(*_):
        seen.add(threading.get_ident())
        return 0

    with joblib.parallel_config(n_jobs=configured):
        estimator_for(y, s=2, selection="cv", n_jobs=n_jobs, scoring=scorer).fit(X, y)
    assert seen and threading.get_ident() not in seen


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_processes_give_the_serial_result(backend):
    X, y = load("cancer")
    serial = estimator_for(y, s=3, selection="cv").fit(X, y)
    with joblib.parallel_config(backend, n_jobs=2):
        assert_same_front(estimator_for(y, s=3, selection="cv").fit(X, y), serial, rtol=1e-12)


def test_concurrent_fits_restore_the_blas_threads():
    X, y = make_data("squared")
    before = [pool["num_threads"] for pool in threadpool_info()]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda s: estimator_for(y, s=s).fit(X, y), range(1, 7)))
    assert [pool["num_threads"] for pool in threadpool_info()] == before


@pytest.mark.parametrize("selection", ["ric", "cv"])
@pytest.mark.parametrize("limit", [{"max_time": 1e-9}, {"max_iter": 1}])
@pytest.mark.parametrize("name", ["cancer", "cancer_area", "wine"])
def test_an_early_stop_warns_and_gives_a_valid_front(name, limit, selection):
    X, y = load(name)
    with pytest.warns(ConvergenceWarning, match=next(iter(limit))):
        model = estimator_for(y, s=4, selection=selection, cv=2, **limit).fit(X, y)
    assert_valid_front(model, X, y, gradient_tol=1e-4 if "max_time" in limit else None)
    assert model.score(X, y) > 0.9


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_verbose_shows_a_bar(capsys, n_jobs):
    X, y = make_data("squared")
    model = estimator_for(y, s=2, selection="cv", n_jobs=n_jobs).fit(X, y)
    assert capsys.readouterr() == ("", "")
    model.set_params(verbose=1).fit(X, y)
    assert "fold" in capsys.readouterr().err


class Recorder:
    def __init__(self, stop_at=None):
        self.events, self.stop_at = [], stop_at

    def setup(self, estimator, context):
        self.events.append("setup")

    def on_fit_task_begin(self, estimator, context):
        pass

    def on_fit_task_end(self, estimator, context):
        self.events.append(context.task_name)
        return context.task_name == self.stop_at

    def teardown(self, estimator, context):
        self.events.append("teardown")


def test_callbacks_see_every_step_and_can_stop_the_fit():
    callback = pytest.importorskip("sklearn.callback")

    class Checked(Recorder, callback.FitCallback):
        """From scikit-learn 1.10 on, a callback must inherit from FitCallback."""

    X, y = load("cancer")
    recorder = Checked()
    estimator_for(y, s=3, selection="cv", n_jobs=2).set_callbacks(recorder).fit(X, y)
    assert list(dict.fromkeys(recorder.events)) == [
        "setup",
        "start",
        "search",
        "descent",
        "fold",
        "fit",
        "teardown",
    ]

    recorder = Checked(stop_at="start")
    with pytest.warns(ConvergenceWarning, match="callback"):
        model = estimator_for(y, s=3).set_callbacks(recorder).fit(X, y)
    assert "search" not in recorder.events
    assert_valid_front(model, X, y)

    class Keeper(Checked):
        def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
            kept.append(fitted_estimator)

    kept = []
    selector = SparseParetoSelector(estimator_for(y, s=3).set_callbacks(Keeper()))
    selector.fit(X, y, sample_weight=1.0 + y)
    assert np.array_equal(kept[-1].predict(X), selector.estimator_.predict(X))


INTERRUPTED = """
import threading, time
import numpy as np
from skmosparse import SparseParetoLogisticRegression

rng = np.random.default_rng(0)
X, y = rng.normal(size=(3000, 100)), rng.integers(2, size=3000)

def endless(model, X, y):
    print("running", flush=True)
    time.sleep(0.2)
    return 0

def announce(frame, event, arg):
    print("running", flush=True)
    threading.setprofile(None)
    __import__("sys").setprofile(None)

if {folds}:
    model = SparseParetoLogisticRegression(s=3, n_jobs=2, selection="cv", scoring=endless)
else:
    model = SparseParetoLogisticRegression(s=20, n_jobs=2, n_starts=10**5)
    threading.setprofile(announce)
try:
    model.fit(X, y)
except KeyboardInterrupt:
    # A thread that was interrupted as it started cannot be joined yet.
    end = time.monotonic() + 10
    while threading.active_count() > 1 and time.monotonic() < end:
        time.sleep(0.01)
    print("left", threading.active_count() - 1, hasattr(model, "coef_"))
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("folds", [False, True])
def test_ctrl_c_leaves_no_worker_and_no_model(folds):
    # A test runner in the background hands down a SIGINT that is ignored.
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", code + INTERRUPTED.format(folds=folds)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "running" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert "left 0 False" in process.communicate(timeout=60)[0]
        finally:
            process.kill()


IN_A_POOL = """
import multiprocessing, threading, warnings
import numpy as np
from skmosparse import SparseParetoLinearRegression

def fit(init):
    warnings.simplefilter("error")
    seen = set()
    def scorer(*_):
        seen.add(threading.get_ident())
        return 0
    X = np.random.default_rng(0).normal(size=(30, 3))
    options = {"selection": "cv", "scoring": scorer, "cv": 2, "n_starts": 2, "n_points": 5}
    SparseParetoLinearRegression(s=1, init=init, n_jobs=2, **options).fit(X, X[:, 0])
    return bool(seen) and threading.get_ident() not in seen

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert all(pool.map(fit, ["swap", "gss"]))
"""


def test_a_pools_worker_uses_threads_without_a_warning(tmp_path):
    (tmp_path / "script.py").write_text(IN_A_POOL)
    subprocess.run([sys.executable, tmp_path / "script.py"], check=True)


def test_importing_loads_no_notebook_machinery():
    script = "import sys, skmosparse; assert 'tqdm.auto' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
