"""What the tests do to a cluster."""

import os
import signal
import time


def wait_until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.02)


def kill_worker(client, address):
    """Kill one of the test's own workers as a crash would. Its nanny starts another."""
    os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
    wait_until(lambda: address not in client.nthreads())


def n_running(client):
    counts = client.run(lambda dask_worker: len(dask_worker.active_threads))
    return sum(counts.values())
