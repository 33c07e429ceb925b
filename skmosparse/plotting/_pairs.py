"""The panel of a pair: a curve for each of a few levels, or else a heat map."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse.plotting._common import Names, shortened
from skmosparse.plotting._panels import Table, label_levels, positions, set_axis, wrapped

_MOST_CURVES, _MOST_LABELS = 6, 14


def draw_pair(ax: Any, table: Table, title: str, outputs: Names | None, own: Table) -> list[Any]:
    """Of several classes or targets, it shows the one whose term varies most."""
    (rows, first), (columns, second) = (_distinct(table[k]) for k in ("value", "second_value"))
    terms = np.reshape(table["term"], (len(rows), -1))
    output = int((table["share"] @ terms**2).argmax())
    heights, shares = np.zeros((2, len(first), len(second)))
    heights[rows, columns], shares[rows, columns] = terms[:, output], table["share"]
    names = title.split(" × ") if title.count(" × ") == 1 else ["", ""]
    if outputs is not None:
        ax.set_title(wrapped(f"{title}, for {list(outputs)[output]}", 36), fontsize="medium")
    if _is_curved(second, first) and not _is_curved(first, second):
        first, second, heights, shares, names = second, first, heights.T, shares.T, names[::-1]
    # Gaps and codes follow the knots, and only a heat map has a place for them.
    as_curves = _is_curved(first, second) and not _is_curved(second, first)
    as_curves = as_curves and (np.diff(first).astype(float) > 0).all() and not np.isnan(first).any()
    as_curves = as_curves and (len(first) == 2 or len(second) <= _MOST_CURVES)
    effects, most = shares * heights**2, _MOST_CURVES if as_curves else _MOST_LABELS
    across, first, x_name = _strongest(first, effects.sum(axis=1), most, names[0])
    up, second, y_name = _strongest(second, effects.sum(axis=0), most, names[1])
    heights, shares = heights[np.ix_(across, up)], shares[np.ix_(across, up)]
    ax.tick_params(labelsize="x-small")
    ax.set_xlabel(wrapped(x_name, 44), fontsize="small")
    if as_curves:
        knots, unit = positions(first)
        lines = ax.plot(knots, heights, marker="o", markersize=2.5)
        for line in lines:
            line.set(**own)
        set_axis(ax, "x", knots, shares.sum(axis=1))
        ax.set_xlabel(wrapped(f"{x_name} {unit}".strip(), 44))
        ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + (high - low) * len(lines) / 8)  # room for the legend
        labels = [shortened(each, 28) for each in _in_words(second)]
        ax.legend(
            lines, labels, fontsize="xx-small", title=wrapped(y_name, 44), title_fontsize="xx-small"
        )
        return lines
    reach = np.abs(heights).max() or 1
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "origin": "lower", "aspect": "auto"}
    image = ax.imshow(np.ma.masked_where(shares == 0, heights).T, **style)
    ax.set_facecolor("0.8")  # where there were no rows
    ax.figure.colorbar(image, ax=ax, fraction=0.04, pad=0.02).ax.tick_params(labelsize="x-small")
    x_step, y_step = (-(-len(each) // _MOST_LABELS) for each in (first, second))
    label_levels(ax, _in_words(first), x_step)
    ax.set_yticks(
        range(0, len(second), y_step), [shortened(k, 20) for k in _in_words(second)[::y_step]]
    )
    ax.set_ylabel(wrapped(y_name, 36), fontsize="small")
    return []


def _strongest(
    values: Any, effects: np.ndarray, most: int, name: str
) -> tuple[np.ndarray, Any, str]:
    """The places and values of the levels that there is room for, and the side's name."""
    if not isinstance(values, list) or len(values) <= most:
        return np.arange(len(values)), values, name
    kept = np.sort(np.argsort(-effects, kind="stable")[:most])
    return kept, [values[k] for k in kept], f"{name}: {most} strongest of {len(values):,}"


def _distinct(values: Any) -> tuple[np.ndarray, Any]:
    """Each entry's place among the distinct values, and those, in the order of their first rows."""
    places: dict[str, int] = {}
    found = np.array([places.setdefault(repr(each), len(places)) for each in values])
    firsts = np.unique(found, return_index=True)[1]
    return found, [values[k] for k in firsts] if isinstance(values, list) else values[firsts]


def _is_curved(values: Any, other: Any) -> bool:
    """Two numbers are two levels, unless they are the ends of a slope for each of many levels."""
    least = 2 if isinstance(other, list) and len(other) > _MOST_LABELS else 3
    return not isinstance(values, list) and int((~np.isnan(values)).sum()) >= least


def _in_words(values: Any) -> list[str]:
    if isinstance(values, list):
        return ["missing" if each is None else str(each) for each in values]
    numbers, unit = positions(values)
    if numbers.dtype.kind == "M":
        is_long = np.nanmax(numbers) - np.nanmin(numbers) > np.timedelta64(30, "D")
        texts = np.datetime_as_string(numbers, "D" if is_long else "m").tolist()
    else:
        texts = [f"{each:.0f}" if abs(each) >= 1000 else f"{each:.4g}" for each in numbers]
    return [
        "missing" if gap else f"{text} {unit}".strip()
        for text, gap in zip(texts, np.isnan(numbers), strict=True)
    ]
