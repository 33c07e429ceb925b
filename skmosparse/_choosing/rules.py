"""The rules that choose a size and a point."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._choosing.candidates import Candidates
from skmosparse._choosing.criteria import deviance, evidence, information, looks_like_noise, prior

CV_RULES = ("cv", "cv_1se")
RULES = ("auto", "evidence", "ric", "bic", "aic", "knee", "min_loss", *CV_RULES)
#: In "auto", the weight of the evidence beside the held-out deviance. Where the folds can hardly
#: tell models apart, it prefers the smaller and the more penalised.
_EVIDENCE_WEIGHT = 0.1
#: With more rows than columns, "auto" pays only this share of the charge for the search. That keeps
#: more weak features, and any share above a half still finds the true support as the rows grow, as
#: in the extended BIC.
_TALL_SEARCH_SHARE = 0.85
#: Under a penalty, weak features lower the held-out deviance a little for ever. So beyond the
#: first few, which anyone can read, each must lower it by this much.
_FREE_FEATURES, _PRICE = 10, 1.5


class Choice(NamedTuple):
    """A rule's verdict on each size, and among the sizes."""

    #: Its value at every point of every front. Greater is better.
    scores: list[np.ndarray]
    #: The point that it chooses on each front.
    indices: list[int]
    #: The index of the size that it chooses.
    place: int


def check_selection(rule: Any) -> None:
    if not callable(rule) and not (isinstance(rule, str) and rule in RULES):
        raise ValueError(f"selection must be one of {RULES} or a callable, got {rule!r}.")


def default_rule(candidates: Candidates) -> str:
    """The rule that goes before a callable. Models saved by release 0.1.0 keep theirs."""
    return "ric" if np.isnan(candidates.sample.correlation) else "auto"


def choose(rule: str, candidates: Candidates) -> Choice:
    check_selection(rule)
    if rule in ("auto", "evidence") and np.isnan(candidates.sample.correlation):
        raise ValueError(f"{rule!r} needs figures that release 0.1.0 did not keep. Fit again.")
    if rule in CV_RULES:
        choice = _by_folds(rule, candidates)
    else:
        scores = _scores(rule, candidates)
        indices = [int(each.argmax()) for each in scores]
        choice = Choice(scores, indices, _first_best([each.max() for each in scores]))
    tests_for_noise = rule == "auto" or (rule in CV_RULES and candidates.several)
    if tests_for_noise and looks_like_noise(candidates):
        if rule == "auto":
            for each in choice.scores:
                each[0] = max(scores.max() for scores in choice.scores)
        return Choice(choice.scores, [0] * len(choice.scores), 0)
    return (
        choice
        if choice.indices[choice.place]
        else choice._replace(place=0, indices=[0, *choice.indices[1:]])
    )


def _scores(rule: str, candidates: Candidates) -> list[np.ndarray]:
    fronts, sample = candidates.fronts, candidates.sample
    if rule == "min_loss":
        return [-front.objectives[:, 0] for front in fronts]
    if rule == "knee":
        return _knees(candidates)
    if rule == "auto" and not candidates.several:
        rule = "ric"
    if rule not in ("auto", "evidence"):
        return [-information(rule, front, sample) for front in fronts]
    by_size = list(zip(fronts, candidates.sizes, strict=True))
    if rule == "evidence" or candidates.held_out is None:
        lenient = rule == "auto" and sample.n_observations >= sample.n_blocks
        return [-evidence(*each, sample, _TALL_SEARCH_SHARE if lenient else 1) for each in by_size]
    scores = [-evidence(*each, sample) for each in by_size]
    # A few held-out rows can all happen to suit a huge norm, so the prior counts in full.
    pairs = zip(candidates.held_out, fronts, strict=True)
    held_out = [
        deviance(each.losses.mean(axis=0), sample) + prior(front, sample) for each, front in pairs
    ]
    for held, size in zip(held_out, candidates.sizes, strict=True):
        held[1:] += _PRICE * max(size - sample.n_pinned - _FREE_FEATURES, 0)
    return [_EVIDENCE_WEIGHT * own - held for own, held in zip(scores, held_out, strict=True)]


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
    place = _settle(tops, top_losses, tops.max())
    if rule == "cv" or len(held_out[0].scores) < 2:
        return Choice(scores, indices, place)

    def floor(k: int) -> float:
        by_fold = held_out[k].scores[:, indices[k]]
        return tops[k] - by_fold.std(ddof=1) / np.sqrt(len(by_fold))

    # A size that cannot come within the error of the best is held to its own best instead.
    reaching, cautious = tops >= floor(place), []
    for k, (own, loss) in enumerate(zip(scores, losses, strict=True)):
        first = np.argmax(own >= floor(place if reaching[k] else k))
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
