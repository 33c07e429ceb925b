"""An estimator's own requests for metadata."""

from __future__ import annotations

from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object


def own_requests(model: BaseEstimator) -> MetadataRequest:
    """Without those of its splitter or of the estimator inside it."""
    return get_routing_for_object(BaseEstimator.get_metadata_routing(model))
