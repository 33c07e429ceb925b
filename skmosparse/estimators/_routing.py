"""An estimator's own requests for metadata."""

from __future__ import annotations

import inspect
import traceback
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object


def own_requests(model: Any) -> MetadataRequest:
    """Its requests, but none for `groups` where that would break a stacked model.

    scikit-learn's stacked models pass all that any base estimator asks for to their final estimator
    too, which refuses what it does not take. Nothing in its routing says who is asking, and
    searches and pipelines must get the request, so that the caller has to be looked up.
    """
    requests = get_routing_for_object(BaseEstimator.get_metadata_routing(model))
    if requests.fit.requests.get("groups") is True and not all(
        get_routing_for_object(each).consumes("fit", ["groups"]) for each in _final_estimators()
    ):
        requests.fit.add_request(param="groups", alias=False)
    return requests


def _final_estimators() -> list[Any]:
    """Those of the stacked models that are asking. One that is itself being asked has none."""
    found, n_own_frames = [], 0
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        n_own_frames += frame.f_code is own_requests.__code__
        if n_own_frames > 1:
            break
        if frame.f_code.co_name == "get_metadata_routing":
            owner: Any = frame.f_locals.get("self")
            found += [owner.final_estimator] if hasattr(owner, "final_estimator") else []
    return found
