"""Frequencies against the threshold."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse._runtime.checks import check_count
from skmosparse.estimators._stability import SparseParetoStabilitySelector
from skmosparse.plotting._common import Names, axes_or_new, find_inside, shortened


class StabilityDisplay:
    """How often each feature was chosen, against the threshold, with its p-value.

    Make one with :meth:`from_estimator`.

    Parameters
    ----------
    frequencies : ndarray of shape (n_features,)
    threshold : float
    feature_names : sequence of str
    pvalues : ndarray of shape (n_features,), optional

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    bars_ : matplotlib BarContainer
        One for each feature that is shown, the most frequent first.
    threshold_line_ : matplotlib Line2D
    """

    def __init__(
        self,
        *,
        frequencies: np.ndarray,
        threshold: float,
        feature_names: Names,
        pvalues: np.ndarray | None = None,
    ) -> None:
        self.frequencies = frequencies
        self.threshold = threshold
        self.feature_names = feature_names
        self.pvalues = pvalues

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature_names: Names | None = None,
        max_labels: int = 24,
        ax: Any = None,
        **kwargs: Any,
    ) -> StabilityDisplay:
        """Draw the most frequent features of a stability selector.

        Parameters
        ----------
        estimator : estimator
            A fitted :class:`~skmosparse.SparseParetoStabilitySelector`, or a pipeline or search
            that ends in one.
        feature_names : sequence of str, optional
            The default is the names seen in ``fit``.
        max_labels : int, default=24
            How many features to show.
        ax : matplotlib Axes, optional
        **kwargs : dict
            For the bars.

        Returns
        -------
        StabilityDisplay
        """
        selector, names, _ = find_inside(
            SparseParetoStabilitySelector, "a stability selector", estimator, None, feature_names
        )
        display = cls(
            frequencies=selector.frequencies_,
            threshold=selector.threshold_,
            feature_names=names(np.arange(selector.n_features_in_)),
            pvalues=selector.pvalues_,
        )
        return display.plot(ax, max_labels=max_labels, **kwargs)

    def plot(self, ax: Any = None, *, max_labels: int = 24, **kwargs: Any) -> StabilityDisplay:
        """Draw the stored frequencies.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        max_labels : int, default=24
        **kwargs : dict
            For the bars.

        Returns
        -------
        self
        """
        frequencies, names = np.asarray(self.frequencies), list(self.feature_names)
        shown = np.argsort(-frequencies, kind="stable")[: check_count(max_labels, "max_labels")]
        kept, rows = frequencies >= self.threshold, np.arange(len(shown))
        self.ax_ = ax = axes_or_new(ax, (7.5, 1.5 + 0.21 * len(shown)))
        self.figure_ = ax.figure

        style = {"color": np.where(kept[shown], "C0", "0.7").tolist(), "height": 0.7} | kwargs
        self.bars_ = ax.barh(rows, frequencies[shown], **style)
        label = f"threshold {self.threshold:.3g}: {kept.sum()} kept"
        self.threshold_line_ = ax.axvline(self.threshold, color="C3", linestyle="--", label=label)
        ax.legend(fontsize="small", loc="best", framealpha=1)
        ax.set_yticks(rows, [shortened(names[column], 32) for column in shown], fontsize="small")
        ax.set(xlim=(0, 1.01), ylim=(len(shown) - 0.3, -0.7))
        hidden = len(frequencies) - len(shown)
        left_out = f" ({hidden} more features are not shown)" if hidden else ""
        ax.set_xlabel(f"share of the halves that chose it{left_out}")
        if self.pvalues is not None:
            side = ax.secondary_yaxis("right")
            side.set_ticks(rows, [_as_text(self.pvalues[column]) for column in shown])
            side.tick_params(labelsize="small", length=0)
            side.set_ylabel("p-value")
        return self


def _as_text(pvalue: float) -> str:
    return "covariate" if np.isnan(pvalue) else f"{pvalue:.2g}"
