"""Pickles that outlive changes to the code: they hold plain values, and name only the package."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any, ClassVar, SupportsIndex

from skmosparse._fitted.schemas import Layout

#: The layout of the fitted state. Raise it with each release that changes it, and migrate.
FORMAT_VERSION = 5


def _blank(name: str) -> Any:
    """An estimator with no state yet. Pickles call this as ``skmosparse._blank``, for good."""
    return object.__new__(getattr(sys.modules["skmosparse"], name))


_blank.__module__ = "skmosparse"


class PublicPickle:
    """Changing the classes' own ``__module__`` would do as much, but would hide their source."""

    #: The attributes that hold a record, with the layout in which each is saved.
    _layouts: ClassVar[Mapping[str, Layout]] = {}

    @staticmethod
    def _migrated(state: dict[str, Any], version: int) -> dict[str, Any]:
        """From the saved state of an earlier format to that of this one."""
        return state

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        saved = {k: layout.saved(state[k]) for k, layout in self._layouts.items() if k in state}
        return state | saved | {"_format_version": FORMAT_VERSION}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state = dict(saved)
        if (version := state.pop("_format_version", 1)) > FORMAT_VERSION:
            raise ValueError("This model was saved by a later skmosparse. Upgrade to load it.")
        if version < FORMAT_VERSION:
            state = self._migrated(state, version)
        records = {k: layout.loaded(state[k]) for k, layout in self._layouts.items() if k in state}
        super().__setstate__(state | records)  # type: ignore[misc]

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        reduced, name = super().__reduce_ex__(protocol), type(self).__name__
        if getattr(sys.modules["skmosparse"], name, None) is not type(self):
            return reduced  # a user's subclass
        return (_blank, (name,), *reduced[2:])
