"""Accuracy against sparsity: blended, gradual pruning and RigL, each tuned alike on validation rows."""

from statistics import mean

from matplotlib.figure import Figure

from harness import Harness, in_parallel, print_table
from plots import COLOURS, save

METHODS = ["blended", "gmp", "rigl"]
SPARSITIES = [0.9, 0.95, 0.98, 0.99, 0.995]
# For each data set: the network, the sparsities, the seeds, and the length of a search's last round.
CONTESTS = {
    "mnist": ("mnist-mlp", SPARSITIES, 3, 0.6),
    "fashion-mnist": ("mnist-mlp", SPARSITIES, 3, 0.6),
    "cifar10": ("cifar10-conv", [0.95, 0.99], 1, 0.2),
}
Entry = tuple[str, float]


def tuned_at(sparsity: float) -> float:
    """Settings are searched at 95% and at 99%, and serve the sparsities near those."""
    return 0 if sparsity == 0 else 0.95 if sparsity <= 0.95 else 0.99


def sparsity_flag(sparsity: float) -> list[object]:
    return ["--sparsity", sparsity] if sparsity else []


def contest(harness: Harness, data: str) -> dict[Entry, list[float]]:
    network, sparsities, seeds, budget = CONTESTS[data]
    entries = [("adam", 0.0), *((method, sparsity) for method in METHODS for sparsity in sparsities)]
    source = ["--data", harness.data / data]

    def search(entry: Entry) -> object:
        method, sparsity = entry
        arguments = [*source, "--model", network, "--method", method, *sparsity_flag(sparsity), "--budget", budget]
        model, result = harness.tune(f"{data}-{method}-{sparsity}", *arguments)
        print(data, *entry, result["best"], f"validation {result['validation_accuracy']:.4f}", flush=True)
        return model

    def accuracy(job: tuple[Entry, int]) -> float:
        (method, sparsity), seed = job
        arguments = [
            *source,
            "--model",
            models[method, tuned_at(sparsity)],
            "--method",
            method,
            *sparsity_flag(sparsity),
        ]
        return 100 * float(
            harness.train_once(f"{data}-{method}-{sparsity}-{seed}", *arguments, "--seed", seed)["test_accuracy"]
        )

    models = in_parallel(search, dict.fromkeys((method, tuned_at(sparsity)) for method, sparsity in entries))
    results = in_parallel(accuracy, [(entry, seed) for seed in range(seeds) for entry in entries])
    return {entry: [results[entry, seed] for seed in range(seeds)] for entry in entries}


def cell(values: list[float]) -> str:
    return f"{mean(values):.2f}" + (f" ({min(values):.2f}-{max(values):.2f})" if len(values) > 1 else "")


def main() -> None:
    harness = Harness.from_arguments(__doc__, CONTESTS)
    figure = Figure(figsize=(3.6 * len(harness.parts), 3.2), layout="constrained")
    for data, axes in zip(harness.parts, figure.subplots(1, len(harness.parts), squeeze=False)[0], strict=True):
        results, sparsities = contest(harness, data), CONTESTS[data][1]
        rows = [
            [f"{100 * sparsity:g}%", *(cell(results[method, sparsity]) for method in METHODS)]
            for sparsity in sparsities
        ]
        print_table([f"{data}; dense Adam {cell(results['adam', 0])}", *METHODS], rows)

        kept = [1 - sparsity for sparsity in sparsities]
        axes.axhline(mean(results["adam", 0]), color=COLOURS["adam"], linestyle="--", label="dense Adam")
        for method in METHODS:
            runs = [results[method, sparsity] for sparsity in sparsities]
            axes.plot(kept, [mean(run) for run in runs], "o-", color=COLOURS[method], label=method, markersize=4)
            axes.fill_between(
                kept, [min(run) for run in runs], [max(run) for run in runs], color=COLOURS[method], alpha=0.15
            )
        axes.set(title=f"{CONTESTS[data][0]} on {data}", xlabel="sparsity, %", ylabel="test accuracy, %", xscale="log")
        axes.set_xticks(kept, [f"{100 * sparsity:g}" for sparsity in sparsities])
        axes.minorticks_off()
        axes.invert_xaxis()
    save(figure, "contest")


if __name__ == "__main__":
    main()
