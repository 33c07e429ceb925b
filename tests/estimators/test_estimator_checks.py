import pytest
import sklearn
from packaging.version import Version
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from skmosparse import (
    SparseParetoAdditiveModel,
    SparseParetoCoxRegression,
    SparseParetoHuberRegression,
    SparseParetoLinearRegression,
    SparseParetoLogisticRegression,
    SparseParetoOrdinalRegression,
    SparseParetoPoissonRegression,
    SparseParetoScorecard,
    SparseParetoSelector,
    SparseParetoTweedieRegression,
)


def faulty_checks(estimator):
    if isinstance(estimator, SparseParetoScorecard) and Version(sklearn.__version__) < Version(
        "1.7"
    ):
        reason = "It gives the weighted and the repeated rows different binary labels"
        return {"check_sample_weight_equivalence_on_dense_data": reason}
    if isinstance(estimator, SparseParetoOrdinalRegression):
        return {"check_classifiers_classes": "It gives text with no order"}
    return {}


@pytest.mark.filterwarnings("ignore:No features were selected")  # some checks fit noise
@parametrize_with_checks(
    [
        SparseParetoLogisticRegression(),
        SparseParetoLinearRegression(),
        SparseParetoPoissonRegression(),
        SparseParetoTweedieRegression(),
        SparseParetoOrdinalRegression(),
        SparseParetoHuberRegression(),
        SparseParetoSelector(SparseParetoLogisticRegression()),
        SparseParetoSelector(SparseParetoLinearRegression()),
        SparseParetoAdditiveModel(SparseParetoLogisticRegression(s=3, n_points=20)),
        SparseParetoAdditiveModel(SparseParetoLinearRegression(s=3, n_points=20)),
        SparseParetoAdditiveModel(SparseParetoPoissonRegression(s=3, n_points=20), curves=False),
        SparseParetoScorecard(),
    ],
    expected_failed_checks=faulty_checks,
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimators_unfitted",
    ],
)
def test_cox_follows_the_conventions_that_need_no_target(check):
    getattr(estimator_checks, check)("Cox", SparseParetoCoxRegression())
