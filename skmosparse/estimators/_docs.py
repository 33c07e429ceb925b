"""The parts of the estimators' docstrings that they share."""

from __future__ import annotations

import re
from typing import TypeVar

C = TypeVar("C", bound=type)

_PARAMETERS = """s : int, sequence of int or "auto", default=10
        The most features that a model may use. If there are no more than `s`, the front is the
        ridge path. Given several sizes, one fit tries them all and `selection` chooses one too.
        "auto" tries larger sizes until more features stop paying.
    n_points : int, default=100
        The most points on the front, the empty model included.
    selection : str or callable, default="auto"
        How to choose the size and the point that predict: "auto", "evidence", "ric", "bic", "aic",
        "knee", "min_loss", "cv", "cv_1se", or a function from the fitted estimator to an index.
        See :doc:`/choosing`.
    cv : int, splitter or iterable of splits, optional
        The folds for "cv" and "cv_1se". The default is five, stratified by class or event, or
        keeping `groups` together. If given, "auto" goes by these folds too: see :doc:`/choosing`.
    scoring : str or callable, optional
        The scorer for "cv" and "cv_1se". The default is minus the held-out loss.
    fit_intercept : bool, default=True
        The intercept counts neither in the norm nor in `s`.
    standardize : bool, default=False
        Whether to measure the norm in each column's weighted standard deviations. Coefficients and
        predictions stay in the units of `X`.
    feature_groups : array-like of shape (n_features,) or callable, optional
        Columns with the same label enter and leave together, and count once towards `s`. A
        function gives the label from the column's name.
    always_include : list of int or str, optional
        Features, with their groups, that are in every model but the empty one. They count
        towards `s`.
    adjust_for : list of int or str, optional
        Covariates, with their groups, that are in every model with no penalty. They count neither
        in the norm nor towards `s`, and the front starts at the model on them alone.
    bounds : tuple, list or dict, optional
        Limits on the coefficients, in the units of `X`: ``(lower, upper)``, each a number, None or
        one value a feature; a list of such a pair for each feature; or a dict from a feature's
        name or index to its pair. A Series goes by its labels if they name columns. Every
        interval holds zero. ``(0, None)`` is non-negative. It needs one target or two classes.
    sample_weight_kind : {"auto", "repeats", "relative"}, default="auto"
        What `sample_weight` says about the amount of data. "repeats" counts a weight of 2 as two
        rows. "relative" is for precisions, exposures and survey weights, whose scale means nothing.
        "auto" reads whole numbers as repeats, unless the targets are rates that they make whole.
    init : str or array-like of shape (k, n_features), default="swap"
        The first phase: see :func:`~skmosparse.solvers.sfsd`.
    descent : {"newton", "steepest", "paper"}, default="newton"
        The second phase.
    n_starts : int or "auto", default="auto"
        The dial between time and quality: the starts that a best support must survive at each
        penalty. "auto" is from 3 to 13.
    max_time : float, optional
        Seconds after which to wind up and keep the front so far, with a ``ConvergenceWarning``.
    tol : float, optional
        The gain, relative to the objective, below which a Newton step is the last (1e-6).
    max_iter : int, optional
        The most iterations of the second phase, and of Newton's method at a point (100).
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    random_state : int, RandomState or None, default=0
        Seeds the restarts, and the shuffling of folds.
    verbose : int, default=0
        If not zero, show a progress bar."""

_ATTRIBUTES = """s_ : int
        The chosen size, whose front the other attributes describe. If the empty model is chosen,
        the least size that was tried.
    pareto_coefs_ : ndarray of shape (k, n_features) or (k, n_outputs, n_features)
        The front, by rising norm and falling loss. The empty model is first.
    pareto_intercepts_ : ndarray of shape (k,) or (k, n_outputs)
    pareto_objectives_ : ndarray of shape (k, 2)
        The training loss and ``½‖w‖²``. With `standardize`, ``w`` is of the standardised columns.
    pareto_supports_ : ndarray of bool of shape (k, n_features)
    pareto_alphas_ : ndarray of shape (k,)
        Each point minimises ``loss + alpha/2·‖w‖²`` on its support. The first is infinite.
    pareto_scores_ : ndarray of shape (k,)
        The selection rule's value; greater is better. For a callable, 1 at its choice.
    best_index_ : int
        The chosen point.
    support_ : ndarray of bool of shape (n_features,)
        The features of the chosen point, and those of `adjust_for`.
    n_iter_ : int
        Iterations of the second phase.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if `X` had column names."""


def with_shared_docs(cls: C) -> C:
    """Fill in a class's docstring."""
    doc = cls.__doc__ or ""
    # Python 3.13 strips the indentation of docstrings.
    indent = "\n    " if "\n    Parameters" in doc else "\n"
    parts = {
        "{parameters}": _PARAMETERS,
        "{parameters but fit_intercept}": re.sub(r"    fit_intercept :.*\n.*\n", "", _PARAMETERS),
        "{attributes}": _ATTRIBUTES,
    }
    for marker, text in parts.items():
        doc = doc.replace(marker, text.replace("\n    ", indent))
    cls.__doc__ = doc
    return cls
