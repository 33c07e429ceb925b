"""The docstring of the additive model."""

ADDITIVE_MODEL = """A model of at most `s` columns of a raw table, with a curve or levels for each.

    The table may hold numbers, text, categoricals, booleans, dates and durations, with gaps in any
    of them. It needs no imputing, encoding or scaling. The score is the sum of one term for each
    chosen column. The estimator searches for columns on coarse terms. One final fit then gives them
    fine ones, each as smooth as the data ask, and may add or drop a column. See :doc:`/tables`.

    Parameters
    ----------
    estimator : skmosparse estimator
        It sets the loss, and makes this a classifier or a regressor. Its `s`, `always_include`,
        `adjust_for` and `feature_groups` refer to the table's own columns. Its `selection` chooses
        columns, and no penalty: a function gets `estimator_`, whose features are the numeric
        columns. Its `max_time` covers the whole fit. Its `standardize` applies only to several
        targets, and `bounds`, ``fit_intercept=False`` and another `init` are refused.
    curves : bool, default=True
        Whether numbers and times get curves, which are flat beyond the data, or straight lines.
    categorical : "from_dtype" or list of str or int, default="from_dtype"
        Columns whose values are to be levels just as they are: numeric codes, or text that would
        otherwise be read as numbers or dates, or have its spellings merged.
    monotonic : dict, optional
        From a column's name or position to 1 if its term may only rise, or -1 if it may only fall.
        It needs one target, two classes or ordered ones, and levels must have an order.
    special_values : dict, optional
        From a column to its codes, such as ``[-999, -998]``. Each gets a term of its own, outside
        the curve and outside `monotonic`. Under `monotonic`, a far value that looks like a code
        is an error unless its column is named here. An empty list says that the value is real.
    knots : dict, optional
        From a column to the only values at which its curve may bend. An empty list gives a
        straight line.
    cycles : "auto", dict or None, default="auto"
        From a column of dates to some of "year", "week" and "day", which join its term. "auto"
        offers each cycle that a column's dates span at least twice.
    interactions : "auto", int or list of pairs, optional
        Terms for pairs of the chosen columns, which cost nothing of `s`: as many as the data
        support, at most so many, or these. A listed pair's columns are in every model. Unless
        pairs are listed, a column may be chosen for its pair with a chosen one.
    handle_unknown : {"warn", "error", "ignore"}, default="warn"
        What to do about a level or a gap in later rows that the fit gave no reason to expect. Some
        new levels are expected in a column that had rare ones. If most rows of a batch have such a
        value, and at least five do, "warn" raises an error too.

    Attributes
    ----------
    support_ : ndarray of bool of shape (n_features,)
        The chosen columns.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the "effect" in `feature_table`, in which a pair is split between its
        two. They sum to one, unless the model is empty. ``SelectFromModel`` reads them.
    terms_ : list of tuple
        The columns of each term, by name or else by position: the chosen ones, and then the pairs.
    intercept_ : float or ndarray
        The score of a row whose terms are all average.
    s_ : int
        The chosen size. `best_index_` and the front's attributes are those of `estimator_`, with
        `pareto_supports_` by the table's columns.
    estimator_ : estimator
        The search, on the numeric columns of the coarse terms. It has no pairs, and its columns
        and its size may differ from `support_` and `s_`.
    classes_ : ndarray of shape (n_classes,)
        The labels, if the estimator is a classifier. An ordinal one adds `order_` and
        `thresholds_`, and Huber's adds `scale_`.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    skmosparse.plotting.ShapeDisplay : Draws the chosen columns' terms.
    SparseParetoScorecard : Whole points in place of curves, to be added up by hand.

    Examples
    --------
    >>> import pandas as pd
    >>> from skmosparse import SparseParetoAdditiveModel, SparseParetoLinearRegression
    >>> rng = np.random.default_rng(0)
    >>> frame = pd.DataFrame({"hour": rng.uniform(0, 24, 500), "noise": rng.normal(size=500)})
    >>> frame["shop"] = rng.choice(["north", "south", None], 500)
    >>> y = np.sin(frame["hour"] / 4) + (frame["shop"] == "north") + rng.normal(size=500) / 2
    >>> model = SparseParetoAdditiveModel(SparseParetoLinearRegression()).fit(frame, y)
    >>> frame.columns[model.support_].tolist()
    ['hour', 'shop']
    """
