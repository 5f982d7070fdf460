"""Appendix E of Grigas, Lobos and Vermeersch: learning a sparse teacher network under squared loss."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from math import inf
from pathlib import Path
from statistics import mean, median

import numpy as np
from matplotlib.figure import Figure

from benches.common.harness import Harness, Json, in_parallel, print_table
from benches.common.plots import COLOURS, save

WIDTH = 50
ROWS = 100_000
TRIALS = 10
ACTIVATIONS = ["sigmoid", "relu"]
EDGES = [5, 10, 15]
SNRS = [1, 5, 10]
METHODS = ["sfw-if", "sfw", "sgd", "blended"]
FIGURES = ["edges a node, layer 1", "edges a node, layer 2", "MSE over the noise"]

# A validation error within this factor of the best counts as near it.
NEAR = 1.1
RADII = [1, 2, 5, 10]
# The methods of a group share one recipe, so that they differ in nothing else.
SEARCHES: dict[tuple[str, ...], list[Json]] = {
    ("sfw-if", "sfw"): [
        {"radius": [radius], "lipschitz": lipschitz, "start_norm": start_norm}
        for radius, lipschitz in product(RADII, [1, 4, 16])
        # On the ball's boundary, or inside it with a norm of 1.
        for start_norm in sorted({1, 1 / radius})
    ],
    ("sgd",): [{"learning_rate": rate} for rate in (0.5, 0.125, 0.03, 0.008)],
    ("blended",): [
        {"radius": [radius], "sparsity": [1 - edges / WIDTH], "start_sparsity": 0, "learning_rate": 0.01}
        for radius, edges in product([5, 10, 20], [5, 10, 15, 25])
    ],
}


@dataclass(frozen=True)
class Teacher:
    activation: str
    edges: int
    snr: int
    seed: int

    @property
    def name(self) -> str:
        return f"teacher-{self.activation}-{self.edges}-{self.snr}-{self.seed}"

    def write_rows(self, path: Path) -> float:
        """Writes training rows and as many to score on, and returns the variance of their noise."""
        random = np.random.default_rng(self.seed)
        hidden = x = random.standard_normal((2 * ROWS, WIDTH), dtype=np.float32)
        for _ in range(2):
            is_edge = random.permuted(np.tile(np.arange(WIDTH) < self.edges, (WIDTH, 1)), axis=1)
            weights = is_edge * random.choice([-1, 1], (WIDTH, WIDTH))
            sums = hidden @ weights.T.astype(np.float32)
            hidden = np.maximum(sums, 0) if self.activation == "relu" else 1 / (1 + np.exp(-sums))
        signal = hidden @ random.standard_normal(WIDTH)
        noise = float(signal.var() / self.snr)
        y = (signal + np.sqrt(noise) * random.standard_normal(len(signal))).astype(np.float32)
        np.savez(path, x_train=x[:ROWS], y_train=y[:ROWS], x_test=x[ROWS:], y_test=y[ROWS:])
        return noise

    def write_student(self, path: Path) -> None:
        layer = 'type = "linear", bias = false'
        hidden = f'{{ {layer}, outputs = {WIDTH}, activation = "{self.activation}", constrained = true }}'
        path.write_text(f"layers = [{hidden}, {hidden}, {{ {layer} }}]\n")


@dataclass(frozen=True)
class Student:
    edges: tuple[float, float]
    """For a node of each layer, those above 0.001."""
    error: float
    """The MSE over the noise's variance."""
    fullness: float
    """The largest l1 norm of a node in the first layer, over its radius."""

    @property
    def figures(self) -> list[float]:
        return [*self.edges, self.error]


DIVERGED = Student(edges=(WIDTH, WIDTH), error=inf, fullness=1)


def teach(harness: Harness, teacher: Teacher, runs: dict[str, tuple[str, Json]]) -> dict[str, Student]:
    """Trains a student with each named method and recipe."""
    data, network = harness.work / f"{teacher.name}.npz", harness.work / f"{teacher.name}.toml"
    noise = teacher.write_rows(data)
    teacher.write_student(network)

    def student(name: str, method: str, recipe: Json) -> Student:
        model = harness.with_recipe(name, network, method, recipe)
        try:
            result = harness.train_once(name, "--data", data, "--model", model, "--method", method)
        except RuntimeError as error:
            if "diverged" not in str(error):
                raise
            return DIVERGED
        first, second, _ = result["layers"]
        return Student(
            edges=(first["above_threshold"] / WIDTH, second["above_threshold"] / WIDTH),
            error=result["test_rmse"] ** 2 / noise,
            fullness=first["max_l1"] / first.get("radius", inf),
        )

    students = {name: student(f"{teacher.name}-{name}", *run) for name, run in runs.items()}
    data.unlink()
    return students


def choose(harness: Harness, activation: str, methods: tuple[str, ...]) -> Json:
    """The sparsest recipe whose error is near the best, on a teacher that no trial has."""
    recipes = SEARCHES[methods]
    runs = {f"{method}-{index}": (method, recipe) for index, recipe in enumerate(recipes) for method in methods}
    students = teach(harness, Teacher(activation, edges=10, snr=5, seed=TRIALS), runs)
    by_recipe = [[students[f"{method}-{index}"] for method in methods] for index in range(len(recipes))]
    errors = [mean(student.error for student in own) for own in by_recipe]
    edges = [mean(sum(student.edges) for student in own) for own in by_recipe]
    near_best = [index for index, error in enumerate(errors) if error <= NEAR * min(errors)]
    chosen = recipes[min(near_best, key=lambda index: edges[index])]

    rows = [[recipe, *map(describe, own)] for recipe, own in zip(recipes, by_recipe, strict=True)]
    print_table([f"{activation}: edges; error; fullness of the ball", *methods], rows)
    print(f"Chosen: {chosen}\n", flush=True)
    return chosen


def describe(student: Student) -> str:
    return f"{student.edges[0]:.0f}, {student.edges[1]:.0f}; {student.error:.2f}; {student.fullness:.0%}"


Results = dict[Teacher, dict[str, Student]]


def trials(results: Results, activation: str, edges: int, snr: int, method: str) -> list[Student]:
    return [results[Teacher(activation, edges, snr, seed)][method] for seed in range(TRIALS)]


def plot(results: Results, activation: str) -> None:
    settings = list(product(EDGES, SNRS))
    figure = Figure(figsize=(10.8, 7), layout="constrained")
    panels = figure.subplots(len(FIGURES), sharex=True)
    for (index, title), axes in zip(enumerate(FIGURES), panels, strict=True):
        for place, method in enumerate(METHODS):
            students = [trials(results, activation, *setting, method) for setting in settings]
            line = {"color": COLOURS[method]}
            axes.boxplot(
                [[student.figures[index] for student in own if student != DIVERGED] for own in students],
                positions=np.arange(len(settings)) + 0.2 * place - 0.3,
                widths=0.15,
                whis=(0, 100),
                showcaps=False,
                boxprops=line,
                whiskerprops=line,
                medianprops=line | {"linewidth": 2},
                label=method,
            )
        axes.set(ylabel=title)
    panels[0].set(title=activation)
    panels[-1].set_xticks(range(len(settings)), [f"{edges} edges\nSNR {snr}" for edges, snr in settings])
    save(figure, f"teacher-{activation}")


def print_summary(results: Results, activation: str) -> None:
    runs = [students for teacher, students in results.items() if teacher.activation == activation]
    rows = []
    for method in METHODS:
        medians = [median(run[method].figures[index] for run in runs) for index in range(len(FIGURES))]
        diverged = sum(run[method] == DIVERGED for run in runs)
        rows.append([method, *(f"{value:.3g}" for value in medians), diverged])
    wins = [sum(run["sfw-if"].figures[index] < run["sfw"].figures[index] for run in runs) for index in range(3)]
    rows.append([f"of {len(runs)} trials, sfw-if is below sfw in", *wins, ""])
    print_table([f"{activation}: medians", *FIGURES, "diverged"], rows)


def main() -> None:
    harness = Harness.from_arguments(__doc__, ACTIVATIONS)
    for activation in harness.parts:
        chosen = {methods: choose(harness, activation, methods) for methods in SEARCHES}
        runs = {method: (method, recipe) for methods, recipe in chosen.items() for method in methods}
        teachers = [Teacher(activation, *rest) for rest in product(EDGES, SNRS, range(TRIALS))]
        results = in_parallel(partial(teach, harness, runs=runs), teachers)
        print_summary(results, activation)
        plot(results, activation)


if __name__ == "__main__":
    main()
