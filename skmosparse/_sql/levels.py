"""From a cell's text to the level that it means, as `Field.conformed` finds it.

No database spells text quite as `spelling` does. So the query does the usual part, its table lists
what that leaves of the known levels, and other text is unread if the rest could make it a level.
"""

from __future__ import annotations

import string
import unicodedata
from functools import cache
from itertools import pairwise

from sqlglot import exp
from sqlglot.expressions import Expr

from skmosparse._sql.engines import Engine
from skmosparse._sql.plain import PlainColumn
from skmosparse._sql.steps import Steps
from skmosparse._sql.syntax import among, cases, column, sql, title
from skmosparse._tables.spellings import spelling

#: Spaces, and the common letters that LOWER does not fold.
_REPLACED = {" ": "", "\xa0": "", "İ": "i̇", "ß": "ss"}
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
#: What a loader may have made a boolean of.
_WORDS = {"true": ("true", "t", "yes", "y", "1"), "false": ("false", "f", "no", "n", "0")}
#: No later character has another form.
_LAST_CHANGING = 0x2FA1D


def read_level(steps: Steps, given: Expr, plain: PlainColumn, tag: str) -> tuple[Expr, Expr]:
    """The level, or else the text, or NULL for a gap; and whether the cell is unread."""
    engine, levels = steps.engine, list(map(str, plain["levels"]))
    _check(engine, plain, levels)
    meant = {key: str(level) for key, level in plain["spellings"].items()}
    cell, is_ambiguous = _text(engine, given, levels, meant)
    text = steps.add("cells", title("text", tag), cell)
    aliases = {k: str(to) for k, to in plain["aliases"].items()}
    rows: list[tuple[str, str | None]] = [(to, k) for k, to in _keys(meant, [*levels, *aliases])]
    rows += [(level, None) for level in sorted(set(levels) - set(meant.values()))]
    if not rows:
        return steps.add("inputs", title("input", tag), text), exp.false()
    # An alias whose spelling has two meanings must match exactly.
    exact = {k: to for k, to in aliases.items() if meant.get(spelling(k)) != to}
    if engine.dialect == "postgres":  # whose text of a char(n) has lost its padding
        bare = {k.rstrip(" "): k for k in levels if meant.get(spelling(k)) != k}
        exact = {k: to for k, to in bare.items() if k not in levels} | exact
    if exact:
        renamed = cases([(among(text, [k]), to) for k, to in exact.items()], text)
        text = steps.add("aliases", title("written", tag), renamed)

    folded = column(title("spelling", tag))
    listed = dict(zip(("level", "spelling"), zip(*rows, strict=True), strict=True))
    key = engine.say("text", x=engine.say("code", t=folded))
    lookup = steps.lookup(f"{plain['name']}_spellings", listed, spelling=key)
    found = column("level", lookup.table)
    known = exp.select(found).from_(exp.table_(lookup.table, quoted=True))
    is_exact = text.isin(query=known)
    steps.add("spellings", folded.name, cases([(is_exact, None)], _folded(engine, text)))
    level = steps.add("inputs", title("input", tag), sql("COALESCE(a, b)", a=found, b=text), lookup)
    is_unread = sql("a IS NULL AND b IS NOT NULL", a=found, b=folded)
    if "level" not in plain["unexpected"]:
        doubts = [engine.say("matches", t=folded, pattern=_doubtful("".join(meant)))]
        doubts += [among(folded, is_ambiguous)] if is_ambiguous else []
        is_unread = exp.and_(is_unread, exp.or_(*doubts))
    flag = steps.add("inputs", title("unread", tag), cases([(is_unread, 1)], 0), lookup)
    return level, flag.eq(1)


def _check(engine: Engine, plain: PlainColumn, levels: list[str]) -> None:
    name, cure = plain["name"], "Recode them before the fit, or use to_dict."
    if plain["binary"]:
        raise engine.refusal(name, "with its levels of bytes", cure)
    if plain["ranked"] or len(set(levels)) < len(levels):
        raise engine.refusal(name, "with its mix of numbers and text", cure)
    if engine.dialect in ("tsql", "fabric"):
        raise engine.refusal(name, "as text, which depends on a code page there", cure)
    if engine.dialect == "mysql" and len({k.rstrip(" ") for k in levels}) < len(levels):
        raise engine.refusal(name, "with levels that differ only in trailing spaces", cure)


def _text(
    engine: Engine, given: Expr, levels: list[str], meant: dict[str, str]
) -> tuple[Expr, list[str]]:
    """A cell as text; and the booleans that more than one level may have been."""
    text, ambiguous = engine.say("text", x=given), []
    branches: list[tuple[Expr, str | None]] = []
    if engine.dialect in ("sqlite", "mysql") and "" not in levels and "" not in meant:
        branches.append((sql("LENGTH(t) = 0", t=text), None))  # as they load an empty cell
    if engine.has("type"):
        kind = engine.say("type", x=given)
        is_float = among(kind, ["float", "real", "double", "double precision"])
        branches.append((exp.and_(is_float, among(text, ["nan", "-nan", "NaN"])), None))
        for truth, words in _WORDS.items():
            found = [k for k in levels if k.strip().lower() in words]
            if len(found) == 1:
                is_it = sql("a = 'boolean' AND t = b", a=kind, t=text, b=truth)
                branches.append((is_it, found[0]))
            ambiguous += [truth] * (len(found) > 1)
    return cases(branches, text), ambiguous


def _folded(engine: Engine, text: Expr) -> Expr:
    text = engine.say("unbroken", t=text)
    for old, new in _REPLACED.items():
        text = sql("REPLACE(t, a, b)", t=text, a=old, b=new)
    return sql("LOWER(t)", t=text)


def _keys(meant: dict[str, str], written: list[str]) -> list[tuple[str, str]]:
    """With what the query makes of the usual forms of text beyond ASCII, whichever LOWER it has."""
    keys, replaced = dict(meant), str.maketrans(_REPLACED | dict.fromkeys("\t\n\r", ""))
    for text in (each for each in written if not each.isascii()):
        for form in text, text.upper(), text.lower(), text.title(), text.capitalize():
            for key in (
                form.translate(replaced).translate(_ASCII_LOWER),
                form.translate(replaced).lower(),
            ):
                if spelling(key) in meant:
                    keys[key] = meant[spelling(key)]
    return list(keys.items())


@cache
def _changing() -> dict[str, set[str]]:
    """The characters that are spelt otherwise, each with those that its spelling is made of."""
    changed = (
        k
        for k in map(chr, range(1, _LAST_CHANGING + 1))
        if k.isspace() or unicodedata.normalize("NFKC", k).casefold() != k
    )
    return {k: set(unicodedata.normalize("NFD", spelling(k))) for k in changed}


def _doubtful(keys: str) -> str:
    """A pattern for a character that the query leaves, and that may become part of these keys."""
    parts = set(unicodedata.normalize("NFD", keys))
    alphabet = parts | set(string.printable)
    doubtful = {k for k, made_of in _changing().items() if made_of <= alphabet}
    doubtful |= {k for k in parts - set(keys) if unicodedata.category(k) in ("Mn", "Mc", "Lo")}
    # The others are listed, so that the query holds no character that cannot be printed.
    edges, ranges = [0x7F, *sorted(k for k in map(ord, doubtful) if k > 0x7F), 0x32400], ["!-~"]
    for low, high in pairwise(edges):
        between = range(low + 1, high)
        ends = [next(filter(str.isprintable, map(chr, k)), "") for k in (between, between[::-1])]
        ranges.append("-".join(dict.fromkeys(ends)))
    return f"[^{''.join(ranges)}]"
