"""The curves and levels of an additive model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmosparse.additive._bands import shape_tables
from skmosparse.additive._curve import Surface, Term
from skmosparse.additive._model import SparseParetoAdditiveModel
from skmosparse.additive._state import chosen_of
from skmosparse.plotting._common import Names, axes_or_new, find_inside, shortened
from skmosparse.plotting._pairs import draw_pair
from skmosparse.plotting._panels import (
    STRIP,
    common_limits,
    draw_curve,
    draw_levels,
    mark_off_scale,
    wrapped,
)

_PANELS_ACROSS = 3
_BY_ROW = ("groups", "offset", "strata", "entry")


class ShapeDisplay:
    """What each chosen column adds to the score, on one scale, above where the training rows lie.

    Make one with :meth:`from_estimator`.

    Parameters
    ----------
    tables : sequence of dict
        The model's ``shape_table`` of each column.
    feature_names : sequence of str
    output_names : sequence of str, optional
        The classes or targets, if each has its own terms.
    score_name : str, default="score"

    Attributes
    ----------
    axes_ : list of matplotlib Axes
        One for each table.
    figure_ : matplotlib Figure
    lines_ : list of list of matplotlib Line2D
        In each panel, the curve or the levels' marks of each output. A pair has a curve for each
        level, or none if it is a heat map.
    """

    def __init__(
        self,
        *,
        tables: Sequence[dict[str, Any]],
        feature_names: Names,
        output_names: Names | None = None,
        score_name: str = "score",
    ) -> None:
        self.tables = tables
        self.feature_names = feature_names
        self.output_names = output_names
        self.score_name = score_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        features: Sequence[str | int | tuple[Any, ...]] | None = None,
        feature_names: Names | None = None,
        level: float = 0.95,
        sample_weight: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> ShapeDisplay:
        """Draw the terms of a fitted additive model.

        Parameters
        ----------
        estimator : estimator
            A fitted ``SparseParetoAdditiveModel``, or a pipeline or search that ends in one.
        X, y : optional
            The data that the model was fitted on, for bands. They take the chosen columns as given.
        features : list of str, int or tuple, optional
            The columns and pairs to draw. The default is all the terms, the strongest first.
        feature_names : sequence of str, optional
            The default is the names seen in ``fit``.
        level : float, default=0.95
            That of the bands.
        sample_weight : array-like of shape (n_samples,), optional
        ax : matplotlib Axes, or one for each column and cycle, optional
            A single one is split into panels.
        **kwargs : dict
            The fit's ``groups``, ``offset``, ``strata`` or ``entry``. Others are for every line.

        Returns
        -------
        ShapeDisplay
        """
        wanted = "a SparseParetoAdditiveModel"
        model, names, X = find_inside(
            SparseParetoAdditiveModel, wanted, estimator, X, feature_names
        )
        chosen = chosen_of(model)
        if features is None:
            strongest = sorted(chosen.terms, key=lambda term: (len(term.columns), -term.effect))
            features = list(dict.fromkeys(term.columns for term in strongest))
        by_row = {name: kwargs.pop(name) for name in _BY_ROW if name in kwargs}
        listed: Any = [features] if np.isscalar(features) else features
        found = shape_tables(model, listed, (X, y, sample_weight, by_row), level)
        outputs = chosen.output_names
        titles = [" × ".join(names(np.array(term.columns))) for term, _ in found]
        display = cls(
            tables=[_as_drawn(*each) for each in found],
            feature_names=[
                f"{title} ({table['cycle'][0]})" if "cycle" in table else title
                for title, (_, table) in zip(titles, found, strict=True)
            ],
            output_names=outputs if len(outputs) > 1 else None,
            score_name=chosen.link.score_name,
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> ShapeDisplay:
        """Draw the stored tables.

        Parameters
        ----------
        ax : matplotlib Axes, or one for each table, optional
        **kwargs : dict
            For every line.

        Returns
        -------
        self
        """
        axes = _panels(ax, ["second_value" in table for table in self.tables] or [False])
        self.axes_, self.figure_, self.lines_ = axes, axes[0].figure, []
        if not self.tables:
            axes[0].text(0.5, 0.5, "The model is empty.", ha="center", transform=axes[0].transAxes)
            axes[0].set_axis_off()
            return self
        low, high = common_limits(self.tables)
        span = (high - low) or 1
        for panel, table, name in zip(axes, self.tables, self.feature_names, strict=True):
            panel.set_title(wrapped(name, 36), fontsize="medium")
            if "second_value" in table:
                self.lines_.append(draw_pair(panel, table, name, self.output_names, kwargs))
                continue
            panel.tick_params(labelsize="small")
            draw = draw_levels if isinstance(table["value"], list) else draw_curve
            self.lines_.append(draw(panel, table, kwargs) if len(table["value"]) else [])
            panel.axhline(0, color="0.6", linewidth=0.6, zorder=1)
            panel.set_ylim(low - 1.5 * STRIP * span, high + 0.06 * span)
            mark_off_scale(panel)
            if (spec := panel.get_subplotspec()) is None or spec.is_first_col():
                panel.set_ylabel(f"added to the {self.score_name}")
        if (
            self.output_names is not None
            and self.lines_[0]
            and "second_value" not in self.tables[0]
        ):
            labels = [shortened(each, 20) for each in self.output_names]
            axes[0].legend(self.lines_[0], labels, fontsize="x-small", ncols=1 + len(labels) // 6)
        return self


def _panels(ax: Any, are_pairs: list[bool]) -> list[Any]:
    count = len(are_pairs)
    if np.ndim(ax):
        if len(axes := np.ravel(ax).tolist()) != count:
            raise ValueError(f"ax must be one Axes, or {count}: one a column. It has {len(axes)}.")
        return axes
    across = min(count, _PANELS_ACROSS)
    down = -(-count // across)
    first = axes_or_new(ax, (4 * across, 3.3 * down))
    grid = first.get_subplotspec().subgridspec(down, across)
    first.set_subplotspec(grid[0])
    shared = [None if is_pair or are_pairs[0] else first for is_pair in are_pairs]
    return [first, *(first.figure.add_subplot(grid[k], sharey=shared[k]) for k in range(1, count))]


def _as_drawn(term: Term, table: dict[str, Any]) -> dict[str, Any]:
    """A column of two numbers is drawn as levels, and levels with no order go by their terms."""
    if isinstance(term, Surface):
        return term.table()  # in the order of its title, and with no band
    if term.has_two_values and term.basis.kind == "number":
        return table | {"value": [None if np.isnan(k) else f"{k:g}" for k in table["value"]]}
    basis, order = term.basis, np.arange(len(table["value"]))
    n_anchors, is_trend = len(basis.anchors), basis.kind == "date" and not basis.cycle
    if basis.kind == "level" and not basis.is_ordered:
        order[:n_anchors] = np.argsort(term.heights[:n_anchors, -1], kind="stable")
    elif is_trend and n_anchors > 2 and not basis.shares[n_anchors - 1]:
        order = np.delete(order, n_anchors - 1)  # it lies in the future, where there were no rows
    return {
        name: [each[k] for k in order] if isinstance(each, list) else each[order]
        for name, each in table.items()
    }
