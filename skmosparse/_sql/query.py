"""The whole query: the inputs, a named expression for each term, their sum, and the link."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sqlglot import Dialect, ErrorLevel, exp
from sqlglot.errors import UnsupportedError
from sqlglot.expressions import Expr

from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse._sql.engines import Engine
from skmosparse._sql.inputs import Input
from skmosparse._sql.plain import of_numbers
from skmosparse._sql.steps import Steps
from skmosparse._sql.syntax import Value, cases, greatest, literal, sql, title, total
from skmosparse._sql.terms import Tables, condition

#: PostgreSQL cuts a name off after this many bytes.
_LONGEST_NAME = 63


def query(
    model: dict[str, Any],
    has_points: bool,
    table: Sequence[str],
    dialect: str | None,
    keep: Sequence[str],
    offset: str | float | None,
) -> str:
    Dialect.get_or_raise(dialect)
    steps = Steps(Engine(dialect), table, keep)
    link, n_outputs = model["link"], len(model["intercept"])
    numbers = [f"_{k}" for k in range(n_outputs)] if n_outputs > 1 else [""]
    suffixes = _by_class(model["classes"], dialect) if link == "softmax" else numbers
    inputs = _inputs(steps, model)
    unread = [(test, None) for each in inputs.values() for test in each.unread]
    answers: dict[str, Expr] = {}
    points = {}
    for suffix, intercept, parts in zip(
        suffixes, model["intercept"], _terms(steps, model, inputs, numbers), strict=True
    ):
        if has_points:
            points["points"] = steps.add("scores", "points", cases(unread, total(parts)))
            parts = [sql("k * (x)", k=model["scale"], x=total(parts))]
        score = exp.cast(cases(unread, total([literal(intercept), *parts])), "DOUBLE")
        answers[f"score{suffix}"] = steps.add("scores", f"score{suffix}", score)
    scores = list(answers.values())
    if link == "softmax":
        answers |= _of_classes(steps, scores, suffixes, model["classes"])
    elif link == "cumulative_logit":
        answers |= _of_grades(steps, scores[0], model["thresholds"], model["order"])
    else:
        if offset is not None:
            scores = [total([scores[0], _offset(steps, offset)])]
        linked = {"log": _exp, "logit": lambda x: _chance(sql("-x", x=x))}.get(link, lambda x: x)
        answers |= {f"prediction{k}": linked(x) for k, x in zip(suffixes, scores, strict=True)}
    try:
        whole = steps.query(answers | points)
        return whole.sql(dialect, pretty=True, unsupported_level=ErrorLevel.RAISE, copy=False)
    except UnsupportedError as error:
        raise NotImplementedError(f"{dialect} cannot express this model: {error}") from error


def _inputs(steps: Steps, model: dict[str, Any]) -> dict[str, Input]:
    names = [each["name"] for each in model["columns"]]
    folded = Counter(map(str.lower, names))
    if steps.engine.dialect != "postgres" and (
        alike := [k for k in names if folded[k.lower()] > 1]
    ):
        raise ValueError(f"The columns {alike} differ only in case, which most databases ignore.")
    compared: dict[str, list[float]] = {}
    for term in model["terms"]:
        for name, axis in zip(term["columns"], term.get("axes", ()), strict=False):
            compared.setdefault(name, []).extend(axis.get("specials", ()))
        if term["type"] == "condition":
            values = term["value"] if isinstance(term["value"], list) else [term["value"]]
            compared.setdefault(term["columns"][0], []).extend([*values, *term["exceptions"]])
    return {
        name: Input(steps, plain, k, compared.get(name))
        for k, (name, plain) in enumerate(zip(names, model["columns"], strict=True), 1)
    }


def _terms(
    steps: Steps, model: dict[str, Any], inputs: dict[str, Input], suffixes: list[str]
) -> list[list[Expr]]:
    """What to add up for each output."""
    tables = Tables(steps)
    parts: list[list[Expr]] = [[] for _ in suffixes]
    for number, term in enumerate(model["terms"], 1):
        read, lookup = [inputs[name] for name in term["columns"]], None
        cycles = [axis["cycle"]["name"] for axis in term.get("axes", ()) if axis.get("cycle")]
        name = "_".join(["_by_".join(term["columns"]), *cycles])
        if term["type"] == "slope":
            found = [sql("k * x", k=slope, x=read[0].value) for slope in term["slopes"]]
        elif term["type"] == "condition":
            found = [condition(term, read[0])]
        else:
            found, lookup = tables.term(name, term, read, suffixes)
        # A column for each slope of each output would soon be more than a database allows.
        is_named = term["type"] != "slope" or len(suffixes) == 1
        for listed, suffix, value in zip(parts, suffixes, found, strict=True):
            alias = title("term", f"{number}{suffix}", name)
            listed.append(steps.add("terms", alias, value, lookup) if is_named else value)
    return parts


def _offset(steps: Steps, offset: str | float) -> Expr:
    if not isinstance(offset, str):
        return literal(offset)
    return Input(steps, of_numbers(offset), 0, None).value


def _exp(power: Expr) -> Expr:
    """PostgreSQL raises an error on overflow, and on underflow too. NULL must stay NULL."""
    template = "EXP(CASE WHEN x > high THEN high WHEN x < low THEN low ELSE x END)"
    return sql(template, x=power, high=GREATEST_LOG, low=-GREATEST_LOG)


def _chance(log_odds_against: Expr) -> Expr:
    return sql("1 / (1 + x)", x=_exp(log_odds_against))


def _by_class(labels: list[Value], dialect: str | None) -> list[str]:
    suffixes = [f"_{label}" for label in labels]
    if len(set(map(str.lower, suffixes))) < len(suffixes):
        raise ValueError(f"The classes {labels} need names that differ by more than case.")
    too_long = [k[1:] for k in suffixes if len(f"prediction{k}".encode()) > _LONGEST_NAME]
    if too_long and dialect in ("postgres", "mysql"):
        raise ValueError(f"The classes {too_long} need shorter names for columns in {dialect}.")
    return suffixes


def _likeliest(top: Expr, values: list[Expr], labels: list[Value]) -> Expr:
    pairs = zip(values, labels, strict=True)
    return cases((sql("x = top", x=value, top=top), label) for value, label in pairs)


def _of_classes(
    steps: Steps, scores: list[Expr], suffixes: list[str], labels: list[Value]
) -> dict[str, Expr]:
    top = steps.add("tops", "top_score", greatest(scores))
    odds = [
        steps.add("odds", f"odds_{k}", _exp(sql("x - top", x=score, top=top)))
        for k, score in enumerate(scores)
    ]
    whole = steps.add("totals", "total_odds", total(odds))
    shares = zip(suffixes, odds, strict=True)
    answers = {f"prediction{k}": sql("a / b", a=share, b=whole) for k, share in shares}
    return answers | {"label": _likeliest(top, scores, labels)}


def _of_grades(
    steps: Steps, score: Expr, thresholds: list[float], labels: list[Value]
) -> dict[str, Expr]:
    at_most = [literal(0), *(_chance(sql("x - k", x=score, k=k)) for k in thresholds), literal(1)]
    names = [f"prediction{k}" for k in _by_class(labels, steps.engine.dialect)]
    chances: list[Expr] = [
        steps.add("odds", name, sql("a - b", a=at_most[k + 1], b=at_most[k]))
        for k, name in enumerate(names)
    ]
    top = steps.add("totals", "top_chance", greatest(chances))
    return dict(zip(names, chances, strict=True)) | {"label": _likeliest(top, chances, labels)}
