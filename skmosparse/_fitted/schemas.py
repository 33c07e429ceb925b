"""What a pickle holds of each record: plain values, under names that are fixed here.

A field that is added to a record or renamed needs a new format, and a step in `migrations`.
"""

from __future__ import annotations

from typing import Any

from skmosparse._choosing.candidates import Candidates, HeldOut, Noise, TrainingSummary
from skmosparse._fitted.fit import Fit, Pick
from skmosparse._fitted.training import Training
from skmosparse._model.records import RidgeFront
from skmosparse._responses.base import Targets
from skmosparse._responses.hazards import Hazards
from skmosparse._tables.header import Header
from skmosparse._tables.notation import Notation
from skmosparse._tables.schema import Field


class Layout:
    """A record's `plain` fields, and those that hold another record, a tuple of them, or None."""

    def __init__(self, kind: type, plain: str, **nested: Layout) -> None:
        self.kind, self.plain, self.nested = kind, plain.split(), nested

    def saved(self, record: Any) -> Any:
        if record is None:
            return None
        if not isinstance(record, self.kind):
            return list(map(self.saved, record))
        nested = {name: own.saved(getattr(record, name)) for name, own in self.nested.items()}
        return {name: getattr(record, name) for name in self.plain} | nested

    def loaded(self, saved: Any) -> Any:
        if saved is None:
            return None
        if isinstance(saved, list):
            return tuple(map(self.loaded, saved))
        nested = {name: own.loaded(saved[name]) for name, own in self.nested.items()}
        return self.kind(**{name: saved[name] for name in self.plain}, **nested)


HEADER = Layout(Header, "width names numbers is_compact")
FIELD = Layout(
    Field,
    "kind precision zone levels spellings n_ranked rare n_rows n_rare n_gaps aliases",
    notation=Layout(Notation, "kind decimal unit order gaps"),
)
HAZARDS = Layout(Hazards, "strata times logs")
CANDIDATES = Layout(
    Candidates,
    "sizes several by_users_folds",
    fronts=Layout(
        RidgeFront,
        "columns coefs intercepts objectives alphas freedom variance n_capped entered log_det "
        "typical_squares",
    ),
    summary=Layout(
        TrainingSummary,
        "n_features n_blocks n_pinned n_observations n_outputs dispersion efficiency covariates",
    ),
    held_out=Layout(HeldOut, "scores losses"),
    noise=Layout(Noise, "size loss scale dof n_outputs mean_excess excess surcharges"),
)
FIT = Layout(
    Fit,
    "n_iter whole_facts scored_with",
    header=HEADER,
    targets=Layout(
        Targets,
        "given classes ranks scale barred units unique_times time_unit fields strata "
        "strata_names ties_round_off answers_with_unit",
    ),
    candidates=CANDIDATES,
    pick=Layout(
        Pick,
        "rule tolerance by_function size_index point scores best_by_size score_by_size "
        "best_size_index",
    ),
    training=Layout(
        Training,
        "constraints fingerprint deviations units n_rows n_copies n_far counts is_whole sketch "
        "chosen_sketch",
    ),
    hazards=HAZARDS,
)
