"""A raw table as a fitted model reads it, through its schema."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from skmosparse._runtime.warn import warn
from skmosparse._tables.columns import Column, read_column
from skmosparse._tables.frames import Frame
from skmosparse._tables.header import Header
from skmosparse._tables.schema import LEAST_ROWS, Field

#: A field for each column of a table, or None for one that the model can make no use of.
Schema = Sequence[Field | None]
_WAYS = ("warn", "error", "ignore")


def check_handle_unknown(way: Any) -> None:
    if not isinstance(way, str) or way not in _WAYS:
        raise ValueError(f"handle_unknown must be one of {_WAYS}, got {way!r}.")


class Reader(NamedTuple):
    """How a fitted model reads later rows. It must pickle."""

    header: Header
    schema: Schema
    handle_unknown: str = "ignore"
    #: For messages: the model's name, and what becomes of an unknown value.
    owner: str = "The model"
    fate: str = ""

    @classmethod
    def of(cls, model: Any, header: Header, schema: Schema, fate: str) -> Reader:
        check_handle_unknown(model.handle_unknown)
        return cls(header, schema, model.handle_unknown, type(model).__name__, fate)


class Table:
    """Later rows."""

    def __init__(self, reader: Reader, X: Any) -> None:
        self._header, self._schema, self._way, owner, self._fate = reader
        self._frame = Frame(X, min(reader.header.width, 1), reader.header.picked_from)
        self.shape = self._frame.shape
        self._columns: dict[int, Column] = {}
        labels = self._frame.labels  # those that were picked, if any were
        if reader.header.width and (labels is None or labels != reader.header.labels):
            reader.header.check(self._frame.native, owner)

    def column(self, column: int) -> Column:
        """Several terms may ask for it, but it is read once, and its surprises are told once."""
        if column not in self._columns:
            self._columns[column] = self._read(column)
        return self._columns[column]

    def _read(self, column: int) -> Column:
        field, name = self._schema[column], self._header.shown([column])[0]
        assert field is not None
        given = read_column(name, self._frame.entries(column), field.kind == "level")
        conformed, surprises = field.conformed(given)
        for what, n_rows in surprises if self._way != "ignore" else []:
            message = (
                f"Column {name!r} has {what} in {n_rows:,} of {self.shape[0]:,} rows "
                f"({100 * n_rows / self.shape[0]:.3g}%), which the fit gave no reason to expect."
            )
            if self._way == "error":
                raise ValueError(f'{message} To predict anyway, set handle_unknown="warn".')
            if n_rows >= LEAST_ROWS and 2 * n_rows > self.shape[0]:
                raise ValueError(
                    f"{message} So many suggest another coding of the column. Mend the data, or "
                    'set handle_unknown="ignore" to predict anyway.'
                )
            fate = self._fate
            if what.startswith("the words"):
                fate = "They are read as gaps."
            elif field.n_ranked and what != "gaps":
                fate = "A new code is read as the known one below it."
            warn(f'{message} {fate} Mend the data, or set handle_unknown="ignore".')
        return conformed
