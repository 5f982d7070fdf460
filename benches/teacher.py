"""Appendix E of Grigas, Lobos and Vermeersch: learning a sparse teacher network under squared loss."""

import json
from itertools import product
from pathlib import Path
from statistics import mean

import numpy as np
from matplotlib.figure import Figure

from harness import Harness, in_parallel, print_table
from plots import COLOURS, save

METHODS = ["sfw-if", "sfw", "sgd"]
SETTINGS = list(product(["relu", "sigmoid"], [5, 10, 15], [1, 5, 10]))
TRIALS = 2
WIDTH = 50
Setting = tuple[str, int, int]


def generate(path: Path, setting: Setting, seed: int) -> float:
    """Writes 100,000 training and 100,000 test rows, and returns the variance of their noise."""
    (activation, edges, snr), random = setting, np.random.default_rng(seed)
    hidden = x = random.standard_normal((200_000, WIDTH), dtype=np.float32)
    for _ in range(2):
        weights = random.permuted(np.tile(np.arange(WIDTH) < edges, (WIDTH, 1)), axis=1) * random.choice(
            [-1, 1], (WIDTH, WIDTH)
        )
        sums = hidden @ weights.T.astype(np.float32)
        hidden = np.maximum(sums, 0) if activation == "relu" else 1 / (1 + np.exp(-sums))
    signal = hidden @ random.standard_normal(WIDTH)
    noise = float(signal.var() / snr)
    y = (signal + np.sqrt(noise) * random.standard_normal(len(signal))).astype(np.float32)
    np.savez(path, x_train=x[:100_000], y_train=y[:100_000], x_test=x[100_000:], y_test=y[100_000:])
    return noise


def tune(harness: Harness, activation: str, method: str) -> Path:
    """Searches on a teacher of its own, with 10 edges and an SNR of 5."""
    hidden = f'{{ type = "linear", outputs = {WIDTH}, bias = false, activation = "{activation}", constrained = true }}'
    name = f"teacher-{activation}-{method}"
    model, data = harness.work / f"{name}-untuned.toml", harness.work / f"{name}.npz"
    start = "" if method == "sgd" else f"recipes.{method}.start_norm = 0.3"
    model.write_text(f'layers = [{hidden}, {hidden}, {{ type = "linear", bias = false }}]\n{start}')
    generate(data, (activation, 10, 5), seed=TRIALS)
    tuned, result = harness.tune(
        name, "--data", data, "--model", model, "--method", method, "--validation", 0.2, "--budget", 0.3
    )
    data.unlink()
    print(activation, method, result["best"], flush=True)
    return tuned


def run_name(setting: Setting, trial: int, method: str) -> str:
    return "-".join(map(str, ["teacher", *setting, trial, method]))


def trial(harness: Harness, models: dict[tuple[str, str], Path], setting: Setting, seed: int) -> dict[str, list[float]]:
    """For each method: the edges per node above 0.001 in both layers, and the test MSE over the noise's."""
    data, figures = harness.work / f"{run_name(setting, seed, 'data')}.npz", {}
    noise = generate(data, setting, seed)
    for method in METHODS:
        result = harness.train_once(
            run_name(setting, seed, method), "--data", data, "--model", models[setting[0], method], "--method", method
        )
        figures[method] = [
            *(layer["above_threshold"] / WIDTH for layer in result["layers"][:2]),
            result["test_rmse"] ** 2 / noise,
        ]
    data.unlink()
    return figures


def plot_over_time(harness: Harness) -> None:
    figure = Figure(figsize=(10.8, 3.2), layout="constrained")
    gap, *layers = figure.subplots(1, 3)
    for method in METHODS[:2]:
        lines = (harness.work / run_name(("sigmoid", 10, 10), 0, method) / "metrics.jsonl").read_text().splitlines()
        epochs = [json.loads(line) for line in lines]
        steps = [epoch["step"] for epoch in epochs]
        gap.semilogy(steps, [epoch["gap"] for epoch in epochs], color=COLOURS[method], label=method)
        gap.set(title="modified Frank-Wolfe gap", xlabel="minibatches")
        for index, axes in enumerate(layers):
            axes.plot(
                steps, [epoch["layers"][index]["above_threshold"] / WIDTH for epoch in epochs], color=COLOURS[method]
            )
            axes.set(title=f"edges per node, layer {index + 1}", xlabel="minibatches")
    save(figure, "teacher")


def main() -> None:
    harness = Harness.from_arguments(__doc__)
    models = in_parallel(lambda job: tune(harness, *job), product(["relu", "sigmoid"], METHODS))
    results = in_parallel(lambda job: trial(harness, models, *job), product(SETTINGS, range(TRIALS)))

    def cell(setting: Setting, method: str) -> str:
        first, second, error = (
            mean(results[setting, seed][method][figure] for seed in range(TRIALS)) for figure in range(3)
        )
        return f"{first:.0f}, {second:.0f}; {error:.2f}"

    print_table(
        ["Activation", "Edges", "SNR", *METHODS],
        ([*setting, *(cell(setting, method) for method in METHODS)] for setting in SETTINGS),
    )
    plot_over_time(harness)


if __name__ == "__main__":
    main()
