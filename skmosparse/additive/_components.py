"""The fine terms of one column, as blocks of coefficients with their priors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skmosparse._model.anchors import Placed
from skmosparse._model.smoothing.blocks import Block, Cells
from skmosparse._tables.columns import Column
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse.additive._levels import Evidence
from skmosparse.additive._options import Shape
from skmosparse.additive._outlines import Outline, flags, ramps, trends
from skmosparse.additive._terms import GAP, OTHER, Basis, Tally, cells_on

#: Whole numbers may be codes if this share of the rows have a value that another row has too.
_LEAST_REPEATED = 0.5
#: A line's tail begins about four standard deviations out. Its variance is a half.
_FAR = 3.0


class Key(NamedTuple):
    columns: tuple[int, ...]
    #: "main", "rare", "codes" or a cycle's name; for a pair, a `Surface.kind`.
    kind: str


class Component(NamedTuple):
    """A block, and how a row finds its cells: by its place on the grid of the `sides`' entries."""

    sides: tuple[Basis, ...]
    block: Block
    #: Unless each place is a cell: its cell, and what it multiplies that cell's height by.
    lookup: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of_levels(
        cls,
        sides: tuple[Basis, ...],
        cells: np.ndarray,
        factors: np.ndarray,
        is_flat: np.ndarray | bool = False,
    ) -> Component:
        """Independent coefficients of one variance. Places with a factor of zero have none."""
        used, numbers = np.unique(cells[factors != 0], return_inverse=True)
        cells, flat = np.zeros(len(cells), np.int32), np.zeros(max(len(used), 1), dtype=bool)
        cells[factors != 0] = numbers
        flat[cells[(factors != 0) & is_flat]] = True
        return cls(
            sides, Block(None, np.ones((1, len(flat))), flat), (cells, factors.astype(float))
        )

    def cells(self, column: Callable[[int], Column]) -> Cells:
        return self.looked_up(cells_on(self.sides, column))

    def looked_up(self, places: Cells) -> Cells:
        if self.lookup is None:
            return places
        (cells, factors), (lower, offsets, shares) = self.lookup, places
        values = (factors[lower[:, None] + offsets] * shares).sum(axis=1)
        return Cells.whole(cells[lower + offsets[shares.argmax(axis=1)]], values)

    def at_entries(self, sides: Sequence[Basis]) -> sparse.csr_array:
        """From its coefficients to the heights on the grid of other `sides` of the same columns."""
        found, *others = map(Basis.entries_in, sides, self.sides)
        for other in others:
            found = sparse.kron(found, other, format="csr")
        if self.lookup is not None:
            found = found @ Cells.whole(*self.lookup).matrix(self.block.n_cells)
        return sparse.csr_array(found if self.block.basis is None else found @ self.block.basis)


def components_of(outline: Outline, tally: Tally) -> dict[Key, Component]:
    basis, shape = outline.blank.tallied(tally), outline.shape
    key = Key(basis.columns, basis.cycle or "main")
    if basis.kind == "level" and not shape.monotonic:
        return _of_levels(basis, shape, tally.counts)
    if basis.cycle:
        parts = [_waves(basis)]
    elif basis.kind == "level":
        is_contrast = shape.required and len(outline.steps) == 2
        parts = [_Part(shape.sign * ramps(basis, outline.steps), None, is_contrast, True)]
    else:
        parts = _of_curve(basis, shape)
    if not basis.cycle:
        parts.append(_Part(flags(basis, tally.counts), is_flat=shape.required))
    if (block := _block(basis, parts)) is None:
        return {key: Component.of_levels((basis,), *np.zeros((2, len(basis.matrix))))}
    if basis.kind != "level" or block.basis is None:
        return {key: Component((basis,), block)}
    merged = Placed(block.basis, np.arange(block.n_cells)).merged()
    lookup = merged.lower, np.ones(block.n_cells)
    return {key: Component((basis,), block._replace(basis=merged.basis), lookup)}


class _Part(NamedTuple):
    columns: np.ndarray
    #: For each penalty, the columns' relative variances. The default is one, alike for all.
    spectra: np.ndarray | None = None
    is_flat: np.ndarray | bool = False
    is_rising: bool = False


def _block(basis: Basis, parts: Sequence[_Part]) -> Block | None:
    """Each spectrum is scaled to give the term a variance of one over the rows."""
    parts = [part for part in parts if basis.variances(part.columns).sum() > 1e-12]
    if not parts:
        return None
    spectra, flat = [], []
    for columns, given, is_flat, _ in parts:
        relative = np.ones((1, columns.shape[1])) if given is None else given
        spectra.append(relative / (relative @ basis.variances(columns))[:, None])
        flat.append(np.broadcast_to(is_flat, columns.shape[1]))
    n_rising = sum(part.columns.shape[1] for part in parts if part.is_rising)
    return Block(
        np.hstack([k.columns for k in parts]),
        linalg.block_diag(*spectra),
        np.concatenate(flat),
        n_rising,
    )


def _of_curve(basis: Basis, shape: Shape) -> list[_Part]:
    if (n_knots := len(basis.anchors)) < 2:
        return []
    straight = trends(basis)
    is_flat = shape.required & (np.arange(straight.shape[1]) == 0)
    if n_knots == 2:
        return [_Part((shape.sign or 1) * straight, None, is_flat, shape.monotonic)]
    if shape.monotonic:
        steps = _Part(shape.sign * ramps(basis, range(n_knots)), is_rising=True)
        return [_Part(shape.sign * straight, None, is_flat, is_rising=True), steps]
    # The slope that suits the bulk must not be carried over a sparse tail, unless its rows agree.
    # The tail's slope has the prior of the bulk's, or one row would be free to turn the curve.
    line, ranks = np.hsplit(straight, 2)
    bulk = basis.centred(line.clip(-_FAR, _FAR))
    # A value that very many rows have may stand apart, without making the whole curve rough.
    is_spike = (basis.between + np.roll(basis.between, 1) == 0) & (basis.shares > 3 / n_knots)
    # A steep trend must not pass for a reason to bend.
    waves = _waves(basis)
    along = (basis.shares * ranks.T) @ waves.columns / (basis.shares @ ranks**2)
    return [
        _Part(np.hstack([bulk, ranks, line - bulk]), None, np.append(is_flat, False)),
        _Part(basis.centred(np.eye(len(is_spike))[:, is_spike])),
        waves._replace(columns=waves.columns - ranks @ along),
    ]


def _waves(basis: Basis) -> _Part:
    """Cosines over the knots' ranks, and for a cycle sines too.

    In this basis, a smooth curve, a random walk and independent heights all have diagonal
    priors, so that three penalties share one set of coefficients. Heights are independent only
    where every row lies on a knot.
    """
    ranks, orders = np.arange(len(basis.shares))[:, None], np.arange(1, len(basis.anchors))
    if basis.cycle:
        frequencies = 2 * np.pi * ((orders[:-1] + 1) // 2) / len(orders)
        waves = np.cos(ranks * frequencies - np.pi / 2 * (1 - orders[:-1] % 2))
    else:
        frequencies = np.pi * orders / len(basis.anchors)
        waves = np.cos((ranks + 0.5) * frequencies)
    powers = [-6, -2] if basis.between.any() else [-6, -2, 0]
    return _Part(basis.centred(waves), np.sin(frequencies / 2) ** np.array(powers)[:, None])


def _of_levels(basis: Basis, shape: Shape, counts: np.ndarray) -> dict[Key, Component]:
    """Each level has a coefficient. The rare ones also share one, which new levels get too."""
    entries, is_common = np.arange(len(counts)), counts >= LEAST_ROWS
    is_level = entries < len(basis.anchors)
    has_term = (is_level | is_common) & (np.count_nonzero(is_level | is_common) > 1)
    has_term[OTHER] = False
    main = Component.of_levels((basis,), entries, has_term, shape.required & is_common)
    # A few common levels may differ widely, and a long tail not at all.
    spectra = np.array([is_common, ~is_common], dtype=float)[:, has_term]
    if has_term.any():
        main = main._replace(block=main.block._replace(spectra=spectra[spectra.any(axis=1)]))
    found = {Key(basis.columns, "main"): main}
    is_rare = is_level & ~is_common
    is_rare[OTHER] = True
    if counts @ is_rare >= LEAST_ROWS and is_common[:GAP].any():
        found[Key(basis.columns, "rare")] = Component.of_levels(
            (basis,), 0 * entries, is_rare, shape.required
        )
    return found


def codes_of(column: Column, curve: Basis, shape: Shape, evidence: Evidence) -> Component | None:
    """A jump at each value that recurs, if a column of whole numbers might be one of codes."""
    if column.kind != "number" or not shape.is_free:
        return None
    known = ~column.without(curve.specials).gaps
    if not curve.between.any() or (column.values[known] % 1).any():
        return None
    values, places = np.unique(column.values[known], return_inverse=True)
    counts = np.bincount(places, evidence.counts[known])
    if counts[counts > 1].sum() < _LEAST_REPEATED * counts.sum():
        return None
    side = Basis.blank(
        curve.column, curve.kind, curve.anchors[:1], True, tuple(values[counts > 1].tolist())
    )
    entries = np.arange(len(side.matrix))
    return Component.of_levels((side,), entries, (entries > 0) & (entries <= len(side.specials)))


def curve_shapes(basis: Basis, counts: np.ndarray) -> np.ndarray:
    """Columns whose independent coefficients have the prior of a term with all parts alike."""
    if basis.kind == "level":
        parts = [_Part(basis.centred(np.eye(len(counts))[:, : len(basis.anchors)]))]
    else:
        parts = _of_curve(basis, Shape(curved=True))
    if (block := _block(basis, [*parts, _Part(flags(basis, counts))])) is None:
        return np.zeros((len(counts), 0))
    return block.basis * np.sqrt(block.spectra.sum(axis=0))
