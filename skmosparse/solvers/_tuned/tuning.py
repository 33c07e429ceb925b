"""How hard the search works. Shares are of a value's `significance` unless they say otherwise.

Nothing here may depend on the number of rows or on how ``X`` is stored: weights must equal repeats,
and sparse input dense.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from skmosparse._model.interface import Model

# The grid

#: Values this close are tied, so that rounding never chooses between supports.
TIE = 1e-7
#: Newton's last step squares this error, which leaves a cell's value good to about `TIE`.
CELL_TOL = 1e-4
#: A step by a subsample's Hessian leaves about a hundredth of it.
SUBSAMPLED_CELL_TOL = 1e-5
#: Saturating an outlier takes a step for each factor of e in its size.
MAX_CELL_STEPS = 300
#: The chords of an arc with a kink, which then miss it by about as much as a quintic misses others.
KINK_STEPS = 16
#: A dent shallower than this share of the empty model's loss is not worth searching.
SHALLOW_DENT = 1e-4
#: A dent can reach beyond the two rungs whose incumbents differ, by about half as much again.
DENT_REACH = 1.5

# The ladder of a loss against the norm

#: A quintic through rungs this far apart gives the value between them to about 1e-4.
RIDGE_RATIO = 4.0
#: Its ends, in units of the greatest and the least curvature of a column. Above the first the
#: gain is negligible, and below the second rounding swamps the penalty.
RIDGE_ENDS = 8192, 1e-13
#: The stretch in which every rung is searched, likewise. The best support seldom changes outside.
RIDGE_SEARCHED = 40, 1e-4
#: So many rungs below it, only nearly collinear or separating supports still gain.
FAR_RUNGS = np.array([3, 6])
#: Counted from the end. The difference of two all but equal columns needs so small a penalty.
SINGULAR_RUNGS = np.array([6, 1])
#: Where one penalty matters, only one in so many of the other rungs is searched, and so many
#: supports are followed from a rung.
FOCUSED_STRIDE, MOST_IN_FOCUS = 3, 2
#: A fold's search starts lower: above this its surrogates are all but proportional to one another.
FOLD_TOP = 3
#: Above this many times the greatest curvature, blocks barely interact and restarts find nothing.
HEAVY_PENALTY = 20
#: Runners-up this near the incumbent are kept, since they may win between rungs.
RIDGE_MARGIN = 1e-3
#: Each surrogate is also searched at half and at twice its penalty: halfway to the next rungs.
RIDGE_SHIFTS = 0, -0.5, 1
#: A rung at which a factor of e in the penalty moves the loss by less is like those below it.
SATURATED = 1e-3
#: A support is followed while it is this near the envelope: a few times the quintic's error.
NEAR_ENVELOPE = 5e-4
#: Above the searched rungs paths no longer change places, and only one this near goes on.
ON_ENVELOPE = 5e-5
#: On data of low rank thousands of supports can tie, and only this many are followed.
MOST_AT_A_RUNG = 24
#: Large supports get fewer: at most this number divided by their size.
FOLLOWING_BUDGET = 200
#: For a coarse front: the incumbent, and the best rivals on either side.
MOST_IN_A_SKETCH = 6
#: Its envelope is traced as finely as that of a front of so many points.
SKETCH_DETAIL = 16
#: A step between its points that makes more than this share of the whole gain is halved.
SKETCH_STEP = 0.05
#: A point with less than this share of the whole gain is as good as the empty model.
FAINT_GAIN = 2e-3
#: Supports of up to so many blocks have deep dents, and are cheap to search harder.
SMALL_SUPPORT = 4
#: Divided by the size: how many runners-up in a dent get a turn. Larger supports have shallower
#: dents.
DETOUR_BUDGET = 9

# The ladder of two quadratics, along which the best support changes much faster

PAIR_RATIO = 1.5
PAIR_ENDS = 1e5, 1e-5
#: More supports win only inside dents, and one dent spans about this many rungs.
PAIR_MARGIN, PAIR_DENT_RUNGS = 0.05, 10
#: A support is followed while it is within this share of the front's range of the envelope.
PAIR_NEAR_ENVELOPE = 5e-3

# The swap search

#: Its share of a time limit. Following its supports takes the rest.
SEARCH_SHARE = 0.75
#: In the first descents, the least gain worth a swap, as a share of the baseline's loss.
LEAST_SWAP = 1e-3 * TIE
#: With no more variables than this, screening would cost more than it saves.
FEW_VARIABLES = 128
#: What a screened surrogate holds besides the support: enough for a descent to make several swaps.
SPARE_VARIABLES, LEAST_SPARE_BLOCKS = 48, 16
#: The correlated pairs that may join it, beside the columns that promise most alone.
MOST_PAIRS = 3
#: The first rounds also try a pair in place of the two cheapest blocks.
PAIR_ROUNDS = 2
#: A variable that the others explain to one part in so many calls for backward elimination.
COLLINEAR = 3000
#: How many rungs a new incumbent may spread to on either side, in one round.
SHARING_STEPS = 2
#: How far to move towards a fit with a hidden column: enough to saturate its outliers.
REVEALING_SHARE = 0.25
#: What the curvature of a group's column is multiplied by, while a bound holds it at zero.
STIFF = 1e4
#: With so many sizes next to one another, neighbours stand in for most restarts.
ENOUGH_NEIGHBOURS = 4
#: A proposal is refitted if it trails by less than so many times the surrogates' greatest error.
ERROR_MARGIN = 2
#: Where refits are dear, a runner-up is kept only within this share of that error.
DEAR_ERROR_SHARE = 0.1
#: A refit that misses its prediction by more than this was a bad support, and counts for no more
#: error in the surrogate.
MOST_SHORTFALL = 0.1
#: Divided by the size: how many single swaps are refitted whatever a surrogate says. Small supports
#: are cheap to refit, and their surrogates the least reliable.
SURE_BUDGET = 16
#: Divided by the squared number of coefficients: the costly refits that each start buys in a round.
REFIT_BUDGET = 2000
#: Up to so many variables, a Hessian costs no more than a few gradients.
CHEAP_HESSIAN = 24
#: With several classes, the proposals of a surrogate that are ranked again by the whole Hessian.
MOST_RERANKED = 10
#: How far their first ranking may err, where the classes are all but separated.
CLASS_ERROR = 0.3
#: A restart that replaces more blocks is a fresh start, and takes too many swaps to mend.
MOST_DAMAGE = 12
#: In a restart an outsider's chance is one over its rank plus this, so that no single one rules.
RANK_OFFSET = 3.0
#: A tabu search keeps a dropped block out for this many steps, so that it cannot go in circles.
TABU_STEPS = 12
#: It gives up after so many swaps with no new best. In rugged surrogates that beats more restarts.
TABU_STAMINA = 8
#: The Hessians of one batch of surrogates take up to 64 MB.
MAX_MODEL_ENTRIES = 2**23


def band_end(first: int) -> int:
    """The largest size that shares surrogates with `first`. They hold only near their centres."""
    return min(first * 3 // 2 + 1, first + 7)


@dataclass(frozen=True)
class Effort:
    """The effort that `n_starts` buys."""

    #: The restarts that an incumbent must survive.
    patience: int
    #: The restarts made from one centre.
    wave: int
    #: The single swaps proposed from each centre.
    n_neighbours: int
    #: Of those, how many are refitted whatever an inexact surrogate says.
    n_sure: int
    #: How much a refit that falls short of its prediction counts as its surrogate's error. One that
    #: beats it counts in full, since it suggests that others were passed over.
    shortfall_weight: float
    #: Whether to search each surrogate between the rungs too, and to keep near runners-up.
    between_rungs: bool = True
    max_rounds: float = math.inf
    #: How many swaps a restart may make without a new best. Only an exact surrogate stays true so
    #: far from its centre.
    stamina: int = 0

    @classmethod
    def of(cls, model: Model, n_blocks: int, n_starts: int | None) -> Effort:
        patience = (n_starts or _auto_starts(model, n_blocks)) - 1
        if not patience:
            return cls(patience=0, wave=0, n_neighbours=3, n_sure=1, shortfall_weight=0)
        # An inexact surrogate is good only near its centre, so that more centres beat more
        # restarts.
        exact = model.is_quadratic
        wave = max(math.isqrt(2 * patience), 4) if exact else max(math.isqrt(patience), 3)
        if not exact and model.blocks.widest(n_blocks) * model.n_coupled > 2 * CHEAP_HESSIAN:
            wave = max(wave, min(patience, 12))  # here a centre costs far more than its restarts
        return cls(
            patience=patience,
            wave=wave,
            n_neighbours=8 + wave,
            n_sure=max(2, SURE_BUDGET // max(n_blocks, 1)),
            shortfall_weight=0.3,
            stamina=TABU_STAMINA * exact,
        )


def shared_effort(model: Model, n_blocks: int, n_starts: int | None) -> Effort:
    """Among adjacent sizes, whose proposals to one another stand in for most restarts."""
    if n_starts is not None:
        return Effort.of(model, n_blocks, n_starts)
    return Effort(patience=1, wave=1, n_neighbours=4, n_sure=1, shortfall_weight=0, max_rounds=4)


def focused_effort(model: Model, n_blocks: int, n_starts: int | None) -> Effort:
    """At one penalty, where supports that win only between rungs are of no use."""
    return replace(Effort.of(model, n_blocks, n_starts), between_rungs=False)


def fold_effort(model: Model, n_blocks: int, n_starts: int | None) -> Effort:
    """A fold has only to show how well a size predicts, which a good support does as the best."""
    return Effort(
        patience=0,
        wave=0,
        n_neighbours=2,
        n_sure=1,
        shortfall_weight=0,
        between_rungs=False,
        max_rounds=1,
    )


def _auto_starts(model: Model, n_blocks: int) -> int:
    """From 3 to 13: more where starts are cheap, or local optima many."""
    doublings = math.ceil(math.log2(max(len(model.blocks) / FEW_VARIABLES, 1)))
    count = min(5 + 4 * (n_blocks <= SMALL_SUPPORT) + 2 * doublings, 13)
    # An exact surrogate's restarts are tabu searches, each of which does more.
    return (count * 3 + 2) // 5 if model.is_quadratic else count


def most_refits(effort: Effort, height: int) -> int:
    """The supports to refit for one size and rung in a round, where Hessians are dear."""
    return max(3, effort.patience // 4, (effort.patience + 1) * REFIT_BUDGET // height**2)
