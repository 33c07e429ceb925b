"""What ``summary`` returns: a few facts and tables, as text or as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import NamedTuple

import numpy as np


class Table(NamedTuple):
    """Its first `n_words` columns are words, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_words: int = 1

    def as_text(self) -> str:
        lines = [list(map(_printable, row)) for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = (
            "  ".join(
                cell.ljust(width) if place < self.n_words else cell.rjust(width)
                for place, (cell, width) in enumerate(zip(line, widths, strict=True))
            )
            for line in lines
        )
        return "\n".join(line.rstrip() for line in aligned if line.strip())

    def as_html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            sides = ("left" if place < self.n_words else "right" for place in range(len(cells)))
            found = (
                f'<{tag} style="text-align: {side}">{_as_html(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(found)}</tr>"

        head = f"<thead>{line(self.header, 'th')}</thead>" if any(self.header) else ""
        return (
            f"<table>{head}<tbody>{''.join(line(row, 'td') for row in self.rows)}</tbody></table>"
        )


@dataclass(frozen=True, repr=False)
class Summary:
    """A description of a fitted model. Print it, or leave it at the end of a notebook's cell."""

    _title: str
    #: Paragraphs and tables.
    _parts: Sequence[str | Table]

    def __repr__(self) -> str:
        parts = (
            fill(_printable(each), 88) if isinstance(each, str) else each.as_text()
            for each in self._parts
        )
        return "\n\n".join([self._title, *parts])

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{_as_html(each)}</p>" if isinstance(each, str) else each.as_html()
            for each in self._parts
        )
        # The classes keep a notebook from typesetting what lies between two dollar signs.
        head = f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{_as_html(self._title)}</b></p>'
        return f"{head}{''.join(parts)}</div>"


def facts_table(facts: dict[str, str]) -> Table:
    return Table(("", ""), list(facts.items()), n_words=2)


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def in_digits(value: float, n_digits: int = 3) -> str:
    """With no exponent, and with all the digits before the point."""
    if not value or not np.isfinite(value):
        return f"{value:.0f}"
    text = f"{value:,.{max(n_digits - 1 - int(np.floor(np.log10(abs(value)))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def as_ratio(log: float, n_digits: int = 3) -> str:
    """Beyond ten thousand, a ratio says only that the outcomes are all but separated."""
    if abs(log) > np.log(10_000):
        return "over 10,000" if log > 0 else "under 0.0001"
    return in_digits(np.exp(log), n_digits)


def _printable(text: str) -> str:
    """A line break or a terminal's escape code in a name must not act as one."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _as_html(text: str) -> str:
    return escape(_printable(text))
