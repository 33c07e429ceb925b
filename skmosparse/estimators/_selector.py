"""Feature selection by the chosen point of a front."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from skmosparse._fitted.schemas import HEADER, Layout
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.ordering import is_frame
from skmosparse._tables.frames import Frame, in_library, labels_of, with_columns
from skmosparse._tables.header import Header
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._callbacks import CallbackSupportMixin, fit_task, subtask, with_callbacks
from skmosparse.estimators._dask import check_columns, is_lazy_table
from skmosparse.estimators._encoding import EncodingModel, header_of, unfitted
from skmosparse.estimators._pickling import PublicPickle
from skmosparse.estimators._validation import validate_table


class LazySelectorMixin(SelectorMixin, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Dask input goes round scikit-learn's ``set_output``, which would compute it."""

    def transform(self, X: Any) -> Any:
        """Keep the chosen columns. A Dask array or frame stays lazy, and a raw frame a frame.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)

        Returns
        -------
        {array-like, sparse matrix} of shape (n_samples, n_chosen)
        """
        if _reads_raw_tables(self):
            return self._of_raw_table(Frame(X))
        if not is_lazy_table(X):
            return super().transform(*gathered(X))
        chosen = self.get_support(indices=True)
        check_columns(self, X, reset=False)
        return X[list(X.columns[chosen])] if is_frame(X) else X[:, chosen]

    def _of_raw_table(self, frame: Frame) -> Any:
        """In the table's own type, since an array could not keep the columns' types."""
        chosen, X = self.get_support(indices=True).tolist(), frame.native
        Header.noted_on(self).check(X, type(self).__name__)
        wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
        wanted = wanted or get_config()["transform_output"]
        if not (chosen or hasattr(X, "iloc")):  # other frames have no rows without a column
            X = np.empty((frame.shape[0], 0))
        X = with_columns(X, chosen)
        return X if wanted == "default" else in_library(X, wanted, self.get_feature_names_out())

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and then keep the chosen columns.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        **fit_params : dict
            For `fit`.

        Returns
        -------
        {array-like, sparse matrix} of shape (n_samples, n_chosen)
        """
        if is_lazy_table(X) or _reads_raw_tables(self):
            return self.fit(X, y, **fit_params).transform(X)
        return super().fit_transform(X, y, **fit_params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        if _reads_raw_tables(self):
            tags.input_tags.sparse, tags.input_tags.allow_nan = False, True
            tags.input_tags.categorical = True
        return tags


def _reads_raw_tables(selector: Any) -> bool:
    return isinstance(_thawed(selector.estimator), EncodingModel)


def _thawed(estimator: Any) -> Any:
    return estimator.estimator if isinstance(estimator, FrozenEstimator) else estimator


class SparseParetoSelector(
    PublicPickle, CallbackSupportMixin, MetaEstimatorMixin, LazySelectorMixin, BaseEstimator
):
    """Keep exactly the features that a sparse Pareto estimator chooses.

    ``SelectFromModel`` would also drop chosen features whose coefficients are small.

    Parameters
    ----------
    estimator : skmosparse estimator or additive model
        Its `s` and its other options decide which columns are kept. It is cloned before it is
        fitted. In a ``FrozenEstimator`` it is used as it is.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.

    See Also
    --------
    SparseParetoStabilitySelector : Keeps the features that most subsamples choose.
    sklearn.feature_selection.RFE : Drops features one by one, and never takes one back.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skmosparse import SparseParetoLinearRegression
    >>> X, y = load_diabetes(return_X_y=True)
    >>> SparseParetoSelector(SparseParetoLinearRegression(s=2)).fit_transform(X, y).shape
    (442, 2)
    """

    _layouts: ClassVar[Mapping[str, Layout]] = {"_frozen_columns": HEADER}
    #: The columns of `X`, if they are not just those of a frozen estimator.
    _frozen_columns: Header | None = None

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    @with_callbacks
    def fit(self, X: Any, y: ArrayLike, **params: Any) -> SparseParetoSelector:
        """Fit a clone of the estimator.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        **params : dict
            For the estimator's `fit`, such as ``sample_weight`` and ``groups``.

        Returns
        -------
        self
        """
        inner = _thawed(self.estimator)
        if not isinstance(inner, SparseParetoEstimator | EncodingModel):
            raise TypeError(
                "estimator must be a skmosparse estimator, such as SparseParetoLogisticRegression "
                f"or SparseParetoLinearRegression, got {self.estimator!r}."
            )
        if inner is not self.estimator:
            self._frozen_columns, self.estimator_ = self._columns_for(inner, X), self.estimator
            return self
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).estimator.fit
        estimator = unfitted(self.estimator)
        with fit_task(self, X, y, params.get("sample_weight"), max_subtasks=1) as context:
            with subtask(self, context, estimator):
                estimator.fit(X, y, **params)
            self._frozen_columns, self.estimator_ = None, estimator
        return self

    def _columns_for(self, frozen: Any, X: Any) -> Header | None:
        """Check `X` for a frozen model. Return its columns, if a compact one picks from them."""
        (X,) = [X] if is_lazy_table(X) else gathered(X)
        header, labels = header_of(frozen), labels_of(X)
        own = header.own_columns(X)
        if header.width and isinstance(frozen, EncodingModel):
            header.check(Frame(own).native, type(frozen).__name__)
        elif header.width:
            (check_columns if is_lazy_table(own) else validate_table)(frozen, own, reset=False)
        if own is X and header.width:
            return None
        return Header.of(labels, np.shape(X)[1] if labels is None else len(labels))

    @property
    def _header(self) -> Header:
        check_is_fitted(self)
        return self._frozen_columns or header_of(_thawed(self.estimator_))

    @property
    def n_features_in_(self) -> int:
        """The number of columns seen in `fit`."""
        return self._header.width

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The column names seen in `fit`."""
        if (names := self._header.names) is None:
            raise AttributeError("The selector has no feature_names_in_, since X had no names.")
        return names

    def _get_support_mask(self) -> np.ndarray:
        header, support = self._header, self.estimator_.support_
        if self._frozen_columns is None:
            return support.copy()
        columns = header_of(_thawed(self.estimator_)).found_in(header.labels) or []
        return np.isin(np.arange(header.width), np.compress(support, columns))

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata from `fit` to the estimator's.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
        """
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(estimator=self.estimator, method_mapping=mapping)
