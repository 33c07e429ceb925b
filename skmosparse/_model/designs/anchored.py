"""The design of an `AnchoredTable`, which sums over its rows term by term."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse._model.anchors import AnchoredTable, Placed, Terms, stretches_of
from skmosparse._model.designs.base import Index
from skmosparse._model.designs.view import ViewDesign
from skmosparse._runtime.run import Run

#: The basis of the two extra columns, ones and zeros, as a term whose rows share one anchor.
_EXTRA = np.array([[1.0, 0.0]])


class AnchoredDesign(ViewDesign):
    _X: Any

    def _on(self, X: Any, kept: np.ndarray | None) -> ViewDesign:
        return super()._on(X if kept is None else X[kept], None)

    def _table(self, columns: np.ndarray) -> AnchoredTable:
        """Sorted `columns` alone. A row's shares sum to one, so that a basis can be centred."""
        real = columns[columns < self.n_columns]
        terms = self._X.holding(real if self._sources is None else self._sources[real])
        offsets, start = self._offsets[real] + self._residues[real], 0
        for k, term in enumerate(terms):
            own = slice(start, start := start + term.basis.shape[1])
            terms[k] = term._replace(basis=(term.basis - offsets[own]) / self.units[real[own]])
        if len(extra := columns[len(real) :] - self.n_columns):
            terms.append(Placed(_EXTRA[:, extra], np.broadcast_to(np.uint8(0), self.n_rows)))
        return AnchoredTable(terms)

    def take(self, columns: np.ndarray, rows: Index = slice(None)) -> np.ndarray:
        if not columns.size:
            return np.zeros((*columns.shape, len(self._X[rows])))
        distinct, order = np.unique(columns, return_inverse=True)
        values = np.concatenate([term.on(rows).values() for term in self._table(distinct).terms])
        return values[order.reshape(columns.shape)]

    def terms_of(self, columns: np.ndarray) -> Terms:
        return Terms(self._table(columns).terms)

    def term_numbers(self, columns: np.ndarray) -> np.ndarray:
        real = np.minimum(columns, self.n_columns - 1)
        owners = self._X.owners(real if self._sources is None else self._sources[real])
        return np.where(columns < self.n_columns, owners, -1)

    def project(self, vectors: np.ndarray, run: Run, *, n_squared: int = 0) -> np.ndarray:
        terms, n_plain = self.terms_of(np.arange(self.n_columns)), len(vectors) - n_squared

        def product(rows: slice) -> np.ndarray:
            shares = terms.on(rows)
            found = np.empty((len(vectors), self.n_columns))
            if n_plain:
                found[:n_plain] = terms.by_column(shares.sums(vectors[:n_plain, rows]))
            if n_squared:
                found[n_plain:] = terms.squares(shares, vectors[n_plain:, rows])
            return found

        parts = stretches_of(self.n_rows)
        return sum(run.chunks(product, parts, heavy=len(parts) > 2), np.zeros(()))

    def gram(self, weights: np.ndarray, run: Run) -> np.ndarray:
        terms, parts = self.terms_of(np.arange(self.n_columns + 2)), stretches_of(self.n_rows)
        found = run.chunks(
            lambda rows: terms.on(rows).half_products(weights[None, rows]), parts, len(parts) > 2
        )
        return terms.products(sum(found, np.zeros(())))[0]
