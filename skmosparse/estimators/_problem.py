"""From an estimator's parameters and a user's data to the problem that they state."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from skmosparse._choosing.dealing import Labels
from skmosparse._choosing.rules import check_selection
from skmosparse._model.build import Spec, build_model
from skmosparse._model.inputs import check_weights, number_groups
from skmosparse._model.linear import LinearModel
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import AnyRows, Rows, SpreadRows
from skmosparse._runtime.checks import check_flag
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.run import Run
from skmosparse.estimators._bounds import Bounds, check_bounds
from skmosparse.estimators._fitted_front import FittedFront, column_names
from skmosparse.estimators._scoring import Decode, as_it_is
from skmosparse.estimators._training import (
    check_same_constraints,
    check_same_data,
    constraints,
    fingerprint,
)
from skmosparse.estimators._validation import (
    Reader,
    check_sizes,
    group_labels,
    listed_columns,
)
from skmosparse.estimators._weights import check_weight_kind, weights_are_repeats
from skmosparse.solvers._settings import Settings
from skmosparse.solvers._sizes import shares_work

T = TypeVar("T", Rows, SpreadRows)


class StatedProblem(FittedFront, metaclass=ABCMeta):
    _training: dict[str, Any]

    def __init__(
        self,
        s: int | Iterable[int] | Literal["auto"] = 10,
        *,
        n_points: int = 100,
        selection: str | Callable[[Any], int] = "auto",
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        fit_intercept: bool = True,
        standardize: bool = False,
        feature_groups: ArrayLike | Callable[[str], Any] | None = None,
        always_include: ArrayLike | None = None,
        adjust_for: ArrayLike | None = None,
        bounds: Bounds = None,
        sample_weight_kind: Literal["auto", "repeats", "relative"] = "auto",
        init: str | ArrayLike = "swap",
        descent: str = "newton",
        n_starts: int | Literal["auto"] = "auto",
        max_time: float | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
    ) -> None:
        self.s = s
        self.n_points = n_points
        self.selection = selection
        self.cv = cv
        self.scoring = scoring
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.feature_groups = feature_groups
        self.always_include = always_include
        self.adjust_for = adjust_for
        self.bounds = bounds
        self.sample_weight_kind = sample_weight_kind
        self.init = init
        self.descent = descent
        self.n_starts = n_starts
        self.max_time = max_time
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @staticmethod
    def _shared(arguments: dict[str, Any]) -> dict[str, Any]:
        """Those of a subclass's `locals` that `__init__` takes here too."""
        known = set(signature(StatedProblem).parameters)
        return {name: value for name, value in arguments.items() if name in known}

    def _settings(self) -> Settings:
        check_selection(self.selection)
        check_weight_kind(self.sample_weight_kind)
        check_flag(self.fit_intercept, "fit_intercept")
        check_flag(self.standardize, "standardize")
        return Settings(
            s=1,  # each size takes its turn here
            init=self.init,
            descent=self.descent,
            n_points=self.n_points,
            n_starts=self.n_starts,
            tol=self.tol,
            max_iter=self.max_iter,
        )

    @property
    @abstractmethod
    def _reader(self) -> Reader:
        """What validates ``X`` and ``y``, whole or a partition at a time."""

    def _prepared(self, rows: T, reset: bool, **params: Any) -> T:
        """Finish what needs all partitions. On `reset`, keep what predictions need of them."""
        return rows

    def _read_rows(self, X: Any, y: Any, sample_weight: Any, *, reset: bool, **params: Any) -> Rows:
        X, y = self._reader(self, X, y, reset, **params)
        weights = check_weights(sample_weight, len(y))
        return self._prepared(Rows(X, y, weights, weights), reset, **params)

    @property
    def _decode(self) -> Decode:
        return as_it_is

    def _labels(self, rows: AnyRows) -> Labels:
        return Labels(partial(_decoded, self._decode), stratify=is_classifier(self))

    def _has_one_output(self, rows: AnyRows) -> bool:
        return True

    def _spec(self) -> Spec:
        n_columns, names = self.n_features_in_, getattr(self, "feature_names_in_", None)
        groups = number_groups(group_labels(self.feature_groups, names), n_columns)
        pinned = listed_columns(self.always_include, n_columns, names, "always_include")
        adjusting = groups[listed_columns(self.adjust_for, n_columns, names, "adjust_for")]
        if len(both := pinned[np.isin(groups[pinned], adjusting)]):
            raise ValueError(
                f"always_include and adjust_for both hold {column_names(self, both).tolist()}, or "
                "their groups. Use adjust_for for no penalty, and always_include for the usual one."
            )
        bounds = check_bounds(self.bounds, n_columns, names)
        return Spec(
            self._family,
            self.fit_intercept,
            groups,
            pinned,
            standardize=self.standardize,
            bounds=bounds,
            covariates=tuple(np.flatnonzero(np.isin(groups, adjusting)).tolist()),
        )

    def _spec_for_fit(self, rows: AnyRows, settings: Settings) -> Spec:
        """`_spec`, unless some options do not go together."""
        spec = self._spec()
        bounded = spec.bounds is not None
        if bounded and not self._has_one_output(rows):
            raise ValueError("bounds needs one target or two classes, but y has more.")
        needing_the_default = {
            "bounds": bounded,
            "adjust_for": bool(spec.covariates),
            type(self).__name__: not spec.family.has_greatest_curvature,
        }
        for what, in_use in needing_the_default.items():
            if in_use and not shares_work(settings):
                raise ValueError(f'{what} works only with init="swap" and descent="newton".')
        repeats = weights_are_repeats(self.sample_weight_kind, rows, spec.family)
        return replace(spec, repeats=repeats)

    def _training_spec(self) -> Spec:
        self._settings()
        spec = self._spec()
        now = constraints(check_sizes(self.s), spec, self.feature_groups is not None)
        check_same_constraints(self._training["constraints"], now)
        return spec

    def _training_model(
        self, X: Any, y: Any, sample_weight: Any, run: Run, **params: Any
    ) -> tuple[LinearModel, Rows]:
        spec, classifier = self._training_spec(), is_classifier(self)
        X, y, sample_weight, params = gathered(X, y, sample_weight, self._checked(params))
        rows = self._read_rows(X, y, sample_weight, reset=False, **params)
        model = build_model(spec, rows, run, with_round_off=True)
        check_same_data(self._training["data"], fingerprint(rows, model, classifier), classifier)
        return model, rows

    def _notes(self, fronts: Sequence[RidgeFront], rows: AnyRows) -> dict[str, Any]:
        """The attributes that predictions need beside the fronts."""
        return {}


def _decoded(decode: Decode, y: np.ndarray) -> np.ndarray:
    return decode(y)[0]


def read_problem(
    model: StatedProblem, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]
) -> tuple[Rows, Spec, np.ndarray | None]:
    """Validate as `fit` does, and leave the columns' names and the classes on `model`.

    Also returns the numbered classes, if they are to be shared evenly between parts of the rows.
    """
    settings = model._settings()
    by_row = {name: params.get(name) for name in model._row_params}
    rows = model._read_rows(X, y, sample_weight, reset=True, **by_row)
    labels = model._labels(rows)
    classes = np.unique(labels.of(rows.y), return_inverse=True)[1] if labels.stratify else None
    return rows, model._spec_for_fit(rows, settings), classes
