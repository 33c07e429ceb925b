"""What branch and bound can prove of a fitted front."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skmosparse._choosing.auto import retested
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import Rows
from skmosparse._runtime.checks import check_count, check_positive
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.run import Run
from skmosparse._runtime.warn import warn
from skmosparse.certify._alternatives import Alternatives
from skmosparse.certify._certificate import Certificate, make_certificate
from skmosparse.certify._proof import Proof, prove
from skmosparse.certify._shortlist import near_best
from skmosparse.estimators._explaining import ExplainedFront
from skmosparse.estimators._validation import (
    check_points,
)

E = TypeVar("E", bound="ProvenFront")


class ProvenFront(ExplainedFront):
    def certify(
        self,
        X: Any,
        y: ArrayLike,
        *,
        points: Literal["best", "all"] | ArrayLike = "best",
        time_limit: float | None = 10,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Certificate:
        """Prove how far points of the front can be from the best possible.

        For each point, branch and bound finds a lower bound on the training loss of every model
        with at most `s_` features and a norm no larger than the point's. This estimator is not
        changed. See :doc:`/certificates`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), or (n_samples, n_targets) for regression
            The data that the model was fitted on. The rows may be in another order.
        points : "best", "all", int or array-like of int, default="best"
            The chosen point, every point, or indices into the front.
        time_limit : float or None, default=10
            Seconds for all the points together; None for no limit. At the limit the bounds are
            looser, but still valid.
        sample_weight : array-like of shape (n_samples,), optional
            The weights that the model was fitted with.
        **params : dict
            Any other values by row that `fit` was given.

        Returns
        -------
        skmosparse.certify.Certificate
            The bounds and gaps, and a copy of this estimator with any better points found.

        Raises
        ------
        ValueError
            If the data, or a parameter that defines the problem, is not as it was in the fit.
        """
        check_is_fitted(self)
        deadline = Deadline.after(time_limit, "time_limit")
        indices = check_points(points, len(self._front), self.best_index_)
        with Run(deadline).active() as run:
            model, rows = self._training_model(X, y, sample_weight, run, **params)
            proof = prove(model, self.s_, self._front, indices, run)
        return make_certificate(
            indices, self.pareto_objectives_[:, 0], proof.bounds, self._after(proof, rows)
        )

    def _after(self: E, proof: Proof, rows: Rows) -> E:
        """A copy with the proof's front: at the rule's point, unless `select` had moved it."""
        if (proof.origins >= 0).all():
            return self._copy()
        place = self._place
        within = proof.front.objectives[:, 1] <= self.pareto_objectives_[self.best_index_, 1]
        index = (
            None if self.best_index_ == self._best_by_size[place] else np.flatnonzero(within)[-1]
        )
        candidates = retested(self._candidates.repaired(place, proof.front, proof.origins), place)
        twin = self._with_notes(self._notes(candidates.fronts, rows))
        return twin._adopted(candidates, self.selection, self.s_, index)

    def _with_notes(self: E, notes: dict[str, Any]) -> E:
        twin = self._copy()
        twin.__dict__ |= notes
        return twin

    def alternatives(
        self,
        X: Any,
        y: ArrayLike,
        *,
        within: float = 0.01,
        limit: int = 20,
        time_limit: float | None = 10,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Alternatives:
        """Find the other sets of features that fit the training data about as well.

        Each support of size `s_` is judged by its least loss within the chosen point's norm. The
        branch and bound of `certify` proves that none is missed. See :doc:`/explaining`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The data that the model was fitted on. The rows may be in another order.
        within : float, default=0.01
            How far a loss may exceed the best, as a share of the best.
        limit : int, default=20
            The most supports to list, the best included.
        time_limit : float or None, default=10
            Seconds; None for no limit. At the limit it warns, and lists what it has found.
        sample_weight : array-like of shape (n_samples,), optional
            The weights that the model was fitted with.
        **params : dict
            Any other values by row that `fit` was given.

        Returns
        -------
        skmosparse.certify.Alternatives

        Raises
        ------
        ValueError
            If the data, or a parameter that defines the problem, is not as it was in the fit.
            Also with `bounds`.
        """
        check_is_fitted(self)
        if self._training_spec().bounds is not None:
            raise ValueError(
                "alternatives does not work with bounds, under which many supports are the same "
                "model. feature_table(X, y) shows the best swaps."
            )
        within = check_positive(within, "within", allow_zero=True)
        limit, deadline = check_count(limit, "limit"), Deadline.after(time_limit, "time_limit")
        with Run(deadline).active() as run:
            model, rows = self._training_model(X, y, sample_weight, run, **params)
            fronts, complete = near_best(
                model, self.s_, self._front, self.best_index_, within, limit, run
            )
        if not complete:
            warn("alternatives stopped at time_limit, and may have missed some supports.")
        supports = np.zeros((len(fronts), self.n_features_in_), dtype=bool)
        for support, front in zip(supports, fronts, strict=True):
            support[front.columns] = True
        # The copies are safe from a later fit of this estimator.
        features, twins = (
            self._features(),
            [self._with_notes(self._notes([k], rows)) for k in fronts],
        )
        return Alternatives(
            supports=supports,
            losses=np.array([front.objectives[-1, 0] for front in fronts]),
            complete=complete,
            _features=[features.names(front.columns) for front in fronts],
            _chosen=features.names(np.flatnonzero(self.support_)),
            _empty_loss=self.pareto_objectives_[0, 0],
            _builders=[
                partial(type(self)._ending_in, *each) for each in zip(twins, fronts, strict=True)
            ],
        )

    def _ending_in(self: E, front: RidgeFront) -> E:
        """A copy whose only front is `front`, at its last point."""
        candidates = replace(
            self._candidates,
            sizes=(self.s_,),
            fronts=(front,),
            held_out=None,
            several=False,
            by_users_folds=False,
        )
        twin = self._adopted(candidates, "min_loss", None, None)
        twin.selection = "min_loss"
        return twin
