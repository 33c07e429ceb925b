"""Small pieces of SQL. They are built as trees, so that no name or level is ever read as code."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

from sqlglot import exp

#: sqlglot's base class of expressions has changed its name between releases.
Sql = Any
#: Databases limit how deep an expression may be, so that longer sums are taken in brackets.
_LONGEST_SUM = 50


def name(text: str) -> Sql:
    return exp.Identifier(this=_checked(text), quoted=True)


def column(text: str, table: str | None = None) -> Sql:
    return exp.Column(this=name(text), table=table and name(table))


def value(given: Any) -> Sql:
    if isinstance(given, str):
        return exp.Literal(this=_checked(given), is_string=True)
    if isinstance(given, bool):
        return exp.Boolean(this=given)
    text = repr(abs(given)).removesuffix(".0")
    # DuckDB reads a long number as a decimal, and rounds that twice, unless it has an exponent.
    if isinstance(given, float) and len(text) > 15 and "e" not in text:
        text += "e0"
    literal = exp.Literal(this=text, is_string=False)
    return exp.Neg(this=literal) if given < 0 else literal


def _checked(text: str) -> str:
    if "\0" in text:
        raise ValueError(f"SQL cannot hold the NUL character in {text!r}.")
    return text


def binary(kind: Any, left: Sql, right: Sql) -> Sql:
    return kind(this=left, expression=right)


def bracketed(inner: Sql) -> Sql:
    return exp.Paren(this=inner)


def shifted(inner: Sql, amount: float) -> Sql:
    """``inner - amount``, as one factor."""
    kind = exp.Sub if amount > 0 else exp.Add
    return bracketed(binary(kind, inner, value(abs(amount)))) if amount else inner


def total(parts: Sequence[Sql]) -> Sql:
    if len(parts) > _LONGEST_SUM:
        starts = range(0, len(parts), _LONGEST_SUM)
        return total([bracketed(total(parts[k : k + _LONGEST_SUM])) for k in starts])
    return reduce(lambda left, right: binary(exp.Add, left, right), parts or [value(0)])


def cases(branches: Iterable[tuple[Sql, Sql]], otherwise: Sql | None) -> Sql:
    ifs = [exp.If(this=condition, true=result) for condition, result in branches]
    return exp.Case(ifs=ifs, default=otherwise) if ifs else otherwise


def is_null(inner: Sql) -> Sql:
    return binary(exp.Is, inner, exp.Null())


def among(inner: Sql, values: Sequence[Any]) -> Sql:
    if len(values) == 1:
        return binary(exp.EQ, inner, value(values[0]))
    return exp.In(this=inner, expressions=list(map(value, values)))


def as_double(inner: Sql) -> Sql:
    return exp.Cast(this=inner, to=exp.DataType.build("DOUBLE"))
