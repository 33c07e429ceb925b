"""How hard the search works. Shares are of a value's `significance` unless they say otherwise.

Nothing here may depend on the number of rows or on how ``X`` is stored: weights must equal repeats,
and sparse input dense.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from skmosparse._model.interface import Model

# The table

#: Values this close are tied, so that rounding never chooses between supports.
TIE = 1e-7
#: Newton's last step squares this error, which leaves a node's value good to about `TIE`.
NODE_TOL = 1e-4
#: Saturating an outlier takes a step for each factor of e in its size.
MAX_NODE_STEPS = 300
#: The chords of an arc with a kink, which then miss it by about as much as a quintic misses others.
KINK_STEPS = 16
#: A dent shallower than this share of the empty model's loss is not worth searching.
SHALLOW_DENT = 1e-4

# The ladder of a loss against the norm

#: A quintic through rungs this far apart gives the value between them to about 1e-4.
RIDGE_RATIO = 4.0
#: Its ends, in units of the greatest and the least curvature of a column. Above the first the
#: gain is negligible, and below the second rounding swamps the penalty.
RIDGE_ENDS = 8192, 1e-13
#: The stretch in which every rung is searched, likewise. The best support seldom changes outside.
RIDGE_SEARCHED = 40, 1e-4
#: A fold's search starts lower: above this its models are all but proportional to one another.
FOLD_TOP = 3
#: Above this many times the greatest curvature, blocks barely interact and restarts find nothing.
HEAVY_PENALTY = 20
#: Runners-up this near the leader are kept, since they may win between rungs.
RIDGE_MARGIN = 1e-3
#: Each model is also searched at half and at twice its penalty: halfway to the next rungs.
RIDGE_SHIFTS = 0, -0.5, 1
#: A rung at which a factor of e in the penalty moves the loss by less is like those below it.
SATURATED = 1e-3
#: A support is followed while it is this near the envelope: a few times the quintic's error.
NEAR_ENVELOPE = 5e-4
#: On data of low rank thousands of supports can tie, and only this many are followed.
MOST_AT_A_RUNG = 24
#: For a coarse front: the leader, and the best rivals on either side.
MOST_IN_A_SKETCH = 6
#: Its envelope is traced as finely as that of a front of so many points.
SKETCH_DETAIL = 16
#: A step between its points that makes more than this share of the whole gain is halved.
SKETCH_STEP = 0.05
#: A point with less than this share of the whole gain is as good as the empty model.
FAINT_GAIN = 2e-3
#: Supports of up to so many blocks have deep dents, and are cheap to search harder.
SMALL_SUPPORT = 4

# The ladder of two quadratics, along which the best support changes much faster

PAIR_RATIO = 1.5
PAIR_ENDS = 1e5, 1e-5
#: More supports win only inside dents, and one dent spans about this many rungs.
PAIR_MARGIN, PAIR_DENT_RUNGS = 0.05, 10

# The swap search

#: With no more variables than this, screening would cost more than it saves.
FEW_VARIABLES = 128
#: What a screened model holds besides the support: enough for a descent to make several swaps.
SPARE_VARIABLES, LEAST_SPARE_BLOCKS = 48, 16
#: The correlated pairs that may join it, beside the columns that promise most alone.
MOST_PAIRS = 3
#: Up to so many variables, a Hessian costs no more than a few gradients.
CHEAP_HESSIAN = 24
#: With several classes, the proposals of a model that are ranked again by the whole Hessian.
MOST_RERANKED = 10
#: How far their first ranking may err, where the classes are all but separated.
CLASS_ERROR = 0.3
#: A restart that replaces more blocks is a fresh start, and takes too many swaps to mend.
MOST_DAMAGE = 12
#: A tabu search keeps a dropped block out for this many steps, so that it cannot go in circles.
TABU_STEPS = 12
#: It gives up after so many swaps with no new best. In rugged models that beats more restarts.
TABU_STAMINA = 8
#: The Hessians of one batch of models take up to 64 MB.
MAX_MODEL_ENTRIES = 2**23


def band_end(first: int) -> int:
    """The largest size that shares models with `first`. They are good only near their centres."""
    return min(first * 3 // 2 + 1, first + 7)


@dataclass(frozen=True)
class Effort:
    """The effort that `n_starts` buys."""

    #: The restarts that a leader must survive.
    patience: int
    #: The restarts made from one centre.
    wave: int
    #: The single swaps proposed from each centre.
    n_neighbours: int
    #: Of those, how many are refitted whatever an inexact model says.
    n_sure: int
    #: How much a refit that falls short of its prediction counts as its model's error. One that
    #: beats it counts in full, since it suggests that others were passed over.
    shortfall_weight: float
    #: Whether to search each model between the rungs too, and to keep near runners-up.
    between_rungs: bool = True
    max_rounds: float = math.inf
    #: How many swaps a restart may make without a new best. Only an exact model stays true so far
    #: from its centre.
    stamina: int = 0

    @classmethod
    def of(cls, model: Model, n_blocks: int, n_starts: int | None) -> Effort:
        patience = (n_starts or _auto_starts(model, n_blocks)) - 1
        if not patience:
            return cls(0, 0, n_neighbours=3, n_sure=1, shortfall_weight=0)
        # An inexact model is good only near its centre, so that more centres beat more restarts.
        exact = model.is_quadratic
        wave = max(math.isqrt(2 * patience), 4) if exact else max(math.isqrt(patience), 3)
        if not exact and model.blocks.widest(n_blocks) * model.n_coupled > 2 * CHEAP_HESSIAN:
            wave = max(wave, min(patience, 12))  # here a centre costs far more than its restarts
        # Small supports are cheap to refit, and their models the least reliable.
        n_sure = max(2, 16 // max(n_blocks, 1))
        return cls(
            patience,
            wave,
            8 + wave,
            n_sure,
            shortfall_weight=0.3,
            stamina=TABU_STAMINA * exact,
        )


def shared_effort(model: Model, n_blocks: int, n_starts: int | None) -> Effort:
    """Among adjacent sizes, whose proposals to one another stand in for most restarts."""
    if n_starts is not None:
        return Effort.of(model, n_blocks, n_starts)
    return Effort(1, 1, n_neighbours=4, n_sure=1, shortfall_weight=0, max_rounds=4)


def fold_effort(model: Model, n_blocks: int, n_starts: int | None) -> Effort:
    """A fold has only to show how well a size predicts, which a good support does as the best."""
    return Effort(0, 0, 2, 1, shortfall_weight=0, between_rungs=False, max_rounds=1)


def _auto_starts(model: Model, n_blocks: int) -> int:
    """From 3 to 13: more where starts are cheap, or local optima many."""
    doublings = math.ceil(math.log2(max(len(model.blocks) / FEW_VARIABLES, 1)))
    count = min(5 + 4 * (n_blocks <= SMALL_SUPPORT) + 2 * doublings, 13)
    # An exact model's restarts are tabu searches, each of which does more.
    return (count * 3 + 2) // 5 if model.is_quadratic else count


def most_refits(effort: Effort, height: int) -> int:
    """The supports to refit for one size and rung in a round, where Hessians are dear."""
    return max(3, effort.patience // 4, (effort.patience + 1) * 2000 // height**2)
