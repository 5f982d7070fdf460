"""`train` with no flags on tables: beside boosted trees on real ones, and scikit-learn's MLP on small ones."""

import time
import warnings
from statistics import geometric_mean, mean, median

import numpy as np
from sklearn import datasets
from sklearn.compose import TransformedTargetRegressor
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from benches.common import real_tables
from benches.common.harness import Harness, Json, in_parallel, print_table, run_parts

PEERS = ["LightGBM", "CatBoost"]
SMALL_TABLES = ["iris", "wine", "breast_cancer", "digits", "diabetes"]
SMALL_SPLITS = 10
REAL_SPLITS = 5


def ours(harness: Harness, table: real_tables.Table, seed: int, method: str = "blended") -> Json:
    """The time is that of the whole command."""
    train, test = real_tables.split(harness, table, seed)
    flags = ["--data", train, "--test-data", test, "--method", method]

    def measure() -> Json:
        start = time.perf_counter()
        result = harness.train(table.name, *flags)
        return {
            "seconds": time.perf_counter() - start,
            "error": result["test_rmse"] if table.is_regression else 1 - result["test_accuracy"],
            "bytes": result["model_bytes"],
            "columns": len(result["ranked_columns"]),
        }

    return harness.cached(f"{table.name}-{seed}-{method}", flags, measure)


def real(harness: Harness) -> None:
    """One run at a time, on all cores."""
    rows, ratios = [], []
    for table in real_tables.TABLES:
        runs = [[ours(harness, table, seed) for seed in range(REAL_SPLITS)]]
        runs += [[real_tables.trees(harness, peer, table, seed) for seed in range(REAL_SPLITS)] for peer in PEERS]
        us, light, cat = ({key: mean(run[key] for run in own) for key in own[0]} for own in runs)
        ratios.append(
            [
                us["error"] / light["error"],
                cat["error"] / light["error"],
                us["bytes"] / light["bytes"],
                us["seconds"] / cat["seconds"],
            ]
        )
        rows.append(
            [
                table.name,
                f"{light['error']:.5g}" if table.is_regression else f"{light['error']:.2%}",
                *(f"{ratio:.3f}" for ratio in ratios[-1][:2]),
                f"{us['columns']:.0f}",
                " / ".join(f"{run['bytes'] / 1000:.0f}" for run in (us, light, cat)),
                " / ".join(f"{run['seconds']:.1f}" for run in (us, light, cat)),
            ]
        )
    our_errors, their_errors, sizes, times = zip(*ratios, strict=True)
    rows.append(
        ["geometric mean", "", *(f"{geometric_mean(own):.3f}" for own in (our_errors, their_errors)), "", "", ""]
    )
    print_table(
        ["Table", "LightGBM's error", "Ours over it", "CatBoost's over it", "Columns used", "File, kB", "Seconds"], rows
    )
    print(f"Medians: our file is {median(sizes):.2f} of LightGBM's, and our time {median(times):.2f} of CatBoost's.\n")


def frank_wolfe(harness: Harness) -> None:
    """`sfw-if` and `sfw`, which find their own L."""
    methods = ["sfw-if", "sfw"]

    def over_lightgbm(table: real_tables.Table, method: str) -> float:
        own = mean(ours(harness, table, seed, method)["error"] for seed in range(REAL_SPLITS))
        theirs = mean(real_tables.trees(harness, "LightGBM", table, seed)["error"] for seed in range(REAL_SPLITS))
        return float(own / theirs)

    ratios = {table.name: [over_lightgbm(table, method) for method in methods] for table in real_tables.TABLES}
    ratios["geometric mean"] = [geometric_mean(column) for column in zip(*ratios.values(), strict=True)]
    rows = [[name, *(f"{ratio:.3f}" for ratio in own)] for name, own in ratios.items()]
    print_table(["Error over LightGBM's", *methods], rows)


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
    result = harness.train(f"{table}-{seed}", "--data", paths[0], "--test-data", paths[1], "--threads", 1)

    def peer(early_stopping: bool) -> float:
        network = (MLPRegressor if regression else MLPClassifier)(random_state=seed, early_stopping=early_stopping)
        pipeline = make_pipeline(StandardScaler(), network)
        if regression:
            model = TransformedTargetRegressor(pipeline, transformer=StandardScaler()).fit(x_train, y_train)
            return float(root_mean_squared_error(y_test, model.predict(x_test)))
        return 100 * float(pipeline.fit(x_train, y_train).score(x_test, y_test))

    return [result["test_rmse"] if regression else 100 * result["test_accuracy"], peer(False), peer(True)]


def small(harness: Harness) -> None:
    warnings.simplefilter("ignore")
    # Each core has a job already, and BLAS threads that wait for a core spin.
    jobs = [(table, seed) for table in SMALL_TABLES for seed in range(SMALL_SPLITS)]
    with threadpool_limits(1):
        results = in_parallel(lambda job: compare(harness, *job), jobs)
    rows = [
        [table, *(f"{mean(results[table, seed][column] for seed in range(SMALL_SPLITS)):.1f}" for column in range(3))]
        for table in SMALL_TABLES
    ]
    print_table(["Table", "sparsewolf", "MLP", "MLP, early stopping"], rows)
    source = ["--data", harness.data / "a9a", "--test-data", harness.data / "a9a.t"]
    print("a9a:", [round(100 * harness.train("a9a", *source, "--seed", seed)["test_accuracy"], 2) for seed in range(3)])


if __name__ == "__main__":
    run_parts(__doc__, {"real": real, "frank-wolfe": frank_wolfe, "small": small})
