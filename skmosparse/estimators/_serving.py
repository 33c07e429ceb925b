"""The chosen model by itself: as a summary to read, and as a copy that needs no other column."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmosparse._choosing.rules import CV_RULES, choose
from skmosparse._model.build import Spec
from skmosparse._model.linear import LinearModel
from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse._model.rows import Rows
from skmosparse.estimators._fitted_front import column_names, rule_name
from skmosparse.estimators._proving import ProvenFront
from skmosparse.estimators._summary import Summary, Table, counted, facts_table
from skmosparse.estimators._training import constraints
from skmosparse.estimators._validation import check_sizes, group_labels, named_columns

S = TypeVar("S", bound="ServedFront")

_NO_ERRORS = (
    "The search chose these features on the same rows, which makes the usual standard errors and "
    "p-values invalid. SparseParetoStabilitySelector gives p-values that allow for the search."
)


class ServedFront(ProvenFront):
    _loss_name, _score_name = "loss", "score"

    @property
    def _ratio_name(self) -> str | None:
        """What the exponential of a coefficient is, if it has a meaning."""
        return None

    def summary(self) -> Summary:
        """Describe the chosen model, for a person to read.

        Returns
        -------
        object
            It prints as text, and shows as HTML in a notebook. It has the size and how that was
            chosen, the rows and the losses. Each feature has a line with its coefficient and, if
            the loss has one, its odds, rate or hazard ratio for one unit of the column and for
            one standard deviation.
        """
        check_is_fitted(self)
        return self._summary(type(self).__name__, self._coefficient_table())

    def _summary(self, title: str, table: Table) -> Summary:
        parts: list[str | Table] = [facts_table(self._kept_facts())]
        parts += [table] if table.rows else []
        return Summary(title, [*parts, *([_NO_ERRORS] if self.best_index_ else [])])

    def _kept_facts(self) -> dict[str, str]:
        """A compact copy keeps those of the whole fit."""
        return self._training["facts"] if self._is_compact else self._facts()

    def _facts(self) -> dict[str, str]:
        candidates, (loss, _) = self._candidates, self.pareto_objectives_[self.best_index_]
        covariates = np.array(candidates.summary.covariates, dtype=np.intp)
        labels = group_labels(self.feature_groups, getattr(self, "feature_names_in_", None))
        labels = np.arange(self.n_features_in_) if labels is None else np.asarray(labels, object)
        n_covariates = len(set(labels[covariates]))
        n_chosen, n_offered = (
            len(set(each)) - n_covariates for each in (labels[self.support_], labels)
        )
        first = "with the covariates alone" if n_covariates else "for the empty model"
        facts = {"Features": f"{n_chosen} of {n_offered:,}"}
        if n_covariates:
            facts["Adjusted for"] = f"{counted(n_covariates, 'covariate')}, with no penalty"
        facts["Chosen"] = self._how_chosen()
        if not self.best_index_:
            facts["No feature added" if n_covariates else "Empty model"] = self._why_empty()
        facts["Rows"] = f"{self._training.get('n_rows', candidates.summary.n_observations):,.0f}"
        facts["Training loss"] = (
            f"{loss:.4g}, against {self.pareto_objectives_[0, 0]:.4g} {first} ({self._loss_name})"
        )
        if self.best_index_:
            facts["Ridge penalty"] = f"alpha = {self.pareto_alphas_[self.best_index_]:.3g}"
        return facts

    def _is_the_rules_choice(self) -> bool:
        candidates, place = self._candidates, self._place
        on_its_front = self.best_index_ == self._best_by_size[place]
        return bool(on_its_front and choose(rule_name(self), candidates).place == place)

    def _how_chosen(self) -> str:
        sizes, rule = self._candidates.sizes, rule_name(self)
        how = "by your selection function" if callable(self.selection) else f'by the rule "{rule}"'
        if not self._is_the_rules_choice():
            how = "with select"
        elif (held_out := self._candidates.held_out) is not None:
            how += f" on {counted(len(held_out[0].scores), 'fold')}"
        if len(sizes) == 1:
            return f"{how}, at s = {sizes[0]}"
        return f"{how}, among {len(sizes)} sizes from {sizes[0]} to {sizes[-1]}"

    def _why_empty(self) -> str:
        candidates, noise, rule = self._candidates, self._candidates.noise, rule_name(self)
        if all(len(front) == 1 for front in candidates.fronts):
            return "no column varies and can lower the loss"
        if callable(self.selection) or not self._is_the_rules_choice():
            return "that point was asked for"
        tests_for_noise = rule == "auto" or (rule in CV_RULES and candidates.several)
        if tests_for_noise and not (noise and noise.size):
            return "no set of features gains more than a search among columns of noise would"
        return "the rule scores no set of features clearly higher"

    def _coefficient_table(self) -> Table:
        chosen, coef = np.flatnonzero(self.support_), np.atleast_2d(self.coef_)
        names, values = self._marked(column_names(self, chosen), chosen), coef[:, chosen].T
        header = ["feature", "coefficient"]
        if len(coef) > 1:
            header[1:] = self._output_names()
        elif self._ratio_name:
            header.append(self._ratio_name)
            steps = np.ones((len(chosen), 1))
            # One unit can be far more or less than a column ever varies. Format 1 kept no spreads.
            if "deviations" in self._training:
                header.append("per standard deviation")
                steps = np.column_stack([steps, self._training["deviations"][chosen]])
            values = np.hstack([values, np.exp(np.minimum(values * steps, GREATEST_LOG))])
        rows = [
            [name, *(f"{each:.4g}" for each in own)]
            for name, own in zip(names, values, strict=True)
        ]
        if np.any(self.intercept_):
            cells = [f"{each:.4g}" for each in np.ravel(self.intercept_)]
            rows.append(["(intercept)", *cells, *[""] * (len(header) - 1 - len(cells))])
        return Table(header, rows)

    def _output_names(self) -> list[str]:
        n_outputs = np.size(self.intercept_)
        names = getattr(self, "classes_", [f"target {k}" for k in range(n_outputs)])
        return list(map(str, names[-n_outputs:]))

    def _marked(self, names: Any, columns: np.ndarray) -> list[str]:
        marks = np.where(np.isin(columns, self._candidates.summary.covariates), " (covariate)", "")
        return [f"{name}{mark}" for name, mark in zip(names, marks, strict=True)]

    def compact(self: S) -> S:
        """Return a fitted copy whose only inputs are the chosen columns, in their order.

        It predicts exactly as this model does. From a frame it takes its columns by name, and
        ignores any others. It has no other point or size to `select`, and cannot `certify`.

        Returns
        -------
        estimator
        """
        check_is_fitted(self)
        return self._restricted(np.flatnonzero(self.support_), self._kept_facts())

    def _restricted(self: S, kept: np.ndarray, facts: dict[str, str]) -> S:
        """`compact`, on sorted columns that include the chosen ones."""
        twin, points = self._copy(), np.unique([0, self.best_index_])
        twin._restrict_parameters(self._spec(), kept)
        twin.n_features_in_ = len(kept)
        if hasattr(self, "feature_names_in_"):
            twin.feature_names_in_ = self.feature_names_in_[kept]
        twin._keep_points(self._place, points)

        front, summary = self._front.at(points), self._candidates.summary
        covariates = tuple(np.searchsorted(kept, summary.covariates).tolist())
        candidates = replace(
            self._candidates,
            sizes=(self.s_,),
            fronts=(replace(front, columns=np.searchsorted(kept, front.columns)),),
            summary=summary._replace(covariates=covariates),
            held_out=None,
            several=False,
            noise=(noise := self._candidates.noise) and noise._replace(excess={}),
            by_users_folds=False,
        )
        twin._adopt(candidates, "min_loss")
        twin._training = {
            "facts": facts,
            "constraints": constraints(
                check_sizes(twin.s), twin._spec(), twin.feature_groups is not None
            ),
        }
        for name in {"deviations", "units"}.intersection(self._training):
            twin._training[name] = None if (own := self._training[name]) is None else own[kept]
        return twin

    def _restrict_parameters(self, spec: Spec, kept: np.ndarray) -> None:
        """Leave no parameter that names or lists a column which is gone."""
        if self.feature_groups is not None:
            labels = group_labels(self.feature_groups, getattr(self, "feature_names_in_", None))
            self.feature_groups = np.asarray(labels, dtype=object)[kept].tolist()
        if spec.bounds is not None:
            self.bounds = dict(enumerate(map(tuple, spec.bounds[:, kept].T.tolist())))
        self.always_include = np.flatnonzero(np.isin(kept, spec.pinned)).tolist() or None
        self.adjust_for = np.flatnonzero(np.isin(kept, spec.covariates)).tolist() or None
        self.s = self.s_
        if not isinstance(self.init, str):
            self.init = "swap"

    def _keep_points(self, place: int, points: np.ndarray) -> None:
        """Drop what else is kept by point, but for these `points` of one front."""

    @property
    def _is_compact(self) -> bool:
        return "facts" in getattr(self, "_training", {})

    @property
    def _rule(self) -> Any:
        """A compact model keeps just its own point and the empty one: `selection` is for refits."""
        return "min_loss" if self._is_compact else self.selection

    def _own_columns(self, X: Any) -> Any:
        return named_columns(self, X) if self._is_compact else X

    def _training_model(self, *args: Any, **params: Any) -> tuple[LinearModel, Rows]:
        if self._is_compact:
            raise ValueError(
                "A compact model has no other columns to compare with. Ask the whole model."
            )
        return super()._training_model(*args, **params)
