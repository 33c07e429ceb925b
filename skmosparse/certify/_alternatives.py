"""The result of ``alternatives``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, SupportsIndex

import numpy as np

from skmosparse._runtime.checks import check_count
from skmosparse.certify._certificate import gap_scale


@dataclass(frozen=True, eq=False)
class Alternatives:
    """The supports that fit the training data nearly as well as the best, best first.

    The estimators' ``alternatives`` method makes these: the constructor is not public.

    Attributes
    ----------
    supports : ndarray of bool of shape (k, n_features)
    losses : ndarray of shape (k,)
        The least training loss on each support, within the chosen point's norm.
    complete : bool
        Whether it is proven that no support was missed. If ``k`` has reached ``limit``, more may
        qualify, but none is better than the last. False means that the time ran out.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skmosparse import SparseParetoLinearRegression
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> found = SparseParetoLinearRegression(s=3).fit(X, y).alternatives(X, y, within=0.03)
    >>> found.complete, found.table()["added"]
    (True, [[], ['s3']])
    """

    supports: np.ndarray
    losses: np.ndarray
    complete: bool
    #: The features or groups of each support, and those of the chosen point.
    _features: list[list[Any]] = field(repr=False)
    _chosen: list[Any] = field(repr=False)
    _empty_loss: float = field(repr=False)
    #: The record of each support's fit, and what makes a model of one.
    _fits: list[Any] = field(repr=False)
    _make: Callable[[Any], Any] = field(repr=False)

    def table(self) -> dict[str, Any]:
        """Describe the supports as columns, for ``pandas.DataFrame`` or ``polars.DataFrame``.

        Returns
        -------
        dict
            "loss"; "excess", its share above the best; and three lists of features or groups for
            each support: its "features", and those "added" to and "removed" from the chosen ones.
        """
        best, chosen = self.losses[:1], self._chosen
        return {
            "loss": self.losses.copy(),
            "excess": (self.losses - best) / gap_scale(best, self._empty_loss),
            "features": [list(own) for own in self._features],
            "added": [[name for name in own if name not in chosen] for own in self._features],
            "removed": [[name for name in chosen if name not in own] for own in self._features],
        }

    def estimator(self, i: SupportsIndex) -> Any:
        """Return a fitted model that predicts with one of the supports.

        Parameters
        ----------
        i : int
            An index into `supports`.

        Returns
        -------
        estimator
            A copy of the model. Its front is the empty model and this one.
        """
        size = len(self.losses)
        if (index := check_count(i, "i", minimum=-size)) >= size:
            raise ValueError(f"Index {index} is out of range for {size} alternatives.")
        return self._make(self._fits[index])


def wrapped(found: Alternatives, supports: np.ndarray, wrap: Callable[[Any], Any]) -> Alternatives:
    """The same for a model that has other columns, and that `wrap` makes of an estimator."""
    indices = list(range(len(supports)))
    return replace(found, supports=supports, _fits=indices, _make=partial(_made, found, wrap))


def _made(found: Alternatives, wrap: Callable[[Any], Any], index: int) -> Any:
    return wrap(found.estimator(index))
