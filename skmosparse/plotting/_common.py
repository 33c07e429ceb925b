"""What both displays need: the model inside a pipeline, axes, and the axis of norms."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._fitted_front import column_names, front_of
from skmosparse.estimators._selector import SparseParetoSelector


class Unwrapped(NamedTuple):
    model: SparseParetoEstimator
    #: The names of the columns that some point uses.
    names: list[str]
    X: Any


def unwrap(estimator: Any, X: Any = None, feature_names: Any = None) -> Unwrapped:
    """Find the fitted front in a search, a pipeline or a selector, and take `X` along to it."""
    check_is_fitted(estimator)
    model = getattr(estimator, "best_estimator_", estimator)
    if isinstance(model, Pipeline):
        head, model = model[:-1], model[-1]
        if len(head) and X is not None:
            X = head.transform(X)
        if len(head) and feature_names is None:
            with suppress(AttributeError):  # not every transformer names its output
                feature_names = head.get_feature_names_out()
    if isinstance(model, SparseParetoSelector):
        model = model.estimator_
    if not isinstance(model, SparseParetoEstimator):
        raise TypeError(
            f"Expected a skmosparse estimator, or a pipeline that ends in one: {model!r}."
        )
    columns = front_of(model).columns
    if feature_names is None:
        return Unwrapped(model, column_names(model, columns).tolist(), X)
    if len(feature_names) != model.n_features_in_:
        raise ValueError(
            f"Expected {model.n_features_in_} feature_names, got {len(feature_names)}."
        )
    return Unwrapped(model, np.asarray(feature_names)[columns].astype(str).tolist(), X)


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


def spans_decades(norms: np.ndarray, losses: np.ndarray) -> bool:
    """Whether a linear axis of norms would squeeze most of the gain against zero."""
    return bool(norms[-1] > 25 * _halfway(norms, losses) > 0)


def set_norm_axis(ax: Any, norms: np.ndarray, losses: np.ndarray) -> None:
    ax.set_xlabel(r"norm of the coefficients, $\|w\|$")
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
