"""Between an additive model and the records of its fit. No other module reads those attributes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sklearn.utils.validation import check_is_fitted

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._model.anchors import AnchoredTable
from skmosparse._tables.table import Table
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._finished import Finals
from skmosparse.estimators._state import fit_of, link_of


def encoding_of(model: Any) -> Encoding:
    if "estimator_" not in vars(model):
        check_is_fitted(model, "estimator_")
    return model._encoding  # noqa: SLF001


def finals_of(model: Any) -> Finals:
    encoding_of(model)
    return model._finals  # noqa: SLF001


def chosen_of(model: Any) -> ChosenModel[Any]:
    """The model that predicts: a finished one, or else a point of the front."""
    encoding, finished = encoding_of(model), finals_of(model).current
    if finished is None:
        return encoding.chosen(model.estimator_)
    link = replace(link_of(model.estimator_), hazards=finished.hazards)
    return ChosenModel(
        encoding.header, link, finished.intercept, finished.terms, schema=encoding.schema
    )


def numbers_of(model: Any, X: Any, on_front: bool = False) -> AnchoredTable:
    """A raw table as the search took it: whole, or just the columns that are `on_front`."""
    encoding = encoding_of(model)
    wanted = encoding.owners[fit_of(model.estimator_).front.columns if on_front else slice(None)]
    return encoding.read(Table(encoding.reader(model), X), set(wanted.tolist()))


def has_pairs(model: Any) -> bool:
    finished = finals_of(model).current
    return bool(finished and finished.surfaces)


def refuse_pairs(model: Any, method: str, cure: str) -> None:
    if has_pairs(model):
        raise NotImplementedError(f"{method} does not work with interactions. {cure}")
