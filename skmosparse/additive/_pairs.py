"""The second stage of a fit: find pairs of the chosen columns, and refit all terms together."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skmosparse._choosing.candidates import effective_size
from skmosparse._choosing.measuring import known_scale
from skmosparse._choosing.rules import CV_RULES
from skmosparse._fitted.chosen import ChosenModel
from skmosparse._fitted.schemas import Layout
from skmosparse._runtime.warn import warn
from skmosparse._tables.table import Reader, Table
from skmosparse.additive._curve import Curve
from skmosparse.additive._encoding import BASIS, Encoding
from skmosparse.additive._grids import Grid, Surface
from skmosparse.additive._levels import Evidence
from skmosparse.additive._options import Wanted, read_evidence
from skmosparse.additive._pair_bases import Side
from skmosparse.additive._pair_search import Found, Residuals, search
from skmosparse.additive._terms import Basis
from skmosparse.estimators._compacting import compacted
from skmosparse.estimators._encoding import unfitted
from skmosparse.estimators._problem import Data, read_targets, spec_of
from skmosparse.estimators._state import fit_of, link_of

#: The refit holds a dense matrix. To keep it small, a term with more than `_WIDEST_REFITTED`
#: numeric columns keeps its shape and is only rescaled. From `_MANY_ROWS` every term is, since the
#: first fit has then settled its shape.
_WIDEST_REFITTED, _MANY_ROWS = 40, 50_000
#: The pairs' part of that matrix gets about `_MOST_ENTRIES` numbers, in from `_LEAST_ROOM` to
#: `_MOST_ROOM` columns.
_MOST_ENTRIES, _LEAST_ROOM, _MOST_ROOM = 2.5e7, 100, 1000
#: Straight pieces miss about this share of a smooth curve's variance. The noise is taken to be at
#: least that, or on noiseless data pairs would be added to fit what the pieces missed.
_MISFIT = 0.003
#: The refit's front serves only to choose its penalty.
_N_POINTS = 20

#: From a function of a raw table, and its width, to the fit's data with that in place of ``X``.
Numbers = Callable[[Callable[[Any], Any], int], Data]


class Paired(NamedTuple):
    """The chosen columns' bases and their pairs', and a fit to all of those side by side."""

    bases: tuple[Basis, ...]
    grids: tuple[Grid, ...]
    estimator: Any

    @property
    def parts(self) -> list[Basis | Grid]:
        return [*self.bases, *self.grids]

    @property
    def widths(self) -> list[int]:
        return [part.matrix.shape[1] for part in self.parts]

    def numbers(self, reader: Reader, X: Any) -> np.ndarray:
        table, ends = Table(reader, X), np.cumsum([0, *self.widths]).tolist()
        found = np.empty((table.shape[0], ends[-1]))
        for part, start, end in zip(self.parts, ends, ends[1:], strict=False):
            found[:, start:end] = (
                part.read(table) @ part.matrix
                if isinstance(part, Grid)
                else part.read(table).values().T
            )
        return found

    def chosen(self, encoding: Encoding) -> ChosenModel[Curve | Surface]:
        coefs = np.split(np.atleast_2d(self.estimator.coef_), np.cumsum(self.widths)[:-1], axis=1)
        terms = [
            Surface.of(part, coef) if isinstance(part, Grid) else Curve(part, part.matrix @ coef.T)
            for part, coef in zip(self.parts, coefs, strict=True)
        ]
        return encoding.model_of(terms, self.estimator)

    def compacted(self, kept: np.ndarray) -> Paired:
        def moved(bases: tuple[Basis, ...]) -> tuple[Basis, ...]:
            return tuple(basis.among(kept) for basis in bases)

        grids = tuple(grid._replace(sides=moved(grid.sides)) for grid in self.grids)
        small = compacted(self.estimator, np.arange(sum(self.widths)))
        return Paired(moved(self.bases), grids, small)


PAIRED = Layout(
    Paired, "estimator", bases=BASIS, grids=Layout(Grid, "matrix variances shares", sides=BASIS)
)


def fit_pairs(
    wanted: Wanted,
    encoding: Encoding,
    first: Any,
    sample: Data,
    numbers: Numbers,
) -> Paired | None:
    """The listed pairs, or at most so many, beside the additive fit `first`. None if none is found.

    They are chosen on the raw `sample`, which is all the rows unless Dask holds them.
    """
    fit, reader = fit_of(first), Reader(encoding.header, encoding.schema)
    in_use = first.support_
    if isinstance(wanted, list):  # columns that matter only together leave the first fit empty
        spec = spec_of(first, fit.header, link_of(first).family)
        in_use = in_use | np.isin(spec.groups, spec.groups[spec.pinned])
    elif not wanted:
        return None
    terms = encoding.curves(first, np.flatnonzero(encoding.by_column(in_use)))
    terms = [term for term in terms if term.basis.matrix.any()]
    if not (found := _found(wanted, terms, encoding, first, sample)):
        return None
    assert fit.candidates.noise is not None
    of_curves = fit.candidates.noise.scale / fit.front.alphas[fit.pick.point]
    widest = _WIDEST_REFITTED if (fit.training.n_rows or 0) < _MANY_ROWS else 1
    paired = Paired(
        tuple(_refitted(term, widest) for term in terms), _scaled(found, of_curves), None
    )
    estimator = _second_estimator(first, paired, encoding)
    X, y, sample_weight, params = numbers(partial(paired.numbers, reader), sum(paired.widths))
    estimator.fit(X, y, sample_weight, **params)
    return paired._replace(estimator=estimator) if estimator.best_index_ else None


def _found(
    wanted: Wanted, terms: list[Curve], encoding: Encoding, first: Any, sample: Data
) -> list[Found]:
    free = {k.basis.column: k for k in terms if not (k.basis.cycle or k.basis.n_rising)}
    if len(free) < 2 and not isinstance(wanted, list):
        return []
    table = Table(Reader(encoding.header, encoding.schema), sample[0])
    kept, residuals, evidence = _residuals(encoding.chosen(first), first, table, sample)
    sides = {k: Side.of(own, table.column(k).on_rows(kept), evidence) for k, own in free.items()}
    room = np.clip(_MOST_ENTRIES / (fit_of(first).training.n_rows or 1), _LEAST_ROOM, _MOST_ROOM)
    found = search(sides, wanted, int(room) // residuals.slopes.shape[1], residuals, evidence)
    if not isinstance(wanted, list):
        return found
    for pair in sorted(set(wanted) - {each.grid.columns for each in found}):
        warn(
            f"In interactions, {tuple(encoding.header.shown(pair))} gets no term, since one of "
            "them has none, or the rows show no more than either explains alone."
        )
    return sorted(found, key=lambda each: wanted.index(each.grid.columns))


def _scaled(found: list[Found], of_curves: float) -> tuple[Grid, ...]:
    """One penalty serves all terms, so each pair's basis is scaled to the prior that suits it."""
    greatest = max(of_curves, *(each.variance for each in found))
    factors = (each.variance / greatest for each in found)
    return tuple(
        grid._replace(matrix=grid.matrix * np.sqrt(factor), variances=grid.variances * factor)
        for (grid, _), factor in zip(found, factors, strict=True)
    )


def _residuals(
    chosen: ChosenModel[Curve], first: Any, table: Table, sample: Data
) -> tuple[np.ndarray, Residuals, Evidence]:
    """Which rows have weight, and what the search needs to know of those."""
    (_, y, sample_weight, params), link, fit = sample, chosen.link, fit_of(first)
    rows, _ = read_targets(link, table, y, sample_weight, params, reset=False)
    given, kept = read_evidence(first, len(rows.y), y, sample_weight, params), rows.weights > 0
    groups = None if given.groups is None else given.groups[kept]
    evidence = Evidence(given.weights[kept], given.counts[kept], groups)
    loss = link.family.loss(rows.y[kept], rows.weights[kept] / rows.weights.sum(), False)
    scores = (chosen.totals(table) + chosen.intercept)[kept].T[None]
    _, (slopes,), (curvatures,) = loss.derivatives(np.ascontiguousarray(scores), slice(None))
    n_rows = effective_size(rows, given.counts is given.weights)
    freedom = fit.front.freedom[fit.pick.point] / fit.candidates.summary.n_outputs
    n_free = evidence.counts.sum() - freedom - len(fit.covariates) - 1
    assert fit.candidates.noise is not None
    n_outputs, empty_loss = fit.candidates.noise.n_outputs, fit.front.objectives[0, 0]
    scale = known_scale(link.family, n_rows) or _MISFIT * 2 * empty_loss / n_rows / n_outputs
    return kept, Residuals(slopes.T, curvatures, n_outputs, n_free, scale), evidence


def _refitted(term: Curve, widest: int) -> Basis:
    basis = term.basis
    if basis.matrix.shape[1] <= widest or not term.effect:
        return basis
    return basis._replace(matrix=term.heights / term.effect, n_rising=min(basis.n_rising, 1))


def _second_estimator(first: Any, paired: Paired, encoding: Encoding) -> Any:
    """It holds every term, and chooses only its penalty.

    The default rule shrinks too little where coefficients are nearly as many as the rows. With
    nothing left to search, the marginal likelihood is at home.
    """
    covariates = encoding.owners[fit_of(first).covariates]
    starts, adjusting = np.cumsum([0, *paired.widths])[:-1], []
    bounds: dict[int, Any] = {}
    for basis, start in zip(paired.bases, starts.tolist(), strict=False):
        adjusting += [start] * (basis.column in covariates)
        if basis.n_rising:
            own = int(encoding.starts[basis.column])
            is_rescaled = basis.matrix.shape[1] < (encoding.owners == basis.column).sum()
            bound = (0, None) if is_rescaled else first.bounds[own]
            bounds |= dict.fromkeys(range(start, start + basis.n_rising), bound)
    pinned = np.setdiff1d(starts, adjusting).tolist()
    return unfitted(first).set_params(
        s=len(pinned),
        n_points=_N_POINTS,
        selection=first.selection if first.selection in CV_RULES else "evidence",
        feature_groups=np.repeat(np.arange(len(starts)), paired.widths).tolist(),
        always_include=pinned,
        adjust_for=adjusting or None,
        bounds=bounds or None,
    )
