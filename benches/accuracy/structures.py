"""Few nodes and a low rank on MNIST, beside dense networks that are tuned and trained as long."""

from pathlib import Path
from statistics import mean

from benches.common.harness import Harness, Json, in_parallel, print_table

SEEDS = range(3)
EPOCHS = 10
# The hidden layer of a 784-N-10 network, and the method.
CASES = {
    "dense, 256 nodes": ("outputs = 256", "adam"),
    "dense, 41 nodes": ("outputs = 41", "adam"),
    "41 of 256 nodes": ('outputs = 256, constrained = true, set = "group-l1", nodes = 41', "blended"),
    "256 nodes at rank 16": ('outputs = 256, constrained = true, set = "nuclear", rank = 16', "blended"),
}


def runs(harness: Harness, title: str) -> list[Json]:
    hidden, method = CASES[title]
    name = f"structure-{list(CASES).index(title)}"
    model: Path = harness.work / f"{name}-untuned.toml"
    model.write_text(f'layers = [{{ type = "linear", activation = "relu", {hidden} }}, {{ type = "linear" }}]')
    flags = ["--data", harness.data / "mnist", "--method", method, "--epochs", EPOCHS]
    if method == "adam":
        model, _ = harness.tune(name, *flags, "--model", model)
    return [harness.train_once(f"{name}-{seed}", *flags, "--model", model, "--seed", seed) for seed in SEEDS]


def row(title: str, results: list[Json]) -> list[str]:
    accuracies = [100 * result["test_accuracy"] for result in results]
    return [
        title,
        f"{mean(accuracies):.2f} ({min(accuracies):.2f}-{max(accuracies):.2f})",
        f"{results[0]['model_bytes'] / 1000:.0f}",
        f"{mean(result['train_seconds'] for result in results):.0f}",
    ]


def main() -> None:
    harness = Harness.from_arguments(__doc__)
    results = in_parallel(lambda title: runs(harness, title), CASES)
    print_table(["Hidden layer", "Accuracy", "File, kB", "Training, s"], [row(*case) for case in results.items()])


if __name__ == "__main__":
    main()
