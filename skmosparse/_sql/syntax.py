"""Names and values enter a query as nodes of its tree, so that none is ever read as code."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import cache, reduce

from sqlglot import exp, parse_one
from sqlglot.expressions import Expr

Value = str | float | bool | None
#: Databases limit how deep an expression may be, so that longer sums are taken in brackets.
_LONGEST_SUM = 50


def sql(template: str, dialect: str | None = None, /, **parts: Expr | Value) -> Expr:
    """The `template`, with the `parts` in place of the columns that have their names."""

    def filled(node: Expr) -> Expr:
        if not (isinstance(node, exp.Column) and node.name in parts):
            return node
        part = parts[node.name]
        return part.copy() if isinstance(part, Expr) else literal(part)

    return _parsed(template, dialect).transform(filled)


@cache
def _parsed(template: str, dialect: str | None) -> Expr:
    # The brackets keep MySQL's REPLACE from being read as a statement.
    return parse_one(f"({template})", read=dialect).this


def column(name: str, table: str | None = None) -> exp.Column:
    return exp.column(checked(name), table, quoted=True)


def title(*words: object) -> str:
    """An alias that every database takes. Its first words must tell it from all others."""
    return re.sub(r"\W+", "_", "_".join(map(str, words)))[:48]


def literal(value: Value) -> Expr:
    if not isinstance(value, float):
        return exp.convert(checked(value) if isinstance(value, str) else value)
    text = repr(abs(value)).removesuffix(".0")
    # DuckDB reads a long number as a decimal, and rounds that twice, unless it has an exponent.
    number = exp.Literal(this=text + "e0" * (len(text) > 15 and "e" not in text), is_string=False)
    return exp.Neg(this=number) if value < 0 else number


def checked(text: str) -> str:
    if "\0" in text:
        raise ValueError(f"SQL cannot hold the NUL character in {text!r}.")
    return text


def among(x: Expr, values: Iterable[Value]) -> Expr:
    return exp.In(this=x.copy(), expressions=list(map(literal, values)))


def cases(branches: Iterable[tuple[Expr, Expr | Value]], otherwise: Expr | Value = None) -> Expr:
    ifs = [exp.If(this=test.copy(), true=sql("x", x=result)) for test, result in branches]
    default = sql("x", x=otherwise)
    return exp.Case(ifs=ifs, default=None if otherwise is None else default) if ifs else default


def total(parts: Sequence[Expr]) -> Expr:
    if len(parts) > _LONGEST_SUM:
        starts = range(0, len(parts), _LONGEST_SUM)
        return total([exp.paren(total(parts[k : k + _LONGEST_SUM])) for k in starts])
    copies = [each.copy() for each in parts] or [literal(0)]
    return reduce(lambda left, right: exp.Add(this=left, expression=right), copies)


def greatest(parts: Sequence[Expr]) -> Expr:
    """SQLite's functions take 127 arguments at most."""
    if len(parts) > _LONGEST_SUM:
        return greatest([greatest(parts[k::2]) for k in (0, 1)])
    return exp.Greatest(this=parts[0].copy(), expressions=[each.copy() for each in parts[1:]])
