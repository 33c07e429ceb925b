"""Between an additive model and the records of its fit: the columns' terms, and then any pairs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._model.anchors import AnchoredTable
from skmosparse._runtime.warn import warn
from skmosparse._tables.table import Reader, Table
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._pairs import Paired
from skmosparse.estimators._state import fit_of


class Stages(NamedTuple):
    encoding: Encoding
    reader: Reader
    #: The estimator that chose the columns.
    first: Any
    paired: Paired | None

    @property
    def last(self) -> Any:
        """The estimator whose coefficients predict."""
        return self.first if self.paired is None else self.paired.estimator

    def chosen(self) -> ChosenModel[Any]:
        if self.paired is None:
            return self.encoding.chosen(self.first)
        return self.paired.chosen(self.encoding)

    def numbers(self, X: Any, on_front: bool = False) -> AnchoredTable:
        """A raw table as `first` takes it: whole, or just the columns that are `on_front`."""
        encoding = self.encoding
        wanted = encoding.owners[fit_of(self.first).front.columns if on_front else slice(None)]
        return encoding.read(Table(self.reader, X), set(wanted.tolist()))

    def pairs_for(self, moved: Any) -> Paired | None:
        """Those that go with a copy of `first`, which may be at another point."""
        if self.paired is None or np.array_equal(moved.coef_, self.first.coef_):
            return self.paired
        warn(
            "select cannot refit the pairs without the data, so this copy has none. For pairs at "
            f"this size, fit again with s={moved.s_}."
        )
        return None

    def refuse_pairs(self, method: str, cure: str) -> None:
        if self.paired is not None:
            raise NotImplementedError(f"{method} does not work with interactions. {cure}")


def encoding_of(model: Any) -> Encoding:
    if "estimator_" not in vars(model):
        check_is_fitted(model, "estimator_")
    return model._encoding  # noqa: SLF001


def stages_of(model: Any) -> Stages:
    encoding = encoding_of(model)
    return Stages(encoding, encoding.reader(model), model.estimator_, model._paired)  # noqa: SLF001
