"""The parts of the estimators' docstrings that they share."""

from __future__ import annotations

from typing import TypeVar

C = TypeVar("C", bound=type)

_PARAMETERS = """s : "auto", int or sequence of int, default="auto"
        The most features that the model may use. "auto" gives as many as the data support. An
        integer is usually used in full. Given a sequence of sizes, one fit tries them all and
        chooses among them.
    n_points : int, default=100
        The most models to keep on the front, counting the empty model.
    selection : str or callable, default="auto"
        The rule that chooses the size and the ridge penalty. See :doc:`/choosing`.

        - "auto" aims at the best prediction. It tests each size against what noise would gain,
          and gives the empty model to data that look like noise.
        - "cv" takes the best cross-validated score.
        - "cv_1se" takes the fewest features, and then the most shrinkage, within one standard
          error of that score.
        - "aic", "bic" and "ric" are Akaike's, the Bayesian and the risk inflation criterion. They
          charge 2, log(n_samples) and 2·log(n_features) for each degree of freedom.
        - "evidence" takes the greatest marginal likelihood, with a charge for the search.
        - "knee" takes the point at which the front bends most.
        - "min_loss" takes the least training loss, with almost no shrinkage.
        - A function gets the fitted estimator, and returns the index of a point on its front.
    size_tolerance : float, default=0.0
        Trades a little accuracy for fewer features. Among several sizes, the least is taken whose
        score is within this share of the best one's gain on the empty model. Try 0.01.
    cv : int, splitter or iterable of splits, optional
        The folds for "cv" and "cv_1se". The default is five, which keep `groups` together or else
        share the classes or events evenly. If you give folds, "auto" chooses by them too. They
        must not part `groups`, except to test on a group's later rows.
    scoring : str or callable, optional
        A scikit-learn scorer for "cv" and "cv_1se". The default is minus the held-out loss.
        The rule "auto" refuses one.
    {fit_intercept}standardize : bool, default=True
        Whether to penalise the coefficients as if each column had unit variance, so that no
        column's unit changes the model. Coefficients and predictions stay in the units of `X`.
    feature_groups : array-like of shape (n_features,) or callable, optional
        A label for each column, or a function from a column's name to its label. Columns with the
        same label enter and leave together, and count once towards `s`.
    always_include : list of int or str, optional
        Features that are in every model but the empty one, with their groups. They are shrunk like
        the others, and count towards `s`.
    adjust_for : list of int or str, optional
        Covariates that are in every model, with their groups. They are not shrunk and do not count
        towards `s`, so the search finds the features that add most to them.
    bounds : tuple, list or dict, optional
        Limits on the coefficients, in the units of `X`. Give ``(lower, upper)``, where each is a
        number, None or one value for each feature; a list with such a pair for each feature; or a
        dict from a feature's name or index to its pair. ``(0, None)`` forbids negative
        coefficients. Every interval must hold zero, and `y` must be one target, two classes or
        ordered ones.
    sample_weight_kind : {"auto", "repeats", "relative"}, default="auto"
        What weights and repeated rows say about the amount of data. "auto" counts whole weights
        and identical rows as new evidence only where chance could have repeated those rows, and
        otherwise as copies. "repeats" always counts them. "relative" is for precisions, exposures
        and survey weights, whose scale means nothing.
    {solvers}
    n_starts : int or "auto", default="auto"
        How hard to search: the best subset at each penalty must survive ``n_starts - 1`` random
        restarts. Try 100 where there are far more features than rows, or 1 for a quick look. For
        one size, "auto" means 3 to 13 by the problem's shape. Five or more adjacent sizes get one
        restart each and start from one another instead. With ``s="auto"`` and the default rule,
        the sizes get a quick look, and the chosen one then gets the full search; with about a
        hundred coefficients or more, that leaves out penalties far below the chosen one.
    max_time : float, optional
        Seconds after which the search stops, and keeps the best front so far, with a
        ``ConvergenceWarning``.
    tol : float, optional
        Newton's method stops once a step would gain less than this share of the objective. The
        default is 1e-6.
    max_iter : int, optional
        The most iterations in tracing the front, and in solving for one model. The default is 100.
    n_jobs : int, optional
        The number of workers, as in joblib. The result does not depend on it.
    random_state : int, RandomState or None, default=0
        Seeds the restarts and the shuffling of folds.
    verbose : int, default=0
        If not zero, show a progress bar."""

_CLASS_WEIGHT = """class_weight : dict or "balanced", optional
        A weight for each class, which multiplies the sample weights. "balanced" gives every class
        the same total weight."""

_FIT_INTERCEPT = """fit_intercept : bool, default=True
        Whether to fit an intercept. It is not shrunk, and does not count towards `s`.
    """

_ANY_SOLVERS = """init : str or array-like of shape (k, n_features), default="swap"
        How subsets are found. The default swaps features in and out while that lowers the
        penalised loss. The others are slower, and are for research: "mixed", "moiht", "mospd",
        "mohyb", "mosd", "gss", "miqp", or rows of coefficients whose subsets are to be used. See
        :doc:`/research/solvers`.
    descent : {"newton", "steepest", "paper"}, default="newton"
        How each subset's ridge path is traced. The default takes Newton steps. The other two use
        only gradients, and are for research."""

_DEFAULT_SOLVERS = """init : "swap", default="swap"
        Subsets are found by swapping features in and out. This loss allows no other method.
    descent : "newton", default="newton"
        Each subset's ridge path is traced by Newton steps. This loss allows no other method."""

_ATTRIBUTES = """support_ : ndarray of bool of shape (n_features,)
        True for the chosen features, and for those of `adjust_for`.
    s_ : int
        The chosen size, whose front the attributes below describe. If the empty model is chosen,
        it is the least size that was tried, so count the features with `support_`.
    best_index_ : int
        The place of the chosen model on the front. `select` gives a copy at another.
    pareto_coefs_ : ndarray of shape (k, n_features) or (k, n_outputs, n_features)
        The coefficients of the k models on the front, from the empty model to the least shrunk.
    pareto_intercepts_ : ndarray of shape (k,) or (k, n_outputs)
        Their intercepts.
    pareto_objectives_ : ndarray of shape (k, 2)
        Their training loss and ``½‖w‖²``. With `standardize`, ``w`` is of the standardised columns.
    pareto_supports_ : ndarray of bool of shape (k, n_features)
        The features that each of them uses.
    pareto_alphas_ : ndarray of shape (k,)
        Their ridge penalties: each model minimises ``loss + alpha/2·‖w‖²`` on its own features.
        The first is infinite.
    pareto_scores_ : ndarray of shape (k,)
        How `selection` rates them; greater is better. A function's choice gets 1, and the rest 0.
    n_iter_ : int
        The iterations that tracing the front took.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any."""

_METHOD = """This is best-subset selection with a ridge penalty. One `fit` searches for the best `s`
    features at every strength of the penalty, which gives a *front* of models from the empty one
    to the least shrunk. It then chooses one of them to predict with. Call `summary` to read that
    model, and `select` to move to another."""

_SEE_ALSO = """SparseParetoAdditiveModel : Fits this estimator to a table with text, gaps or curves.
    SparseParetoSelector : Makes a transformer of it, which keeps the chosen columns.
    SparseParetoStabilitySelector : Tells which features another sample would choose too."""

_REFERENCES = """M. Lapucci and P. Mansueto (2024), "Cardinality-Constrained Multi-objective
    Optimization: Novel Optimality Conditions and Algorithms", Journal of Optimization Theory and
    Applications, https://doi.org/10.1007/s10957-024-02397-3."""


def with_shared_docs(cls: C) -> C:
    """Fill in the markers of a class's docstring."""

    def parameters(solvers: str, fit_intercept: str = _FIT_INTERCEPT) -> str:
        return _PARAMETERS.replace("{solvers}", solvers).replace("{fit_intercept}", fit_intercept)

    parts = {
        "{method}": _METHOD,
        "{parameters}": parameters(_ANY_SOLVERS),
        "{parameters, with the default solvers}": parameters(_DEFAULT_SOLVERS),
        "{parameters, with the default solvers and no intercept}": parameters(_DEFAULT_SOLVERS, ""),
        "{class_weight}": _CLASS_WEIGHT,
        "{attributes}": _ATTRIBUTES,
        "{see also}": _SEE_ALSO,
        "{references}": _REFERENCES,
    }
    doc = cls.__doc__ or ""
    # Python 3.13 strips the indentation of docstrings.
    indent = "\n    " if "\n    Parameters" in doc else "\n"
    for marker, text in parts.items():
        doc = doc.replace(marker, text.replace("\n    ", indent))
    cls.__doc__ = doc
    return cls
