"""What a fit keeps, in plain values, to recognise its own problem when given the data again."""

from __future__ import annotations

import hashlib
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.build import Spec
from skmosparse._model.linear import LinearModel
from skmosparse._model.rows import AnyRows, Rows, stretches

#: Fingerprints of the same data differ by far less, whatever the order of the sums.
_SAME_DATA = 1e-9


class Training(NamedTuple):
    """Each figure is None where an earlier release, or a compact model, did not keep it."""

    constraints: dict[str, Any]
    fingerprint: list[float] | None = None
    #: Each column's standard deviation.
    deviations: np.ndarray | None = None
    #: What the coefficients are multiplied by in the norm. None unless they are standardised.
    units: np.ndarray | None = None
    n_rows: int | None = None
    #: The further rows that were found to be copies of those.
    n_copies: int | None = None
    #: The far values of ``y``, if it is because of them that least squares chose no feature.
    n_far: int = 0
    #: Of each class; or of those with no event or a target of zero, and of the others.
    counts: np.ndarray | None = None
    #: Whether each column looks like a flag or a count, so that it cannot rise by less than one.
    is_whole: np.ndarray | None = None
    #: To recognise the rows by: all their columns, and just those that the fit chose.
    sketch: np.ndarray | None = None
    chosen_sketch: tuple[list[int], np.ndarray] | None = None


def constraints(s: int | tuple[int, ...] | str, spec: Spec, grouped: bool) -> dict[str, Any]:
    """The parameters that say which models are allowed."""
    return {
        "s": s,
        "standardize": bool(spec.standardize),
        "fit_intercept": bool(spec.fit_intercept),
        "feature_groups": _digest(spec.groups.astype("<i8")) if grouped else None,
        "always_include": spec.pinned.tolist(),
        "adjust_for": list(spec.covariates),
        "bounds": None if spec.bounds is None else _digest(spec.bounds.astype("<f8") + 0.0),
        **spec.family.parameters(),
    }


def _digest(values: np.ndarray) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()


def check_same_constraints(fitted: dict[str, Any], now: dict[str, Any]) -> None:
    if changed := [name for name in fitted if fitted[name] != now[name]]:
        raise ValueError(
            f"{' and '.join(changed)} changed after the fit, so the front belongs to another "
            "problem. Fit again first."
        )


def check_same_data(fitted: list[float], now: list[float], classifier: bool) -> None:
    if not np.allclose(now, fitted, 0, _SAME_DATA):
        also = (
            ", with class_weight as it was" if classifier else ", and any entry, offset or strata"
        )
        raise ValueError(
            "This is not the data that the model was fitted on. The result is about the "
            f"training loss: pass the same X, y and sample_weight as to fit{also}. In a pipeline, "
            "transform X by the earlier steps first."
        )


def deviations(model: LinearModel) -> np.ndarray:
    """Each column's weighted standard deviation, in the user's units."""
    return np.sqrt(model.design.variances) * model.design.units


def looks_whole(model: LinearModel) -> np.ndarray:
    """Whole extremes, unless those are one apart and other values lie between them."""
    design = model.design
    low, high, means = np.array([design.low, design.high, design.means]) * design.units
    is_flag = np.isclose(deviations(model) ** 2, (high - means) * (means - low), atol=0)
    are_whole = np.isclose([low, high], np.rint([low, high]), rtol=1e-12).all(axis=0)
    return are_whole & (is_flag | (high - low > 1.5))


def fingerprint(rows: AnyRows, model: LinearModel, classifier: bool) -> list[float]:
    """A few numbers that depend on every weighted row, but not on the rows' order or storage.

    They are the weighted means of waves in a mixture of each row's entries. Unlike a hash they
    survive a change in the last digit, such as a transformer may make when it runs again.
    Pickles hold them, so the formula must not change.
    """
    masses, seen = zip(*rows.each(_mass_and_classes, classifier), strict=True)
    mass, classes = sum(masses), np.unique(np.concatenate(seen)) if classifier else None
    centre, _ = rows.total(_target_sums, mass, classes, 0)
    _, variances = rows.total(_target_sums, mass, classes, centre)
    design = model.design
    means = np.append(design.means * design.units, centre)
    scales = np.sqrt(np.append(deviations(model) ** 2, variances) + 1e-6 * means**2)
    scales[scales == 0] = 1
    irregular = 0.5 + 1e3 * np.sqrt(np.arange(len(scales)) + 0.5) % 1
    of_X, of_y = np.split(irregular / scales, [design.n_columns])
    waves = rows.total(_wave_sums, mass, classes, of_X, of_y)
    size = irregular @ np.log(scales) / np.sqrt(len(scales))
    return [float(each) for each in (*waves, size, len(centre))]


def _mass_and_classes(rows: Rows, classifier: bool) -> tuple[float, np.ndarray | None]:
    return rows.weights.sum(), np.unique(rows.y[rows.weights > 0]) if classifier else None


def _targets(rows: Rows, mass: float, classes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Of the rows with weight: their targets as columns, or their classes' ranks; their weights."""
    kept = rows.weights > 0
    y = rows.y[kept] if classes is None else np.searchsorted(classes, rows.y[kept])
    return y.reshape(len(y), rows.y[0].size).astype(float), rows.weights[kept] / mass


def _target_sums(
    rows: Rows, mass: float, classes: np.ndarray | None, centre: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    y, weights = _targets(rows, mass, classes)
    return weights @ y, weights @ (y - centre) ** 2


def _wave_sums(
    rows: Rows, mass: float, classes: np.ndarray | None, of_X: np.ndarray, of_y: np.ndarray
) -> tuple[float, float]:
    y, weights = _targets(rows, mass, classes)
    # In stretches, since the product makes a float64 copy of float32 data.
    with np.errstate(over="ignore", invalid="ignore"):
        parts = [slice(None)] if rows.is_anchored else stretches(rows.X)
        mixture = np.concatenate([rows.X[part] @ of_X for part in parts])
        mixture = mixture[rows.weights > 0] + y @ of_y
    return weights @ np.cos(mixture), weights @ np.sin(mixture)
