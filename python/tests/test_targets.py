import numpy as np
import onnxruntime
import pandas as pd
import pytest
import scipy.sparse
from sklearn.metrics import f1_score, r2_score

from sparsewolf import SparseClassifier, SparseRegressor, load

QUICK = {"radius": 4, "epochs": 20, "n_jobs": 1}


@pytest.fixture
def X():
    return np.random.default_rng(0).uniform(-1, 1, (600, 3)).astype(np.float32)


def from_onnx(model, X, folder):
    model.export(folder / "model.onnx")
    return onnxruntime.InferenceSession(folder / "model.onnx").run(None, {"input": X})[0]


def test_several_targets_may_have_gaps_and_keep_their_names(X, tmp_path):
    y = pd.DataFrame({"small": 1e-3 * X[:, 0], "skewed": np.exp(4 * X[:, 1])})
    with_gaps = y.assign(small=y["small"].where(np.arange(600) % 3 > 0))
    model = SparseRegressor(**QUICK).fit(X, with_gaps)
    assert model.score(X, y) == pytest.approx(r2_score(y, model.predict(X)))
    assert model.score(X, with_gaps) > 0.97
    np.testing.assert_allclose(from_onnx(model, X, tmp_path), model.predict(X), rtol=1e-4, atol=1e-8)
    assert [target["reasons"][0][0] for target in model.explain(np.array([[0.9, 0.9, 0.9]]), 1)[0]] == ["1", "2"]
    model.save(tmp_path / "model.safetensors")
    assert np.array_equal(load(tmp_path / "model.safetensors").predict(X), model.predict(X))


def test_tags_come_as_a_dense_or_a_sparse_matrix(X, tmp_path):
    y = np.c_[X > 0.3, np.zeros(600, bool)]
    dense, sparse = (SparseClassifier(**QUICK).fit(X, given) for given in (y, scipy.sparse.csr_array(y)))
    assert f1_score(y, dense.predict(X), average="micro") > 0.95
    assert np.array_equal(dense.predict_proba(X), sparse.predict_proba(X))
    assert np.array_equal(sparse.predict(X).toarray(), dense.predict(X))
    tags, probabilities = sparse.predict_top(X, 2)
    assert np.array_equal(probabilities, -np.sort(-dense.predict_proba(X))[:, :2])
    assert np.array_equal(probabilities, np.take_along_axis(dense.predict_proba(X), tags, axis=1))
    np.testing.assert_allclose(1 / (1 + np.exp(-from_onnx(dense, X, tmp_path))), dense.predict_proba(X), atol=1e-5)
    with pytest.raises(ValueError, match="0 or 1"):
        SparseClassifier(**QUICK).fit(X, 2 * y)


@pytest.mark.parametrize("link", [np.positive, np.exp])
def test_quantiles_are_sorted_in_onnx_too(X, link, tmp_path):
    y = link(3 * X[:, 0] + np.random.default_rng(1).normal(size=600))
    model = SparseRegressor(quantiles=[0.9, 0.1, 0.5, 0.501], **QUICK).fit(X, y)
    predicted = model.predict(X)
    assert 0.7 < np.mean((predicted[:, 0] <= y) & (y <= predicted[:, -1])) < 0.9
    assert model.score(X, y) > 0.2
    np.testing.assert_allclose(from_onnx(model, X, tmp_path), predicted, rtol=1e-4, atol=1e-5)


def test_a_dict_of_class_weights_is_a_weight_for_each_row(X):
    y = np.where(X[:, 0] + np.random.default_rng(1).normal(size=600) > 0, "yes", "no")
    by_class = SparseClassifier(class_weight={"yes": 20}, **QUICK).fit(X, y)
    by_row = SparseClassifier(**QUICK).fit(X, y, sample_weight=np.where(y == "yes", 20, 1))
    assert np.array_equal(by_class.predict_proba(X), by_row.predict_proba(X))
    assert np.mean(by_class.predict(X) == "yes") > 0.8
