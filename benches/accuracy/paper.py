"""Table 1 of Grigas, Lobos and Vermeersch with a tuned L, and the same networks with the recipes in models/."""

from pathlib import Path

from matplotlib.figure import Figure

from benches.common.harness import ROOT, Harness, in_parallel, print_table, run_parts
from benches.common.plots import COLOURS, save

DATA = {"mnist-mlp": "mnist", "mnist-conv": "mnist", "cifar10-conv": "cifar10"}
METHODS = ["sfw-if", "sfw", "sgd"]
KEPT = [100, 50, 25, 10, 5]
# The percent of weights above 0.001 in both constrained layers, and the accuracy at each of KEPT.
PUBLISHED = {
    ("mnist-mlp", "sfw-if"): [10.05, 1.55, 96.88, 96.88, 96.88, 96.73, 96.49],
    ("mnist-mlp", "sfw"): [7.26, 0.73, 96.49, 96.49, 96.46, 96.22, 94.52],
    ("mnist-mlp", "sgd"): [97.28, 97.79, 98.25, 98.12, 97.73, 96.80, 81.12],
    ("mnist-conv", "sfw-if"): [9.71, 27.34, 98.79, 98.79, 98.82, 98.58, 90.8],
    ("mnist-conv", "sfw"): [1.69, 13.08, 98.50, 98.50, 98.50, 98.49, 98.06],
    ("mnist-conv", "sgd"): [97.23, 98.78, 99.11, 99.07, 98.63, 96.44, 84.38],
    ("cifar10-conv", "sfw-if"): [29.27, 7.27, 54.72, 54.71, 54.33, 44.82, 32.68],
    ("cifar10-conv", "sfw"): [15.12, 13.26, 53.12, 53.12, 53.12, 52.57, 49.5],
    ("cifar10-conv", "sgd"): [98.08, 98.90, 57.76, 55.69, 49.04, 37.08, 23.63],
}
# L, the radii and the start's norm. They were chosen with the help of the searches of recipes.py.
TUNED = {
    ("mnist-mlp", "sfw-if"): (4, [1, 100], 0.3),
    ("mnist-mlp", "sfw"): (0.25, [50, 50], 0.1),
    ("mnist-conv", "sfw-if"): (2, [5, 50], 0.2),
    ("mnist-conv", "sfw"): (1, [50, 50], 0.05),
    ("cifar10-conv", "sfw-if"): (4, [10, 10], 0.2),
    ("cifar10-conv", "sfw"): (4, [10, 10], 0.2),
}


def as_published(harness: Harness, network: str, method: str) -> Path:
    """The network with a recipe for the paper's own algorithm."""
    shipped = ROOT / "models" / f"{network}.toml"
    if (network, method) not in TUNED:
        return shipped
    lipschitz, radius, start_norm = TUNED[network, method]
    recipe = {"lipschitz": lipschitz, "radius": radius, "start_norm": start_norm}
    return harness.with_recipe(f"{network}-{method}-tuned", shipped, method, recipe)


def column(harness: Harness, network: str, method: str, model: Path) -> list[float]:
    name = f"{model.stem}-{method}"
    harness.train_once(name, "--data", harness.data / DATA[network], "--model", model, "--method", method)
    result = harness.run("eval", harness.work / name, "--keep", "100,50,25,10,5", "--threads", 1)
    nonzeros = [100 * layer["above_threshold"] / layer["weights"] for layer in result["layers"] if layer["constrained"]]
    return nonzeros + [100 * threshold["accuracy"] for threshold in result["thresholds"]]


def table_1(harness: Harness) -> None:
    ours = in_parallel(
        lambda job: column(harness, *job, as_published(harness, *job)),
        [(network, method) for network in DATA for method in METHODS],
    )
    figure = Figure(figsize=(3.6 * len(DATA), 3.2), layout="constrained")
    for network, axes in zip(DATA, figure.subplots(1, len(DATA)), strict=True):
        titles = ["Layer 1 above 0.001, %", "Layer 2 above 0.001, %", *(f"Accuracy, top {kept}%" for kept in KEPT)]
        cells = [
            [f"{a:.2f} / {b:.2f}" for a, b in zip(ours[network, method], PUBLISHED[network, method], strict=True)]
            for method in METHODS
        ]
        print_table([f"{network}: ours / published", *METHODS], zip(titles, *cells, strict=True))
        for method in METHODS:
            axes.plot(KEPT, ours[network, method][2:], "o-", color=COLOURS[method], label=method, markersize=4)
            axes.plot(KEPT, PUBLISHED[network, method][2:], ":", color=COLOURS[method])
        axes.set(title=network, xlabel="weights kept, % (dotted: published)", ylabel="test accuracy, %", xscale="log")
        axes.set_xticks(KEPT, [str(kept) for kept in KEPT])
        axes.minorticks_off()
    save(figure, "thresholding")


def shipped(harness: Harness) -> None:
    jobs = [(network, method) for network in ("mnist-conv", "mnist-mlp") for method in ("sfw-if", "sfw")]
    jobs.append(("mnist-conv", "blended"))
    ours = in_parallel(lambda job: column(harness, *job, ROOT / "models" / f"{job[0]}.toml"), jobs)
    rows = [[*job, f"{ours[job][-len(KEPT)]:.2f}", f"{ours[job][-1]:.2f}"] for job in jobs]
    print_table(["Network", "Method", "Accuracy", "With the top 5%"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"table-1": table_1, "shipped": shipped})
