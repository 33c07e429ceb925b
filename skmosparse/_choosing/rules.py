"""The rules that choose a size and a point."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._choosing.auto import by_default
from skmosparse._choosing.candidates import Candidates, Choice
from skmosparse._choosing.criteria import evidence, information

CV_RULES = ("cv", "cv_1se")
#: The rules that weigh a gain by how many rows there are.
COUNTING_RULES = ("auto", "evidence", "ric", "bic", "aic")
RULES = (*COUNTING_RULES, "knee", "min_loss", *CV_RULES)


def check_selection(rule: Any) -> None:
    if not callable(rule) and not (isinstance(rule, str) and rule in RULES):
        raise ValueError(f"selection must be one of {RULES} or a callable, got {rule!r}.")


def can_choose(rule: str, candidates: Candidates) -> bool:
    """Whether they have the figures that this rule needs. A model of an early format may not."""
    if rule == "evidence":
        return not np.isnan(candidates.fronts[0].log_det).all()
    return candidates.noise is not None or not tests_for_noise(rule, candidates)


def tests_for_noise(rule: str, candidates: Candidates) -> bool:
    return rule == "auto" or (rule in CV_RULES and candidates.several)


def choose(rule: str, candidates: Candidates, tolerance: float = 0.0) -> Choice:
    choice = _best(rule, candidates)
    if not tolerance or not choice.indices[choice.size_index]:
        return choice
    # A knee's scores say where a curve bends, and not what a model gains.
    scores = _scores("min_loss", candidates) if rule == "knee" else choice.scores
    gains = np.array([own[k] - own[0] for own, k in zip(scores, choice.indices, strict=True)])
    is_enough = gains >= gains[choice.size_index] - tolerance * abs(gains[choice.size_index])
    return choice._replace(size_index=int(is_enough.argmax()))


def check_tolerance(tolerance: Any) -> float:
    if (
        isinstance(tolerance, bool)
        or not isinstance(tolerance, Real)
        or not 0 <= float(tolerance) < 1
    ):
        raise ValueError(f"size_tolerance must be at least 0 and below 1, got {tolerance!r}.")
    return float(tolerance)


def _best(rule: str, candidates: Candidates) -> Choice:
    check_selection(rule)
    if not can_choose(rule, candidates):
        raise ValueError(
            f"The rule {rule!r} needs figures that the release which saved this model did not "
            "keep. Fit again, or select a point by its index."
        )
    if rule == "auto":
        return by_default(candidates)
    if rule in CV_RULES:
        choice = _by_folds(rule, candidates)
    else:
        scores = _scores(rule, candidates)
        indices = [int(each.argmax()) for each in scores]
        choice = Choice(scores, indices, _first_best([each.max() for each in scores]))
    if tests_for_noise(rule, candidates) and not (candidates.noise and candidates.noise.size):
        return Choice(choice.scores, [0] * len(choice.scores), 0)
    if choice.indices[choice.size_index]:
        return choice
    return choice._replace(size_index=0, indices=[0, *choice.indices[1:]])


def _scores(rule: str, candidates: Candidates) -> list[np.ndarray]:
    fronts, summary = candidates.fronts, candidates.summary
    if rule == "min_loss":
        return [-front.objectives[:, 0] for front in fronts]
    if rule == "knee":
        return _knees(candidates)
    if rule == "evidence":
        return [-evidence(*each, summary) for each in zip(fronts, candidates.sizes, strict=True)]
    return [-information(rule, front, summary) for front in fronts]


def _knees(candidates: Candidates) -> list[np.ndarray]:
    """Across sizes, each front's knee scores as its size does on the curve of least losses."""
    scores = [_below_chord(front.objectives) for front in candidates.fronts]
    if len(scores) == 1:
        return scores
    losses = [
        candidates.fronts[0].objectives[0, 0],
        *(front.objectives[-1, 0] for front in candidates.fronts),
    ]
    by_size = _below_chord(np.column_stack([losses, [0, *candidates.sizes]]))[1:]
    return [own - own.max() + level for own, level in zip(scores, by_size, strict=True)]


def _below_chord(points: np.ndarray) -> np.ndarray:
    """The distance below the chord between the ends, in a unit square."""
    shifted = points - points.min(axis=0)
    spans = shifted.max(axis=0)
    return (1 - (shifted / np.where(spans > 0, spans, 1)).sum(axis=1)) / np.sqrt(2)


def _by_folds(rule: str, candidates: Candidates) -> Choice:
    if (held_out := candidates.held_out) is None:
        raise ValueError(
            f"{rule!r} needs data. Fit with selection={rule!r}, or choose on held-out data with "
            "select(score_front(X, y).argmax())."
        )
    scores = [each.scores.mean(axis=0) for each in held_out]
    losses = [each.losses.mean(axis=0) for each in held_out]
    indices = [_settle(own, loss, own.max()) for own, loss in zip(scores, losses, strict=True)]
    tops, top_losses = (
        np.array([own[k] for own, k in zip(each, indices, strict=True)])
        for each in (scores, losses)
    )
    size_index = _settle(tops, top_losses, tops.max())
    if rule == "cv" or len(held_out[0].scores) < 2:
        return Choice(scores, indices, size_index)

    def floor(k: int) -> float:
        by_fold = held_out[k].scores[:, indices[k]]
        return tops[k] - by_fold.std(ddof=1) / np.sqrt(len(by_fold))

    # A size that cannot come within the error of the best is held to its own best instead.
    reaching, cautious = tops >= floor(size_index), []
    for k, (own, loss) in enumerate(zip(scores, losses, strict=True)):
        first = np.argmax(own >= floor(size_index if reaching[k] else k))
        cautious.append(_settle(own, loss, own[first]) if first else 0)
    return Choice(scores, cautious, int(reaching.argmax()))


def _settle(scores: np.ndarray, losses: np.ndarray, level: float) -> int:
    """Of the points that score `level`, the first with the least held-out loss."""
    tied = np.abs(scores - level) <= 1e-12 * abs(level)
    return _first_best(np.where(tied, -losses, -np.inf))


def _first_best(values: ArrayLike) -> int:
    """Rounding must not choose a larger model."""
    array = np.asarray(values)
    return int(np.argmax(array >= array.max() - 1e-12 * abs(array.max())))
