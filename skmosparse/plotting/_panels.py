"""One panel of a `ShapeDisplay`, from a table that ``shape_table`` gave."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np

from skmosparse._tables.columns import SECONDS_IN, unit_of_durations
from skmosparse.plotting._common import shortened

Table = dict[str, Any]

#: The share of a panel's height that shows where the rows lie.
STRIP = 0.16
_GREY = "0.85"
_MOST_LEVELS, _MOST_ASIDE = 18, 5
#: The share of the rows, at either end of a term, that may lie off the panels' scale.
_TAIL = 0.02
#: For each cycle: the unit of its axis, and the ticks in that unit.
_CYCLE_AXES: dict[str, tuple[str, dict[Any, str]]] = {
    "year": ("days", {365.25 * k / 12: calendar.month_abbr[k + 1] for k in range(0, 12, 2)}),
    "week": ("days", dict(enumerate(calendar.day_abbr))),
    "day": ("hours", {hour: f"{hour}:00" for hour in range(0, 25, 6)}),
}


def wrapped(text: str, width: int) -> str:
    """All of `text`, in lines. Only a paragraph is cut short."""
    return fill(shortened(text, 6 * width), width)


def common_limits(tables: Sequence[Table]) -> tuple[float, float]:
    """Of the terms of single columns. A few far rows, or a wide band, must not flatten the rest."""
    bulks, terms, bands = [0.0], [0.0], [0.0]
    for table in (k for k in tables if "second_value" not in k and len(k["value"])):
        shares = np.array(table["share"])
        if not isinstance(table["value"], list) and len(knots := _knots(table)) > 4:
            shares[knots[[0, -1]]] /= 4  # most of an end's rows lie well inside it
        for heights in _by_output(table, "term", slice(None)).T:
            order = np.argsort(heights)
            below = np.cumsum(shares[order])
            ends = below.searchsorted(below[-1] * np.array([_TAIL, 1 - _TAIL]))
            bulks += heights[order[ends]].tolist()
            terms += [heights.min(), heights.max()]
        bands += [np.min(table.get("lower", 0)), np.max(table.get("upper", 0))]
    reach = np.ptp(bulks) / 5 or np.inf
    low, high = np.clip([min(terms), max(terms)], min(bulks) - reach, max(bulks) + reach)
    reach = (high - low) / 10
    return np.clip(min(bands), low - reach, low), np.clip(max(bands), high, high + reach)


def mark_off_scale(ax: Any) -> None:
    """Say how far the marks go that lie beyond the panel."""
    heights = np.concatenate([line.get_ydata() for line in ax.lines])
    low, high = ax.get_ylim()
    notes = [f"down to {heights.min():.3g}"] * bool(heights.min() < low)
    if notes := notes + [f"up to {heights.max():.3g}"] * bool(heights.max() > high):
        style = {"fontsize": "x-small", "color": "C3", "va": "top", "transform": ax.transAxes}
        ax.text(0.02, 0.97, f"off the scale: {', '.join(notes)}", **style)


def _by_output(table: Table, name: str, rows: Any) -> np.ndarray:
    return np.reshape(table[name], (len(table["value"]), -1))[rows]


def _lines(ax: Any, x: Any, terms: np.ndarray, style: Table, own: Table) -> list[Any]:
    lines = ax.plot(x, terms, zorder=3)
    for output, line in enumerate(lines):
        line.set(color=f"C{output % 10}", **style)
        line.set(**own)
    return lines


def _bands(table: Table, rows: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    if "lower" not in table:
        return []
    return list(zip(*(_by_output(table, k, rows).T for k in ("lower", "upper")), strict=True))


def _bars(ax: Any, x: Any, table: Table, rows: Any, **style: Any) -> None:
    for output, band in enumerate(_bands(table, rows)):
        ax.vlines(x, *band, color=f"C{output % 10}", alpha=0.4, linewidth=3, **style)


def positions(values: np.ndarray, cycle: str | None = None) -> tuple[np.ndarray, str]:
    """Matplotlib has no axis of durations, so those become numbers of the unit that is returned."""
    if values.dtype.kind != "m":
        return values, ""
    seconds = values / np.timedelta64(1, "s")
    unit = _CYCLE_AXES[cycle][0] if cycle else unit_of_durations(np.nanmax(abs(seconds)))
    return seconds / SECONDS_IN[unit], unit


def _knots(table: Table) -> np.ndarray:
    return np.flatnonzero(~np.isnan(table["value"]) & ~np.asarray(table.get("special", False)))


def _on_the_curve(table: Table, values: np.ndarray) -> np.ndarray:
    """Which rows to join. An end that lies further off than all the rest span is set aside."""
    rows = _knots(table)
    if len(rows) > 3:
        steps = np.diff(values[rows]).astype(float)
        is_far = steps[[0, -1]] > 0.95 * steps.sum()
        rows = rows[int(is_far[0]) : len(rows) - int(is_far[1])]
    return rows


def draw_curve(ax: Any, table: Table, own: Table) -> list[Any]:
    cycle = table.get("cycle", [None])[0]
    values, unit = positions(table["value"], cycle)
    rows = _on_the_curve(table, values)
    knots, shares = values[rows], table["share"][rows]
    aside = np.setdiff1d(np.arange(len(values)), rows)
    if len(aside) > _MOST_ASIDE:  # the data have singled out many codes, which go where they lie
        codes = aside[(knots[0] <= values[aside]) & (values[aside] <= knots[-1])]
        nearest = np.searchsorted(knots[:-1] + np.diff(knots) / 2, values[codes])
        shares = shares + np.bincount(nearest, table["share"][codes], len(knots))
        dots = {"marker": ".", "markersize": 2, "linestyle": "none", "alpha": 0.35, "zorder": 2}
        _lines(ax, values[codes], _by_output(table, "term", codes), dots, {})
        aside = np.setdiff1d(aside, codes)
        aside = np.sort(aside[np.argsort(-table["share"][aside], kind="stable")[:_MOST_ASIDE]])
    style = {"marker": "o", "markersize": 2.5}
    lines = _lines(ax, knots, _by_output(table, "term", rows), style, own)
    for line, band in zip(lines, _bands(table, rows), strict=False):
        ax.fill_between(knots, *band, color=line.get_color(), alpha=0.2, linewidth=0, zorder=2)
    if cycle:
        ax.set_xticks(list(_CYCLE_AXES[cycle][1]), _CYCLE_AXES[cycle][1].values())
    else:
        set_axis(ax, "x", knots, shares)
        ax.set_xlabel(unit)
    if len(knots) > 1:
        _draw_density(ax, knots, shares)
    if len(aside):
        _draw_aside(ax, table, values, aside)
    return lines


def set_axis(ax: Any, name: str, knots: np.ndarray, shares: np.ndarray) -> None:
    """Dates get short labels. Numbers whose bulk would be squeezed get a scale that spreads it."""
    from matplotlib import dates, ticker

    axis = getattr(ax, f"{name}axis")
    if knots.dtype.kind == "M":
        axis.set_major_locator(locator := dates.AutoDateLocator(maxticks=6, minticks=2))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        # With a margin, a date near the year 9999 would pass the last that can be drawn.
        ax.set(**{f"{name}margin": 0 if knots[-1] > np.datetime64("9000") else 0.05})
        return
    low, high = np.interp([0.1, 0.9], np.cumsum(shares) / shares.sum(), knots)
    if not 0 < 6 * max(abs(low), abs(high)) < np.ptp(knots):
        ax.locator_params(axis=name, nbins=5, integer=not (knots % 1).any())
        return
    linear = 10 ** np.floor(np.log10(max(abs(low), abs(high))))
    getattr(ax, f"set_{name}scale")("symlog", linthresh=linear)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    # The locator would put further powers of ten hard by zero.
    powers = linear * 10.0 ** np.arange(np.log10(np.abs(knots).max() / linear) + 1e-9)
    powers = powers[:: -(-len(powers) // 4)]
    axis.set_ticks(
        [k for k in (*-powers, 0, *powers) if min(knots[0], 0) <= k <= max(knots[-1], 0)]
    )


def _draw_density(ax: Any, knots: np.ndarray, shares: np.ndarray) -> None:
    """A histogram, with each knot's weight spread over the stretch that lies nearest to it."""
    scale = ax.xaxis.get_transform()
    drawn = scale.transform(np.asarray(ax.xaxis.convert_units(knots), dtype=float))
    ends = drawn[[0, -1]]
    if knots.dtype.kind == "f" and not (knots % 1).any():  # a whole number stands for a unit
        ends = scale.transform(knots[[0, -1]] + [-0.5, 0.5])
    bounds = np.concatenate([ends[:1], drawn[:-1] + np.diff(drawn) / 2, ends[1:]])
    edges = np.linspace(ends[0], ends[1], 41)
    density = np.diff(np.interp(edges, bounds, np.append(0, np.cumsum(shares))))
    heights = STRIP * np.append(density, 0) / max(density.max(), 1e-300)
    style = {"step": "post", "color": _GREY, "linewidth": 0, "transform": ax.get_xaxis_transform()}
    ax.fill_between(scale.inverted().transform(edges), heights, **style)


def _draw_aside(ax: Any, table: Table, values: np.ndarray, rows: np.ndarray) -> None:
    """Codes and gaps, in a margin to the right of the curve."""
    scale, (low, high) = ax.xaxis.get_transform(), ax.get_xlim()
    ticks, ends = [k for k in ax.get_xticks() if low <= k <= high], scale.transform([low, high])
    slot = min(0.15, 0.6 / len(rows))
    ax.set_xticks(ticks)
    far_end = ends[0] + np.ptp(ends) / (1 - slot * len(rows))
    ax.set_xlim(low, scale.inverted().transform([far_end])[0])
    places, across = 1 - slot * (np.arange(len(rows))[::-1] + 0.55), ax.get_yaxis_transform()
    for output, terms in enumerate(_by_output(table, "term", rows).T):
        ax.plot(places, terms, "D", color=f"C{output % 10}", markersize=5, transform=across)
    _bars(ax, places, table, rows, transform=across)
    for place, value, share in zip(places, values[rows], table["share"][rows], strict=True):
        if np.isnan(value):
            name = "missing"
        else:
            name = f"{value:g}" if values.dtype.kind == "f" else str(value.astype("M8[D]"))
        style = {"ha": "center", "fontsize": "x-small", "transform": ax.transAxes}
        turned = {"rotation": 90 if len(name) > 7 or len(rows) > 3 else 0}
        ax.text(place, 0.02, f"{name}\n{share:.1%}", **style, **turned)


def label_levels(ax: Any, levels: list[Any], step: int = 1) -> None:
    labels = ["missing" if each is None else str(each) for each in levels[::step]]
    is_crowded, is_many = len(labels) * (max(map(len, labels)) + 1) > 36, len(labels) > 8
    # Upright labels have room for one line each.
    fitted = shortened if is_many else wrapped
    ax.set_xticks(range(0, len(levels), step), [fitted(each, 24) for each in labels])
    if is_many:
        ax.tick_params("x", labelsize="x-small")
    is_upright = is_many or max(map(len, labels)) > 16
    for label in ax.get_xticklabels() if is_crowded else []:
        label.set(rotation=90 if is_upright else 40, ha="center" if is_upright else "right")


def draw_levels(ax: Any, table: Table, own: Table) -> list[Any]:
    shown = np.sort(np.argsort(-table["share"], kind="stable")[:_MOST_LEVELS])
    places, shares = np.arange(len(shown)), table["share"][shown]
    style = {"marker": "o", "markersize": 5, "linestyle": "none"}
    lines = _lines(ax, places, _by_output(table, "term", shown), style, own)
    _bars(ax, places, table, shown)
    ax.bar(places, STRIP * shares / shares.max(), color=_GREY, transform=ax.get_xaxis_transform())
    label_levels(ax, [table["value"][k] for k in shown])
    if (n_levels := len(table["value"])) > len(shown):
        every = np.sort(_by_output(table, "term", slice(None)), axis=0)
        ax.plot(np.linspace(0, places[-1], n_levels), every, color="0.6", linewidth=1, zorder=2)
        words = f"the {len(shown)} commonest; in grey, all levels"
        ax.set_xlabel(words, fontsize="small")
    return lines
