"""Time and peak memory on large inputs and wide networks. It needs GNU time, and writes 1 GB of generated data."""

import time

import numpy as np

from benches.common.harness import Harness, Json, print_table, run_parts


def measure(harness: Harness, *arguments: object) -> tuple[Json, float, float]:
    """The result, the wall seconds, and the peak megabytes."""
    report, began = harness.work / "memory", time.perf_counter()
    result = harness.train("scale", *arguments, launcher=["/usr/bin/time", "--format=%M", f"--output={report}"])
    return result, time.perf_counter() - began, int(report.read_text()) * 1024 / 1e6


def loading(harness: Harness) -> None:
    random, path, rows = np.random.default_rng(0), harness.work / "large.csv", []
    block = "".join(
        ",".join(f"{value:.6f}" for value in row) + f",{int(row[0] > row[1])}\n"
        for row in random.normal(size=(20_000, 100))
    )
    for count in (100_000, 1_000_000):
        with path.open("w") as file:
            file.writelines([",".join(f"x{column}" for column in range(100)) + ",y\n", *[block] * (count // 20_000)])
        _, seconds, megabytes = measure(harness, "--data", path, "--max-steps", 1)
        rows.append([f"{count:,}", f"{count * 400 / 1e6:.0f}", f"{seconds:.1f}", f"{megabytes:.0f}"])
    print_table(["Rows of 100 columns", "As f32, MB", "Load, one step and test, s", "Peak, MB"], rows)
    result, seconds, megabytes = measure(harness, "--data", path)
    print(f"With all defaults: {result['test_accuracy']:.2%} in {seconds:.0f} s and {megabytes:.0f} MB\n")
    path.unlink()


def sparse_inputs(harness: Harness) -> None:
    random, path, rows = np.random.default_rng(0), harness.work / "wide.libsvm", []
    for features, nonzeros in [(10_000, 20), (100_000, 20), (100_000, 200)]:
        signs = random.choice([-1, 1], features)
        # As with words, a few features are common and most are rare.
        draws = [np.unique((features ** random.random(nonzeros)).astype(int)) for _ in range(20_000)]
        path.write_text(
            "".join(f"{int(signs[row].sum() > 0)} " + " ".join(f"{index}:1" for index in row) + "\n" for row in draws)
        )
        result, _, megabytes = measure(harness, "--data", path, "--hidden", "64,128", "--epochs", 10)
        step = 1e3 * result["train_seconds"] / result["steps"]
        rows.append(
            [
                f"{features:,}",
                nonzeros,
                f"{result['layers'][0]['nonzeros']:,}",
                f"{step:.1f}",
                f"{megabytes:.0f}",
                f"{100 * result['test_accuracy']:.1f}",
            ]
        )
    print_table(["Features", "Draws per row", "Edges in layer 1", "Step, ms", "Peak, MB", "Accuracy, %"], rows)


def width(harness: Harness) -> None:
    rows = []
    for hidden, sparsity, epochs in [("512,512", 0.95, 25), ("16384,16384", 0.995, 1)]:
        result, _, megabytes = measure(
            harness, "--data", harness.data / "mnist", "--hidden", hidden, "--sparsity", sparsity, "--epochs", epochs
        )
        figures = [
            f"{1e3 * result['train_seconds'] / result['steps']:.1f}",
            f"{megabytes:.0f}",
            f"{100 * result['test_accuracy']:.2f}",
        ]
        rows.append([hidden, f"{sparsity:.1%}", epochs, *figures])
    print_table(["Hidden", "Sparsity", "Epochs", "Step, ms", "Peak, MB", "Accuracy, %"], rows)


PARTS = {"loading": loading, "sparse-inputs": sparse_inputs, "width": width}

if __name__ == "__main__":
    run_parts(__doc__, PARTS)
