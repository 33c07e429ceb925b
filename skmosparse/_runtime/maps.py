"""Memory maps on their way to joblib's processes.

joblib opens a map's file again in each worker, but misreads a transposed or reversed view, and
cannot see the edits to a copy-on-write map. So maps are taken out of its hands.
"""

from __future__ import annotations

import io
import mmap
import pickle
from typing import Any, NamedTuple

import cloudpickle
import numpy as np


class OnlyHereError(Exception):
    """No file holds the values of this map."""


class _View(NamedTuple):
    """Where an array lies in a file."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int
    strides: tuple[int, ...]

    def opened(self) -> np.ndarray:
        with open(self.path, "rb") as file:
            pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(self.shape, self.dtype, pages, self.offset, self.strides)


def _view_or_itself(array: np.ndarray) -> _View | np.ndarray:
    whole: Any = array
    while whole is not None and not isinstance(getattr(whole, "base", None), mmap.mmap):
        whole = getattr(whole, "base", None)
    if not isinstance(whole, np.memmap) or not array.size:
        return array
    if whole.mode == "c" or whole.filename is None:
        raise OnlyHereError
    offset = whole.offset + array.ctypes.data - whole.ctypes.data
    view = _View(whole.filename, array.shape, array.dtype, offset, array.strides)
    # The file may have been deleted or replaced since it was mapped.
    some = np.linspace(0, array.size - 1, 64).astype(np.intp)
    try:
        if view.opened().flat[some].tobytes() == array.flat[some].tobytes():
            return view
    except (OSError, TypeError, ValueError):
        pass
    raise OnlyHereError


class Parcel:
    """It unpickles as its `value`, with the maps anywhere inside that opened again.

    Its other arrays are left to joblib, which shares the large ones.
    """

    def __init__(self, value: Any) -> None:
        self.value = value
        self._arrays: dict[int, _View | np.ndarray] = {}
        self._held: list[np.ndarray] = []  # so that no id is used twice
        stream = io.BytesIO()
        _Packer(stream, self).dump(value)
        self._rest = stream.getvalue()

    def take(self, array: np.ndarray) -> int:
        self._held.append(array)
        self._arrays[id(array)] = _view_or_itself(array)
        return id(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._rest, self._arrays)


class _Packer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, parcel: Parcel) -> None:
        super().__init__(stream)
        self._parcel = parcel

    def persistent_id(self, value: Any) -> int | None:
        return self._parcel.take(value) if type(value) in (np.ndarray, np.memmap) else None


def _unpacked(rest: bytes, sent: dict[int, _View | np.ndarray]) -> Any:
    arrays = {key: each.opened() if isinstance(each, _View) else each for key, each in sent.items()}

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: int) -> np.ndarray:
            return arrays[key]

    return Unpacker(io.BytesIO(rest)).load()
