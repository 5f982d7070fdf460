"""The estimators against the command, on the same data."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

from sparsewolf import SparseClassifier, SparseRegressor, load

FLAGS = "--epochs 8 --threads 2 --out run"
PARAMETERS = {"epochs": 8, "n_jobs": 2}


def predicted(command, data, flags=""):
    return json.loads(command(f"predict run --data {data} --json {flags}"))


def test_a_frame_gives_the_probabilities_that_its_csv_file_gives(command, customers, tmp_path):
    X, _, y = customers
    X.join(y).to_csv(tmp_path / "table.csv", index=False)
    command(f"train --data table.csv --test-data table.csv {FLAGS}")
    theirs = predicted(command, "table.csv", "--probabilities")

    fitted = SparseClassifier(**PARAMETERS).fit(X, y)
    assert any("`id`" in note for note in fitted.notes_)
    for ours, rows in [(fitted, X), (load(tmp_path / "run"), X.iloc[:, :0:-1])]:
        assert list(ours.classes_) == theirs["labels"]
        assert list(ours.predict(rows)) == theirs["predictions"]
        np.testing.assert_allclose(ours.predict_proba(rows), theirs["probabilities"], atol=1e-7)


def test_a_matrix_gives_the_numbers_that_a_file_without_a_header_gives(command, numbers, tmp_path):
    X, y = numbers
    np.savetxt(tmp_path / "table.csv", np.c_[X, y], delimiter=",")
    command(f"train --data table.csv --test-data table.csv {FLAGS}")
    theirs = predicted(command, "table.csv")["predictions"]

    fitted = SparseRegressor(**PARAMETERS).fit(X, y)
    for rows in [X, np.asfortranarray(X), X.tolist(), X.astype(object), pd.DataFrame(X), scipy.sparse.csc_array(X)]:
        assert list(fitted.predict(rows)) == theirs


@pytest.mark.parametrize("zero_based", [False, True])
def test_a_sparse_matrix_gives_what_its_libsvm_file_gives(command, tmp_path, zero_based):
    X = scipy.sparse.csr_array((np.random.default_rng(2).random((300, 400)) < 0.02).astype(float))
    y = (X[:, :200].sum(axis=1) > 4).astype(int)
    dump_svmlight_file(X, y, str(tmp_path / "rows.txt"), zero_based=zero_based)
    command(f"train --data rows.txt --test-data rows.txt {FLAGS}")
    theirs = predicted(command, "rows.txt", "--probabilities")["probabilities"]

    for ours in [SparseClassifier(**PARAMETERS).fit(X, y), load(tmp_path / "run")]:
        np.testing.assert_allclose(ours.predict_proba(X), theirs, atol=1e-7)
        np.testing.assert_allclose(ours.predict_proba(X.toarray()), theirs, atol=1e-6)


def test_pictures_give_what_their_archive_gives_with_the_channel_first_or_last(command, tmp_path):
    X = np.random.default_rng(3).integers(0, 128, (64, 12, 14, 3), dtype=np.uint8)
    y = np.arange(64) % 2
    X[y == 1, :, :, 0] += 100
    np.savez(tmp_path / "pictures.npz", x=X, y=y)
    command(f"train --data pictures.npz --test-data pictures.npz {FLAGS}")
    theirs = predicted(command, "pictures.npz", "--probabilities")["probabilities"]

    planes = X.transpose(0, 3, 1, 2)
    np.testing.assert_allclose(SparseClassifier(**PARAMETERS).fit(X, y).predict_proba(X), theirs, atol=1e-7)
    loaded = load(tmp_path / "run")
    assert loaded.classes_.tolist() == [0, 1]
    for rows in [X.astype(float), planes, planes.reshape(64, -1).astype(np.float32)]:
        np.testing.assert_allclose(loaded.predict_proba(rows), theirs, atol=1e-7)
    with pytest.raises(ValueError, match="another scale.*0 to 255"):
        loaded.predict(X / 255)


@pytest.mark.parametrize(
    ("name", "flags", "options"),
    [
        ("net.c", "--format c --precision int8", {"precision": "int8"}),
        ("net.onnx", "--format onnx --sparse", {"sparse": True}),
        ("net.bin", "--format onnx", {"format": "onnx"}),
    ],
)
def test_the_command_exports_a_saved_model_to_the_same_bytes(command, numbers, tmp_path, name, flags, options):
    fitted = SparseRegressor(**PARAMETERS).fit(*numbers)
    fitted.save(tmp_path / "model.safetensors")
    command(f"export model.safetensors --keep 2 --out {name} {flags}")
    (tmp_path / "ours").mkdir()
    fitted.thresholded(2).export(tmp_path / "ours" / name, **options)
    assert (tmp_path / "ours" / name).read_bytes() == (tmp_path / name).read_bytes()
