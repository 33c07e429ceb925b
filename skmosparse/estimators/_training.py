"""What a fit keeps, in plain values, to recognise its own problem when given the data again."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from skmosparse._model.build import Spec
from skmosparse._model.designs.base import Centring
from skmosparse._model.linear import LinearModel
from skmosparse._model.records import Rows
from skmosparse._runtime.pieces import slices
from skmosparse._runtime.run import Run

#: Fingerprints of the same data differ by far less, whatever the order of the sums.
_SAME_DATA = 1e-9


def constraints(s: int | tuple[int, ...] | str, spec: Spec, grouped: bool) -> dict[str, Any]:
    """The parameters that say which models are allowed."""
    return {
        "s": s,
        "standardize": bool(spec.standardize),
        "fit_intercept": bool(spec.fit_intercept),
        "feature_groups": _digest(spec.groups.astype("<i8")) if grouped else None,
        "always_include": spec.pinned.tolist(),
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
        raise other_data(classifier)


def other_data(classifier: bool) -> ValueError:
    also = ", with class_weight as it was" if classifier else ", and any offset or strata"
    return ValueError(
        "This is not the data that the model was fitted on. The result is about the "
        f"training loss: pass the same X, y and sample_weight as to fit{also}. In a pipeline, "
        "transform X by the earlier steps first."
    )


def deviations(model: LinearModel, fit_intercept: bool, run: Run) -> np.ndarray:
    """Each column's weighted standard deviation, in the user's units."""
    centring: Centring = "bulk" if model.free_intercept else "mean" if fit_intercept else "none"
    variances = model.design.moments(model.loss.weights, centring, run)[1]
    return np.sqrt(variances) * model.design.units


def fingerprint(rows: Rows, model: LinearModel, classifier: bool) -> list[float]:
    """A few numbers that depend on every weighted row, but not on the rows' order or storage.

    They are the weighted means of waves in a mixture of each row's entries. Unlike a hash they
    survive a change in the last digit, such as a transformer may make when it runs again.
    Pickles hold them, so the formula must not change.
    """
    kept, weights = rows.weights > 0, model.loss.weights
    y = rows.y[kept]
    y = np.unique(y, return_inverse=True)[1] if classifier else y
    y = y.reshape(len(y), -1).astype(float)
    centre, design = weights @ y, model.design
    # A column with outliers may be centred on its bulk, and not on its mean.
    shifts = np.zeros(design.n_columns)
    if model.free_intercept:
        shifts[design.outliers.columns] = design.outliers.excess @ weights
    means = np.append((design.means + shifts) * design.units, centre)
    squares = (design.squares - shifts**2) * design.units**2
    scales = np.sqrt(np.append(squares, weights @ (y - centre) ** 2) + 1e-6 * means**2)
    scales[scales == 0] = 1
    irregular = 0.5 + 1e3 * np.sqrt(np.arange(len(scales)) + 0.5) % 1
    of_X, of_y = np.split(irregular / scales, [design.n_columns])
    # In pieces, since the product makes a float64 copy of float32 data.
    parts = slices(len(kept), len(kept) * 2**21 // max(rows.X.size, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        mixture = np.concatenate([rows.X[part] @ of_X for part in parts])[kept] + y @ of_y
    size = irregular @ np.log(scales) / np.sqrt(len(scales))
    waves = [weights @ np.cos(mixture), weights @ np.sin(mixture), size, y.shape[1]]
    return [float(each) for each in waves]
