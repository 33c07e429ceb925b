"""Rows that are copies of one another, as oversampling, a join or whole weights make them.

A copy adds weight, but no evidence. So each set of copies becomes one row with all their weight,
which leaves the loss as it is, and keeps them together in any fold or half. Rows that chance could
have repeated, as in a table of counts over a few discrete columns, stay as they are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmosparse._model.digests import as_values, random_integers, row_digests, target_digests
from skmosparse._model.rows import AnyRows, Rows

#: The share that counts as hardly any: of the repeats that chance explains, or of rows.
_HARDLY = 0.05
#: The distinct rows that show how many values each column has.
_N_SAMPLED = 256
#: A partition of Dask's shows so many of its least digests, which copies elsewhere would show too.
_N_SHOWN = 1024
#: About so many evenly spaced columns of a wide table are compared first.
_N_GLANCED = 8


class _Traces(NamedTuple):
    """For each row: the digests of its ``X`` and ``y``, the rows it stands for, and its weight."""

    of_X: np.ndarray
    of_y: np.ndarray
    counts: np.ndarray
    weights: np.ndarray


class _Distinct(NamedTuple):
    """The rows with weight that differ in ``X`` or ``y``."""

    #: One row of the table for each.
    rows: np.ndarray
    counts: np.ndarray
    #: The numbers of its ``X`` and of its ``y`` among the distinct ones.
    cells: np.ndarray
    targets: np.ndarray


class Merged(NamedTuple):
    rows: AnyRows
    #: The rows that have given their weight to another.
    n_copies: int


def merge_copies(rows: AnyRows, whole_weights: bool, has_classes: bool) -> Merged | None:
    """None if there are hardly any. Weights are copies too, if they are `whole_weights`."""
    if not isinstance(rows, Rows) and not _may_repeat(rows.each(_glance, whole_weights)):
        return None
    if isinstance(rows, Rows) and _differ_at_a_glance(rows, whole_weights):
        return None
    by_partition = rows.each(_traces, whole_weights)
    traces = _Traces(*map(np.concatenate, zip(*by_partition, strict=True)))
    kept = np.flatnonzero(traces.weights)
    keys = (traces.of_X + traces.of_y * np.uint64(0x9E3779B97F4A7C15))[kept]
    if traces.counts.max() <= 1 and np.diff(np.sort(keys)).all():
        return None
    # Any of the copies may be the one that stays, or a splitter's last folds could be left empty.
    order = np.argsort(random_integers(np.arange(len(kept)), 0))
    kept = kept[order]
    _, firsts, places = np.unique(keys[order], return_index=True, return_inverse=True)
    cells, targets = (np.unique(each[kept[firsts]], return_inverse=True)[1] for each in traces[:2])
    distinct = _Distinct(kept[firsts], np.bincount(places, traces.counts[kept]), cells, targets)
    starts = np.cumsum([0, *(len(each.weights) for each in by_partition)])
    are_means = traces.counts.max() > 1 and not has_classes
    is_copied = _find_copies(distinct, _Sampler(rows, starts), are_means)
    if not _are_many(distinct, is_copied):
        return None
    # Weights are relative from here on, so a row with a weight of 2 counts once, copy or not. Two
    # equal rows must then do so too, unless they are so many that they would drown the others.
    is_copied[np.setdiff1d(np.flatnonzero(distinct.counts > 1), _dominant(distinct.counts))] = True
    weights = traces.weights.copy()
    weights[kept[is_copied[places]]] = 0
    weights[distinct.rows[is_copied]] = np.bincount(places, traces.weights[kept])[is_copied]
    merged = rows.changed(_reweighted, own=np.split(weights, starts[1:-1]))
    return Merged(merged, len(kept) - int(np.count_nonzero(weights)))


def _traces(rows: Rows, whole_weights: bool) -> _Traces:
    counts = rows.sample_weight if whole_weights else np.sign(rows.sample_weight)
    return _Traces(row_digests(rows.X), target_digests(rows.y), counts, rows.sample_weight)


def _differ_at_a_glance(rows: Rows, whole_weights: bool) -> bool:
    """Whether a few columns already tell all rows apart, as measurements do."""
    if not isinstance(rows.X, np.ndarray) or rows.n_columns < 4 * _N_GLANCED:
        return False
    narrow = rows._replace(X=rows.X[:, :: rows.n_columns // _N_GLANCED])
    has_repeats, _ = _glance(narrow, whole_weights)
    return not has_repeats


def _glance(rows: Rows, whole_weights: bool) -> tuple[bool, np.ndarray]:
    of_X, of_y, counts, _ = _traces(rows, whole_weights)
    keys = np.sort((of_X + of_y * np.uint64(3))[counts > 0])
    return bool(counts.max() > 1 or not np.diff(keys).all()), keys[:_N_SHOWN]


def _may_repeat(glances: list[tuple[bool, np.ndarray]]) -> bool:
    repeats, least = zip(*glances, strict=True)
    return any(repeats) or not np.diff(np.sort(np.concatenate(least))).all()


def _reweighted(rows: Rows, weights: np.ndarray) -> Rows:
    return rows._replace(weights=weights, sample_weight=weights)


class _Sampler(NamedTuple):
    rows: AnyRows
    starts: np.ndarray

    def values(self, wanted: np.ndarray) -> np.ndarray:
        """Of a few rows of the whole table, in the columns that vary among them."""
        order = np.argsort(wanted)
        parts = np.split(wanted[order], np.searchsorted(wanted[order], self.starts[1:-1]))
        local = [part - start for part, start in zip(parts, self.starts, strict=False)]
        found = sparse.vstack(self.rows.each(_values_at, own=local), format="csc")
        values = found[:, np.flatnonzero(np.diff(found.indptr))].toarray()[np.argsort(order)]
        return values[:, np.ptp(values, axis=0) > 0]


def _values_at(rows: Rows, wanted: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(as_values(rows.X[wanted]))


def _find_copies(distinct: _Distinct, sampler: _Sampler, are_means: bool) -> np.ndarray:
    """Which of them have repeats that chance cannot explain.

    If they `are_means`, they have weights and a quantity as their target. Rows that were counted
    would differ in that, so that one target for each ``X`` is a mean, and its weight a size.
    """
    rows, counts, cells, targets = distinct
    n_rows, by_cell, n_targets = counts.sum(), np.bincount(cells, counts), np.bincount(cells)
    agreement = np.square(np.bincount(targets, counts) / n_rows).sum()
    n_mixed_by_chance = (1 - agreement ** (by_cell - 1)).sum()
    if np.count_nonzero(n_targets > 1) > _HARDLY * n_mixed_by_chance:
        # Rows do share X by chance, so only a target that never recurs can show copies.
        never_recurs = len(counts) - targets.max() <= _HARDLY * len(counts)
        # Many rows may still have one value, such as a cost of zero or the end of a study.
        is_shared = np.bincount(targets)[targets] > 1
        is_shared[_dominant(counts)] = True
        return (counts > 1) & never_recurs & ~is_shared
    is_copied = (counts > 1) & (n_targets[cells] == 1)
    # The order of the digests is a random one, and the same wherever the rows lie.
    sampled = rows[np.unique(cells, return_index=True)[1][:_N_SAMPLED]]
    dominant = _dominant(counts)
    values = sampler.values(np.append(sampled, rows[dominant]))
    sample, of_dominant = np.split(values, [len(sampled)])
    for k, own in zip(dominant, of_dominant, strict=True):
        is_copied[k] &= not _is_typical(own, sample[sampled != rows[k]])
    n_pairs = (counts * (counts - 1)) @ is_copied
    by_chance = n_rows**2 * _chance_to_coincide(sample, len(by_cell))
    return is_copied & (are_means or by_chance <= _HARDLY * n_pairs)


def _chance_to_coincide(sample: np.ndarray, n_distinct: int) -> float:
    """Of two rows, if the columns are independent and as in this `sample` of the distinct rows."""
    ordered, ranks = np.sort(sample, axis=0), np.arange(len(sample))[:, None]
    is_new = np.diff(ordered, axis=0, prepend=np.nan) != 0
    n_pairs = (ranks - np.maximum.accumulate(ranks * is_new, axis=0)).sum(axis=0)
    agreements = 2 * n_pairs / max(len(sample) * (len(sample) - 1), 1) + 1 / n_distinct
    return float(np.minimum(agreements, 1).prod())


def _dominant(counts: np.ndarray) -> np.ndarray:
    """The rows that are repeated so often that, as one row, each would drown all lesser ones."""
    order = np.argsort(-counts, kind="stable")
    squares = np.square(counts[order])
    lesser = np.cumsum(squares[::-1])[::-1] - squares
    return order[: np.argmin(np.append(2 * squares > lesser, False))][:_N_SAMPLED]


def _is_typical(row: np.ndarray, others: np.ndarray) -> bool:
    """Whether it is a state that many share, such as no activity, and so no copy.

    Columns are seldom independent there. Its values are common ones, or each column's extreme.
    """
    is_between = (others < row).any(axis=0) & (others > row).any(axis=0)
    return bool(2 * np.count_nonzero(is_between & ~(others == row).any(axis=0)) <= len(row))


def _are_many(distinct: _Distinct, is_copied: np.ndarray) -> bool:
    """Whether they would overstate the evidence: of all rows, or of those of the rarer classes."""
    _, counts, _, targets = distinct
    pairs = counts * (counts - 1) * is_copied
    is_rarer = targets != np.bincount(targets, counts).argmax()
    return any(pairs[among].sum() > _HARDLY * counts[among].sum() for among in (..., is_rarer))
