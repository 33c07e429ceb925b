from sklearn.utils.estimator_checks import parametrize_with_checks

from skmosparse import (
    SparseParetoLinearRegression,
    SparseParetoLogisticRegression,
    SparseParetoPoissonRegression,
    SparseParetoSelector,
    SparseParetoTweedieRegression,
)


@parametrize_with_checks(
    [
        SparseParetoLogisticRegression(),
        SparseParetoLinearRegression(),
        SparseParetoPoissonRegression(),
        SparseParetoTweedieRegression(),
        SparseParetoSelector(SparseParetoLogisticRegression(s=2)),
        SparseParetoSelector(SparseParetoLinearRegression(s=2)),
    ]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)
