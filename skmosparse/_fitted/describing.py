"""A fit in words and in tables."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from skmosparse._choosing.rules import tests_for_noise
from skmosparse._fitted.chosen import ChosenModel, Slopes
from skmosparse._fitted.fit import Fit
from skmosparse._fitted.summary import Summary, Table, as_ratio, counted, facts_table, in_digits
from skmosparse._fitted.training import Training
from skmosparse._model.records import RidgeFront
from skmosparse._responses.base import Response
from skmosparse._responses.classes import Classes
from skmosparse._responses.grades import Grades
from skmosparse._responses.survival import Survival
from skmosparse._tables.header import Header

#: Columns whose spreads differ by this factor are probably in unrelated units.
_UNEVEN = 100
_NO_ERRORS = (
    "The search chose these features on the same rows, which makes the usual standard errors and "
    "p-values invalid. {}"
)
_MOST_CLASSES = 12


def front_table(fit: Fit, feature_names: Collection[str] | None) -> dict[str, Any]:
    return _points_table(fit.front, fit.pick.scores, fit.header.named(feature_names))


def size_table(fit: Fit, feature_names: Collection[str] | None) -> dict[str, Any]:
    header = fit.header.named(feature_names)
    table = _points_table(fit.best_of_each_size(), fit.pick.score_by_size, header)
    if (held_out := fit.candidates.held_out) is not None:
        pairs = zip(held_out, fit.pick.best_by_size, strict=True)
        scores = np.array([each.scores[:, k] for each, k in pairs])
        table["held_out_mean"], n_folds = scores.mean(axis=1), scores.shape[1]
        table["held_out_se"] = scores.std(axis=1) / np.sqrt(n_folds - 1 or np.nan)
    return {"s": np.array(fit.candidates.sizes), **table}


def _points_table(points: RidgeFront, scores: np.ndarray, header: Header) -> dict[str, Any]:
    names = header.shown(points.columns)
    return {
        "loss": points.objectives[:, 0].copy(),
        "norm": points.norms,
        "alpha": points.alphas.copy(),
        "score": scores.copy(),
        "features": [names[used].tolist() for used in points.in_use],
    }


def renamed(
    table: dict[str, Any], header: Header, feature_names: Collection[str] | None
) -> dict[str, Any]:
    """Any of a model's tables, with these names for its columns. Labels of groups stay."""
    if feature_names is None:
        return table
    every = range(header.width)
    names = dict(zip(header.shown(every), header.named(feature_names).shown(every), strict=True))

    def entry(cell: object) -> object:
        return list(map(entry, cell)) if isinstance(cell, list) else names.get(cell, cell)

    keys = ["columns"] if "columns" in table else ["features", "feature", "substitute"]
    return table | {key: entry(table[key]) for key in keys if key in table}


def unused_table(
    reasons: dict[str, str], header: Header, feature_names: Collection[str] | None
) -> Table:
    names = list(reasons)
    if not header.is_compact:  # which has dropped those columns
        names = renamed({"feature": names}, header, feature_names)["feature"]
    return Table(
        ("could not be used", "because"), list(zip(names, reasons.values(), strict=True)), 2
    )


def summarised(
    title: str, facts: dict[str, str], *others: str | Table, on_errors: str | None
) -> Summary:
    """`on_errors` says where to get valid standard errors, if any feature was chosen."""
    parts = [part for part in others if isinstance(part, str) or part.rows]
    if on_errors:
        parts.append(_NO_ERRORS.format(on_errors))
    return Summary(title, [facts_table(facts), *parts])


def facts_of(fit: Fit, response: Response, group_labels: Any) -> dict[str, str]:
    """A compact model keeps those of the whole fit."""
    if fit.whole_facts is not None:
        return fit.whole_facts
    point, losses, n_rows = fit.pick.point, fit.front.objectives[:, 0], fit.training.n_rows
    labels = np.arange(fit.header.width) if group_labels is None else np.array(group_labels, object)
    n_covariates = len(set(labels[fit.covariates]))
    n_chosen, n_offered = (
        len(set(each)) - n_covariates for each in (labels[fit.supports(point)], labels)
    )
    first = "with the covariates alone" if n_covariates else "for the empty model"
    facts = {"Features": f"{n_chosen} of {n_offered:,}"}
    if n_covariates:
        facts["Adjusted for"] = f"{counted(n_covariates, 'covariate')}, with no penalty"
    facts["Chosen"] = how_chosen(fit)
    if not point:
        facts["No feature added" if n_covariates else "Empty model"] = why_empty(fit)
    facts["Rows"] = f"{n_rows or fit.candidates.summary.n_observations:,.0f}"
    if fit.training.n_copies:
        facts["Rows"] += f", and {fit.training.n_copies:,} copies of them, which add only weight"
    if (counts := fit.training.counts) is not None and len(counts):
        if n_rows and counts.sum() > n_rows:
            facts["Rows"] += f", whose weights count as {counts.sum():,.0f}"
        facts |= _outcomes(counts, response)
    facts["Training loss"] = (
        f"{losses[point]:.4g}, against {losses[0]:.4g} {first} ({response.loss_name})"
    )
    if point:
        facts["Ridge penalty"] = f"alpha = {fit.front.alphas[point]:.3g}"
    if fit.training.n_far and not point:
        facts["Far values"] = advice_on_far_values(fit)
    if response.targets.scale is not None:
        facts["Residual scale"] = f"{response.targets.scale:.4g}"
    if barred := response.targets.barred:
        names = ", ".join(fit.header.shown(barred[:5])) + ", ..." * (len(barred) > 5)
        facts["Left out"] = f"{names}, as resting on a few rows whose y is far"
    if isinstance(response, Grades):
        facts["Odds"] = "of a higher class, in " + " < ".join(map(repr, response.order.tolist()))
    elif isinstance(response, Classes) and len(response.classes) == 2:
        facts["Odds"] = "of {1!r} against {0!r}".format(*response.classes.tolist())
    return facts


def _outcomes(counts: np.ndarray, response: Response) -> dict[str, str]:
    if (classes := response.targets.classes) is not None:
        return {"Classes": rows_by_class(classes, counts)}
    if isinstance(response, Survival):
        return {"Events": f"{counts[1]:,.0f}, and {counts[0]:,.0f} censored"}
    return {"Events": f"y is above zero in {counted(counts[1], 'row')}"} if counts[0] else {}


def rows_by_class(classes: np.ndarray, counts: np.ndarray) -> str:
    listed = [f"{n:,.0f} of {label!r}" for label, n in zip(classes.tolist(), counts, strict=True)]
    if len(rest := counts[_MOST_CLASSES:]) > 1:
        listed[_MOST_CLASSES:] = [f"and {len(rest)} more of {rest.min():,.0f} to {rest.max():,.0f}"]
    return ", ".join(listed)


def advice_on_far_values(fit: Fit) -> str:
    return (
        f"y lies far from the rest in {counted(fit.training.n_far, 'row')}, which hides features "
        "from least squares. Mend y there, or use SparseParetoHuberRegression."
    )


def thresholds_table(link: Response) -> Table:
    """It has no rows unless the classes are ordered."""
    rows = []
    if isinstance(link, Grades):
        names = map("{} | {}".format, link.order[:-1], link.order[1:])
        rows = [[name, f"{at:.4g}"] for name, at in zip(names, link.thresholds, strict=True)]
    return Table(["between", "threshold"], rows)


def _is_the_rules_choice(fit: Fit) -> bool:
    return fit.pick.is_best_of_its_size and fit.pick.size_index == fit.pick.best_size_index


def how_chosen(fit: Fit) -> str:
    sizes, pick = fit.candidates.sizes, fit.pick
    how = "by your selection function" if pick.by_function else f'by the rule "{pick.rule}"'
    if not _is_the_rules_choice(fit):
        how = "with select"
    elif (held_out := fit.candidates.held_out) is not None:
        how += f" on {counted(len(held_out[0].scores), 'fold')}"
    if len(sizes) == 1:
        return f"{how}, at s = {sizes[0]}"
    within = f", within {pick.tolerance * 100:g}% of the best" if pick.tolerance else ""
    return f"{how}, among {len(sizes)} sizes from {sizes[0]} to {sizes[-1]}{within}"


def advice_on_spreads(fit: Fit) -> list[str]:
    """The penalty shrinks a column with a small spread far more than one with a large one."""
    deviations = fit.training.deviations
    if deviations is None or fit.training.units is not None or fit.header.is_compact:
        return []
    varying = np.setdiff1d(np.flatnonzero(deviations), fit.covariates)
    if not len(varying) or deviations[varying].max() < _UNEVEN * deviations[varying].min():
        return []
    ends = varying[[deviations[varying].argmax(), deviations[varying].argmin()]]
    (widest, narrowest), (most, least) = fit.header.shown(ends), deviations[ends]
    return [
        f"The spread of {widest} is {most / least:,.0f} times that of {narrowest}, so the penalty "
        "favours the columns with large units. Unless that is meant, set standardize=True."
    ]


def why_empty(fit: Fit) -> str:
    candidates, noise, rule = fit.candidates, fit.candidates.noise, fit.pick.rule
    if all(len(front) == 1 for front in candidates.fronts):
        return "no column varies and can lower the loss"
    if fit.pick.by_function or not _is_the_rules_choice(fit):
        return "that point was asked for"
    if tests_for_noise(rule, candidates) and not (noise and noise.size):
        return "no set of features gains more than a search among columns of noise would"
    return "the rule scores no set of features clearly higher"


def coefficient_table(fit: Fit, chosen: ChosenModel[Slopes]) -> Table:
    ((columns, coefs),) = chosen.terms
    header = ["feature", *(chosen.output_names if len(coefs) > 1 else ["coefficient"])]
    names = chosen.header.marked(columns, fit.covariates)
    rows = [[name, *map("{:.4g}".format, each)] for name, each in zip(names, coefs.T, strict=True)]
    if chosen.link.ratio_name:
        deviations = fit.training.deviations  # which format 1 did not keep
        header += [chosen.link.ratio_name, "for a rise of"]
        header += [] if deviations is None else ["per standard deviation"]
        for row, column, coef in zip(rows, columns, coefs[0], strict=True):
            step = _step(fit.training, column)
            row += [as_ratio(coef * step, 4), in_digits(step)]
            row += [] if deviations is None else [as_ratio(coef * deviations[column], 4)]
    if chosen.intercept.any():
        cells = [f"{each:.4g}" for each in chosen.intercept]
        rows.append(["(intercept)", *cells, *[""] * (len(header) - 1 - len(cells))])
    return Table(header, rows)


def _step(training: Training, column: int) -> float:
    """A power of ten of about its standard deviation or less. One unit can be far off that."""
    if training.deviations is None or not training.deviations[column]:
        return 1.0
    step = 10 ** np.floor(np.log10(1.5 * training.deviations[column]))
    return max(step, 1.0) if training.is_whole is not None and training.is_whole[column] else step


def reading_table(chosen: ChosenModel[Any]) -> Table:
    """What the fit made of the text in a raw table's chosen columns."""
    fields = zip(chosen.header.shown(chosen.columns), chosen.columns, strict=True)
    lines = [(name, field.in_words()) for name, k in fields if (field := chosen.schema[k])]
    return Table(("text in", "was read as"), [line for line in lines if line[1]], n_words=2)
