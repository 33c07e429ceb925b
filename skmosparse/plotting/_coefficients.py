"""Coefficients against norm."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse._runtime.checks import check_count
from skmosparse.additive._model import SparseParetoAdditiveModel
from skmosparse.plotting._common import (
    Fronts,
    Names,
    axes_or_new,
    coefficient_name,
    legend_beside,
    set_norm_axis,
    shortened,
    spans_decades,
    unwrap,
)

_STYLES = ("-", "--", "-.", ":")


class CoefficientPathDisplay:
    """Named coefficients along the front.

    A line breaks where its feature is out. If the norms span decades, the coefficients are drawn
    as shares of the norm. With ``standardize=True`` they always are, and both are those of the
    standardised columns.

    Make one with :meth:`from_estimator`.

    Parameters
    ----------
    norms, losses : ndarray of shape (k,)
    coefs : ndarray of shape (k, n_columns) or (k, n_outputs, n_columns)
        With several outputs, the norm of each feature's coefficients is drawn.
    feature_names : sequence of str
        One for each column of `coefs`.
    best_index : int

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    lines_ : list of matplotlib Line2D
        One for each column of `coefs`.
    chosen_ : matplotlib Line2D
        The vertical line at the chosen point.
    """

    _standardized = False

    def __init__(
        self,
        *,
        norms: np.ndarray,
        losses: np.ndarray,
        coefs: np.ndarray,
        feature_names: Names,
        best_index: int,
    ) -> None:
        self.norms = norms
        self.losses = losses
        self.coefs = coefs
        self.feature_names = feature_names
        self.best_index = best_index

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature_names: Names | None = None,
        max_labels: int = 24,
        ax: Any = None,
        **kwargs: Any,
    ) -> CoefficientPathDisplay:
        """Draw the coefficients of every feature that some point of the front uses.

        Parameters
        ----------
        estimator : estimator
            A fitted skmosparse estimator or selector, or a pipeline or search that ends in one.
        feature_names : sequence of str, optional
            The default is the names seen in ``fit``.
        max_labels : int, default=24
            How many features to name: the chosen point's, then the most used. Others are grey.
        ax : matplotlib Axes, optional
        **kwargs : dict
            For every line.

        Returns
        -------
        CoefficientPathDisplay
        """
        model, names, _ = unwrap(estimator, feature_names=feature_names)
        fronts = Fronts(model)
        front, units = fronts.front, fronts.fit.training.units
        coefs = front.coefs * (1 if units is None else units[front.columns])
        if (target_units := fronts.fit.targets.units) is not None:
            coefs /= target_units[:, None]
        is_plain = coefs.shape[1] == 1 and not isinstance(model, SparseParetoAdditiveModel)
        display = cls(
            norms=front.norms,
            losses=front.objectives[:, 0].copy(),
            coefs=coefs[:, 0] if is_plain else coefs,
            feature_names=names(front.columns),
            best_index=model.best_index_,
        )
        display._standardized = units is not None
        return display.plot(ax, max_labels=max_labels, **kwargs)

    def plot(
        self, ax: Any = None, *, max_labels: int = 24, **kwargs: Any
    ) -> CoefficientPathDisplay:
        """Draw the stored coefficients.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        max_labels : int, default=24
        **kwargs : dict
            For every line.

        Returns
        -------
        self
        """
        check_count(max_labels, "max_labels", minimum=0)
        self.ax_ = ax = axes_or_new(ax, (9, 5.4))
        self.figure_ = ax.figure
        heights = self.coefs if self.coefs.ndim == 2 else np.linalg.norm(self.coefs, axis=1)
        used, chosen = heights != 0, heights[self.best_index]
        named = np.lexsort((-used.sum(axis=0), -np.abs(chosen)))[:max_labels].tolist()

        name = coefficient_name(self._standardized)
        label = name if self.coefs.ndim == 2 else f"norm of the feature's {name}s"
        paths = np.where(used, heights, np.nan)
        if self._standardized or spans_decades(self.norms, self.losses):
            # The coefficients grow with the norm, and only their proportions can be told apart.
            paths[1:] /= self.norms[1:, None]
            label += r" / $\|w\|$"
        self.lines_, names = [], list(self.feature_names)
        for column, path in enumerate(paths.T):
            (line,) = ax.plot(
                self.norms, path, color="0.75", linewidth=0.8, marker=".", markersize=2, zorder=1
            )
            if column in named:
                rank = named.index(column)
                line.set(
                    color=f"C{rank % 10}",
                    linestyle=_STYLES[rank // 10 % 4],
                    linewidth=1.6,
                    zorder=2,
                )
                line.set_label(shortened(names[column], 32))
            line.set(**kwargs)
            self.lines_.append(line)

        ax.axhline(0, color="0.3", linewidth=0.6)
        self.chosen_ = ax.axvline(
            self.norms[self.best_index], color="black", linestyle=":", label="chosen point"
        )
        set_norm_axis(ax, self.norms, self.losses, self._standardized)
        ax.set_ylabel(label)
        # The legend runs in the order in which the lines cross the chosen point.
        named.sort(key=lambda column: (chosen[column] == 0, -chosen[column]))
        handles = [self.chosen_, *(self.lines_[column] for column in named)]
        legend_beside(ax, handles=handles, ncols=1 + len(named) // 28)
        return self
