"""A logistic fit in memory, from a memory map, and on a Dask cluster of two workers.

python benchmarks/large.py [--rows N] [--columns P] [--s S] [--partitions K]
"""

import argparse
import tempfile
import time
import tracemalloc
from itertools import pairwise
from pathlib import Path

import cloudpickle
import dask
import dask.array as da
import numpy as np
from common import correlated_design, timed
from dask import delayed
from distributed import Client, LocalCluster, get_task_stream, wait
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from skmosparse import SparseParetoLogisticRegression


def extra_memory(model, X, y):
    """In a run of its own, since tracing is slow. Pages of a mapped file are not counted."""
    tracemalloc.start()
    clone(model).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(label, model, X, y, reference=None):
    fitted, seconds = timed(clone(model).fit, X, y)
    line = f"{label}: {seconds:.1f} s; extra memory {extra_memory(model, X, y) / X.nbytes:.3f} X"
    if reference is not None:
        expected, their_seconds = reference
        line += f"; {seconds / their_seconds:.2f} times the time in memory"
        if np.array_equal(fitted.pareto_supports_, expected.pareto_supports_):
            error = np.abs(fitted.pareto_coefs_ - expected.pareto_coefs_).max()
            line += f"; same supports, coefficients within {error:.0e}"
        else:
            line += "; OTHER SUPPORTS"
    print(line, flush=True)
    return fitted, seconds


def read_rows(path, start, stop):
    return np.array(np.load(path, mmap_mode="r")[start:stop])


def on_workers(path, n_partitions):
    """Each worker reads its own partitions of the file, and keeps them."""
    whole = np.load(path, mmap_mode="r")
    ends = np.linspace(0, len(whole), n_partitions + 1).astype(int)
    partitions = [
        da.from_delayed(delayed(read_rows)(path, a, b), (b - a, *whole.shape[1:]), whole.dtype)
        for a, b in pairwise(ends)
    ]
    held = da.concatenate(partitions).persist()
    wait(held)
    return held


class Traffic:
    """Counts what a client sends to the first partition's task, and gets in the first result."""

    def __init__(self, client):
        self.n_trips = self.sent = self.received = 0
        self._map, self._gather = client.map, client.gather
        client.map, client.gather = self.map, self.gather

    def map(self, function, first, *others, **options):
        if others:  # a pass, rather than a merge
            self.sent += len(cloudpickle.dumps(first[0]))
        return self._map(function, first, *others, **options)

    def gather(self, futures, **options):
        found = self._gather(futures, **options)
        self.n_trips += 1
        self.received += len(cloudpickle.dumps(found[0]))
        return found


def report_traffic(client, model, X, y):
    traffic = Traffic(client)
    with get_task_stream() as stream:
        start = time.process_time()
        _, seconds = timed(clone(model).fit, X, y)
        own = time.process_time() - start
    spans = [span for task in stream.data for span in task["startstops"]]
    busy = sum(span["stop"] - span["start"] for span in spans if span["action"] == "compute")
    print(
        f"  {traffic.n_trips} round trips, {len(stream.data)} tasks; for each partition "
        f"{traffic.sent / 1e6:.2f} MB out and {traffic.received / 1e6:.2f} MB back\n"
        f"  in {seconds:.1f} s, the client and the scheduler computed for {own:.1f} s, "
        f"and the workers for {busy:.1f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--columns", type=int, default=100)
    parser.add_argument("--s", type=lambda s: s if s == "auto" else int(s), default=10)
    parser.add_argument("--partitions", type=int, default=16)
    args = parser.parse_args()
    model, (X, y) = (
        SparseParetoLogisticRegression(args.s),
        correlated_design(args.rows, args.columns),
    )
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        paths = [str(Path(folder, name)) for name in ("X.npy", "y.npy")]
        np.save(paths[0], X)
        np.save(paths[1], y)
        reference = measure("in memory", model, X, y)
        del X
        measure("memory map", model, np.load(paths[0], mmap_mode="r"), y, reference)
        with (
            dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}),
            LocalCluster(n_workers=2, **options) as cluster,
            Client(cluster) as client,
        ):
            X, y = (on_workers(path, args.partitions) for path in paths)
            measure("Dask", model, X, y, reference)
            report_traffic(client, model, X, y)


if __name__ == "__main__":
    main()
