"""Time and memory on large seeded problems. Each case runs in a process of its own.

python benchmarks/scaling.py [CASE ...]
"""

import argparse
import resource
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from common import abess_supports, correlated_design, our_estimator, refit_path, timed
from joblib import cpu_count
from scipy import sparse
from scipy.special import expit
from threadpoolctl import threadpool_limits


def sparse_design(n, p, n_stored, regression):
    """Word counts, roughly: column frequencies follow Zipf's law, and ten common columns matter."""
    rng = np.random.default_rng(0)
    columns = (100 * (p / 100 + 1) ** rng.random(n_stored) - 100).astype(np.int32)
    rows = rng.integers(n, size=n_stored, dtype=np.int32)
    X = sparse.csr_array((rng.exponential(size=n_stored), (rows, columns)), shape=(n, p))
    signal = X[:, np.arange(0, 100, 10)] @ np.tile([2.0, -2.0], 5)
    return X, signal + rng.normal(size=n) if regression else (rng.random(n) < expit(signal)).astype(
        int
    )


def measure(X, y, s=10, **params):
    """Fit on one thread; report the time, also in passes over X, and the process's peak memory."""
    vector = np.ones(X.shape[1])
    one_pass = min(timed(X.dot, vector)[1] for _ in range(5))
    model, seconds = timed(our_estimator(y, s, **params).fit, X, y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    kind = "least squares" if y.dtype.kind == "f" else "logistic"
    print(
        f"  {X.shape[0]:,} x {X.shape[1]:,}, {kind}, s={s}: {seconds:.2f} s = "
        f"{seconds / one_pass:,.0f} passes; peak {peak:.2f} GB"
    )
    return model, seconds


def extra_memory(X, y):
    tracemalloc.start()
    our_estimator(y, 10).fit(X, y)
    print(f"    extra memory: {tracemalloc.get_traced_memory()[1] / X.nbytes:.2f} times X")
    tracemalloc.stop()


def against_abess(n, p):
    X, y = correlated_design(n, p)
    model, seconds = measure(X, y, standardize=False)  # the penalty of abess and of the refits
    theirs, their_seconds = timed(abess_supports, X, y, 10)
    ours = {tuple(np.flatnonzero(mask)) for mask in model.pareto_supports_}
    mine, other = (np.min([refit_path(X, y, J) for J in each], axis=0) for each in (ours, theirs))
    print(f"    abess: {their_seconds:.2f} s; ratio {seconds / their_seconds:.2f}")
    print(f"    objective / theirs - 1: {min(mine / other) - 1:.1e} to {max(mine / other) - 1:.1e}")


def growth(*shapes):
    for regression in (False, True):
        times = []
        for shape in shapes:
            X, y = correlated_design(*shape, regression=regression)
            times.append(measure(X, y)[1])
        extra_memory(X, y)
        print(f"    ten times the size takes {times[1] / times[0]:.1f} times as long")


def large(make, s=10):
    for regression in (False, True):
        measure(*make(regression=regression), s)


def parallel():
    square = np.ones((600, 600))
    with ThreadPoolExecutor(2) as pool:
        one, two = (
            min(timed(lambda m=m: list(m(square.dot, [square] * 40)))[1] for _ in range(3))
            for m in (map, pool.map)
        )
    print(f"  this machine runs plain matrix products {one / two:.2f} times as fast on two threads")
    for n, p, s in ((300, 40, 10), (1_000_000, 100, 10), (1000, 100_000, 10), (5000, 2000, 100)):
        X, y = correlated_design(n, p, n_true=s)
        times = np.full(3, np.inf)
        for _ in range(3):
            for k, (n_jobs, blas) in enumerate([(1, 1), (2, 1), (1, cpu_count())]):
                with threadpool_limits(blas):
                    times[k] = min(times[k], timed(our_estimator(y, s, n_jobs=n_jobs).fit, X, y)[1])
        print(
            f"  {n:,} x {p:,}, s={s}: {times[0]:.3f} s; "
            f"speed with n_jobs=2: {times[0] / times[1]:.2f}, "
            f"with default BLAS threads: {times[0] / times[2]:.2f}"
        )


CASES = {
    "tall": partial(against_abess, 100_000, 200),
    "wide": partial(against_abess, 1000, 20_000),
    "rows": partial(growth, (10_000, 200), (100_000, 200)),
    "columns": partial(growth, (1000, 2000), (1000, 20_000)),
    "million": partial(large, partial(correlated_design, 1_000_000, 100)),
    "sparse": partial(large, partial(sparse_design, 100_000, 1_000_000, 10_000_000)),
    "many-features": partial(large, partial(correlated_design, 5000, 2000, n_true=100), s=100),
    "parallel": parallel,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    cases = parser.parse_args().cases or list(CASES)
    if unknown := set(cases) - set(CASES):
        parser.error(f"unknown cases: {sorted(unknown)}")
    if len(cases) > 1:
        for case in cases:
            subprocess.run([sys.executable, __file__, case], check=True)
        return
    if cases[0] in ("tall", "wide"):
        import abess  # noqa: F401  Its threads can be limited only once it is loaded.
    print(cases[0], flush=True)
    with threadpool_limits(1):
        CASES[cases[0]]()


if __name__ == "__main__":
    main()
