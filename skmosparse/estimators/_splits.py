"""From the `cv` parameter and its metadata to folds."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from numbers import Integral
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils import check_consistent_length
from sklearn.utils.metadata_routing import process_routing

from skmosparse._choosing.candidates import effective_size
from skmosparse._choosing.dealing import Census, Dealer
from skmosparse._choosing.folds import Split, SpreadSplit, repeated, report_lost_folds
from skmosparse._model.rows import AnyRows, Rows, SpreadRows
from skmosparse._runtime.gathering import warn_if_large
from skmosparse._runtime.warn import warn
from skmosparse.estimators._scoring import Decode

S = TypeVar("S")

#: With so many rows to a column, or so many in all, the evidence chooses as well as folds do, and
#: at far less cost.
_ROWS_TO_A_COLUMN, _PLENTY_OF_ROWS = 3, 5000
_N_FOLDS = 5
#: A search on four fifths of fewer rows than this misses features that all of them would show.
_FEW_ROWS = 128


class ShuffledFolds(NamedTuple):
    """The default folds for choosing a size. Rows that come sorted must not mislead that choice."""

    seed: int
    #: Whether the user has asked for folds, and so would wait for twice as many on few rows.
    thorough: bool

    def n_folds(self, census: Census) -> int:
        doubled = self.thorough and census.sizes.sum() < _FEW_ROWS and _fills(census, 2 * _N_FOLDS)
        return 2 * _N_FOLDS if doubled else _N_FOLDS


def _fills(census: Census, n_folds: int) -> bool:
    """Whether every fold can be tested on each class, or on two rows."""
    return bool(census.sizes.min() >= n_folds * (1 if census.stratify else 2))


def worth_folding(rows: AnyRows, stratify: bool) -> bool:
    """Whether "auto" should cross-validate: there are rows enough for folds, but not plenty."""
    if effective_size(rows) >= min(_ROWS_TO_A_COLUMN * rows.n_columns, _PLENTY_OF_ROWS):
        return False
    return _fills(Census.of(rows, stratify), _N_FOLDS)


def splitter_params(model: Any, params: dict[str, Any]) -> dict[str, Any]:
    if params and get_config()["enable_metadata_routing"]:
        return dict(process_routing(model, "fit", **params).splitter.split)
    if unknown := sorted(set(params) - {"groups"}):
        raise TypeError(f"fit got unexpected keyword arguments: {unknown}.")
    return params


def make_splits(
    cv: Any, rows: Rows, labels: np.ndarray, params: dict[str, Any], stratify: bool
) -> list[Split]:
    """The folds that can be fitted and scored, without their weightless rows.

    `labels` is what the splitter sees as ``y``.
    """
    check_consistent_length(rows.y, params.get("groups"))
    labelled = rows._replace(y=labels)
    census = Census.of(labelled, stratify)
    if isinstance(cv, ShuffledFolds):
        (dealer,) = _dealers(cv, census, params)
        folds = dealer.folds(labelled)
        sides = (_sides(folds, fold) for fold in range(dealer.n_folds))
        splits: list[Split] = [
            (np.flatnonzero(train), np.flatnonzero(test)) for train, test in sides
        ]
    else:
        splits = list(_by_splitter(cv, labelled, params, stratify))
    seen = [
        (len(np.unique(labels[train])) if stratify else len(train), len(test))
        for train, test in splits
    ]
    return _usable(splits, seen, census)


def make_spread_splits(
    cv: Any, rows: SpreadRows, decode: Decode, params: dict[str, Any], stratify: bool
) -> list[SpreadSplit]:
    """The same for Dask's pieces. Only a splitter of the user's brings any row's value here."""
    census, splits = Census.of(rows, stratify), []
    if cv is None or isinstance(cv, Integral | ShuffledFolds):
        dealers = _dealers(cv, census, params)
        for fold in range(dealers[0].n_folds):
            sides = (rows.changed(_dealt, fold, side, own=dealers) for side in (0, 1))
            splits.append(SpreadSplit(*sides))
    else:
        targets, weighted = zip(*rows.each(_targets_and_weighted), strict=True)
        ends, kept = np.cumsum([len(each) for each in weighted]), np.concatenate(weighted)
        labelled = Rows(
            _TableOnDemand(rows, len(kept)), decode(np.concatenate(targets))[0], kept, kept
        )
        check_consistent_length(kept, params.get("groups"))
        for split in _by_splitter(cv, labelled, params, stratify):
            sides = (rows.changed(repeated, own=_counts_by_piece(part, ends)) for part in split)
            splits.append(SpreadSplit(*sides))
    seen = [
        (len(Census.of(train, stratify).strata), len(Census.of(test, False).strata))
        for train, test in splits
    ]
    return _usable(splits, seen, census)


class _TableOnDemand(NDArrayOperatorsMixin):
    """What a splitter sees of ``X``. Few read more than its shape, and only those gather it."""

    def __init__(self, rows: SpreadRows, n_rows: int) -> None:
        self._rows, self.shape, self.size = rows, (n_rows, rows.n_columns), n_rows * rows.n_columns

    @cached_property
    def _table(self) -> np.ndarray:
        warn_if_large([self])
        return np.concatenate(self._rows.each(attrgetter("X")))

    def __len__(self) -> int:
        return self.shape[0]

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = (self._table if each is self else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._table, dtype) if copy else np.asarray(self._table, dtype)

    def __getitem__(self, index: Any) -> Any:
        return self._table[index]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._table, name)


def _dealers(cv: Any, census: Census, params: dict[str, Any]) -> list[Dealer]:
    if params.get("groups") is not None:
        warn("groups is ignored by these folds. Pass a splitter, such as cv=GroupKFold().")
    shuffled = isinstance(cv, ShuffledFolds)
    n_folds = cv.n_folds(census) if shuffled else check_cv(cv).get_n_splits()
    if n_folds > (n_rows := census.sizes.sum()):
        raise ValueError(f"There cannot be {n_folds} folds of n_samples={n_rows} rows with weight.")
    return census.dealers(n_folds, cv.seed if shuffled else None)


def _sides(folds: np.ndarray, fold: int) -> tuple[np.ndarray, np.ndarray]:
    return (folds >= 0) & (folds != fold), folds == fold


def _dealt(rows: Rows, fold: int, side: int, dealer: Dealer) -> Rows:
    return repeated(rows, _sides(dealer.folds(rows), fold)[side])


def _targets_and_weighted(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    return rows.y, rows.weights > 0


def _counts_by_piece(indices: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
    counts = np.bincount(indices, minlength=ends[-1])
    return np.split(counts.astype(np.min_scalar_type(counts.max())), ends[:-1])


def _by_splitter(cv: Any, data: Rows, params: dict[str, Any], stratify: bool) -> Iterator[Split]:
    rows = np.arange(len(data.y))
    if cv is None or isinstance(cv, Integral):
        # These folds are ours to make, so that a weightless row can be just like a dropped one.
        rows = np.flatnonzero(data.weights)
        params = {
            name: value if value is None else np.asarray(value)[rows]
            for name, value in params.items()
        }
    splitter = check_cv(cv, data.y[rows], classifier=stratify)
    X = data.X if len(rows) == len(data.y) else rows[:, None]
    for split in splitter.split(X, data.y[rows], **params):
        train, test = (rows[part][data.weights[rows[part]] > 0] for part in split)
        yield train, test


def _usable(splits: list[S], seen: list[tuple[int, int]], census: Census) -> list[S]:
    """`seen` counts each split's strata to train on, and says whether it has rows to test on."""
    if not splits:
        raise ValueError("cv gave no folds. A generator can be used only once: pass a list.")
    # With one class in all there is only the empty model, which any fold can fit.
    least = min(len(census.strata), 2)
    usable = [
        split
        for split, (n_strata, tests) in zip(splits, seen, strict=True)
        if tests and n_strata >= least
    ]
    report_lost_folds(len(splits), len(usable), "one class to train on, or no row to test on")
    return usable
