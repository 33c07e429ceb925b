"""Pickles that name only the package, so that no refactoring can break them."""

from __future__ import annotations

import sys
from typing import Any, SupportsIndex


def _blank(name: str) -> Any:
    """An estimator with no state yet. Pickles call this as ``skmosparse._blank``, for good."""
    return object.__new__(getattr(sys.modules["skmosparse"], name))


_blank.__module__ = "skmosparse"


class PublicPickle:
    """Changing the classes' own ``__module__`` would do as much, but would hide their source."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        reduced, name = super().__reduce_ex__(protocol), type(self).__name__
        if getattr(sys.modules["skmosparse"], name, None) is not type(self):
            return reduced  # a user's subclass
        return (_blank, (name,), *reduced[2:])
