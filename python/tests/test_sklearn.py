import pickle

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsewolf import SparseClassifier, SparseRegressor

# The checks train some two hundred times, and a network of one's own needs no cross-validation.
QUICK = {"hidden": [16], "radius": 8, "sparsity": 0.5, "epochs": 30, "learning_rate": 0.02, "n_jobs": 1}


def expected_failures(_):
    reason = "a row of weight 2 is in one minibatch and on one side of a split, and two copies need not be"
    return {f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")}


@parametrize_with_checks(
    [SparseClassifier(**QUICK), SparseRegressor(**QUICK)], expected_failed_checks=expected_failures
)
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_a_pickle_predicts_the_same_and_a_clone_learns_the_same(customers):
    X, y, _ = customers
    fitted = SparseRegressor(**QUICK).fit(X, y)
    assert fitted.score(X, y) > 0.8
    for other in [pickle.loads(pickle.dumps(fitted)), clone(fitted).fit(X, y)]:
        assert np.array_equal(other.predict(X), fitted.predict(X))


def test_a_search_over_a_pipeline_in_other_processes_finds_the_rate_that_learns(numbers):
    X, y = numbers
    pipeline = make_pipeline(StandardScaler(), SparseClassifier(**QUICK))
    rates = {"sparseclassifier__learning_rate": np.array([1e-7, 0.02])}
    search = GridSearchCV(pipeline, rates, cv=2, scoring="neg_log_loss", n_jobs=2).fit(X, y > 0)
    assert search.best_index_ == 1
    assert (search.predict(X) == (y > 0)).mean() > 0.9
