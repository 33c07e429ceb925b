"""What a pickle holds of an additive model, and the steps from earlier formats."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse._fitted.migrations import (
    following_their_columns,
    header_of_format_3,
    with_documented_options,
    with_text_as_it_came,
)
from skmosparse._fitted.schemas import FIELD, HAZARDS, HEADER, Layout
from skmosparse._tables.schema import LEAST_ROWS, Field
from skmosparse.additive._curve import Curve, Surface
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._finished import Finals, Finished
from skmosparse.additive._knots import Distribution
from skmosparse.additive._terms import GAP, Basis
from skmosparse.estimators._state import fit_of, link_of

BASIS = Layout(
    Basis,
    "column kind anchors flat matrix n_rising shares between specials is_ordered cycle zone "
    "quartiles",
)
ENCODING = Layout(Encoding, "labels unused", header=HEADER, schema=FIELD, bases=BASIS)
FINALS = Layout(
    Finals,
    "sizes searched best size",
    models=Layout(
        Finished,
        "intercept loss optimism",
        curves=Layout(Curve, "heights", basis=BASIS),
        surfaces=Layout(Surface, "kind heights shares effect", sides=BASIS),
        hazards=HAZARDS,
    ),
)


def migrated(state: dict[str, Any], version: int) -> dict[str, Any]:
    return _from_format_4(with_documented_options(_from_format_3(state) if version < 4 else state))


def _from_format_4(state: dict[str, Any]) -> dict[str, Any]:
    """Without pairs, the front's point predicted. With them, a second estimator did."""
    if "estimator_" not in state:  # it was never fitted
        return state
    finals, search = Finals(), fit_of(state["estimator_"])
    if paired := state.pop("_paired"):
        finals = Finals.alone(_finished(paired), search.size, search)
    encoding = with_text_as_it_came(state["_encoding"])
    encoding |= {"bases": BASIS.saved(_bases(encoding["bases"]))}
    return state | {"_encoding": encoding, "_finals": FINALS.saved(finals)}


def _bases(saved: list[dict[str, Any]]) -> tuple[Basis, ...]:
    """Quartiles were not kept, and the nearest knots stand in."""
    bases = BASIS.loaded([each | {"quartiles": None} for each in saved])
    return tuple(
        k if k.kind == "level" else k._replace(quartiles=_knot_quartiles(k)) for k in bases
    )


def _knot_quartiles(basis: Basis) -> tuple[float, float] | None:
    shares = basis.shares[: len(basis.anchors)]
    return Distribution(basis.anchors, shares, shares[None]).quartiles() if shares.any() else None


def _finished(paired: dict[str, Any]) -> Finished:
    estimator, bases, grids = paired["estimator"], _bases(paired["bases"]), paired["grids"]
    ends = np.cumsum([part["matrix"].shape[1] for part in (*paired["bases"], *grids)])
    coefs = np.split(np.atleast_2d(estimator.coef_).T, ends[:-1])
    curves = (Curve(basis, basis.matrix @ coef) for basis, coef in zip(bases, coefs, strict=False))
    surfaces = (
        Surface(
            _bases(grid["sides"]),
            "smooth",
            grid["matrix"] @ coef,
            grid["shares"],
            float(np.sqrt((grid["variances"] @ coef**2).sum())),
        )
        for grid, coef in zip(grids, coefs[len(bases) :], strict=True)
    )
    loss = float(estimator.pareto_objectives_[estimator.best_index_, 0])
    return Finished(
        tuple(curves),
        tuple(surfaces),
        np.ravel(estimator.intercept_),
        link_of(estimator).hazards,
        loss,
        0.0,
    )


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    state = {
        "handle_unknown": "warn",
        **dict.fromkeys(["special_values", "knots", "cycles", "interactions"]),
        **state,
    }
    if "estimator_" not in state:  # it was never fitted
        return state
    fit = fit_of(state["estimator_"])
    if is_compact := fit.header.is_compact:
        state |= following_their_columns(state, ["categorical", "monotonic"], state)
        options = vars(state["estimator"])
        options |= following_their_columns(options, ["always_include", "adjust_for"], state)
    bases = [_basis_of_format_3(*each) for each in enumerate(state.pop("_terms"))]
    n_rows = fit.candidates.summary.n_observations
    state["_paired"] = None
    state["_encoding"] = {
        "header": header_of_format_3(state, is_compact),
        "schema": FIELD.saved([_inferred(basis, n_rows) for basis in _bases(bases)]),
        "bases": bases,
        "labels": state.pop("_labels"),
        "unused": {},
    }
    return state


def _basis_of_format_3(column: int, old: dict[str, Any]) -> dict[str, Any]:
    # Whether levels had an order was not kept, so theirs is taken to mean something.
    new = {"specials": (), "is_ordered": True, "cycle": None, "zone": ""}
    return old | new | {"column": column, "matrix": old["basis"]}


def _inferred(basis: Basis, n_rows: float) -> Field:
    n_gaps, n_rare = (n_rows * basis.shares[-2:]).tolist()
    counts = n_rows, n_rare, max(n_gaps, LEAST_ROWS * basis.has_term(GAP))
    levels = basis.anchors if basis.kind == "level" else []
    return Field.inferred(basis.kind, levels, basis.n_rising > 0, counts)
