"""From the `cv` parameter and its metadata to folds."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from numbers import Integral
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from sklearn import get_config
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils import check_consistent_length
from sklearn.utils.metadata_routing import process_routing

from skmosparse._choosing.dealing import Census, Labels
from skmosparse._choosing.folds import Split, report_lost_folds
from skmosparse._choosing.rules import CV_RULES
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._runtime.gathering import warn_if_large

_UNUSABLE = "one class to train on, or no row to test on"


def splitter_params(model: Any, params: dict[str, Any]) -> dict[str, Any]:
    if params and get_config()["enable_metadata_routing"]:
        return dict(process_routing(model, "fit", **params).splitter.split)
    if unknown := sorted(set(params) - {"groups"}):
        raise TypeError(f"fit got unexpected keyword arguments: {unknown}.")
    return params


class Folding(NamedTuple):
    cv: Any
    labels: Labels
    #: The splitter's metadata.
    params: dict[str, Any]
    seed: int

    def splits(self, rows: AnyRows, rule: str, several: bool) -> list[Split]:
        """The folds that can be fitted and scored, or none if the rule does without."""
        if rule not in CV_RULES and (rule != "auto" or self.cv is None):
            return []
        census = Census.of(rows, self.labels)
        if not (splits := self._all(rows, census, several)):
            raise ValueError("cv gave no folds. A generator can be used only once: pass a list.")
        usable = _usable(splits, rows, census)
        report_lost_folds(len(splits), len(usable), _UNUSABLE)
        return usable

    def _all(self, rows: AnyRows, census: Census, several: bool) -> list[Split]:
        if self.cv is not None and not isinstance(self.cv, Integral):
            return list(_by_splitter(self.cv, rows, self.labels, self.params))
        n_folds, groups = check_cv(self.cv).get_n_splits(), rows.each(attrgetter("groups"))
        if groups[0] is not None:
            numbers = np.concatenate(groups)
            grouped = GroupKFold(int(np.clip(numbers.max() + 1, 2, n_folds)))
            if numbers.any():
                splits = list(_by_splitter(grouped, rows, self.labels, {"groups": numbers}))
                if _usable(splits, rows, census):
                    return splits
            raise ValueError(
                f"Every fold of whole groups has {_UNUSABLE}, and folds that part the groups "
                "would leak. Collect more groups, or leave out cv and the rules that need it."
            )
        if n_folds > (n_rows := census.sizes.sum()):
            raise ValueError(
                f"There cannot be {n_folds} folds of n_samples={n_rows} rows with weight."
            )
        # Rows that come sorted must not mislead the choice of a size.
        dealers = census.dealers(n_folds, self.seed if several and self.cv is None else None)
        return [Split([partial(each.sides, fold) for each in dealers]) for fold in range(n_folds)]


class _TableOnDemand(NDArrayOperatorsMixin):
    """What a splitter sees of ``X``. Few read more than its shape, and only those gather it."""

    def __init__(self, rows: AnyRows, n_rows: int) -> None:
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


def _by_splitter(cv: Any, rows: AnyRows, labels: Labels, params: dict[str, Any]) -> Iterator[Split]:
    """Of Dask's partitions, only a splitter of the user's brings any row's value here."""
    targets = rows.each(attrgetter("y"))
    y, ends = labels.of(np.concatenate(targets)), np.cumsum([len(each) for each in targets])
    check_consistent_length(y, params.get("groups"))
    X = rows.X if isinstance(rows, Rows) and not rows.is_anchored else _TableOnDemand(rows, len(y))
    groups = rows.each(attrgetter("groups"))
    for sides in check_cv(cv).split(X, y, **params):
        counts = np.array([_counted(side, len(y)) for side in sides])
        if groups[0] is not None:
            _refuse_parted_groups(np.concatenate(groups), *map(np.flatnonzero, counts))
        by_partition = np.split(counts.astype(np.min_scalar_type(counts.max())), ends[:-1], axis=1)
        yield Split([partial(_with_weight, each) for each in by_partition])


def _refuse_parted_groups(groups: np.ndarray, trained: np.ndarray, tested: np.ndarray) -> None:
    """A group's earlier rows may forecast its later ones, as in `TimeSeriesSplit`."""
    first_tested = np.full(groups.max() + 1, len(groups))
    np.minimum.at(first_tested, groups[tested], tested)
    if (trained >= first_tested[groups[trained]]).any():
        raise ValueError(
            "cv trains and tests on rows of the same group, which would leak. Pass a number of "
            "folds or a splitter that keeps groups whole, such as GroupKFold, or leave out groups."
        )


def _counted(side: Any, n_rows: int) -> np.ndarray:
    try:
        return np.bincount(np.arange(n_rows)[side], minlength=n_rows)
    except IndexError as error:
        raise ValueError(
            f"cv lists rows that are not among these {n_rows}, as it does inside a search if it "
            f"was made for all the rows. Pass a splitter there. ({error})"
        ) from error


def _with_weight(counts: np.ndarray, rows: Rows) -> list[np.ndarray]:
    return list(counts * (rows.weights > 0))


def _usable(splits: list[Split], rows: AnyRows, census: Census) -> list[Split]:
    # With one class in all there is only the empty model, which any fold can fit.
    usable, least = [], min(len(census.strata), 2)
    for split in splits:
        trained, tested = (len(Census.of(side, census.labels).strata) for side in split.sides(rows))
        if tested and trained >= least:
            usable.append(split)
    return usable
