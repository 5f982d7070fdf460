"""ONNX exports against ONNX Runtime."""

import numpy as np
import onnxruntime
import pytest

from sparsewolf import SparseRegressor

onnxruntime.disable_telemetry_events()

OWN_NETWORK = """
name = "own"
layers = [{ type = "linear", outputs = 32, activation = "relu", constrained = true }, { type = "linear" }]
"""


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("is_own", [False, True])
def test_it_predicts_the_same_with_a_column_far_from_zero(numbers, tmp_path, is_own, sparse):
    X, y = numbers
    # Each value fits an `f32`, but their mean does not.
    X = np.c_[16_000_000 + np.round(10 * X[:, 0]), X[:, 1:]].astype(np.float32)
    network = tmp_path / "own.toml"
    network.write_text(OWN_NETWORK)
    fitted = SparseRegressor(model=network if is_own else None, epochs=20).fit(X, y)
    fitted.export(tmp_path / "net.onnx", sparse=sparse)
    (theirs,) = onnxruntime.InferenceSession(tmp_path / "net.onnx").run(None, {"input": X})
    np.testing.assert_allclose(theirs.ravel(), fitted.predict(X), atol=1e-4)


def test_a_row_that_is_made_as_the_warning_says_predicts_the_same(numbers, tmp_path):
    x, y = numbers[0][:, 0], numbers[1]
    index, is_gap = np.arange(len(x)) % 3, x > 1
    X = np.c_[np.full(len(x), 7), np.where(is_gap, -999, x), 10 + 10 * index].astype(np.float32)
    fitted = SparseRegressor(epochs=5, categorical=[2], missing=[-999]).fit(X, y + index)
    with pytest.warns(UserWarning, match="(?s)left out: `1`.*NaN in place of `-999`.*as its index, in `3`"):
        fitted.export(tmp_path / "net.onnx")
    rows = np.c_[np.where(is_gap, np.nan, x), index].astype(np.float32)
    (theirs,) = onnxruntime.InferenceSession(tmp_path / "net.onnx").run(None, {"input": rows})
    np.testing.assert_allclose(theirs.ravel(), fitted.predict(X), atol=1e-4)


def test_a_trend_goes_on_as_it_does_in_predict(tmp_path):
    X = np.c_[np.arange(1800, 2000), np.random.default_rng(0).uniform(-1, 1, 200)].astype(np.float32)
    fitted = SparseRegressor(time=0, radius=4).fit(X, X @ [1, 50])
    fitted.export(tmp_path / "net.onnx")
    beyond = np.array([[2050, 0], [1900, 2], [np.nan, -2]], dtype=np.float32)
    (theirs,) = onnxruntime.InferenceSession(tmp_path / "net.onnx").run(None, {"input": beyond})
    np.testing.assert_allclose(theirs.ravel(), fitted.predict(beyond), rtol=1e-5)
    np.testing.assert_allclose(theirs.ravel()[:2], [2050, 2000], atol=15)
