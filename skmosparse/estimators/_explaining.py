"""What a fitted model can say of its chosen features, and its export."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skmosparse._runtime.run import Run
from skmosparse.certify._refits import Limit
from skmosparse.certify._worth import Worth, worth_of_each
from skmosparse.estimators._export import plain_model
from skmosparse.estimators._fitted_front import column_names
from skmosparse.estimators._problem import StatedProblem
from skmosparse.estimators._training import deviations
from skmosparse.estimators._validation import group_labels


class _Features(NamedTuple):
    """What ``s`` counts, as the user knows it: each column's group, and the group's label."""

    groups: np.ndarray
    labels: np.ndarray

    def holding(self, columns: np.ndarray) -> list[np.ndarray]:
        """All the columns of each group that has one of `columns`."""
        return [np.flatnonzero(self.groups == group) for group in np.unique(self.groups[columns])]

    def names(self, columns: np.ndarray) -> list[Any]:
        firsts = np.unique(self.groups[columns], return_index=True)[1]
        return self.labels[columns[firsts]].tolist()


class ExplainedFront(StatedProblem):
    def _features(self) -> _Features:
        groups = self._training_spec().groups
        labels = group_labels(self.feature_groups, getattr(self, "feature_names_in_", None))
        if labels is None:
            labels = column_names(self, np.arange(self.n_features_in_))
        return _Features(groups, np.asarray(labels, dtype=object))

    def feature_table(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> dict[str, Any]:
        """Describe the chosen features as columns, for ``pandas.DataFrame`` or ``polars``.

        There is one row for each chosen feature or group, in the order of the columns of `X`. See
        :doc:`/explaining`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features), optional
        y : array-like of shape (n_samples,) or (n_samples, n_targets), optional
            The data that the model was fitted on, for the last three columns.
        sample_weight : array-like of shape (n_samples,), optional
            The weights that the model was fitted with.
        **params : dict
            Any other values by row that `fit` was given: ``offset``, ``strata`` or ``entry``.

        Returns
        -------
        dict
            - "feature": the name, or the group's label. With `feature_groups`, "columns" follows,
              and lists the names in each group.
            - "coef": the coefficient. It is a list over a group's columns, over several classes
              or targets, or over both, with the classes or targets outermost.
            - "effect": the same, for one standard deviation of the column.
            - "front_share": the share of the front's points that hold it, the empty model aside.
            - "drop_cost": the rise in training loss if it is dropped, and the rest are refitted
              within the chosen point's norm.
            - "substitute", "swap_cost": the unchosen feature or group that best takes its place,
              and the rise in loss then. None and NaN if there is no other.

            Covariates are never dropped, and have None and NaN in those three.

        Raises
        ------
        ValueError
            If the data, or a parameter that defines the problem, is not as it was in the fit.
        """
        check_is_fitted(self)
        if (X is None) != (y is None) or (X is None and (sample_weight is not None or params)):
            raise ValueError("Pass both X and y, with any sample_weight, or no data at all.")
        features = self._features()
        chosen = features.holding(np.flatnonzero(self.support_))
        if X is None:
            if "deviations" not in self._training:
                raise ValueError(
                    "Effects need the columns' standard deviations, which release 0.1.0 did not "
                    "keep. Pass the training data, or fit again."
                )
            return self._describe(features, chosen, self._training["deviations"])
        with Run().active() as run:
            model, _ = self._training_model(X, y, sample_weight, run, **params)
            table = self._describe(features, chosen, deviations(model))
            found = [Worth(np.nan, None, np.nan)] * len(chosen)
            if self.best_index_:
                found = worth_of_each(model, chosen, Limit.of(self._front, self.best_index_), run)
        loss = self.pareto_objectives_[self.best_index_, 0]
        return table | {
            # Only rounding can make fewer features fit better within the same norm.
            "drop_cost": np.maximum(np.array([each.dropped_loss for each in found]) - loss, 0),
            "substitute": [
                None if each.substitute is None else features.labels[each.substitute]
                for each in found
            ],
            "swap_cost": np.array([each.swapped_loss for each in found]) - loss,
        }

    def _describe(
        self, features: _Features, chosen: list[np.ndarray], spreads: np.ndarray
    ) -> dict[str, Any]:
        coef, front = np.atleast_2d(self.coef_), self._front
        grouped, outputs = self.feature_groups is not None, 0 if len(coef) == 1 else slice(None)

        def by_feature(values: np.ndarray) -> Any:
            cells = [values[outputs][..., own if grouped else own[0]].tolist() for own in chosen]
            return cells if grouped or len(coef) > 1 else np.array(cells)

        table: dict[str, Any] = {"feature": [features.labels[own[0]] for own in chosen]}
        if grouped:
            table["columns"] = [column_names(self, own).tolist() for own in chosen]
        in_use = front.in_use[1:] if len(front) > 1 else front.in_use
        held = (in_use[:, np.isin(front.columns, own)].any(axis=1) for own in chosen)
        return table | {
            "coef": by_feature(coef),
            "effect": by_feature(coef * spreads),
            "front_share": np.array([points.mean() for points in held]),
        }

    def to_sklearn(self) -> Any:
        """Return a plain fitted scikit-learn model that predicts as the chosen point does.

        It loads without skmosparse, and exporters such as skl2onnx know it. It takes all the
        columns of `X`. Fitting it again would give an ordinary dense model.

        Returns
        -------
        estimator
            A ``LinearRegression``, ``LogisticRegression``, ``PoissonRegressor`` or
            ``TweedieRegressor``. The last two take no offset: they predict at an offset of zero.

        Raises
        ------
        NotImplementedError
            If scikit-learn has no model for this loss.
        """
        check_is_fitted(self)
        return plain_model(self, self._family)
