"""scikit-learn's callbacks, where they exist. They are experimental, and new in 1.9."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from sklearn import get_config

M = TypeVar("M", bound=Callable[..., Any])

try:
    from sklearn.callback import CallbackSupportMixin
    from sklearn.callback import with_callbacks as _with_callbacks
except ImportError:

    class CallbackSupportMixin:  # type: ignore[no-redef]
        pass

    _with_callbacks = None


def with_callbacks(method: M) -> M:
    """scikit-learn's decorator, whose lack of annotations would hide the method's type."""
    return method if _with_callbacks is None else _with_callbacks(method)


@contextmanager
def fit_task(
    model: Any, X: Any, y: Any, sample_weight: Any, max_subtasks: int | None
) -> Iterator[Any]:
    """Report a whole fit. Yield its callback context, or None. It needs `with_callbacks`."""
    if not hasattr(model, "_init_callback_context"):
        yield None
        return
    context = model._init_callback_context(max_subtasks=max_subtasks)  # noqa: SLF001
    data = {"X": X, "y": y}
    # With routing on, scikit-learn 1.10 refuses metadata that no callback has requested.
    if sample_weight is not None and not get_config()["enable_metadata_routing"]:
        data["metadata"] = {"sample_weight": sample_weight}
    context.call_on_fit_task_begin(estimator=model, **data)
    yield context
    context.call_on_fit_task_end(estimator=model, reconstruction_attributes={}, **data)


@contextmanager
def subtask(model: Any, context: Any, inner: Any) -> Iterator[None]:
    """Report the fit of an `inner` estimator as a part of `model`'s."""
    if context is None:
        yield
        return
    task = context.subcontext(task_name="fit-estimator")
    with task.propagate_callback_context(inner):
        task.call_on_fit_task_begin(estimator=model)
        yield
        task.call_on_fit_task_end(estimator=model)


def step_reporter(
    model: Any, context: Any, advance_bar: Callable[[str], None] | None
) -> Callable[[str], bool]:
    """A function that reports a finished step, and returns whether a callback asks to stop."""

    def report(name: str) -> bool:
        if advance_bar is not None:
            advance_bar(name)
        if context is None:
            return False
        step = context.subcontext(task_name=name)
        step.call_on_fit_task_begin(estimator=model)
        return bool(step.call_on_fit_task_end(estimator=model))

    return report
