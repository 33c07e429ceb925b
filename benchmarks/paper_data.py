"""The paper's seven classification data sets, from a folder or from OpenML."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import load_file, standardised
from sklearn.datasets import fetch_openml


class Source(NamedTuple):
    data_id: int
    name: str
    shape: tuple[int, int]  # after preparation
    categorical: tuple[int, ...] = ()
    remark: str = ""


# Where OpenML appends a test set, the paper's rows are taken to be the first ones.
SOURCES = {
    "heart": Source(53, "heart-statlog", (270, 25), categorical=(1, 2, 5, 6, 8, 10, 12)),
    "wpbc": Source(
        753,
        "wisconsin",
        (194, 32),
        remark="a stand-in, whose label is the follow-up time, thresholded, and not recurrence",
    ),
    "biodeg": Source(1494, "qsar-biodeg", (1055, 41)),
    "spectf": Source(1600, "spectf", (267, 44)),
    "spambase": Source(44, "spambase", (4601, 57)),
    "optdigits": Source(28, "optdigits", (3823, 62)),
    "madelon": Source(1485, "madelon", (2000, 500)),
}


def load(name, folder=None):
    """Return X, with numeric columns standardised and the others one-hot, and labels 0 and 1."""
    if folder is not None:
        return load_file(Path(folder) / f"{name}.npz")
    X, y, numeric = _from_openml(name)
    return standardised(X, numeric), y


def _from_openml(name):
    source = SOURCES[name]
    cure = f"Pass --data DIR, a folder with {name}.npz."
    try:
        found = fetch_openml(data_id=source.data_id, as_frame=False, parser="liac-arff")
    except (OSError, ValueError) as error:
        raise RuntimeError(f"Could not load {name} from OpenML ({error}). {cure}") from error

    X, labels = np.asarray(found.data, dtype=float), np.asarray(found.target)
    rows = np.flatnonzero(~np.isnan(X).any(axis=1))[: source.shape[0]]
    X, labels = X[rows], labels[rows]
    columns, numeric = [], []
    for j, column in enumerate(X.T):
        levels = np.unique(column)
        if j in source.categorical:
            columns += [column == level for level in levels]
            numeric += [False] * len(levels)
        elif len(levels) > 1:
            columns.append(column)
            numeric.append(True)
    X = np.column_stack(columns).astype(float)
    # The paper does not say how it splits the ten digits in two.
    classes, y = np.unique(
        labels.astype(int) % 2 if name == "optdigits" else labels, return_inverse=True
    )

    got = (found.details["name"].lower(), X.shape, len(classes))
    if got != (source.name, source.shape, 2):
        raise RuntimeError(
            f"OpenML's data set {source.data_id} should have the name, shape and number of classes "
            f"{(source.name, source.shape, 2)}, but has {got}. {cure}"
        )
    if source.remark:
        print(f"{name} from OpenML is {source.remark}.")
    return X, y, np.array(numeric)
