"""A query as a chain of steps, each of which selects from the one before and from inline tables."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sqlglot import exp
from sqlglot.expressions import Expr

from skmosparse._sql.engines import Engine
from skmosparse._sql.syntax import Value, checked, column, literal, sql, title

#: The alias of the user's table. SQLite would read a bare name that it lacks as a string.
ROWS = "source"
_READING = ("cells", "aliases", "spellings", "inputs", "positions", "places")
_SCORING = ("terms", "scores", "tops", "odds", "totals")
_MOST_COLUMNS = {"sqlite": 2000, "postgres": 1664}
#: MariaDB joins 61 tables at most, and SQLite 64.
_MOST_JOINS = 50
#: DuckDB reads JSON ten times as fast as VALUES, which tells from about this many rows.
_LONG = 200
#: These would copy each step into every use of it, unless it has a LIMIT. This one limits nothing.
_NO_LIMIT = {"sqlite": "-1", "postgres": "ALL", "mysql": "18446744073709551615"}
#: Joins move rows in these. SQLite keeps their order, and the others cannot number them in it.
_REORDERING = (None, "duckdb", "postgres")


class Lookup(NamedTuple):
    """An inline table, and the condition under which one of its rows belongs to a row."""

    table: str
    on: Expr


class _Item(NamedTuple):
    alias: str
    expression: Expr
    lookup: Lookup | None = None


class Steps:
    def __init__(self, engine: Engine, table: Sequence[str], keep: Sequence[str]) -> None:
        self.engine, self._table, self._keep = engine, table, keep
        # A step with the name of the user's table would hide it.
        self._prefix = "fitted" if table[-1].lower().startswith("model") else "model"
        self._steps: dict[str, list[_Item]] = {name: [] for name in (*_READING, *_SCORING)}
        self._tables: list[exp.CTE] = []

    def add(self, step: str, alias: str, value: Expr, lookup: Lookup | None = None) -> exp.Column:
        """The column by which later steps know it."""
        self._steps[step].append(_Item(alias, value, lookup))
        return column(alias)

    def lookup(self, name: str, columns: Mapping[str, Sequence[Value]], **keys: Expr) -> Lookup:
        """Of the row in which these columns equal the `keys`."""
        table = title(self._prefix, "table", len(self._tables) + 1, name)
        self._tables.append(self._inline(table, columns))
        tests = (sql("a = b", a=column(k, table), b=key) for k, key in keys.items())
        return Lookup(table, exp.and_(*tests))

    def _inline(self, name: str, columns: Mapping[str, Sequence[Value]]) -> exp.CTE:
        rows, dialect = list(zip(*columns.values(), strict=True)), self.engine.dialect
        names = [exp.to_identifier(each, quoted=True) for each in columns]
        cells: list[Expr] = list(map(column, columns))
        if dialect == "duckdb" and len(rows) > _LONG:
            lines = ",\n".join(json.dumps(row, ensure_ascii=False) for row in rows)
            parsed = "(SELECT UNNEST(CAST(CAST(x AS JSON) AS TEXT[][])) AS line)"
            source = sql(parsed, dialect, x=f"[\n{lines}\n]")
            cells = [sql(f"line[{k + 1}]", dialect) for k in range(len(columns))]
        else:
            source = exp.Values(
                expressions=[exp.Tuple(expressions=[*map(literal, k)]) for k in rows]
            )
            if dialect == "sqlite":
                cells = [column(f"column{k + 1}") for k in range(len(columns))]
            source.set("alias", _alias("listed", [] if dialect == "sqlite" else names))
        typed = []
        for cell, alias, values in zip(cells, names, columns.values(), strict=True):
            kind = {float: "DOUBLE", int: "INT"}.get(type(values[0]))
            cast = exp.cast(cell, kind) if kind else self.engine.say("text", x=cell)
            typed.append(cast.as_(alias))
        # SQLite and MariaDB index a table only if it is stored, in the type of the other side.
        select, stored = exp.select(*typed).from_(source, copy=False), dialect == "sqlite" or None
        if dialect == "mysql":
            select.set("limit", exp.Limit(expression=exp.var(_NO_LIMIT[dialect])))
        return exp.CTE(this=select, alias=_alias(name), materialized=stored)

    def query(self, answers: dict[str, Expr]) -> exp.Select:
        dialect, order = self.engine.dialect, None
        if self._tables and dialect in _REORDERING:
            order = self.add("cells", "row_position", sql("ROW_NUMBER() OVER ()"))
        steps = [*self._in_parts(), ("", [_Item(*each) for each in answers.items()])]
        self._check_names([item.alias for _, items in steps for item in items])
        # From the last step back, each passes on just the columns that later ones read.
        needed, selects = dict.fromkeys([order.name] if order else []), []
        sources = [ROWS, *(name for name, _ in steps[:-1])]
        for (name, items), source in reversed(list(zip(steps, sources, strict=True))):
            made = {item.alias for item in items}
            needed = {k: None for k in needed if k not in made}
            selects.append(self._select(source, list(needed) if name else [], items))
            read = [k.expression for k in items] + [k.lookup.on for k in items if k.lookup]
            needed |= {k.name: None for e in read for k in e.find_all(exp.Column) if not k.table}
        whole, *earlier = selects
        if dialect == "mysql":  # MariaDB takes 64 names in a WITH at most
            tables, self._tables = {each.alias: each.this for each in self._tables}, []
            for use in [k for each in earlier for k in each.find_all(exp.Table)]:
                if use.name in tables:
                    use.replace(exp.Subquery(this=tables[use.name].copy(), alias=_alias(use.name)))
        for (name, _), select in zip(steps, reversed(earlier), strict=False):
            if dialect in _NO_LIMIT:
                select.set("limit", exp.Limit(expression=exp.var(_NO_LIMIT[dialect])))
            self._tables.append(exp.CTE(this=select, alias=_alias(name)))
        whole.set("with_", exp.With(expressions=self._tables))
        whole.set("order", order and exp.Order(expressions=[order]))
        return whole

    def _in_parts(self) -> Iterator[tuple[str, list[_Item]]]:
        for name, items in self._steps.items():
            tables = list(dict.fromkeys(k.lookup.table for k in items if k.lookup))
            part_of = {table: k // _MOST_JOINS for k, table in enumerate(tables)}
            parts: dict[int, list[_Item]] = {}
            for item in items:
                parts.setdefault(part_of[item.lookup.table] if item.lookup else 0, []).append(item)
            for k, part in parts.items():
                yield f"{self._prefix}_{name}" + f"_{k + 1}" * bool(k), part

    def _select(self, source: str, passed: list[str], items: list[_Item]) -> exp.Select:
        listed: list[Expr] = [*(column(k, source) for k in self._keep), *map(column, passed)]
        for alias, value, _ in items:
            is_passed = value == column(alias)
            listed.append(value.copy() if is_passed else value.as_(checked(alias), quoted=True))
        if len(listed) > (most := _MOST_COLUMNS.get(self.engine.dialect or "", len(listed))):
            raise NotImplementedError(
                f"The query needs {len(listed):,} columns, and {self.engine} allows {most:,}. "
                "Choose a smaller model, or use to_dict."
            )
        table = exp.table_(source, quoted=True)
        if source == ROWS:
            name, db, catalog, *_ = *map(checked, reversed(self._table)), None, None
            table = exp.table_(name, db, catalog, quoted=True)
            table.set("alias", _alias(ROWS))
        select = exp.Select(expressions=listed).from_(table, copy=False)
        for name, on in dict(k.lookup for k in items if k.lookup).items():
            select.join(exp.table_(name, quoted=True), on=on, join_type="left", copy=False)
        if self.engine.dialect == "spark" and len(select.args.get("joins", ())) > _MOST_JOINS / 2:
            # It would run all the joins as one task, which overflows Java's stack.
            select.set("hint", exp.Hint(expressions=[exp.var("REPARTITION")]))
        return select

    def _check_names(self, aliases: list[str]) -> None:
        taken = Counter(k.lower() for k in [*set(aliases), *self._keep])
        if clashing := [each for each in self._keep if taken[each.lower()] > 1]:
            raise ValueError(f"keep names {clashing}, which the query would then have twice.")


def _alias(name: str, columns: Sequence[Expr] = ()) -> exp.TableAlias:
    return exp.TableAlias(this=exp.to_identifier(name, quoted=True), columns=list(columns))
