"""A copy of a fitted estimator that needs no column but the chosen ones."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from sklearn.model_selection import PredefinedSplit

from skmosparse._fitted.training import constraints
from skmosparse._model.build import Spec
from skmosparse._tables.header import Header
from skmosparse.estimators._problem import spec_of
from skmosparse.estimators._state import facts_of, fit_of, link_of, with_fit

E = TypeVar("E", bound=Any)


def compacted(estimator: E, kept: np.ndarray) -> E:
    """On sorted columns that include the chosen ones."""
    fit, family = fit_of(estimator), link_of(estimator).family
    parameters = {
        **kept_options(estimator, fit.header, spec_of(estimator, fit.header, family), kept),
        "s": fit.size,
        "init": estimator.init if isinstance(estimator.init, str) else "swap",
        # These hold something of every training row, and suit no other rows.
        "cv": None if isinstance(estimator.cv, Iterable | PredefinedSplit) else estimator.cv,
    }
    twin = with_fit(estimator, fit, **parameters)
    spec = spec_of(twin, fit.header.compacted(kept), family)
    allowed = constraints(fit.size, spec, twin.feature_groups is not None)
    return with_fit(twin, fit.compacted(kept, facts_of(estimator), allowed))


def kept_options(estimator: Any, header: Header, spec: Spec, kept: np.ndarray) -> dict[str, Any]:
    """The options that refer to columns, with none that names or lists a column which is gone."""
    columns, labels = header.kept_columns(kept), header.group_labels(estimator.feature_groups)

    def listed(among: Any) -> list[int] | None:
        return [columns[k] for k in np.flatnonzero(np.isin(kept, among))] or None

    bounds = None if spec.bounds is None else map(tuple, spec.bounds[:, kept].T.tolist())
    return {
        "feature_groups": None if labels is None else np.array(labels, object)[kept].tolist(),
        "always_include": listed(spec.pinned),
        "adjust_for": listed(spec.covariates),
        "bounds": bounds and dict(zip(columns, bounds, strict=True)),
    }
