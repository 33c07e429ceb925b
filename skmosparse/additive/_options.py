"""From options that name a table's columns, and values by row, to what its terms need."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from skmosparse._model.inputs import is_missing, number_groups
from skmosparse._model.rows import Rows
from skmosparse._responses.base import Response, Targets
from skmosparse._runtime.checks import check_count
from skmosparse._tables.columns import Column
from skmosparse._tables.cycles import PERIODS
from skmosparse._tables.header import Header, refuse_ambiguous_numbers
from skmosparse._tables.spellings import spelling
from skmosparse._tables.text import read_as
from skmosparse._tables.training import TrainingTable
from skmosparse.additive._levels import Evidence
from skmosparse.estimators._problem import refuse_pinned_covariates, settings_of
from skmosparse.estimators._state import response_for
from skmosparse.estimators._validation import check_numbered_columns, check_sizes
from skmosparse.estimators._weights import Observed, observed, read_rows

#: The most pairs, or the pairs themselves.
Wanted = int | list[tuple[int, ...]]


class Shape(NamedTuple):
    """What the user asks of a column's term."""

    curved: bool
    #: 1 if it may only rise, and -1 if it may only fall.
    sign: int = 0
    #: If not, no column of the search's basis may be a combination of the others.
    penalised: bool = True
    #: Whether it is to be in every model, even if its levels are those of the rows' groups.
    required: bool = False
    #: As the user gave them. With None, they are learnt. `cycles` may be "auto".
    specials: Sequence[Any] | None = None
    knots: Sequence[Any] | None = None
    cycles: Sequence[str] = ()

    @property
    def monotonic(self) -> bool:
        return bool(self.sign)

    @property
    def is_free(self) -> bool:
        """Whether the data alone decide its curve."""
        return self.curved and not self.sign and self.knots is None


class Options(NamedTuple):
    """What a model and its estimator say of each of the table's columns."""

    curved: bool
    as_levels: np.ndarray
    signs: np.ndarray
    labels: list[Any] | None
    groups: np.ndarray
    is_covariate: np.ndarray
    #: Covariates, the columns in `always_include`, and those of listed pairs.
    is_required: np.ndarray
    specials: dict[int, list[Any]]
    knots: dict[int, list[Any]]
    cycles: dict[int, Any]
    interactions: Wanted

    @classmethod
    def of(cls, model: Any, header: Header, X: Any) -> Options:
        check_numbered_columns(estimator := model.estimator, X)
        as_levels, signs = read_columns(model, header, X)
        labels = header.group_labels(estimator.feature_groups)
        groups = number_groups(labels, header.width)
        pinned = groups[header.listed(estimator.always_include, "always_include")]
        adjusting = groups[header.listed(estimator.adjust_for, "adjust_for")]
        refuse_pinned_covariates(
            header, np.flatnonzero(np.isin(groups, np.intersect1d(pinned, adjusting)))
        )
        interactions = read_interactions(model.interactions, header, X, signs)
        if isinstance(interactions, list):
            pinned = np.setdiff1d(np.append(pinned, groups[np.ravel(interactions)]), adjusting)
            if (sizes := check_sizes(estimator.s)) != "auto" and np.min(sizes) < len(pinned):
                raise ValueError(
                    f"interactions and always_include put {len(pinned)} columns in every model, "
                    f"but s is {estimator.s!r}."
                )
        return cls(
            curved=model.curves,
            as_levels=as_levels,
            signs=signs,
            labels=None if labels is None else np.array(labels, object).tolist(),
            groups=groups,
            is_covariate=np.isin(groups, adjusting),
            is_required=np.isin(groups, np.append(pinned, adjusting)),
            specials=read_lists(model.special_values, header, X, "special_values"),
            knots=read_lists(model.knots, header, X, "knots"),
            cycles=read_cycles(model.cycles, header, X, signs),
            interactions=interactions,
        )

    @property
    def n_covariates(self) -> int:
        return int(np.count_nonzero(self.is_covariate))

    @property
    def required(self) -> list[int]:
        return np.flatnonzero(self.is_required).tolist()

    def shape(self, column: int) -> Shape:
        return Shape(
            curved=self.curved,
            sign=int(self.signs[column]),
            penalised=not self.is_covariate[column],
            required=bool(self.is_required[column]),
            specials=self.specials.get(column),
            knots=self.knots.get(column),
            cycles=self.cycles.get(column, ()),
        )

    def whole_features(self, columns: Collection[int]) -> frozenset[int]:
        """These columns, and all that share a group with one."""
        return frozenset(np.flatnonzero(np.isin(self.groups, self.groups[list(columns)])).tolist())

    def features(self, columns: Collection[int]) -> list[frozenset[int]]:
        """Those columns that `s` counts, by group."""
        found = defaultdict(list)
        for k in sorted(columns):
            if not self.is_covariate[k]:
                found[self.groups[k]].append(k)
        return list(map(frozenset, found.values()))


def read_columns(model: Any, header: Header, X: Any) -> tuple[np.ndarray, np.ndarray]:
    """A model's `categorical` and `monotonic`, by column."""
    signed = model.monotonic if isinstance(model.monotonic, Mapping) else None
    refuse_ambiguous_numbers(X, {"categorical": model.categorical, "monotonic": signed})
    return _read_categorical(model.categorical, header), read_monotonic(model.monotonic, header)


def _read_categorical(given: Any, header: Header) -> np.ndarray:
    """Which columns are to be read as levels, whatever their type."""
    if isinstance(given, str) and given == "from_dtype":
        return np.zeros(header.width, dtype=bool)
    return np.isin(np.arange(header.width), header.listed(given, "categorical"))


def read_monotonic(given: Any, header: Header) -> np.ndarray:
    """Each column's direction: 1, -1, or 0 if it is free."""
    if not (given is None or isinstance(given, Mapping)):
        raise ValueError(f"monotonic must be a dict from column to 1 or -1, got {given!r}.")
    signs = np.zeros(header.width, dtype=int)
    for column, sign in (given or {}).items():
        if not isinstance(sign, Real) or sign not in (-1, 0, 1):
            raise ValueError(f"monotonic must give {column!r} 1, -1 or 0, got {sign!r}.")
        signs[header.listed([column], "monotonic")] = sign
    return signs


def read_lists(given: Any, header: Header, X: Any, parameter: str) -> dict[int, list[Any]]:
    """An option that gives some columns a list of values each. One value may stand alone."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError(f"{parameter} must be a dict from column to a list, got {given!r}.")
    refuse_ambiguous_numbers(X, {parameter: given})
    found = {}
    for column, values in given.items():
        (position,) = header.listed([column], parameter).tolist()
        if position in found:
            raise ValueError(f"{parameter} names the column {column!r} twice.")
        is_list = isinstance(values, Iterable) and not isinstance(values, str | bytes)
        found[position] = list(values) if is_list else [values]
    return found


def kept_lists(model: Any, names: list[str], header: Header, kept: np.ndarray) -> dict[str, Any]:
    """Such options of a `model`, for a compact copy that has only the `kept` columns."""
    columns, found = dict(zip(kept.tolist(), header.kept_columns(kept), strict=True)), {}
    for name in names:
        if isinstance(given := getattr(model, name), Mapping):
            lists = read_lists(given, header, None, name)
            found[name] = {columns[k]: own for k, own in lists.items() if k in columns} or None
    return found


def read_cycles(given: Any, header: Header, X: Any, signs: np.ndarray) -> dict[int, Any]:
    if isinstance(given, str) and given == "auto":
        return dict.fromkeys(range(header.width), given)
    found = read_lists(given, header, X, 'cycles, unless "auto",')
    for position, cycles in found.items():
        (name,) = header.shown([position])
        if not all(isinstance(each, str) and each in PERIODS for each in cycles):
            raise ValueError(f"cycles must give {name!r} some of {list(PERIODS)}, got {cycles}.")
        if cycles and signs[position]:
            raise ValueError(f"cycles and monotonic both name {name!r}, but a cycle must turn.")
    return found


def read_interactions(given: Any, header: Header, X: Any, signs: np.ndarray) -> Wanted:
    if given is None or (isinstance(given, str) and given == "auto"):
        return 0 if given is None else header.width**2
    if isinstance(given, Integral) and not isinstance(given, bool):
        return check_count(given, "interactions", minimum=0)
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    pairs: list[tuple[int, ...]] = []
    for pair in given if is_list else [given]:
        if (
            np.ndim(pair) != 1
            or len(columns := header.listed(pair, "interactions")) != 2
            or len(pair) != 2
        ):
            raise ValueError(
                'interactions must be "auto", a number, or a list of pairs of two different '
                f"columns, got {pair!r}."
            )
        refuse_ambiguous_numbers(X, {"interactions": pair})
        if len(held := columns[signs[columns] != 0]):
            raise ValueError(
                f"interactions and monotonic both name {header.shown(held)[0]!r}, but a pair's "
                "term could turn its curve."
            )
        pairs.append((int(columns.min()), int(columns.max())))
    return list(dict.fromkeys(pairs)) or 0


def as_values(given: Sequence[Any], column: Column, parameter: str) -> tuple[Any, ...]:
    """The user's values for this column, as it holds them: its own levels, or floats."""
    if any(map(is_missing, given)):
        raise ValueError(f"{parameter} gives {column.name!r} a gap, which has its own term anyway.")
    if not given:
        return ()
    if column.kind == "level":
        known = {spelling(level): level for level in column.levels}
        levels = column.with_levels(given).levels
        found = [k if k in column.levels else known.get(spelling(k), k) for k in levels]
        return tuple(dict.fromkeys(found))
    listed = Column(column.name, "level", np.arange(len(given)))
    listed, _ = read_as(listed.with_levels(given), column.kind, column.notation)
    if listed.gaps.any():
        raise ValueError(f"{parameter} must give {column.name!r} {column.kind}s, got {given}.")
    if column.kind == "date" and set(map(bool, listed.zones)) != {any(column.zones)}:
        raise ValueError(
            f"{parameter} must give {column.name!r} dates with a time zone just if the column has "
            f"one, got {given}."
        )
    return tuple(dict.fromkeys(listed.values.tolist()))


def read_evidence(
    estimator: Any,
    table: TrainingTable,
    as_levels: np.ndarray,
    y: Any,
    sample_weight: Any,
    params: dict[str, Any],
) -> tuple[Evidence, Observed]:
    """As the `estimator` reads them, so that copies count once. It settles the `table`'s text."""
    settings_of(estimator)
    response = response_for(estimator, Targets())
    given = read_rows(response, table, y, sample_weight, params)
    given = given._replace(X=table.convert_text(as_levels, given.weights > 0))
    found = observed(given, response, estimator.sample_weight_kind, y, params)
    rows = found.rows
    assert isinstance(rows, Rows)
    evidence = Evidence.of(rows.sample_weight, found.repeats, rows.groups)
    if estimator.adjust_for is not None:
        evidence = evidence._replace(outcomes=response.outcomes(given.y))
    residuals = partial(_residuals, rows, found.response)
    table.merge_spellings(as_levels, evidence.weights, evidence.counts, residuals)
    return evidence, found._replace(rows=rows._replace(X=None))


def _residuals(rows: Rows, response: Response) -> np.ndarray:
    """The slope of each row's loss at the empty model, of shape (n_rows, n_outputs)."""
    kept = rows.weights > 0
    shares = rows.weights[kept] / rows.weights.sum()
    slopes = response.family.loss(rows.y[kept], shares, True).of_empty_model()[1]
    slopes = slopes.reshape(-1, len(shares)) / shares
    found = np.zeros((len(kept), len(slopes)))
    found[kept] = slopes.T
    return found
