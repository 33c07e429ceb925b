"""The table's columns as the model reads them: numbers, seconds or levels."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from sqlglot import exp
from sqlglot.expressions import Expr

from skmosparse._sql.levels import read_level
from skmosparse._sql.plain import Level, PlainColumn
from skmosparse._sql.steps import ROWS, Steps
from skmosparse._sql.syntax import among, cases, column, literal, sql, title
from skmosparse._tables.frames import EXACT_WHOLE

#: The usual ones of the words that `read_as` takes for a gap.
_GAPS = ("", "-", "?", ".", "na", "n/a", "nan", "-nan", "nat", "null", "none", "missing", "unknown")
_CONVERT = "Convert the column to numbers before the fit, or use to_dict."


class Input:
    """One column. Its `value` is NULL for a gap, and means nothing in a row that `is_unread`.

    `compared` are the thresholds and the codes that it will be compared with. It is None if the
    model has no term for a gap, so that nothing need tell a gap from an unread cell.
    """

    def __init__(
        self, steps: Steps, plain: PlainColumn, number: int, compared: Sequence[float] | None
    ) -> None:
        self._steps, self._engine, self._plain = steps, steps.engine, plain
        self.name, self.tag = plain["name"], f"{number}_{plain['name']}"
        self._given, levels = column(self.name, ROWS), plain["levels"]
        are_numbers = [
            isinstance(k, float) or (isinstance(k, int) and abs(k) < EXACT_WHOLE) for k in levels
        ]
        self._is_text = plain["kind"] == "level" and not (levels and all(are_numbers))
        if self._is_text:
            self.value, is_unread = read_level(steps, self._given, plain, self.tag)
            self.unread = [is_unread]
        else:
            self._read_quantity(compared)
        if "gap" in plain["unexpected"]:
            self.unread.append(self.value.is_(exp.null()))

    def held(self, value: Level) -> Level:
        """A level, a code or a threshold, as `value` would hold it."""
        return (
            str(value) if self._is_text else float(np.dtype(self._plain["precision"]).type(value))
        )

    def _read_quantity(self, compared: Sequence[float] | None) -> None:
        steps, plain, self.unread = self._steps, self._plain, []
        read = self._seconds() if plain["unit"] else self._number(compared or ())
        number = steps.add("cells", title("number", self.tag), read)
        # Some databases keep NaN, and sort it above every number.
        is_finite, lookup = sql("ABS(x) < 1e308", x=number), None
        value = self._rounded(number)
        if forms := self._other_forms():
            listed = {"written": list(forms), "level": list(forms.values())}
            lookup = steps.lookup(f"{self.name}_spellings", listed, written=number)
            value = sql("COALESCE(a, b)", a=column("level", lookup.table), b=number)
        alias = title("input", self.tag)
        self.value = steps.add("inputs", alias, cases([(is_finite, value)]), lookup)
        if compared is not None:
            cell = steps.add("cells", title("cell", self.tag), self._given)
            gaps = dict.fromkeys([*_GAPS, *(plain["text"]["gaps"] if plain["text"] else ())])
            is_odd = exp.not_(among(self._word(cell), gaps))
            flag = cases([(is_finite, 0), (is_odd, 1)], 0)
            self.unread.append(steps.add("inputs", title("unread", self.tag), flag).eq(1))
        if "level" in plain["unexpected"]:
            self.unread.append(exp.not_(among(self.value, map(self.held, plain["levels"]))))
        if ranked := plain["ranked"]:  # a new code is read as the known one below it, or the least
            x, others = self.value, plain["unranked"]
            branches: list[tuple[Expr, Expr | float]] = [(among(x, others), x)] if others else []
            branches += [(sql("x >= k", x=x, k=k), k) for k in ranked[:0:-1]]
            below = cases([*branches, (sql("x IS NOT NULL", x=x), ranked[0])])
            self.value = steps.add("positions", title("rank", self.tag), exp.cast(below, "DOUBLE"))

    def _word(self, cell: Expr) -> Expr:
        return sql("LOWER(TRIM(t))", t=self._engine.say("text", x=cell))

    def _number(self, compared: Sequence[float]) -> Expr:
        engine, given = self._engine, self._given
        number = engine.say("number", x=given)
        with np.errstate(over="ignore"):
            is_delicate = any(float(np.float32(k)) != k for k in compared)
        if is_delicate and self._plain["precision"] == "float64" and engine.has("type"):
            # A float32 of 0.3 is not above 0.3, though it is once it has been widened.
            printed = engine.say("number", x=engine.say("text", x=given))
            number = cases([(among(engine.say("type", x=given), ["float"]), printed)], number)
        word = self._word(given)
        other = sql("CASE w WHEN 'true' THEN 1 WHEN 'false' THEN 0 END", w=word)
        return sql(
            "COALESCE(a, b)", a=number, b=self._written(word) if self._plain["text"] else other
        )

    def _written(self, word: Expr) -> Expr:
        """A number with the fit's unit, commas between its thousands, or an account's brackets."""
        engine, text = self._engine, self._plain["text"]
        assert text is not None
        # A loader may already have taken the 1.200 of a decimal comma for 1.2.
        if text["decimal"] != "." or not engine.was_run or engine.dialect == "sqlite":
            raise engine.refusal(self.name, "from text", _CONVERT)
        unit = text["unit"]
        units = [unit + "s"] * (len(unit) > 1 and unit.isalpha()) + [unit] * bool(unit)
        sign = "({})".format("".join(f"[{k}]" for k in unit) + "s?" * (len(units) > 1))
        digits = "([0-9]+|[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3})([.][0-9]*)?"
        forms = [f"[-+]?{sign}? *{digits}", f"{sign} *-{digits}", f"[-+]?{digits} *{sign}"]
        pattern = "^({})$".format("|".join([*forms, f"[(]{sign}?{digits}[)]"]))
        bare = word
        for old, new in (dict.fromkeys([*units, ",", " ", ")"], "") | {"(": "-"}).items():
            bare = sql("REPLACE(t, a, b)", t=bare, a=old, b=new)
        return cases([(engine.say("matches", t=word, pattern=pattern), exp.cast(bare, "DOUBLE"))])

    def _seconds(self) -> Expr:
        engine, plain = self._engine, self._plain
        kind = {"seconds": "duration", "seconds since 0:00": "time"}.get(plain["unit"] or "")
        phrase = kind or ("zoned" if plain["zone"] else "date")
        if plain["text"] and (plain["text"]["order"] or not engine.was_run):
            raise engine.refusal(self.name, "from text", "Convert it to dates before the fit.")
        if engine.has(phrase):
            return engine.say(phrase, x=self._given)
        seconds = exp.TimeToUnix(this=self._given.copy())
        if kind or engine.was_run or "TIME_TO_UNIX" in seconds.sql(engine.dialect):
            raise engine.refusal(self.name, "as seconds", _CONVERT)
        return exp.cast(seconds, "DOUBLE")

    def _rounded(self, number: Expr) -> Expr:
        """To the fit's precision by Veltkamp's splitting, since SQLite has no narrower type."""
        if not (n_spare := np.finfo(float).nmant - np.finfo(self._plain["precision"]).nmant):
            return number
        return sql("x * k - (x * k - x)", x=number, k=literal(2**n_spare + 1))

    def _other_forms(self) -> dict[float, float]:
        """What fractional codes become in another precision."""
        levels, forms = set(self._plain["levels"]), {}
        for key, level in self._plain["spellings"].items():
            with suppress(ValueError):
                if not self._plain["unit"] and float(key) not in levels:
                    forms[float(key)] = float(level)
        return {k: level for k, level in forms.items() if np.isfinite(k)}
