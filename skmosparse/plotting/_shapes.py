"""The curves and levels of an additive model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmosparse._tables.columns import SECONDS_IN, unit_of_durations
from skmosparse.additive._model import SparseParetoAdditiveModel, encoding_of
from skmosparse.plotting._common import Names, axes_or_new, find_inside, shortened

_PANELS_ACROSS = 3
_MOST_LEVELS = 30
#: The share of a panel's height that shows where the rows lie.
_STRIP = 0.16
_GREY = "0.85"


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
        In each panel, the curve or the levels' marks of each output.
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
        *,
        features: Sequence[str | int] | None = None,
        feature_names: Names | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> ShapeDisplay:
        """Draw the terms of a fitted additive model.

        Parameters
        ----------
        estimator : estimator
            A fitted ``SparseParetoAdditiveModel``, or a pipeline or search that ends in one.
        features : list of str or int, optional
            The columns to draw. The default is all the chosen ones, the strongest first.
        feature_names : sequence of str, optional
            The default is the names seen in ``fit``.
        ax : matplotlib Axes, or one for each column, optional
            A single one is split into panels.
        **kwargs : dict
            For every line.

        Returns
        -------
        ShapeDisplay
        """
        wanted = "a SparseParetoAdditiveModel"
        model, names, _ = find_inside(
            SparseParetoAdditiveModel, wanted, estimator, None, feature_names
        )
        encoding = encoding_of(model)
        chosen = encoding.chosen(model.estimator_)
        terms, outputs = sorted(chosen.terms, key=lambda term: -term.effect), chosen.output_names
        if features is not None:
            listed: Any = [features] if np.isscalar(features) else features
            columns = [chosen.header.listed([each], "column")[0] for each in listed]
            terms = encoding.curves(model.estimator_, columns)
        display = cls(
            tables=[term.table() for term in terms],
            feature_names=names(np.array([term.columns[0] for term in terms], dtype=np.intp)),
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
        axes = _panels(ax, max(len(self.tables), 1))
        self.axes_, self.figure_, self.lines_ = axes, axes[0].figure, []
        if not self.tables:
            axes[0].text(0.5, 0.5, "The model is empty.", ha="center", transform=axes[0].transAxes)
            axes[0].set_axis_off()
            return self
        terms = np.concatenate([[0], *(np.ravel(table["term"]) for table in self.tables)])
        span = np.ptp(terms) or 1
        for panel, table, name in zip(axes, self.tables, self.feature_names, strict=True):
            draw = _draw_levels if isinstance(table["value"], list) else _draw_curve
            self.lines_.append(draw(panel, table, kwargs) if len(table["value"]) else [])
            panel.axhline(0, color="0.6", linewidth=0.6, zorder=1)
            panel.set_ylim(terms.min() - 1.5 * _STRIP * span, terms.max() + 0.06 * span)
            panel.set_title(shortened(name, 36), fontsize="medium")
            panel.tick_params(labelsize="x-small" if len(table["value"]) > 16 else "small")
            if (spec := panel.get_subplotspec()) is None or spec.is_first_col():
                panel.set_ylabel(f"added to the {self.score_name}")
        if self.output_names is not None and self.lines_[0]:
            labels = [shortened(each, 20) for each in self.output_names]
            axes[0].legend(self.lines_[0], labels, fontsize="x-small", ncols=1 + len(labels) // 6)
        return self


def _panels(ax: Any, count: int) -> list[Any]:
    if np.ndim(ax):
        if len(axes := np.ravel(ax).tolist()) != count:
            raise ValueError(f"ax must be one Axes, or {count}: one a column. It has {len(axes)}.")
        return axes
    across = min(count, _PANELS_ACROSS)
    down = -(-count // across)
    first = axes_or_new(ax, (3.7 * across, 2.9 * down))
    grid = first.get_subplotspec().subgridspec(down, across)
    first.set_subplotspec(grid[0])
    return [first, *(first.figure.add_subplot(grid[k], sharey=first) for k in range(1, count))]


def _lines(
    ax: Any, x: Any, terms: np.ndarray, style: dict[str, Any], own: dict[str, Any]
) -> list[Any]:
    lines = ax.plot(x, terms, zorder=3)
    for output, line in enumerate(lines):
        line.set(color=f"C{output % 10}", **style)
        line.set(**own)
    return lines


def _draw_curve(ax: Any, table: dict[str, Any], own: dict[str, Any]) -> list[Any]:
    values, terms, shares = table["value"], np.array(table["term"], ndmin=1), table["share"]
    if values.dtype.kind == "m":  # matplotlib has no axis of durations
        seconds = values / np.timedelta64(1, "s")
        unit = unit_of_durations(np.nanmax(abs(seconds)))
        values = seconds / SECONDS_IN[unit]
        ax.set_xlabel(unit)
    known = ~np.isnan(values)
    knots = values[known]
    lines = _lines(ax, knots, terms[known], {"marker": "o", "markersize": 2.5}, own)
    if len(knots) > 1:
        # The weight near each knot, over the stretch that lies nearest to it.
        edges = np.concatenate([knots[:1], knots[:-1] + np.diff(knots) / 2, knots[-1:]])
        density = shares[known] / np.maximum(np.diff(edges) / np.ptp(knots), 0.02)
        heights = _STRIP * np.append(density, 0) / density.max()
        ax.fill_between(
            edges,
            heights,
            step="post",
            color=_GREY,
            linewidth=0,
            transform=ax.get_xaxis_transform(),
        )
    if values.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=6, minticks=2))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        ax.locator_params(axis="x", nbins=5)
    if not known.all():
        low, high = ax.get_xlim()
        ax.set_xticks([tick for tick in ax.get_xticks() if low <= tick <= high])
        ax.set_xlim(low, high + 0.2 * (high - low))
        style = {"marker": "D", "linestyle": "none", "transform": ax.get_yaxis_transform()}
        for output, term in enumerate(np.ravel(terms[-1])):
            ax.plot([0.91], [term], color=f"C{output % 10}", markersize=5, **style)
        note = f"missing\n{shares[-1]:.1%}"
        ax.text(0.91, 0.02, note, ha="center", fontsize="x-small", transform=ax.transAxes)
    return lines


def _draw_levels(ax: Any, table: dict[str, Any], own: dict[str, Any]) -> list[Any]:
    shown = np.sort(np.argsort(-table["share"], kind="stable")[:_MOST_LEVELS])
    labels = ["missing" if table["value"][k] is None else str(table["value"][k]) for k in shown]
    places, shares = np.arange(len(shown)), table["share"][shown]
    lines = _lines(
        ax,
        places,
        np.array(table["term"])[shown],
        {"marker": "o", "markersize": 5, "linestyle": "none"},
        own,
    )
    ax.bar(places, _STRIP * shares / shares.max(), color=_GREY, transform=ax.get_xaxis_transform())
    ax.set_xticks(places, [shortened(label, 14) for label in labels])
    if len(shown) * max(map(len, labels)) > 36:
        for label in ax.get_xticklabels():
            label.set(
                rotation=90 if len(shown) > 12 else 40, ha="center" if len(shown) > 12 else "right"
            )
    if n_hidden := len(table["value"]) - len(shown):
        ax.set_xlabel(f"{n_hidden} rarer levels are not shown", fontsize="small")
    return lines
