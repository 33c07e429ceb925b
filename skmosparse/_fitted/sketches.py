"""Recognising some of the training rows among others, from a few hashes and none of their values.

A *sketch* holds the least hashes of a table's rows, so that two tables sample the same rows if they
share any. Pickles hold sketches, so the formula must not change.
"""

from __future__ import annotations

import numpy as np
from scipy.special import bdtrc

from skmosparse._model.digests import random_integers, row_digests
from skmosparse._model.rows import AnyRows, Rows, stretches

_SIZE = 512
#: A table of a few discrete columns, whose rows recur by chance, is taken for shared so seldom.
_LEVEL = 1e-3
_NEARLY = 0.95
#: The low half of a hash is that of the row's ``X`` alone.
_OF_X = np.uint64(2**32 - 1)


def sketch(rows: AnyRows, columns: np.ndarray | None = None) -> np.ndarray:
    """Of all the columns, or of these."""
    return rows.reduce(_least, _sketch, columns)


def _sketch(rows: Rows, columns: np.ndarray | None) -> np.ndarray:
    return _least([_hashes(rows, columns)])


def _least(parts: list[np.ndarray]) -> np.ndarray:
    return _at_most_thrice(np.concatenate(parts))[:_SIZE].copy()


def _at_most_thrice(hashes: np.ndarray) -> np.ndarray:
    hashes = np.sort(hashes)
    return np.append(hashes[:3], hashes[3:][hashes[3:] != hashes[:-3]])


def _targets(rows: Rows) -> np.ndarray:
    """With the offset or the event, but not the strata, which each table numbers anew."""
    return rows.y.reshape(len(rows.y), -1)[:, :2]


def _hashes(rows: Rows, columns: np.ndarray | None) -> np.ndarray:
    parts = (rows.X[k] if columns is None else rows.X[k][:, columns] for k in stretches(rows.X))
    # Single precision forgives the last digits, which a transformer or a file may change.
    with np.errstate(over="ignore"):
        of_X = [row_digests(part.astype(np.float32)) for part in parts]
        of_y = row_digests(_targets(rows).astype(np.float32))
    mixed = random_integers(np.concatenate(of_X), 0)
    return ((random_integers(mixed ^ of_y, 1) & ~_OF_X) | (mixed & _OF_X))[rows.weights > 0]


def shares_rows(training: np.ndarray, rows: Rows) -> bool:
    """Whether these `rows` have more in common with a sketch than chance explains.

    If two equal rows are a coincidence, they are as likely to lie within a table as any two others.
    """
    every = _at_most_thrice(_hashes(rows, None))
    sampled = every if len(training) < _SIZE else every[every <= training[-1]]
    distinct, counts = np.unique(np.append(training, sampled), return_counts=True)
    pairs = distinct[counts == 2]
    shared = pairs[np.isin(pairs, training) & np.isin(pairs, sampled)]
    share = len(sampled) / (len(sampled) + len(training))
    if not len(shared) or bdtrc(len(shared) - 1, len(pairs), 2 * share * (1 - share)) > _LEVEL:
        return False
    return not _is_rerun(training, every, min(len(training), len(sampled)), rows)


def _is_rerun(training: np.ndarray, every: np.ndarray, n_compared: int, rows: Rows) -> bool:
    """Whether the rows repeat a design, with new outcomes of so few values that many agree.

    Then nearly every ``X`` is met again, but not every row, except in tables of counts.
    """
    is_met = np.isin(training & _OF_X, every & _OF_X)
    n_outcomes = len(np.unique(_targets(rows)[:, 0]))
    if is_met.sum() < _NEARLY * n_compared or 2 * n_outcomes > len(rows.y):
        return False
    n_cells = len(np.unique(every & _OF_X))
    has_counts = np.ptp(rows.sample_weight) > 0 and n_cells < _NEARLY * len(every)
    return bool(has_counts or np.isin(training, every).sum() < _NEARLY * is_met.sum())
