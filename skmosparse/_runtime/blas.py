"""Holding BLAS to one thread: it loses time on small products, and would alter their rounding."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller, _entering = cache(ThreadpoolController), threading.Lock()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """A limit that is one already is left alone.

    It may be that of another thread's fit. Restoring it after that had ended would leave the whole
    process with one thread.
    """
    with ExitStack() as stack:
        with _entering:
            libraries = _controller().select(user_api="blas")
            if wide := [k["filepath"] for k in libraries.info() if k["num_threads"] != 1]:
                stack.enter_context(libraries.select(filepath=wide).limit(limits=1))
        yield
