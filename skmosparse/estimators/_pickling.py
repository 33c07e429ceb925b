"""Pickles that outlive changes to the code: they hold plain values, and name only the package."""

from __future__ import annotations

import sys
from typing import Any, SupportsIndex

import numpy as np

from skmosparse._choosing.candidates import Candidates, HeldOut, Noise, TrainingSummary
from skmosparse._choosing.rules import choose
from skmosparse._model.records import RidgeFront

#: The layout of the fitted state. Raise it with each release that changes it, and migrate.
FORMAT_VERSION = 3
#: The parameters that format 1 lacks, at the values that keep its behaviour.
_NEW_PARAMETERS = {"standardize": False, "bounds": None}


def to_plain(state: dict[str, Any], records: str | None = None) -> dict[str, Any]:
    """An estimator's state, with dicts for its candidates and for its list of `records`."""
    plain = state | {"_format_version": FORMAT_VERSION}
    if records in state:
        plain[records] = [each._asdict() for each in state[records]]
    if (candidates := state.get("_candidates")) is not None:
        held_out = candidates.held_out
        plain["_candidates"] = {
            "sizes": candidates.sizes,
            "fronts": [dict(vars(front)) for front in candidates.fronts],
            "sample": candidates.summary._asdict(),
            "held_out": held_out and [each._asdict() for each in held_out],
            "several": candidates.several,
            "noise": candidates.noise and candidates.noise._asdict(),
            "by_users_folds": candidates.by_users_folds,
        }
    return plain


def from_plain(plain: dict[str, Any], records: tuple[str, type] | None = None) -> dict[str, Any]:
    """The reverse of `to_plain`, for any format up to this one."""
    state = dict(plain)
    version = state.pop("_format_version", 1)
    if version > FORMAT_VERSION:
        raise ValueError("This model was saved by a later skmosparse. Upgrade to load it.")
    if version == 1:
        state = _from_format_1(state)
    if version <= 2:
        state = _from_format_2(state)
    if records is not None and records[0] in state:
        name, kind = records
        state[name] = [kind(**each) for each in state[name]]
    if (saved := state.get("_candidates")) is not None:
        state["_candidates"] = Candidates(
            sizes=saved["sizes"],
            fronts=tuple(RidgeFront(**front) for front in saved["fronts"]),
            summary=TrainingSummary(**saved["sample"]),
            held_out=saved["held_out"] and tuple(HeldOut(**each) for each in saved["held_out"]),
            several=saved["several"],
            noise=saved["noise"] and Noise(**saved["noise"]),
            by_users_folds=saved["by_users_folds"],
        )
    return state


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
        "correlation": np.nan,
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
        best = choose("cv_1se", from_plain(state | {"_format_version": 2})["_candidates"]).indices[
            0
        ]
    state["_best_by_size"], state["_score_by_size"] = (
        np.array([best]),
        state["pareto_scores_"][[best]],
    )
    return state


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    state = {"sample_weight_kind": "auto", "adjust_for": None, **state}
    if (training := state.get("_training")) is None:  # it was never fitted
        return state
    units = None
    if training["constraints"]["standardize"]:
        # A constant column keeps its own unit.
        units = np.where(training["deviations"] > 0, training["deviations"], 1.0)
    of_cox = {"_time_unit": None, "_had_entry": False} if "_baselines" in state else {}
    saved = state["_candidates"]
    fronts = [
        front
        | dict.fromkeys(["variance", "n_capped", "entered"], np.full(len(front["alphas"]), np.nan))
        for front in saved["fronts"]
    ]
    candidates = saved | {"fronts": fronts, "noise": None, "by_users_folds": False}
    constraints = training["constraints"] | {"adjust_for": []}
    training = training | {"units": units, "constraints": constraints}
    return state | of_cox | {"_training": training, "_candidates": candidates}


def _blank(name: str) -> Any:
    """An estimator with no state yet. Pickles call this as ``skmosparse._blank``, for good."""
    return object.__new__(getattr(sys.modules["skmosparse"], name))


_blank.__module__ = "skmosparse"


class PublicPickle:
    """Changing the classes' own ``__module__`` would do as much, but would hide their source."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        reduced, name = super().__reduce_ex__(protocol), type(self).__name__
        if getattr(sys.modules["skmosparse"], name, None) is not type(self):
            return reduced  # a user's subclass
        return (_blank, (name,), *reduced[2:])
