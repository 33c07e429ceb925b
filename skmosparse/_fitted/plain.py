"""A chosen model as plain JSON values. `docs/format.md` says what each key means, for good."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._responses.base import Response
from skmosparse._responses.grades import Grades
from skmosparse._tables.columns import as_plain_levels, kind_of, plain_value
from skmosparse._tables.schema import Field

_UNITS = {"date": "seconds since 1970 in UTC", "duration": "seconds", "time": "seconds since 0:00"}


def as_dict(chosen: ChosenModel[Any]) -> dict[str, Any]:
    link, header = chosen.link, chosen.header
    names = dict(zip(chosen.columns.tolist(), header.shown(chosen.columns).tolist(), strict=True))
    if header.numbers is not None:
        names = {column: str(header.numbers[column]) for column in names}
    terms = [each for term in chosen.terms for each in term.described(names)]
    read = {name for term in terms for name in term["columns"]}
    classes = link.targets.classes
    columns = [
        {"name": name, "position": k, **_column(chosen.schema and chosen.schema[k])}
        for k, name in names.items()
        if name in read
    ]
    return {
        "format": "skmosparse",
        # A scorer of version 1 would take such text for unknown levels, or compare it with numbers.
        "version": 2 if any(each["text"] or each["aliases"] for each in columns) else 1,
        "link": link.link_name,
        "classes": None if classes is None else list(map(_label, classes)),
        "fitted_with": list(link.targets.given),
        "intercept": chosen.intercept.astype(float).tolist(),
        "scale": float(chosen.scale),
        "columns": columns,
        "terms": terms,
        **(_grades(link) if isinstance(link, Grades) else {"baseline": _baseline(link)}),
    }


def _column(field: Any) -> dict[str, Any]:
    """With no field, it is a column of a matrix."""
    field = field or Field.inferred("number", [])
    kind = kind_of(field.levels) if field.kind == "level" else field.kind
    levels, known, text = as_plain_levels(field.levels), set(field.levels), field.notation
    return {
        "kind": field.kind,
        "unit": _UNITS.get(kind),
        "zone": field.zone or None,
        "precision": field.precision or "float64",
        "ranked": levels[: field.n_ranked],
        "unranked": levels[field.n_ranked :] if field.n_ranked else [],
        "text": text and {"decimal": text.decimal or ".", "unit": text.unit, "order": text.order},
        "aliases": {alias: level for alias, level in field.aliases if level in known},
    }


def _label(value: Any) -> Any:
    """A class or a stratum. What JSON has no type for becomes text."""
    value = plain_value(value)
    if isinstance(value, tuple):
        return list(map(_label, value))
    if isinstance(value, float | Decimal):
        return float(value) if np.isfinite(float(value)) else str(value)
    return value if value is None or isinstance(value, str | int) else str(value)


def _grades(link: Grades) -> dict[str, Any]:
    order = list(map(_label, link.order))
    return {"baseline": None, "order": order, "thresholds": link.thresholds.tolist()}


def _baseline(link: Response) -> dict[str, Any] | None:
    if (hazards := link.hazards) is None:
        return None
    labels: Sequence[Any] = link.targets.strata or [None]
    numbers = [
        k for k in range(len(labels)) if link.targets.strata is None or labels[k] is not None
    ]
    curves = hazards.cumulative(np.array(numbers), np.full(len(numbers), -np.inf))
    return {
        "time_unit": link.targets.time_unit,
        "strata": [
            {
                "stratum": _label(labels[numbers[own[0]]]),
                "times": times.tolist(),
                "log_cumulative_hazard": logs.tolist(),
            }
            for own, times, logs in curves
        ],
    }
