"""The parts of `to_dict` that a query is written from. `docs/format.md` says what they mean."""

from __future__ import annotations

from typing import TypedDict

Level = str | float | bool


class Text(TypedDict):
    decimal: str
    unit: str
    order: str
    gaps: list[str]


class PlainColumn(TypedDict):
    name: str
    kind: str
    unit: str | None
    zone: str | None
    precision: str
    levels: list[Level]
    binary: bool
    spellings: dict[str, Level]
    aliases: dict[str, Level]
    ranked: list[float]
    unranked: list[float]
    text: Text | None
    unexpected: list[str]


class Cycle(TypedDict):
    name: str
    period: float
    start: float
    zone: str | None


class Axis(TypedDict, total=False):
    levels: list[Level]
    knots: list[float]
    flat: bool
    specials: list[float]
    cycle: Cycle | None


def of_numbers(name: str) -> PlainColumn:
    """A column that the model does not describe, such as an offset."""
    return PlainColumn(
        name=name,
        kind="number",
        unit=None,
        zone=None,
        precision="float64",
        levels=[],
        binary=False,
        spellings={},
        aliases={},
        ranked=[],
        unranked=[],
        text=None,
        unexpected=[],
    )
