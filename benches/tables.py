"""The defaults on small tables: `train` with no flags, beside scikit-learn's MLP, on the same splits."""

import warnings
from statistics import mean

import numpy as np
from sklearn import datasets
from sklearn.compose import TransformedTargetRegressor
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from harness import Harness, in_parallel, print_table

TABLES = ["iris", "wine", "breast_cancer", "digits", "diabetes"]
SPLITS = 10


def compare(harness: Harness, table: str, seed: int) -> list[float]:
    """Accuracy in percent, or RMSE: ours, the MLP's with its defaults, and the MLP's with early stopping."""
    x, y = getattr(datasets, f"load_{table}")(return_X_y=True)
    regression = table == "diabetes"
    x_train, x_test, y_train, y_test = train_test_split(
        x, y, test_size=0.2, random_state=seed, stratify=None if regression else y
    )
    paths = [harness.work / f"{table}-{seed}-{part}.csv" for part in ("train", "test")]
    header = ",".join([*(f"x{column}" for column in range(x.shape[1])), "y"])
    for path, rows in zip(paths, [np.c_[x_train, y_train], np.c_[x_test, y_test]], strict=True):
        np.savetxt(path, rows, fmt="%.8g", delimiter=",", header=header, comments="")
    ours = harness.train(f"{table}-{seed}", "--data", paths[0], "--test-data", paths[1], "--threads", 1)

    def peer(early_stopping: bool) -> float:
        network = (MLPRegressor if regression else MLPClassifier)(random_state=seed, early_stopping=early_stopping)
        pipeline = make_pipeline(StandardScaler(), network)
        if regression:
            model = TransformedTargetRegressor(pipeline, transformer=StandardScaler()).fit(x_train, y_train)
            return float(root_mean_squared_error(y_test, model.predict(x_test)))
        return 100 * float(pipeline.fit(x_train, y_train).score(x_test, y_test))

    return [ours["test_rmse"] if regression else 100 * ours["test_accuracy"], peer(False), peer(True)]


def main() -> None:
    harness = Harness.from_arguments(__doc__)
    warnings.simplefilter("ignore")
    # Each core has a job already, and BLAS threads that wait for a core spin.
    threadpool_limits(1)
    results = in_parallel(
        lambda job: compare(harness, *job), [(table, seed) for table in TABLES for seed in range(SPLITS)]
    )
    rows = [
        [table, *(f"{mean(results[table, seed][column] for seed in range(SPLITS)):.1f}" for column in range(3))]
        for table in TABLES
    ]
    print_table(["Table", "sparsewolf", "MLP", "MLP, early stopping"], rows)
    source = ["--data", harness.data / "a9a", "--test-data", harness.data / "a9a.t"]
    print("a9a:", [round(100 * harness.train("a9a", *source, "--seed", seed)["test_accuracy"], 2) for seed in range(3)])


if __name__ == "__main__":
    main()
