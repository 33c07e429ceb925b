"""What the displays share: the model inside a pipeline, axes, and the axis of norms."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmosparse._tables.header import Header
from skmosparse.additive._model import SparseParetoAdditiveModel
from skmosparse.additive._state import encoding_of, numbers_of
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._scoring import held_out_losses
from skmosparse.estimators._selector import SparseParetoSelector
from skmosparse.estimators._state import fit_of

#: A list, an array or an index of strings.
Names = Collection[str]


class Unwrapped(NamedTuple):
    model: Any
    #: From some columns to their names.
    names: Callable[[np.ndarray], list[str]]
    X: Any


class Fronts:
    """The record of a fit, with its points in terms of the columns that the model takes."""

    def __init__(self, model: Any) -> None:
        is_additive = isinstance(model, SparseParetoAdditiveModel)
        self._model, self._encoding = model, encoding_of(model) if is_additive else None
        self._estimator = model.estimator_ if is_additive else model
        self.fit = fit_of(self._estimator)
        front = self.fit.front
        self.front = front if self._encoding is None else self._encoding.merged(front)

    def held_out_losses(self, X: Any, y: Any, weights: Any, by_row: dict[str, Any]) -> np.ndarray:
        numbers = X if self._encoding is None else numbers_of(self._model, X, on_front=True)
        return held_out_losses(self._estimator, numbers, y, weights, by_row)


def unwrap(estimator: Any, X: Any = None, feature_names: Any = None) -> Unwrapped:
    """Find the fitted front inside any of scikit-learn's wrappers, and take `X` along to it."""
    kinds = SparseParetoEstimator, SparseParetoAdditiveModel
    return find_inside(kinds, "a skmosparse estimator", estimator, X, feature_names)


def find_inside(kind: Any, wanted: str, estimator: Any, X: Any, feature_names: Any) -> Unwrapped:
    """The same for any `kind` of estimator, which an error describes as `wanted`."""
    check_is_fitted(estimator)
    model, names = estimator, None
    while not isinstance(model, kind):
        if isinstance(model, FrozenEstimator):
            model = model.estimator
        elif isinstance(model, SparseParetoSelector):
            model = model.estimator_
        elif isinstance(model, Pipeline):
            head, model = model[:-1], model[-1]
            if len(head):
                X, names = None if X is None else head.transform(X), _names_after(head, names)
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            raise TypeError(
                f"Expected {wanted}, or a pipeline or search that ends in one: {model!r}."
            )
    header = Header.noted_on(model).named(names if feature_names is None else feature_names)
    return Unwrapped(model, lambda columns: header.shown(columns).tolist(), X)


def _names_after(steps: Pipeline, names: Any) -> Any:
    try:
        return steps.get_feature_names_out(names)
    except AttributeError:  # not every transformer names its output
        return None


def axes_or_new(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it, or skmosparse's plot extra."
        ) from error
    return plt.subplots(figsize=size, layout="constrained")[1]


def legend_beside(ax: Any, **own: Any) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", frameon=False, **own)


def mark_chosen(ax: Any, x: float, y: float, label: str) -> Any:
    (mark,) = ax.plot(x, y, "*", zorder=4, label=label)
    mark.set(markersize=16, markerfacecolor="gold", markeredgecolor="black")
    return mark


def spans_decades(norms: np.ndarray, losses: np.ndarray) -> bool:
    """Whether a linear axis of norms would squeeze most of the gain against zero."""
    return bool(norms[-1] > 25 * _halfway(norms, losses) > 0)


def coefficient_name(standardized: bool) -> str:
    return "standardised coefficient" if standardized else "coefficient"


def set_norm_axis(ax: Any, norms: np.ndarray, losses: np.ndarray, standardized: bool) -> None:
    ax.set_xlabel(rf"norm of the {coefficient_name(standardized)}s, $\|w\|$")
    if spans_decades(norms, losses):
        linear = 10 ** np.floor(np.log10(_halfway(norms, losses)))
        ax.set_xscale("symlog", linthresh=linear, linscale=0.5)
        ax.autoscale(axis="x")


def _halfway(norms: np.ndarray, losses: np.ndarray) -> float:
    return norms[np.argmax(losses <= (losses[0] + losses[-1]) / 2)]


def shortened(text: str, length: int) -> str:
    """Fit `text` to a legend, which would hide a leading underscore and typeset dollar signs."""
    text = text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
