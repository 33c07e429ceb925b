"""The table's columns as the model reads them: numbers, seconds or levels."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from sqlglot import exp

from skmosparse._sql.words import (
    Sql,
    among,
    as_double,
    binary,
    bracketed,
    cases,
    column,
    shifted,
    value,
)

#: The alias of the user's table. SQLite would read a bare name that it lacks as a string.
ROWS = "source"
#: These have ``EXTRACT(EPOCH FROM ...)`` for every type of time, and know time zones.
_LIKE_POSTGRES = (None, "duckdb", "postgres")


class Inputs:
    """Collects the expressions that terms read, each under an alias of its own."""

    def __init__(self, model: dict[str, Any], dialect: str | None) -> None:
        self._columns, self._dialect = {each["name"]: each for each in model["columns"]}, dialect
        self._aliases: dict[tuple[str, str], str] = {}
        self.expressions: dict[str, Sql] = {}
        self._level_types = _level_types(model["terms"])
        if written := [name for name, each in self._columns.items() if each["text"]]:
            raise NotImplementedError(
                f"to_sql cannot read the columns {written} from text. Convert them to numbers or "
                "dates before the fit, or use to_dict."
            )

    def of(self, name: str, levels: list[Any]) -> tuple[Sql, list[Any]]:
        """The column, and the `levels` that it is to be compared with, in one type."""
        described, types = self._columns[name], self._level_types[name]
        found = column(name, ROWS)
        if described["kind"] != "level" or described["unit"]:
            found = self._quantity(name)
        elif str in types:
            found = exp.Cast(this=found, to=exp.DataType.build("TEXT"))
            if aliases := described["aliases"].items():
                found = cases([(among(found.copy(), [k]), value(to)) for k, to in aliases], found)
        elif float in types:
            found = self._without_nan(found)
        if ranked := described["ranked"]:
            found = _ranked(found, ranked, described["unranked"])
        return self._named(name, "", found), list(map(str, levels)) if str in types else levels

    def forms(self, name: str, number: float) -> list[float]:
        """A narrow float may be stored widened, or as the short decimal that it prints as."""
        widened = float(np.dtype(self._columns[name]["precision"]).type(number))
        return sorted({number, widened})

    def phase(self, name: str, cycle: dict[str, Any], first: float) -> Sql:
        """The seconds into a cycle, from its `first` knot to one period later."""
        since = shifted(self._quantity(name, cycle["zone"]), cycle["start"] + first)
        n_cycles = exp.Floor(this=binary(exp.Div, since.copy(), value(cycle["period"])))
        within = binary(exp.Sub, since, binary(exp.Mul, value(cycle["period"]), n_cycles))
        return self._named(name, f"_{cycle['name']}", shifted(within, -first))

    def _named(self, name: str, suffix: str, expression: Sql) -> Sql:
        alias = f"input_{len(self._aliases) + 1}_{name}{suffix}"
        alias = self._aliases.setdefault((name, suffix), alias)
        self.expressions.setdefault(alias, expression)
        return column(alias)

    def _without_nan(self, number: Sql) -> Sql:
        """These two keep NaN apart from NULL, and sort it above every number."""
        if self._dialect not in ("duckdb", "postgres"):
            return number
        return binary(exp.Nullif, number, as_double(value("NaN")))

    def _quantity(self, name: str, zone: str | None = None) -> Sql:
        given, unit, dialect = column(name, ROWS), self._columns[name]["unit"], self._dialect
        if unit is None:
            return self._without_nan(as_double(given))
        if dialect in _LIKE_POSTGRES:
            local = given if zone is None else exp.AtTimeZone(this=given, zone=value(zone))
            return as_double(binary(exp.Extract, exp.Var(this="EPOCH"), local))
        if zone is not None:
            raise NotImplementedError(f"{dialect} cannot follow the clocks of {zone} for {name!r}.")
        if dialect == "sqlite" and unit != "seconds":
            # It keeps times as ISO text, and reads them to the millisecond.
            whole, exact, second = (_strftime(k, given) for k in ("%s", "%f", "%S"))
            seconds = bracketed(binary(exp.Add, whole, bracketed(binary(exp.Sub, exact, second))))
            return seconds if "1970" in unit else shifted(seconds, 946_684_800)  # 1 January 2000
        seconds = exp.TimeToUnix(this=given)
        if "1970" not in unit or "TIME_TO_UNIX" in seconds.sql(dialect):
            raise NotImplementedError(
                f"Column {name!r} holds times that cannot be read as seconds in {dialect}. Fit the "
                "model to a column of numbers in their place."
            )
        return as_double(seconds)


def _level_types(terms: list[dict[str, Any]]) -> dict[str, set[type]]:
    """Of each column, in all terms: a condition that asks only about gaps names no level."""
    types: dict[str, set[type]] = defaultdict(set)
    for term in terms:
        if term.get("operator") in ("in", "not in"):
            types[term["columns"][0]].update(map(type, term["value"]))
        for name, axis in zip(term["columns"], term.get("axes", ()), strict=False):
            types[name].update(map(type, axis.get("levels", ())))
    return types


def _strftime(pattern: str, time: Sql) -> Sql:
    return as_double(exp.Anonymous(this="STRFTIME", expressions=[value(pattern), time.copy()]))


def _ranked(code: Sql, ranked: list[Any], others: list[Any]) -> Sql:
    """A new code is read as the known one below it, or as the least."""
    kept = [(among(code.copy(), others), code.copy())] if others else []
    below = [(binary(exp.GTE, code.copy(), value(k)), value(k)) for k in ranked[:0:-1]]
    least = binary(exp.LTE, code.copy(), value(ranked[-1])), value(ranked[0])
    return cases([*kept, *below, least], None)
