"""Models with at most ``s`` features, along the whole Pareto front of loss against norm."""

from skmosparse._tables.header import kept_column as _kept_column  # noqa: F401  Pickles name it.
from skmosparse.additive._model import SparseParetoAdditiveModel
from skmosparse.estimators._classifier import (
    SparseParetoLogisticRegression,
    SparseParetoOrdinalRegression,
)
from skmosparse.estimators._cox import SparseParetoCoxRegression
from skmosparse.estimators._log_link import (
    SparseParetoPoissonRegression,
    SparseParetoTweedieRegression,
)
from skmosparse.estimators._pickling import _blank  # noqa: F401  Pickles name it.
from skmosparse.estimators._regressor import (
    SparseParetoHuberRegression,
    SparseParetoLinearRegression,
)
from skmosparse.estimators._selector import SparseParetoSelector
from skmosparse.estimators._stability import SparseParetoStabilitySelector
from skmosparse.scorecard._scorecard import SparseParetoScorecard

__all__ = [
    "SparseParetoAdditiveModel",
    "SparseParetoCoxRegression",
    "SparseParetoHuberRegression",
    "SparseParetoLinearRegression",
    "SparseParetoLogisticRegression",
    "SparseParetoOrdinalRegression",
    "SparseParetoPoissonRegression",
    "SparseParetoScorecard",
    "SparseParetoSelector",
    "SparseParetoStabilitySelector",
    "SparseParetoTweedieRegression",
]
__version__ = "0.5.0"
