"""Expected gain and features against size."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from skmosparse._choosing.auto import expected_losses
from skmosparse._choosing.rules import can_choose
from skmosparse._fitted.fit import Fit
from skmosparse._runtime.checks import check_count
from skmosparse.additive._model import SparseParetoAdditiveModel
from skmosparse.additive._state import finals_of
from skmosparse.plotting._common import Fronts, Names, axes_or_new, mark_chosen, shortened, unwrap


class SizePathDisplay:
    """What each size is expected to gain, above a chart of the features that its model uses.

    Make one with :meth:`from_estimator`. Its scores are then the share of the empty model's loss
    that each size is expected to save on new rows: by the folds if there were any, and otherwise by
    the default rule's cautious estimate.

    Parameters
    ----------
    sizes, scores : ndarray of shape (n_sizes,)
    features : list of list of str
        The features of each size.
    best_size : int
    score_name : str, default="score"
    tolerated : tuple of float and int, optional
        A ``size_tolerance``, and the size that it chooses.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The scores.
    features_ax_ : matplotlib Axes
        The chart of features.
    figure_ : matplotlib Figure
    line_ : matplotlib Line2D
    chosen_ : matplotlib Line2D
        The mark on the chosen size's score.
    tolerated_ : matplotlib Line2D or None
        The ring on the least size within the model's ``size_tolerance``. If that is zero, it is
        on the least within 0.01, unless that is the chosen size.
    scatter_ : matplotlib PathCollection
        A square for each feature at each size that uses it.
    """

    def __init__(
        self,
        *,
        sizes: np.ndarray,
        scores: np.ndarray,
        features: list[list[str]],
        best_size: int,
        score_name: str = "score",
        tolerated: tuple[float, int] | None = None,
    ) -> None:
        self.sizes = sizes
        self.scores = scores
        self.features = features
        self.best_size = best_size
        self.score_name = score_name
        self.tolerated = tolerated

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature_names: Names | None = None,
        max_labels: int = 24,
        ax: Any = None,
        **kwargs: Any,
    ) -> SizePathDisplay:
        """Draw the estimator's ``size_table``.

        Parameters
        ----------
        estimator : estimator
            A fitted skmosparse estimator or selector, or a pipeline or search that ends in one.
        feature_names : sequence of str, optional
            The default is the names seen in ``fit``.
        max_labels : int, default=24
            How many features to chart: the chosen size's, then the most used.
        ax : matplotlib Axes, optional
            It is split in two.
        **kwargs : dict
            For the line of scores.

        Returns
        -------
        SizePathDisplay
        """
        model, names, _ = unwrap(estimator, feature_names=feature_names)
        table = model.size_table(feature_names=names(np.arange(model.n_features_in_)))
        fit = Fronts(model).fit
        baseline = "the covariates'" if fit.covariates else "the empty model's"
        display = cls(
            sizes=table["s"],
            scores=_shares_saved(model, fit),
            features=table["features"],
            best_size=model.s_,
            score_name=f"share of {baseline} loss\nthat it is expected to save",
            tolerated=_tolerated(model, fit),
        )
        return display.plot(ax, max_labels=max_labels, **kwargs)

    def plot(self, ax: Any = None, *, max_labels: int = 24, **kwargs: Any) -> SizePathDisplay:
        """Draw the stored table.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        max_labels : int, default=24
        **kwargs : dict
            For the line of scores.

        Returns
        -------
        self
        """
        best = list(self.sizes).index(self.best_size)
        names, n_all = self._rows(best, check_count(max_labels, "max_labels", minimum=0))
        self.ax_ = ax = axes_or_new(ax, (7.5, 3.6 + 0.19 * len(names)))
        self.figure_ = ax.figure
        halves = ax.get_subplotspec().subgridspec(2, 1, height_ratios=[13, len(names) + 1])
        ax.set_subplotspec(halves[0])
        self.features_ax_ = chart = ax.figure.add_subplot(halves[1], sharex=ax)

        (self.line_,) = ax.plot(self.sizes, self.scores, "o-", color="C0", markersize=4)
        self.line_.set(**kwargs)
        label = (
            f"chosen: s = {self.best_size}" if self.features[best] else "chosen: the empty model"
        )
        self.chosen_ = mark_chosen(ax, self.best_size, self.scores[best], label)
        self.tolerated_ = None
        if self.tolerated is not None:
            tolerance, size = self.tolerated
            label = f"size_tolerance={tolerance:g}: s = {size}"
            score = self.scores[list(self.sizes).index(size)]
            (self.tolerated_,) = ax.plot(size, score, "o", color="C3", label=label)
            self.tolerated_.set(markersize=19, markerfacecolor="none")
        ax.set_ylabel(self.score_name)
        ax.tick_params(labelbottom=False)
        ax.legend(fontsize="small", loc="best")

        cells = [
            (size, row, "C0" if name in self.features[best] else "0.65")
            for size, used in zip(self.sizes, self.features, strict=True)
            for row, name in enumerate(names)
            if name in used
        ]
        sizes, rows, colours = zip(*cells, strict=True) if cells else ((), (), None)
        self.scatter_ = chart.scatter(sizes, rows, 42, colours, marker="s", zorder=2)
        chart.axvline(self.best_size, color="gold", linewidth=11, alpha=0.5, zorder=1)
        chart.set_yticks(
            range(len(names)), [shortened(name, 32) for name in names], fontsize="small"
        )
        chart.set_ylim(max(len(names), 1) - 0.3, -0.7)
        chart.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        chart.grid(axis="y", alpha=0.25)
        left_out = (
            f" ({n_all - len(names)} more features are not shown)" if n_all > len(names) else ""
        )
        chart.set_xlabel(f"size, s{left_out}")
        return self

    def _rows(self, best: int, most: int) -> tuple[list[str], int]:
        """The features to chart, in the order in which they first enter, and how many there are."""
        counts = Counter(name for used in self.features for name in used)
        ranked = sorted(counts, key=lambda name: (name not in self.features[best], -counts[name]))
        return [name for name in counts if name in ranked[:most]], len(counts)


def _shares_saved(model: Any, fit: Fit) -> np.ndarray:
    losses = expected_losses(fit.candidates, with_prior=fit.pick.rule == "auto")
    pairs = zip(losses, fit.pick.best_by_size, strict=True)
    shares = np.array([1 - each[k] / each[0] if each[0] > 0 else 0.0 for each, k in pairs])
    if isinstance(model, SparseParetoAdditiveModel):
        for place, size in enumerate(fit.candidates.sizes):
            if finished := finals_of(model).of_size(size):
                shares[place] = 1 - (finished.loss + finished.optimism) / fit.front.objectives[0, 0]
    return shares


def _tolerated(model: Any, fit: Fit) -> tuple[float, int] | None:
    if fit.header.is_compact or not can_choose(fit.pick.rule, fit.candidates):
        return None
    tolerance = fit.pick.tolerance or 0.01
    lenient = model.select(fit.pick.rule, size_tolerance=tolerance)
    is_news = fit.pick.tolerance or lenient.s_ < model.s_
    return (tolerance, lenient.s_) if is_news and lenient.best_index_ else None
