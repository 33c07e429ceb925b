"""What a fit saw of a column, and the reading of a later column in that light."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from skmosparse._tables.columns import Column, Kind, in_utc, kind_of, plain_value
from skmosparse._tables.frames import EXACT_WHOLE
from skmosparse._tables.notation import Notation
from skmosparse._tables.spellings import digests, parsed, spelling, spellings_of
from skmosparse._tables.text import is_word, read_as

#: A level, or a gap, with fewer rows than this is too rare to learn from.
LEAST_ROWS = 5
#: Later rows may have `_DRIFT` times the odds of an unknown value that the fit had of a rare one. A
#: batch is a surprise if, even so, its count of them has a probability under `_CHANCE`.
_DRIFT, _CHANCE = 2, 1e-3
_MOST_NAMED = 5
_UNKNOWN = object()


class Surprise(NamedTuple):
    what: str
    n_rows: int


class _Figures(NamedTuple):
    """Each figure is None where a release before 0.4.0 did not keep it."""

    kind: Kind
    #: The NumPy type that its numbers were rounded to.
    precision: str | None
    #: The time zone of its dates, or "" for none.
    zone: str | None
    #: The levels that the model can tell apart, and the index that each spelling of one means.
    levels: Sequence[Any]
    spellings: dict[str, int]
    #: The first so many levels are rising numbers, among which a new one takes its place.
    n_ranked: int
    #: The digests of the other levels that the fit saw.
    rare: np.ndarray | None
    #: The rows in all, those with one of the other levels, and those with a gap.
    n_rows: float | None
    n_rare: float | None
    n_gaps: float | None
    #: As in `Column`.
    notation: Notation | None = None
    aliases: tuple[tuple[str, str], ...] = ()


class Field(_Figures):
    """What takes longer with more levels is worked out once, so that one row is read quickly."""

    @cached_property
    def _exact(self) -> dict[Any, Any]:
        # An earlier release may have kept another library's type, such as a period.
        exact = {in_utc(plain_value(k)) if self.zone is None else k: k for k in self.levels}
        return exact | {alias: level for alias, level in self.aliases if level in exact}

    @cached_property
    def _held_dates(self) -> bool:
        return self.kind == "date" or kind_of(self.levels) == "date"

    @classmethod
    def of(
        cls, column: Column, counts: np.ndarray, levels: Sequence[Any], n_monotonic: int
    ) -> Field:
        """Each row stands for its `counts`. The first `n_monotonic` levels are held in order."""
        others, n_rare, known, named = [], 0.0, set(levels), set(levels)
        if levels:
            totals = column.totals(counts)
            is_other = np.array([k not in known for k in column.levels], dtype=bool) & (totals > 0)
            others, n_rare = [column.levels[k] for k in is_other.nonzero()[0]], totals @ is_other
            named.update(compress(column.levels, totals >= LEAST_ROWS))
        return cls(
            kind=column.kind,
            precision=np.dtype(column.precision).name,
            zone=max(column.zones, default=""),
            levels=levels,
            spellings=spellings_of(levels, others),
            n_ranked=n_monotonic * _are_rising_numbers(levels[:n_monotonic]),
            rare=np.unique(digests(others)),
            n_rows=float(counts.sum()),
            n_rare=float(n_rare),
            n_gaps=float(counts @ column.gaps),
            notation=column.notation,
            aliases=tuple(pair for pair in column.aliases if pair[1] in named),
        )

    @classmethod
    def inferred(
        cls,
        kind: Kind,
        levels: Sequence[Any],
        monotonic: bool = False,
        counts: tuple[Any, Any, Any] = (None, None, None),
    ) -> Field:
        """From what an earlier release kept. The `counts` are this record's last three."""
        n_ranked, rare = len(levels) * (monotonic and _are_rising_numbers(levels)), None
        if counts[1] == 0:
            rare = digests([])
        return cls(kind, None, None, levels, spellings_of(levels), n_ranked, rare, *counts)

    def in_words(self) -> str:
        """What the fit made of its text, if anything."""
        if self.notation or not self.aliases:
            return self.notation.in_words() if self.notation else ""
        alias, level = self.aliases[0]
        return f"levels, with {alias!r} as {level!r}" + " and the like" * (len(self.aliases) > 1)

    def unexpected(self) -> list[str]:
        """Which of a gap and an unknown level would be a surprise in a row on its own."""
        counts = {"gap": self.n_gaps if (self.n_gaps or 0) < LEAST_ROWS else None}
        counts["level"] = self.n_rare if self.kind == "level" else None
        return [what for what, n_in_fit in counts.items() if self._are_too_many(1, 1, n_in_fit)]

    def conformed(self, column: Column) -> tuple[Column, list[Surprise]]:
        """A later column as the fit would have read it, and what the fit did not foresee."""
        if self.kind == "level":
            column, surprises = self._with_known_levels(column)
        else:
            column, surprises = self._of_own_kind(column)
            column = self._in_own_precision(column)
        n_gaps = int(column.gaps.sum())
        if n_gaps < len(column.values):
            self._check_zones(column)
        may_lack_a_term = self.n_gaps is not None and self.n_gaps < LEAST_ROWS
        if may_lack_a_term and self._are_too_many(n_gaps, len(column.values), self.n_gaps):
            surprises.append(Surprise("gaps", n_gaps))
        return column, surprises

    def _of_own_kind(self, column: Column) -> tuple[Column, list[Surprise]]:
        if column.kind == self.kind:
            return column, []
        if column.gaps.all():
            return Column(column.name, self.kind, np.full(len(column.values), np.nan)), []
        now = f"{column.kind}s"
        if column.kind == "level":
            read, strays = read_as(column, self.kind, self.notation)
            words = [column.levels[k] for k in strays]
            if not (odd := [k for k in words if not (self.notation and is_word(k))]):
                n_rows = int(np.isin(column.values, strays).sum()) if strays else 0
                return read, [Surprise(f"the words {_named(words)}", n_rows)] * bool(strays)
            now = f"text or categories, such as {odd[0]!r}"
        then = self.notation._replace(gaps=()).in_words() if self.notation else f"{self.kind}s"
        raise ValueError(f"Column {column.name!r} held {then} in the fit, but now holds {now}.")

    def _in_own_precision(self, column: Column) -> Column:
        """A float32 that was widened, or written as text, becomes what it was."""
        own = np.dtype(self.precision)
        if own.itemsize >= np.dtype(column.precision).itemsize:
            return column
        limit = float(np.finfo(own).max)
        rounded = np.clip(column.values, -limit, limit).astype(own).astype(float)
        return column._replace(values=rounded, precision=own.type)

    def _check_zones(self, column: Column) -> None:
        is_known = self._held_dates and self.zone is not None
        if is_known and set(map(bool, column.zones)) - {bool(self.zone)}:
            then = f"the time zone {self.zone}" if self.zone else "no time zone"
            raise ValueError(
                f"Column {column.name!r} had {then} in the fit, but now has "
                f"{'none' if self.zone else 'one'}, which may move its dates by hours. Give them "
                "the type that they had, for example with tz_localize."
            )

    def _with_known_levels(self, column: Column) -> tuple[Column, list[Surprise]]:
        levels = [_looked_up(self._exact, k) for k in column.levels]
        if not (strange := [k for k, level in enumerate(levels) if level is _UNKNOWN]):
            return column._replace(levels=levels), []
        unknown, is_doubtful = [], False
        for k in strange:
            level = column.levels[k]
            index = self.spellings.get(spelling(level))
            if index is not None and self.rare is not None:
                levels[k] = self.levels[index]
            else:
                # An earlier release may have seen this spelling too, and given it no term.
                is_doubtful |= index is not None
                levels[k] = self._neighbour(level)
                unknown.append(k)
        if self.rare is not None and len(self.rare):
            found = digests(column.levels[k] for k in unknown)
            is_new = self.rare.take(self.rare.searchsorted(found), mode="clip") != found
            unknown = np.compress(is_new, unknown).tolist()
        n_unknown = int(np.isin(column.values, unknown).sum())
        surprises = []
        if is_doubtful or self._are_too_many(n_unknown, len(column.values), self.n_rare):
            named = _named([column.levels[k] for k in unknown])
            surprises.append(Surprise(f"the unknown levels {named}", n_unknown))
        return column._replace(levels=levels), surprises

    def _neighbour(self, level: Any) -> Any:
        """The ranked level below a new code, or the least."""
        code = parsed(level, "number")
        if not self.n_ranked or kind_of([code]) != "number":
            return _UNKNOWN
        return self.levels[max(bisect_right(self.levels, code, hi=self.n_ranked) - 1, 0)]

    def _are_too_many(self, n_found: int, n_rows: int, n_in_fit: float | None) -> bool:
        """The share of rare rows in the fit says how many new ones to expect (Good and Turing)."""
        if not n_found or n_in_fit is None or self.n_rows is None:
            return False
        # This is the conditional test of two rates. Pool the fit's rare rows and the batch's
        # unknown ones: at the allowed odds, each is the batch's with the probability `share`.
        usual = _DRIFT * (n_rows - n_found + 1)
        share = usual / (usual + self.n_rows - n_in_fit)
        return not n_in_fit or bool(betainc(n_found, n_in_fit + 1, share) < _CHANCE)


def _named(values: Sequence[Any]) -> str:
    more = f" and {len(values) - _MOST_NAMED:,} more" * (len(values) > _MOST_NAMED)
    return ", ".join(repr(each)[:40] for each in values[:_MOST_NAMED]) + more


def _are_rising_numbers(levels: Sequence[Any]) -> bool:
    return kind_of(levels) == "number" and list(levels) == sorted(levels)


def _looked_up(known: dict[Any, Any], level: Any) -> Any:
    found = known.get(level, _UNKNOWN)
    if not (isinstance(level, int | float) and EXACT_WHOLE <= abs(level) < 2**64):
        return found
    # A float this large stands for many codes, and so matches only if the fit saw floats too.
    if isinstance(rounded := known.get(float(level)), float):
        return rounded
    return found if isinstance(level, int) else _UNKNOWN
