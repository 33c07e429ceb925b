"""From the pickled state of an estimator of an earlier release to that of the next."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from skmosparse._choosing.rules import CV_RULES, can_choose, choose
from skmosparse._fitted.schemas import CANDIDATES
from skmosparse._tables.header import kept_column

#: The parameters that format 1 lacks, at the values that keep its behaviour.
_NEW_PARAMETERS = {"standardize": False, "bounds": None}


def migrated(state: dict[str, Any], version: int) -> dict[str, Any]:
    for step in (_from_format_1, _from_format_2, _from_format_3, _from_format_4)[version - 1 :]:
        state = step(state)
    return state


def with_text_as_it_came(record: dict[str, Any]) -> dict[str, Any]:
    """Up to format 4, no field of a record's schema converted text or merged spellings."""
    schema = [each and each | {"notation": None, "aliases": ()} for each in record["schema"]]
    return record | {"schema": schema}


def _from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    state: dict[str, Any] = {**_NEW_PARAMETERS, **old}
    if "_coefs" not in state:  # it was never fitted
        return state
    coefs, scores = state.pop("_coefs"), state.pop("_fold_scores")
    unknown = np.full(len(coefs), np.nan)
    front = {
        "columns": state.pop("_columns"),
        "coefs": coefs,
        "intercepts": state["pareto_intercepts_"].reshape(coefs.shape[:2]).copy(),
        "objectives": state["pareto_objectives_"].copy(),
        "alphas": state["pareto_alphas_"].copy(),
        "freedom": state.pop("_freedom"),
        "log_det": unknown,
        "typical_squares": unknown,
    }
    sample = {
        "n_features": state["n_features_in_"],
        "n_blocks": state["n_features_in_"],
        "n_pinned": 0,
        "n_observations": state.pop("_n_observations"),
        "n_outputs": coefs.shape[1],
        "dispersion": 1.0 if "classes_" in state else None,
    }
    # With no held-out losses to settle them, ties go to the first point as they did.
    held_out = None if scores is None else [{"scores": scores, "losses": np.zeros_like(scores)}]
    training = state["_training"]
    state["_training"] = training | {"constraints": training["constraints"] | _NEW_PARAMETERS}
    state["s_"] = size = training["constraints"]["s"]
    state["_candidates"] = {
        "sizes": (size,),
        "fronts": [front],
        "sample": sample,
        "held_out": held_out,
        "several": False,
    }
    best = int(state["pareto_scores_"].argmax())
    if state["selection"] == "cv_1se" and scores is not None:
        candidates = CANDIDATES.loaded(_candidates(_from_format_2(state)["_candidates"]))
        best = choose("cv_1se", candidates).indices[0]
    state["_best_by_size"] = np.array([best])
    state["_score_by_size"] = state["pareto_scores_"][[best]]
    return state


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    state = {"sample_weight_kind": "auto", "adjust_for": None, **state}
    if (training := state.get("_training")) is None:  # it was never fitted
        return state
    units = None
    if training["constraints"]["standardize"]:
        # A constant column keeps its own unit.
        units = np.where(training["deviations"] > 0, training["deviations"], 1.0)
    saved = state["_candidates"]
    fronts = [
        front
        | dict.fromkeys(["variance", "n_capped", "entered"], np.full(len(front["alphas"]), np.nan))
        for front in saved["fronts"]
    ]
    candidates = saved | {"fronts": fronts, "noise": None, "by_users_folds": False}
    constraints = training["constraints"] | {"adjust_for": []}
    training = training | {"units": units, "constraints": constraints}
    return state | {"_training": training, "_candidates": candidates}


def _from_format_3(old: dict[str, Any]) -> dict[str, Any]:
    state = {"size_tolerance": 0.0, **old}
    if (training := state.pop("_training", None)) is None:  # it was never fitted
        return state
    candidates, rule = _candidates(state.pop("_candidates")), state["selection"]
    is_compact, by_function = "facts" in training, callable(rule)
    if is_compact:
        rule, by_function = "min_loss", False
        state |= following_their_columns(state, ["always_include", "adjust_for", "bounds"], state)
    elif by_function:
        rule = "auto" if can_choose("evidence", CANDIDATES.loaded(candidates)) else "ric"
    strata = state.pop("_strata", None)
    given = {
        "offset": state.pop("_had_offset", False),
        "strata": strata is not None,
        "entry": state.pop("_had_entry", False),
    }
    state["_fit"] = {
        "header": header_of_format_3(state, is_compact),
        "targets": {
            "given": tuple(name for name in given if given[name]),
            "classes": state.get("classes_"),
            "unique_times": state.get("unique_times_"),
            "time_unit": state.pop("_time_unit", None),
            "fields": state.pop("_fields", None),
            "strata": strata,
            "strata_names": None,
            "ties_round_off": False,
        },
        "candidates": candidates,
        "pick": {
            "rule": rule,
            "tolerance": 0.0,
            "by_function": by_function,
            "size_index": candidates["sizes"].index(state["s_"]),
            "point": state["best_index_"],
            "scores": state["pareto_scores_"].copy(),
            "best_by_size": state.pop("_best_by_size"),
            "score_by_size": state.pop("_score_by_size"),
        },
        "training": {name: training.get(name) for name in ("deviations", "units", "n_rows")}
        | {"constraints": training["constraints"], "fingerprint": training.get("data")},
        "n_iter": state["n_iter_"],
        "hazards": state.pop("_baselines", None),
        "whole_facts": training.get("facts"),
        "scored_with": {},
    }
    return state


def _from_format_4(state: dict[str, Any]) -> dict[str, Any]:
    if (fit := state.get("_fit")) is None:  # it was never fitted
        return state
    pick, candidates = fit["pick"], CANDIDATES.loaded(fit["candidates"])
    rule, best = pick["rule"], int(np.argmax(pick["score_by_size"]))
    if rule in CV_RULES and candidates.held_out is None:  # the default rule had answered for it
        rule = "auto"
    # The greatest score is the choice, but for a tolerance or a standard error.
    if (pick["tolerance"] or rule != "auto" or candidates.held_out) and can_choose(
        rule, candidates
    ):
        best = choose(rule, candidates, pick["tolerance"]).size_index
    elif not pick["best_by_size"][best]:
        best = 0
    pick = pick | {"rule": rule, "best_size_index": best}
    training = fit["training"] | {"n_copies": None, "n_far": 0}
    training |= dict.fromkeys(["counts", "is_whole", "sketch", "chosen_sketch"])
    targets = fit["targets"] | {"ranks": None, "scale": None, "barred": ()}
    targets |= {"units": None, "answers_with_unit": False}
    return state | {"_fit": fit | {"pick": pick, "training": training, "targets": targets}}


def _candidates(old: dict[str, Any]) -> dict[str, Any]:
    summary = {"efficiency": 1.0, "covariates": (), **old["sample"]}
    return old | {"summary": summary, "noise": old["noise"] and old["noise"] | {"surcharges": {}}}


def with_documented_options(state: dict[str, Any]) -> dict[str, Any]:
    """Up to format 4, `categorical` could be a mask, and `monotonic` a list of signs."""
    categorical, signs = state["categorical"], state["monotonic"]
    if np.ndim(categorical) == 1 and np.asarray(categorical).dtype == bool:
        categorical = np.flatnonzero(categorical).tolist()
    if not (signs is None or isinstance(signs, Mapping)):
        pairs = signs.items() if hasattr(signs, "items") else enumerate(signs)
        signs = {column: sign for column, sign in pairs if sign}
    return state | {"categorical": categorical, "monotonic": signs}


def header_of_format_3(state: dict[str, Any], is_compact: bool) -> dict[str, Any]:
    return {
        "width": state["n_features_in_"],
        "names": state.get("feature_names_in_"),
        "numbers": None,
        "is_compact": is_compact,
    }


def following_their_columns(
    options: dict[str, Any], wanted: list[str], state: dict[str, Any]
) -> dict[str, Any]:
    """Those `options` of a compact model of format 3 that list its columns by bare positions."""
    if (names := state.get("feature_names_in_")) is None:
        return {}
    origin = names.tolist(), list(range(len(names))), None
    kept = {position: kept_column(position, *origin) for position in range(len(names))}
    found: dict[str, Any] = {}
    for name in wanted:
        if isinstance(option := options[name], dict):
            found[name] = {kept.get(column, column): own for column, own in option.items()}
        elif isinstance(option, list):
            found[name] = [kept.get(k, k) if type(k) is int else k for k in option]
    return found
