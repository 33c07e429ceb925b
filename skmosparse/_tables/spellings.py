"""The ways to write a level that have only one meaning."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from hashlib import blake2b
from typing import Any

import numpy as np

from skmosparse._tables.columns import Kind

#: From any value to its spelling. `to_sklearn` runs the same steps, so they must pickle by
#: themselves. The last makes one code of 7, 7.0 and "007".
SPELLING_STEPS: tuple[Callable[[Any], str], ...] = (
    str,
    partial(unicodedata.normalize, "NFKC"),
    str.casefold,
    partial(re.compile(r"\s+").sub, ""),
    partial(re.compile(r"^(-?)0*(\d+)(\.0*)?$").sub, r"\1\2"),
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


def spelling(value: Any) -> str:
    for step in SPELLING_STEPS:
        value = step(value)
    return value


def spellings_of(levels: Sequence[Any], others: Iterable[Any] = ()) -> dict[str, int]:
    """The index among `levels` that each spelling means, if none of the `others` has it too."""
    owners = defaultdict(set)
    for index, level in enumerate(levels):
        for form in _forms(level):
            owners[spelling(form)].add(index)
    taken = set(map(spelling, others))
    return {key: min(own) for key, own in owners.items() if len(own) == 1 and key not in taken}


def aliases_of(
    levels: Sequence[Any], totals: np.ndarray, differ: Callable[[list[int], list[int]], bool]
) -> tuple[tuple[str, str], ...]:
    """Each text that differs from a commoner one only in spacing or case, with that one.

    They stay apart if the rows with these indices among the `levels` `differ`. Spacing comes first,
    so that "A " joins "A" though "a" is another level.
    """
    texts = {
        k: unicodedata.normalize("NFKC", each)
        for k, each in enumerate(levels)
        if isinstance(each, str)
    }
    keys = {k: "".join(text.split()) for k, text in texts.items()}
    if len(set(map(str.casefold, keys.values()))) == len(keys):
        return ()
    members = {k: [k] for k in sorted(keys, key=lambda k: (-totals[k], len(levels[k]), levels[k]))}
    for fold in str, str.casefold:
        heads: dict[str, int] = {}
        for k in list(members):
            head = heads.setdefault(fold(keys[k]), k)
            if head != k and not differ(members[head], members[k]):
                members[head] += members.pop(k)
    return tuple((levels[k], levels[head]) for head, each in members.items() for k in each[1:])


def _forms(level: Any) -> list[Any]:
    """What a level can become in a file of text, or in another precision."""
    if isinstance(level, bool):
        return [level, int(level)]
    if isinstance(level, datetime.datetime):
        at_midnight = [level.date()] if level.time() == datetime.time() else []
        return [level, level.isoformat(), *at_midnight]
    number = parsed(level, "number") if isinstance(level, str) and "." in level else level
    if isinstance(number, float) and not number.is_integer():
        return [level, number, np.float32(number), float(np.float32(number))]
    return [level]


def parsed(value: Any, kind: Kind) -> Any:
    """Text as a number, or as a date or a time in the ISO's form. Anything else stays as it is."""
    if not isinstance(value, str):
        return value
    if kind == "number" and _NUMBER.fullmatch(value.strip()):
        return float(value)
    with suppress(ValueError):
        if kind == "date" and "-" in value:
            return datetime.datetime.fromisoformat(value.strip().replace("Z", "+00:00"))
        if kind == "time" and ":" in value:
            return datetime.time.fromisoformat(value.strip())
    return value


def digests(levels: Iterable[Any]) -> np.ndarray:
    """They recognise a spelling again, though a saved model then holds no rare name."""
    texts = (spelling(each).encode(errors="replace") for each in levels)
    return np.frombuffer(b"".join(blake2b(k, digest_size=8).digest() for k in texts), "<u8")
