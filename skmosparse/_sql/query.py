"""The whole query: the inputs, a named expression for each term, their sum, and the link."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sqlglot import ErrorLevel, exp
from sqlglot.errors import UnsupportedError

from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse._sql.inputs import ROWS, Inputs
from skmosparse._sql.terms import expression
from skmosparse._sql.words import (
    Sql,
    as_double,
    binary,
    bracketed,
    cases,
    column,
    name,
    shifted,
    total,
    value,
)

#: From aliases to expressions.
Step = dict[str, Sql]


def query(
    model: dict[str, Any],
    has_points: bool,
    table: Sequence[str],
    dialect: str | None,
    keep: Sequence[str],
    offset: str | float | None,
) -> str:
    inputs, n_outputs = Inputs(model, dialect), len(model["intercept"])
    suffixes = [f"_{k}" for k in range(n_outputs)] if n_outputs > 1 else [""]
    terms: Step = {}
    scores: Step = {}
    for output, suffix in enumerate(suffixes):
        own = {
            f"term_{k}{suffix}_{_title(term)}": expression(term, output, inputs)
            for k, term in enumerate(model["terms"], 1)
        }
        terms |= own
        parts = list(map(column, own))
        if has_points:
            scores["points"] = total(parts)
            parts = [binary(exp.Mul, value(model["scale"]), bracketed(scores["points"].copy()))]
        scores[f"score{suffix}"] = as_double(total([value(model["intercept"][output]), *parts]))
    steps = {"inputs": inputs.expressions, "terms": terms, "scores": scores}
    shift = None if offset is None or isinstance(offset, str) else value(offset)
    if isinstance(offset, str):
        steps["inputs"]["input_offset"] = as_double(column(offset, ROWS))
        shift = column("input_offset")
        terms["input_offset"], scores["input_offset"] = shift.copy(), shift.copy()
    answers = {f"score{suffix}": column(f"score{suffix}") for suffix in suffixes}
    if model["link"] == "softmax":
        first, *others = (each.copy() for each in answers.values())
        top = exp.Greatest(this=first, expressions=others)
        steps["tops"] = {alias: own.copy() for alias, own in answers.items()} | {"top_score": top}
    if model["link"] == "cumulative_logit":
        chances = _chances_of_grades(model)
        steps["chances"] = answers | chances
        answers = {alias: column(alias) for alias in steps["chances"]}
        answers["label"] = _likeliest(list(chances), model["order"])
    else:
        predictions = _linked(model["link"], list(answers), shift)
        answers |= {f"prediction{k}": own for k, own in zip(suffixes, predictions, strict=True)}
    answers |= {"points": column("points")} if has_points else {}
    _check_names(
        [each["name"] for each in model["columns"]], keep, [*steps.values(), answers], dialect
    )
    try:
        whole = _chained(table, keep, steps, answers, dialect)
        return whole.sql(dialect, pretty=True, unsupported_level=ErrorLevel.RAISE, copy=False)
    except UnsupportedError as error:
        raise NotImplementedError(f"{dialect} cannot express this model: {error}") from error


def _title(term: dict[str, Any]) -> str:
    cycles = [axis["cycle"]["name"] for axis in term.get("axes", ()) if axis.get("cycle")]
    return "_".join(["_by_".join(term["columns"]), *cycles])


def _exp(power: Sql) -> Sql:
    """PostgreSQL raises an error on overflow, and on underflow too. NULL must stay NULL."""
    limits = [(exp.GT, GREATEST_LOG), (exp.LT, -GREATEST_LOG)]
    beyond = [(binary(kind, power.copy(), value(limit)), value(limit)) for kind, limit in limits]
    return exp.Exp(this=cases(beyond, power))


def _linked(link: str, aliases: list[str], shift: Sql | None) -> list[Sql]:
    scores = list(map(column, aliases))
    if link == "log":
        return [_exp(total([scores[0], *([] if shift is None else [shift])]))]
    if link == "logit":
        odds_against = _exp(exp.Neg(this=scores[0]))
        return [binary(exp.Div, value(1), bracketed(total([value(1), odds_against])))]
    if link == "softmax":
        weights = [_exp(binary(exp.Sub, own, column("top_score"))) for own in scores]
        whole = bracketed(total([each.copy() for each in weights]))
        return [binary(exp.Div, own, whole.copy()) for own in weights]
    return scores


def _chances_of_grades(model: dict[str, Any]) -> Step:
    def at_most(threshold: float) -> Sql:
        odds_against = _exp(shifted(column("score"), threshold))
        return binary(exp.Div, value(1), bracketed(total([value(1), odds_against])))

    aliases = [f"prediction_{label}" for label in model["order"]]
    if len(set(map(str.lower, aliases))) < len(aliases):
        raise ValueError(f"The classes {model['order']} need names that differ by more than case.")
    bounds = [value(0), *map(at_most, model["thresholds"]), value(1)]
    return {k: binary(exp.Sub, bounds[j + 1].copy(), bounds[j]) for j, k in enumerate(aliases)}


def _likeliest(aliases: list[str], labels: list[Any]) -> Sql:
    top = exp.Greatest(this=column(aliases[0]), expressions=list(map(column, aliases[1:])))
    pairs = zip(map(column, aliases), map(value, labels), strict=True)
    return exp.Case(this=top, ifs=[exp.If(this=chance, true=label) for chance, label in pairs])


def _check_names(read: list[str], keep: Sequence[str], steps: list[Step], dialect: Any) -> None:
    ours = {alias.lower() for step in steps for alias in step}
    kept = Counter(each.lower() for each in keep)
    if clashing := [each for each in keep if each.lower() in ours or kept[each.lower()] > 1]:
        raise ValueError(f"keep names {clashing}, which the query would then have twice.")
    folded = Counter(each.lower() for each in read)
    if dialect != "postgres" and (alike := [each for each in read if folded[each.lower()] > 1]):
        raise ValueError(f"The columns {alike} differ only in case, which most databases ignore.")


def _chained(
    table: Sequence[str],
    keep: Sequence[str],
    steps: dict[str, Step],
    last: Step,
    dialect: str | None,
) -> Sql:
    """Each step selects from the one before it, and passes on the columns to `keep`."""
    parts = dict(zip(("this", "db", "catalog"), map(name, reversed(table)), strict=False))
    source, owner = exp.Table(**parts, alias=exp.TableAlias(this=name(ROWS))), ROWS

    def select(step: Step) -> Sql:
        named = [
            exp.Alias(this=own, alias=name(alias)) if own != column(alias) else own
            for alias, own in step.items()
        ]
        listed = [*(column(each, owner) for each in keep), *named]
        return exp.Select(expressions=listed or [value(1)]).from_(source, copy=False)

    earlier = []
    for title, step in steps.items():
        alias = f"model_{title}"
        if alias == table[-1].lower():  # it would hide the user's table
            alias += "_"
        earlier.append((alias, select(step)))
        source, owner = exp.Table(this=name(alias)), alias
    whole = select(last)
    # PostgreSQL would copy each step into every use of it, and never finish planning a pair.
    once = True if dialect == "postgres" else None
    for alias, own in earlier:
        whole = whole.with_(exp.TableAlias(this=name(alias)), own, materialized=once, copy=False)
    return whole
