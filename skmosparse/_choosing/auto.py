"""The default rule. Its constants are in `tuning`.

1. Losses are compared in units of what a column of noise would gain, which the sandwich variance
   measures at the larger of two models.
2. Going up through the sizes, one replaces the last that passed if its gain is significant, with
   Bonferroni's factor for the further supports that it was chosen from.
3. If none passes the model is empty, and otherwise the last that does sets the unit.
4. The choice is the point with the least loss plus its charges: for its variance, for
   the search, and for a prior that expects huge effects. A feature that is clearly noisier than the
   others pays a surcharge of its own.
5. If the user gives folds, their held-out loss takes the place of the loss and the first two
   charges, and the fewest features within one standard error of the best are chosen.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from skmosparse._choosing import tuning
from skmosparse._choosing.candidates import Candidates, Choice, Noise, TrainingSummary
from skmosparse._choosing.criteria import prior_variances
from skmosparse._choosing.sandwich import Sandwich
from skmosparse._model.interface import PERFECT_FIT, ROUNDED_FIT
from skmosparse._model.records import RidgeFront


class Measured(NamedTuple):
    """One column of a fit, as in `Sandwich`."""

    excess: float
    gain: float
    freedom: float
    #: The share of its feature that it is: 1, unless it is in a group.
    share: float
    #: The rows or groups that its feature's excess rests on.
    n_rows: float


class Trial(NamedTuple):
    """The best fit of one size, and the noise about it."""

    size: int
    loss: float
    #: Noise in its columns would gain `shrinkage` times a χ² with `width` degrees of freedom.
    width: float
    shrinkage: float
    #: Its penalised columns.
    columns: dict[int, Measured]
    sandwich: Sandwich


def best_fit(front: RidgeFront, known_scale: float | None) -> int:
    """The point at which to try a size: the last, but short of where classes separate."""
    if known_scale is None or len(front) == 1:
        return len(front) - 1
    costs = 2 * front.objectives[:, 0] / known_scale + _effect_variances(front, known_scale)
    return 1 + int(costs[1:].argmin())


def best_shrunk_fit(
    front: RidgeFront, known_scale: float | None, variance: float | None, summary: TrainingSummary
) -> int:
    """The same for groups. With no penalty, a wide group of noise would hide a narrow true one."""
    losses = np.maximum(front.objectives[:, 0], PERFECT_FIT * front.objectives[0, 0])
    if known_scale is None:
        # The corrected AIC, which rules out a fit that all but interpolates.
        n = summary.n_observations * summary.n_outputs
        spare = np.maximum(n - front.freedom - 2 * summary.n_outputs, PERFECT_FIT)
        misfits = np.log(losses) if variance is None else 2 * losses / variance
        costs = n * misfits + 2 * front.freedom * n / spare
    else:
        costs = 2 * losses / known_scale + _effect_variances(front, known_scale) + 2 * front.freedom
    return 1 + int((costs + (tuning.PRICE - 2) * front.variance)[1:].argmin())


def find_noise(
    trials: Sequence[Trial], baseline_loss: float, baseline_scale: float, summary: TrainingSummary
) -> Noise:
    """Steps 1 to 3, on `trials` of rising sizes. A `baseline_scale` of zero says nothing."""
    least_loss, passed = ROUNDED_FIT * baseline_loss, None
    measured: dict[int, Measured] = {}
    for trial in trials:
        # A column keeps its first figures, so that sizes differ only by the columns that they add.
        measured = trial.columns | measured
        before = passed or Trial(summary.n_pinned, baseline_loss, 0, 1, {}, trial.sandwich)
        new = [own for column, own in trial.columns.items() if column not in before.columns]
        width = max(trial.width - before.width, trial.size - before.size)
        gain = max(before.loss, least_loss) - max(trial.loss, least_loss)
        # Under a log link, a fit to noise absorbs the few huge residuals that show how noisy the
        # rows are, so that the scale falls faster than the loss. The gain was made on the way down.
        former = passed.sandwich.scale if passed else baseline_scale
        midway = np.sqrt(trial.sandwich.scale * former * trial.loss / max(before.loss, least_loss))
        sandwich = trial.sandwich._replace(scale=max(trial.sandwich.scale, midway))
        chance = sandwich.chance(gain / trial.shrinkage, width, _joint_excess(new))
        search = summary.log_n_supports(trial.size) - summary.log_n_supports(before.size)
        if _passes(chance, search):
            passed = trial
    if not trials:
        return Noise(0, baseline_loss, 1.0, 0, 1.0, mean_excess=1.0, excess={}, surcharges={})
    reference = passed or trials[0]
    scale = max(reference.sandwich.scale, least_loss / summary.n_observations)
    noisy = {k: own for k, own in measured.items() if _is_noisy(own, summary)}
    usual = min(own.excess for own in measured.values())
    if ordinary := [own for k, own in measured.items() if k not in noisy]:
        # As variances are pooled: a column that rests on few rows says little of the others.
        n_rows = [own.n_rows for own in ordinary]
        usual = float(np.average([own.excess for own in ordinary], weights=n_rows))
    return Noise(
        size=reference.size if passed else 0,
        loss=max(reference.loss, least_loss),
        scale=scale,
        dof=reference.sandwich.dof,
        n_outputs=reference.sandwich.n_outputs,
        mean_excess=float(np.median([own.excess for own in reference.columns.values()])),
        excess=dict.fromkeys(measured, usual),
        surcharges={k: _surcharge(own, usual, scale, summary) for k, own in noisy.items()},
    )


def _joint_excess(columns: Sequence[Measured]) -> float:
    """What divides their joint gain, if each one's part of it is divided by its own excess."""
    gains = np.array([max(own.gain, 1e-300) for own in columns])
    return float(gains.sum() / (gains @ [1 / own.excess for own in columns])) if columns else 1.0


def _is_noisy(own: Measured, summary: TrainingSummary) -> bool:
    """Whether its excess is more than chance. On few rows it varies widely by itself."""
    return _passes(
        chdtrc(own.n_rows, own.n_rows * own.excess), summary.log_n_supports(summary.n_pinned + 1)
    )


def _surcharge(own: Measured, usual: float, scale: float, summary: TrainingSummary) -> float:
    """What a column pays for more than the `usual` excess, whatever else is in the model.

    If its gain is worth its price even on its own scale, nothing. Otherwise the part of its gain
    that is in doubt, and no more, so that it cannot hold back the columns that enter after it.
    """
    price = own.share * (2 * summary.log_n_supports(summary.n_pinned + 1) + tuning.PRICE)
    price += 2 * max(summary.n_outputs * own.freedom - own.share, 0)
    gain = 2 * own.gain / scale
    return gain * max(1 - usual / own.excess, 0) if gain < price * own.excess else 0.0


def _effect_variances(front: RidgeFront, scale: float) -> np.ndarray:
    """Among several classes, an effect on a log-odds is the difference of two coefficients."""
    return min(front.coefs.shape[1], 2) * prior_variances(front, scale)


def prior_of(front: RidgeFront, candidates: Candidates) -> np.ndarray:
    """The charge on small penalties. Least squares, whose scores have a unit, has none."""
    if candidates.summary.dispersion is None or (noise := candidates.noise) is None:
        return np.zeros(len(front))
    # No point can gain more than `2·loss/scale` of the empty model, so twice that already rules a
    # point out. Without this cap, the least penalties would give scores too large to plot.
    most = 4 * front.objectives[0, 0] / noise.scale
    return np.minimum(tuning.PRIOR * _effect_variances(front, noise.scale), most)


def retested(candidates: Candidates, size_index: int) -> Candidates:
    """After a front has improved: whether it now passes, on the scale that the fit measured."""
    noise = candidates.noise
    front = candidates.fronts[size_index]
    size = candidates.sizes[size_index]
    if noise is None or noise.size:
        return candidates
    sandwich = Sandwich(noise.scale, np.ones(0), noise.dof, noise.n_outputs)
    gain = front.objectives[0, 0] - front.objectives[-1, 0]
    width = candidates.summary.penalised(front)[-1].sum()
    chance = sandwich.chance(gain, width, noise.mean_excess)
    if not _passes(chance, candidates.summary.log_n_supports(size)):
        return candidates
    return replace(candidates, noise=noise._replace(size=size))


def _passes(chance: float, log_n_rivals: float) -> bool:
    return bool(not chance or np.log(chance / tuning.LEVEL) + log_n_rivals < 0)


def by_default(candidates: Candidates) -> Choice:
    """Steps 4 and 5."""
    assert candidates.noise is not None
    scores = [-_cost(candidates, size_index) for size_index in range(len(candidates.sizes))]
    if not candidates.by_users_folds:
        _score_borrowed_points_once(candidates.fronts, scores)
    indices = [int(each[1:].argmax()) + 1 if len(each) > 1 else 0 for each in scores]
    size_index = int(np.argmax([each[k] for each, k in zip(scores, indices, strict=True)]))
    is_empty = not candidates.noise.size
    if candidates.by_users_folds and not is_empty:
        size_index, is_empty = _within_one_error(candidates, indices, size_index)
    if is_empty:
        top = max(each.max() for each in scores)
        return Choice([np.append(top, each[1:]) for each in scores], [0] * len(scores), 0)
    return Choice(scores, indices, size_index)


def _score_borrowed_points_once(fronts: Sequence[RidgeFront], scores: list[np.ndarray]) -> None:
    """A larger size charges less for each feature, and must not win with a smaller one's point."""
    first_scores: dict[tuple[float, ...], float] = {}
    for front, by_point in zip(fronts, scores, strict=True):
        points = map(tuple, front.objectives.tolist())
        by_point[:] = list(map(first_scores.setdefault, points, by_point))


def expected_losses(candidates: Candidates, with_prior: bool) -> list[np.ndarray]:
    """Of every point on new rows: as the folds found, or else with the charges of step 4."""
    if candidates.held_out is not None:
        return [each.losses.mean(axis=0) for each in candidates.held_out]
    if (noise := candidates.noise) is None:
        return [front.objectives[:, 0] for front in candidates.fronts]
    return [
        noise.scale / 2 * (_cost(candidates, k) - prior_of(front, candidates) * (not with_prior))
        for k, front in enumerate(candidates.fronts)
    ]


def _cost(candidates: Candidates, size_index: int) -> np.ndarray:
    noise, summary, front = candidates.noise, candidates.summary, candidates.fronts[size_index]
    assert noise is not None
    losses, charges = front.objectives[:, 0], prior_of(front, candidates)
    if candidates.by_users_folds:
        assert candidates.held_out is not None
        return 2 * candidates.held_out[size_index].losses.mean(axis=0) / noise.scale + charges
    in_use, size = summary.penalised(front), candidates.sizes[size_index]
    variance = front.variance
    entered = front.entered / max(min(size - summary.n_pinned, summary.n_blocks), 1)
    if front.n_capped.any():
        # A coefficient at its bound has no degrees of freedom, and would enter for nothing. So
        # where bounds hold any, every coefficient is charged as if it were not shrunk.
        variance, entered = in_use.sum(axis=1), in_use.any(axis=1)
    search = 2 * summary.log_n_supports(size) * entered
    # A group's further coefficients were not searched for one by one, and cost what AIC says.
    further = np.maximum(front.freedom - summary.n_outputs * front.entered, 0)
    variance = tuning.PRICE * variance * (1 - further / np.maximum(front.freedom, 1e-300))
    variance = (variance + 2 * further) * noise.n_outputs / summary.n_outputs
    excess = np.array(
        [noise.excess.get(each, noise.mean_excess) for each in front.columns.tolist()]
    )
    charges = charges + (search + variance) * (in_use @ excess) / np.maximum(in_use.sum(axis=1), 1)
    surcharges = [noise.surcharges.get(each, 0.0) for each in front.columns.tolist()]
    # Surcharges are paid in full at any penalty. If they shrank with the coefficients, a doubtful
    # column could enter cheaply in a heavily shrunk model.
    charges += in_use @ surcharges
    return 2 * np.maximum(losses, ROUNDED_FIT * losses[0]) / noise.scale + charges


def _within_one_error(candidates: Candidates, indices: list[int], best: int) -> tuple[int, bool]:
    """The least size that the folds cannot tell from the `best`, and whether that is no feature."""
    assert candidates.held_out is not None
    losses = [each.losses[:, k] for each, k in zip(candidates.held_out, indices, strict=True)]
    behind = np.array([candidates.held_out[0].losses[:, 0], *losses]) - losses[best]
    n_folds = behind.shape[1]
    errors = behind.std(axis=1) / np.sqrt(max(n_folds - 1, 1))
    first = int(np.argmax(behind.mean(axis=1) <= errors))
    return max(first - 1, 0), first == 0
