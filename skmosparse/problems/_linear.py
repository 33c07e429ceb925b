"""A linear model's loss against the norm of its coefficients."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import assert_all_finite, check_array

from skmosparse._model.build import Spec, build_model
from skmosparse._model.durations import refuse_masks, refuse_times_and_masks
from skmosparse._model.inputs import check_pinned, check_weights, number_groups
from skmosparse._model.losses.base import Family
from skmosparse._model.losses.logistic import Logistic
from skmosparse._model.losses.squared import Squared
from skmosparse._model.profiled import ProfiledObjectives
from skmosparse._model.rows import Rows
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.run import Run
from skmosparse.problems._base import ModelledProblem, check_point


class LinearModelProblem(ModelledProblem):
    """``(loss(Xw + b), ½‖w‖²)``, with ``x`` the rows of ``w`` one after another."""

    _model: ProfiledObjectives
    n_objectives = 2

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        fit_intercept: bool = False,
        sample_weight: ArrayLike | None = None,
        feature_groups: ArrayLike | None = None,
        always_include: ArrayLike | None = None,
    ) -> None:
        table, y, sample_weight = gathered(X, y, sample_weight)
        X = check_array(
            table, accept_sparse=["csr", "csc"], dtype=[np.float64, np.float32], input_name="X"
        )
        refuse_times_and_masks(table, "X")
        refuse_masks(y, "y")
        targets = np.asarray(y)
        if targets.shape[:1] != X.shape[:1]:
            raise ValueError(f"X has {X.shape[0]} rows, but y has shape {targets.shape}.")
        groups = number_groups(feature_groups, X.shape[1])
        pinned = check_pinned(always_include, X.shape[1])
        weights = check_weights(sample_weight, len(targets))
        family, targets = self._read_targets(targets, weights > 0)
        spec, rows = Spec(family, fit_intercept, groups, pinned), Rows(X, targets, weights, weights)
        super().__init__(ProfiledObjectives(build_model(spec, rows, Run())))

    @abstractmethod
    def _read_targets(self, y: np.ndarray, weighted: np.ndarray) -> tuple[Family, np.ndarray]:
        """Check the `weighted` rows of `y`. Return the family, and `y` in its form."""

    def intercept(self, x: ArrayLike) -> np.ndarray:
        """Return the best intercept for `x`, of shape (n_outputs,); zero if none is fitted."""
        return self._model.intercept(check_point(x, self.n_variables))

    @property
    def lipschitz(self) -> np.ndarray:
        """A Lipschitz constant of each gradient."""
        return np.asarray(self._model.lipschitz)


class LogisticProblem(LinearModelProblem):
    """The weighted mean logistic loss, and ``½‖w‖²``.

    With two classes ``x`` is ``w``, and positive scores favour the greater label. With more, the
    loss is multinomial, ``x.reshape(n_features, n_classes)`` is ``w``, and `s` counts its rows.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
        Class labels.
    fit_intercept : bool, default=False
        Whether the loss is the least over an unpenalised intercept, which is no part of ``x``.
    sample_weight : array-like of shape (n_samples,), optional
    feature_groups : array-like of shape (n_features,), optional
        Columns with the same label enter together, and count once towards `s`.
    always_include : array-like of int, optional
        Columns that are in every support, and count towards `s`.
    """

    def _read_targets(self, y: np.ndarray, weighted: np.ndarray) -> tuple[Family, np.ndarray]:
        if y.ndim != 1:
            raise ValueError(f"y must hold one label a row, got shape {y.shape}.")
        assert_all_finite(y[weighted], input_name="y")
        labels = np.zeros(len(y), dtype=np.intp)
        classes, labels[weighted] = np.unique(y[weighted], return_inverse=True)
        if len(classes) < 2:
            raise ValueError("y has only one class among the rows with weight; two are needed.")
        if y.dtype.kind == "f" and (classes % 1).any():
            raise ValueError("y is continuous, not class labels. Use LeastSquaresProblem.")
        return Logistic(len(classes)), labels


class LeastSquaresProblem(LinearModelProblem):
    """Half the weighted mean squared error, and ``½‖w‖²``.

    With several targets the loss is summed over them, ``x.reshape(n_features, n_targets)`` is
    ``w``, and `s` counts its rows.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
    fit_intercept : bool, default=False
        Whether the loss is the least over an unpenalised intercept, which is no part of ``x``.
    sample_weight : array-like of shape (n_samples,), optional
    feature_groups : array-like of shape (n_features,), optional
        Columns with the same label enter together, and count once towards `s`.
    always_include : array-like of int, optional
        Columns that are in every support, and count towards `s`.
    """

    def _read_targets(self, y: np.ndarray, weighted: np.ndarray) -> tuple[Family, np.ndarray]:
        refuse_times_and_masks(y[weighted], "y")
        kept = check_array(
            y[weighted], ensure_2d=False, dtype=[np.float64, np.float32], input_name="y"
        )
        targets = np.zeros(y.shape, dtype=kept.dtype)
        targets[weighted] = kept
        return Squared(), targets
