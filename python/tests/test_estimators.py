import copy
import multiprocessing
import signal
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from sparsewolf import DataWarning, SparseClassifier, SparseRegressor, load


@pytest.fixture(scope="module")
def regressor(numbers):
    return SparseRegressor(hidden=[32], sparsity=0.8, epochs=40).fit(*numbers)


def test_the_weights_and_biases_give_the_predictions(numbers, tmp_path):
    X, y = numbers
    layers = '[{ type = "linear", outputs = 20, activation = "relu", constrained = true }, { type = "linear" }]'
    (tmp_path / "net.toml").write_text(f'scaling = "none"\nlayers = {layers}')
    fitted = SparseRegressor(model=tmp_path / "net.toml", sparsity=0.7, epochs=5).fit(X, y)
    weights, biases = fitted.weights_, fitted.biases_
    hidden = np.maximum(X @ weights["fc1"].T + biases["fc1"], 0)
    np.testing.assert_allclose((hidden @ weights["fc2"].T + biases["fc2"]).ravel(), fitted.predict(X), atol=1e-4)
    assert 0 < weights["fc1"].nnz <= 30
    assert fitted.sparsity_ == pytest.approx(1 - (weights["fc1"].nnz + 20) / 120)

    kept = fitted.thresholded(10).weights_["fc1"].data
    assert sorted(abs(kept)) == sorted(abs(fitted.weights_["fc1"].data))[-10:]


def test_importances_keep_their_places_when_columns_are_left_out(customers):
    X, y, _ = customers
    fitted = SparseRegressor(epochs=20).fit(X, y)
    shares = dict(zip(X.columns, fitted.feature_importances_, strict=True))
    assert shares["id"] == 0
    assert sum(shares.values()) == pytest.approx(1, abs=1e-5)
    assert set(sorted(shares, key=shares.get)[-2:]) == {"age", "plan"}
    assert dict(fitted.ranked_columns_) == {name: share for name, share in shares.items() if share > 0}


@pytest.mark.parametrize("classes", [["10", "9", "NA", "a", "A"], [10, 9, -1], [True, False], [1.0, 2.0]])
def test_classes_keep_their_spelling_and_their_type(classes, tmp_path):
    codes = np.arange(200) % len(classes)
    X, y = pd.DataFrame({"code": pd.Categorical(codes)}), np.array(classes)[codes]
    fitted = SparseClassifier(hidden=[32], sparsity=0.5, epochs=40, learning_rate=0.02).fit(X, y)
    fitted.save(tmp_path / "model.safetensors")
    for estimator in [fitted, load(tmp_path / "model.safetensors")]:
        assert estimator.classes_.tolist() == sorted(classes)
        assert estimator.predict(X).tolist() == y.tolist()


def test_errors_are_pythons_and_name_the_place(regressor, numbers, tmp_path):
    X, y = numbers
    with pytest.raises(FileNotFoundError, match="nowhere"):
        load(tmp_path / "nowhere")
    with pytest.raises(ValueError, match="`epochs`.*-1"):
        SparseRegressor(epochs=-1).fit(X, y)
    with pytest.raises(ValueError, match="`sparsity` must be finite"):
        SparseRegressor(sparsity=[0.5, np.nan]).fit(X, y)
    with pytest.raises(ValueError, match="`ignore` is a mask of 2, but `X` has 5"):
        SparseRegressor(ignore=[False, True]).fit(X, y)
    with pytest.raises(ValueError, match="`columns` chooses no column"):
        SparseRegressor(columns=[False] * 5).fit(X, y)
    with pytest.raises(ValueError, match="`patiense`"):
        SparseRegressor(recipe={"patiense": 3}).fit(X, y)
    with pytest.raises(ValueError, match="299 targets for 300 rows"):
        SparseRegressor().fit(X, y[1:])
    with pytest.raises(FloatingPointError, match="`learning_rate`"):
        SparseRegressor(method="sgd", hidden=[8], learning_rate=1e9).fit(X, y)
    with pytest.raises(ValueError, match="missing or empty at index 2"):
        SparseClassifier().fit(X[:3], ["a", "b", np.nan])
    regressor.save(tmp_path / "model.safetensors")
    with pytest.raises(ValueError, match="6 columns.* trained on 5"):
        load(tmp_path / "model.safetensors").predict(np.c_[y, X])
    with pytest.raises(ValueError, match="'txt' is no format"):
        regressor.export(tmp_path / "net.txt")
    with pytest.warns(DataWarning, match="far outside"):
        regressor.predict(X * 1000)


def test_a_warning_points_at_the_caller(numbers):
    X, y = numbers
    fitted = SparseClassifier(epochs=1).fit(X, y > 0)
    for predict in [fitted.predict, fitted.predict_proba]:
        with pytest.warns(DataWarning) as caught:
            predict(X * 1000)
        assert caught[0].filename == __file__


def test_codes_too_long_for_a_float_stay_apart_in_an_array():
    y = np.arange(200) % 4
    X = (10**17 + y).reshape(-1, 1)
    assert SparseClassifier(categorical=[0]).fit(X, y).score(X, y) == 1


def test_a_sparse_matrix_out_of_order_is_read_and_left_as_it_is(regressor):
    X = scipy.sparse.csr_array(([1.0, 0.5, 0.25], [1, 0, 1], [0, 3]), (1, 5))
    assert regressor.predict(X) == regressor.predict([[0.5, 1.25, 0, 0, 0]])
    assert X.indices.tolist() == [1, 0, 1]


def test_the_words_for_a_gap_hold_for_new_rows_too(numbers):
    X, y = numbers
    model = SparseRegressor(epochs=1, missing=["unknown"]).fit(pd.DataFrame(X).add_prefix("x"), y)
    rows = pd.DataFrame(X[:2]).add_prefix("x")
    with_word, with_gap = rows.assign(x0=["unknown", "0.5"]), rows.assign(x0=[np.nan, 0.5])
    np.testing.assert_array_equal(model.predict(with_word), model.predict(with_gap))


def test_a_masked_value_is_a_gap(regressor, numbers):
    X = numbers[0]
    expected = regressor.predict(np.where(X > 1.5, np.nan, X))
    assert np.array_equal(regressor.predict(np.ma.masked_array(X, X > 1.5)), expected)


def test_columns_are_chosen_by_name_by_place_or_by_mask(numbers):
    X, y = pd.DataFrame(numbers[0], columns=list("abcde")), numbers[1]
    for ignore in [["b", "e"], [1, 4], [False, True, False, False, True]]:
        fitted = SparseRegressor(hidden=[16], sparsity=0, epochs=1, ignore=ignore).fit(X, y)
        assert np.flatnonzero(fitted.feature_importances_).tolist() == [0, 2, 3]


def test_sparse_columns_keep_their_places_when_the_outer_ones_are_empty(numbers, tmp_path):
    X = scipy.sparse.csr_array(np.pad(numbers[0], [(0, 0), (2, 2)]))
    fitted = SparseRegressor(hidden=[32], sparsity=0, epochs=40).fit(X, numbers[1])
    fitted.save(tmp_path / "model.safetensors")
    loaded = load(tmp_path / "model.safetensors")
    assert loaded.n_features_in_ == 9
    assert loaded.score(X, numbers[1]) > 0.9


def test_another_thread_runs_during_training_and_its_ctrl_c_stops_it(numbers):
    # A shell starts a background job with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    endless = SparseRegressor(hidden=[64], radius=5, epochs=1_000_000)
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        endless.fit(*numbers)
    assert not endless.__sklearn_is_fitted__()


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_forked_process_predicts_after_its_parent_has(regressor, numbers):
    X = np.tile(numbers[0], (100, 1))
    expected = regressor.predict(X)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(regressor.predict, [X]).get(timeout=60), expected)


def test_labels_that_look_like_numbers_come_back_from_a_file_as_the_text_that_they_were(numbers, tmp_path):
    X, y = numbers
    fitted = SparseClassifier(epochs=2).fit(X, np.array(["1", "2", "10"])[np.digitize(y, [-1, 1])])
    fitted.save(tmp_path / "model.safetensors")
    assert load(tmp_path / "model.safetensors").classes_.tolist() == fitted.classes_.tolist() == ["1", "10", "2"]


def test_a_constant_target_is_predicted_and_the_words_for_gaps_leave_the_target_alone(numbers):
    X, y = numbers
    with pytest.warns(DataWarning, match="always 2.5"):
        assert SparseRegressor(epochs=2).fit(X, np.full(len(X), 2.5)).predict(X[:2]).tolist() == [2.5, 2.5]
    assert SparseClassifier(missing=[-1], epochs=2).fit(X, np.sign(y).astype(int)).predict_proba(X).shape[1] == 2


def test_a_model_of_very_wide_sparse_rows_keeps_their_places_and_takes_a_frame():
    X = scipy.sparse.csr_array((np.ones(200), (np.arange(200), 19_990 + np.arange(200) % 4)), (200, 20_000))
    fitted = SparseClassifier(epochs=30).fit(X, np.arange(200) % 2)
    assert np.flatnonzero(fitted.feature_importances_).tolist() == [19_990, 19_991, 19_992, 19_993]
    assert fitted.predict(pd.DataFrame(X[:4].toarray())).tolist() == [0, 1, 0, 1]


def test_a_network_that_cannot_fit_raises_memory_error(numbers):
    with pytest.raises(MemoryError, match="GB"):
        SparseRegressor(hidden=[30_000] * 200, method="adam").fit(*numbers)


def test_a_frame_s_times_are_read_by_their_local_clock():
    when = pd.Series(pd.date_range("2024-01-01", periods=300, freq="7h", tz="Asia/Kolkata"))
    fitted = SparseRegressor(epochs=5).fit(pd.DataFrame({"when": when}), when.dt.hour)
    for same in [when.dt.tz_localize(None), when.astype(str)]:
        assert (fitted.predict(pd.DataFrame({"when": same})) == fitted.predict(pd.DataFrame({"when": when}))).all()


def test_groups_keep_the_radius_search_from_rewarding_memory():
    random = np.random.default_rng(0)
    groups = np.arange(600) // 5
    X = random.normal(size=(120, 4))[groups] + random.normal(0, 0.02, (600, 4))
    y = random.integers(0, 2, 120)[groups]
    new_rows = random.normal(size=(200, 4))
    fooled, grouped = (SparseClassifier().fit(X, y, groups=given).predict_proba(new_rows) for given in (None, groups))
    assert 2 * np.abs(grouped - 0.5).mean() < np.abs(fooled - 0.5).mean()
    with pytest.raises(ValueError, match="3 groups for 600 rows"):
        SparseClassifier().fit(X, y, groups=[1, 2, 3])


def test_a_column_that_counts_is_used():
    X = np.c_[np.arange(100), np.zeros(100)]
    assert SparseRegressor(radius=8).fit(X, X[:, 0]).score(X, X[:, 0]) > 0.99


def test_thresholding_a_network_with_batch_norms_needs_rows():
    pictures = np.random.default_rng(0).integers(0, 255, (40, 12, 12), dtype=np.uint8)
    fitted = SparseClassifier(recipe={"max_steps": 2}).fit(pictures, np.arange(40) % 2)
    with pytest.raises(ValueError, match="batch norms.*`X`"):
        fitted.thresholded(1)
    assert fitted.thresholded(1, pictures).sparsity_ > 0.98


def test_integers_predict_nearly_the_same_and_a_thresholded_model_needs_rows_for_them(numbers, regressor):
    X, y = numbers
    rounded = copy.deepcopy(regressor).set_params(precision="integer")
    assert 0 < np.std(rounded.predict(X) - regressor.predict(X)) < 0.02 * np.std(y)
    with pytest.raises(ValueError, match=r"thresholded\(100, X\)"):
        rounded.thresholded(5).predict(X)
    assert np.std(rounded.thresholded(5, X).predict(X) - regressor.thresholded(5).predict(X)) < 0.02 * np.std(y)
    with pytest.raises(ValueError, match="'f32' or 'integer'"):
        rounded.set_params(precision="int4").predict(X)


def test_max_size_takes_bytes_or_a_unit_and_the_export_keeps_to_it(customers):
    X, y, _ = customers
    fitted = [SparseRegressor(max_size=size, epochs=20).fit(X, y) for size in ["3 kB", np.int64(3000)]]
    assert 1500 < fitted[0].flash_bytes_ <= 3000
    assert fitted[0].score(X, y) > 0.8
    assert np.array_equal(fitted[0].predict(X), fitted[1].predict(X))
    for size, message in [(100, "max_size"), ("big", "16kB"), (-1, "number of bytes")]:
        with pytest.raises(ValueError, match=message):
            SparseRegressor(max_size=size).fit(X, y)
