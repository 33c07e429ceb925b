"""The one interface between an estimator and its kind of target."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from sklearn.utils import assert_all_finite, check_array, column_or_1d

from skmosparse._choosing.dealing import Labels
from skmosparse._choosing.fitting import Sizes
from skmosparse._model.build import Spec
from skmosparse._model.durations import as_counts, refuse_masks
from skmosparse._model.inputs import is_missing
from skmosparse._model.losses.base import Family
from skmosparse._model.rows import AnyRows
from skmosparse._responses.hazards import Hazards
from skmosparse._runtime.deadline import Deadline

T = TypeVar("T", bound=AnyRows)


class Targets(NamedTuple):
    """What a fit has noted of ``y``, and of the other values by row."""

    #: The names of those other values that it was given, such as "offset".
    given: tuple[str, ...] = ()
    classes: np.ndarray | None = None
    #: The place of each class in their order, if they have one.
    ranks: tuple[int, ...] | None = None
    #: As in `Pilot`, for Huber's loss.
    scale: float | None = None
    barred: tuple[int, ...] = ()
    #: The standard deviations by which several quantities were standardised.
    units: np.ndarray | None = None
    # The rest is for survival times.
    unique_times: np.ndarray | None = None
    #: The NumPy type that the times count, unless they were plain numbers.
    time_unit: str | None = None
    #: The names in a structured ``y``.
    fields: tuple[str, ...] | None = None
    #: The label of each stratum, or None for one that had no weight.
    strata: list[Any] | None = None
    #: The names of the columns of a frame of strata.
    strata_names: list[Any] | None = None
    #: False for fits of releases before 0.4.0, whose losses are those of the times as given.
    ties_round_off: bool = True
    #: False for those before 0.5.0, which answer with plain counts of the `time_unit`.
    answers_with_unit: bool = True

    def as_times(self, counts: np.ndarray) -> np.ndarray:
        """A copy in the type of the fit's times. A duration or a date that never comes is NaT."""
        if self.time_unit is None or not self.answers_with_unit:
            return counts.copy()
        nat = np.iinfo(np.int64).min
        return np.where(np.isfinite(counts), counts, nat).astype(np.int64).view(self.time_unit)


@dataclass(frozen=True, eq=False, kw_only=True)
class Response(ABC):
    """Its subclasses' own fields are the estimator's parameters. It must pickle."""

    #: Empty before a fit.
    targets: Targets = field(default_factory=Targets)
    #: The values by row of the rows that a scorer is about to predict, since it cannot pass them.
    scored_with: Mapping[str, Any] = field(default_factory=dict)
    #: The baseline hazards of the chosen point alone, if the loss has any.
    hazards: Hazards | None = None

    loss_name: ClassVar[str]
    score_name: ClassVar[str]
    #: The names of the other values by row that the loss takes.
    by_row: ClassVar[tuple[str, ...]] = ()
    has_classes: ClassVar[bool] = False

    @property
    @abstractmethod
    def family(self) -> Family: ...

    @property
    def is_row_sum(self) -> bool:
        return self.family.is_row_sum

    @property
    def loss_scorer(self) -> str | None:
        """The name of scikit-learn's scorer that reports minus the loss, if it has one."""
        return None

    @property
    def ratio_name(self) -> str | None:
        """What the exponential of a coefficient is, if it has a meaning."""
        return None

    @property
    def link_name(self) -> str:
        """What `to_dict` calls the way from scores to predictions."""
        return "identity"

    @abstractmethod
    def read(self, y: Any, **by_row: Any) -> np.ndarray:
        """Validate the training targets of one partition."""

    def prepared(
        self, rows: T, y: Any, by_row: Mapping[str, Any], reset: bool
    ) -> tuple[T, Targets]:
        """Finish what needs all partitions. Unless `reset`, hold them to the fit's `targets`."""
        return rows, Targets(tuple(name for name in self.by_row if by_row.get(name) is not None))

    def scaled(self, rows: AnyRows, spec: Spec, s: Sizes, deadline: Deadline) -> Response:
        """With any scale that the loss needs, which only a first look at the models can find."""
        return self

    def encode(self, y: Any, **by_row: Any) -> np.ndarray:
        """Held-out targets, in the family's form."""
        return self.read(y, **by_row)

    def decode(self, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """From the family's form to the user's ``y``, and to the other values by row."""
        return y, {}

    def labels(self, rows: AnyRows) -> Labels:
        return Labels(self._users_form, stratify=self.targets.classes is not None)

    def _users_form(self, y: np.ndarray) -> np.ndarray:
        return self.decode(y)[0]

    def amounts(self, y: np.ndarray) -> np.ndarray:
        """The targets that are quantities, and so might be rates, of shape (n_rows, any)."""
        return np.zeros((len(y), 0))

    def outcomes(self, y: np.ndarray) -> np.ndarray | None:
        """Masks of the rows that `read` gave. Rows that lack one can be fitted at infinity."""
        return None

    def has_one_output(self, rows: AnyRows) -> bool:
        return True

    def hazards_of(self, scores: Iterable[Iterable[np.ndarray]], rows: AnyRows) -> Hazards | None:
        """For each front, from lazy batches of its points' scores, (k, n_outputs, n_rows)."""
        return None

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return scores

    @abstractmethod
    def score(self, scores: np.ndarray, y: Any, sample_weight: Any) -> float:
        """What the estimator's `score` returns, for rows in memory with these linear scores."""

    def checked(self, by_row: dict[str, Any]) -> dict[str, Any]:
        if unknown := sorted(set(by_row) - set(self.by_row)):
            raise TypeError(f"This estimator does not take {' or '.join(unknown)}.")
        return by_row

    def given(self, name: str, value: Any) -> Any:
        return self.scored_with.get(name) if value is None else value

    def require_given(self, **by_row: Any) -> None:
        """Later rows need each of the other values that the fit was given."""
        for name in self.targets.given:
            if self.given(name, by_row.get(name)) is None:
                raise ValueError(
                    f"The model was fitted with {name}=, and so needs {name} for these rows too. "
                    "Pass it, as zeros if you mean none. In a search, keep the default scoring, "
                    "and call sklearn.set_config(enable_metadata_routing=True)."
                )


def check_targets(y: Any, several: bool = False) -> np.ndarray:
    """One column with no gaps, or `several`."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    refuse_masks(y, "y")
    values = np.asarray(y)
    if values.dtype == object and any(map(is_missing, values.flat)):
        raise ValueError("y contains missing values (NaN, None, NA or NaT). Drop those rows.")
    if values.dtype.kind in "mM":
        as_counts(values, "y")  # which refuses NaT
    if several:
        return check_array(y, ensure_2d=False, dtype=None, input_name="y")
    column = column_or_1d(y, warn=True)
    assert_all_finite(column, input_name="y")
    return column
