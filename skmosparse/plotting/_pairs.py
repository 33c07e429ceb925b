"""The panel of a pair: a curve for each of a few levels, or else a heat map."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse.plotting._common import Names, shortened
from skmosparse.plotting._panels import Table, label_levels, positions, set_axis, wrapped

_MOST_CURVES = 10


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
    if _is_curved(second) and not _is_curved(first):
        first, second, heights, shares, names = second, first, heights.T, shares.T, names[::-1]
    ax.tick_params(labelsize="x-small")
    ax.set_xlabel(wrapped(names[0], 36), fontsize="small")
    if _is_curved(first) and not _is_curved(second) and len(second) <= _MOST_CURVES:
        knots = positions(first)[0]
        # Gaps and codes follow the knots, and only a heat map has a place for them.
        if (np.diff(knots).astype(float) > 0).all() and not np.isnan(knots).any():
            lines = ax.plot(knots, heights, marker="o", markersize=2.5)
            for line in lines:
                line.set(**own)
            set_axis(ax, "x", knots, shares.sum(axis=1))
            ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
            labels = [wrapped(each, 22) for each in _in_words(second)]
            ax.legend(lines, labels, fontsize="x-small", ncols=1 + len(lines) // 5)
            return lines
    reach = np.abs(heights).max() or 1
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "origin": "lower", "aspect": "auto"}
    image = ax.imshow(np.ma.masked_where(shares == 0, heights).T, **style)
    ax.set_facecolor("0.8")  # where there were no rows
    ax.figure.colorbar(image, ax=ax, fraction=0.04, pad=0.02).ax.tick_params(labelsize="x-small")
    label_levels(ax, _in_words(first))
    ax.set_yticks(range(len(second)), [shortened(each, 60) for each in _in_words(second)])
    ax.set_ylabel(wrapped(names[1], 30), fontsize="small")
    if max(heights.shape) > 16:
        ax.tick_params(labelsize="xx-small")
    return []


def _distinct(values: Any) -> tuple[np.ndarray, Any]:
    """Each entry's place among the distinct values, and those, in the order of their first rows."""
    places: dict[str, int] = {}
    found = np.array([places.setdefault(repr(each), len(places)) for each in values])
    firsts = np.unique(found, return_index=True)[1]
    return found, [values[k] for k in firsts] if isinstance(values, list) else values[firsts]


def _is_curved(values: Any) -> bool:
    return not isinstance(values, list) and int((~np.isnan(values)).sum()) > 2


def _in_words(values: Any) -> list[str]:
    if isinstance(values, list):
        return ["missing" if each is None else str(each) for each in values]
    numbers, unit = positions(values)
    if numbers.dtype.kind == "M":
        is_long = np.nanmax(numbers) - np.nanmin(numbers) > np.timedelta64(30, "D")
        texts = np.datetime_as_string(numbers, "D" if is_long else "m").tolist()
    else:
        texts = [f"{each:,.0f}" if abs(each) >= 1000 else f"{each:.4g}" for each in numbers]
    return [
        "missing" if gap else f"{text} {unit}".strip()
        for text, gap in zip(texts, np.isnan(numbers), strict=True)
    ]
