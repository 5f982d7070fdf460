"""Accuracy against sparsity, from equal starts: blended with its defaults, against tuned gradual pruning and RigL."""

import json
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise, product
from pathlib import Path
from statistics import mean
from threading import Lock

import numpy as np
from matplotlib.figure import Figure

from benches.common.harness import ROOT, Harness, Json, in_parallel, print_table
from benches.common.plots import COLOURS, save

BASELINES = ["gmp", "rigl"]
METHODS = ["blended", *BASELINES]
SEEDS = range(3)
VALIDATION_FRACTION = 1 / 6
# `tune` leaves RigL at its paper's turnover of 0.3 and interval of 100. `blended` had these chosen, so RigL does too.
REWIRING: list[list[Json]] = [[{"turnover": 0.15}, {"turnover": 0.5}], [{"oracle_interval": 25}]]
# The searches take hours, so their winners are kept. Remove those whose network or method has changed.
WINNERS = Path(__file__).with_name("contest-winners.json")
WINNERS_LOCK = Lock()


@dataclass(frozen=True)
class Contest:
    network: str
    sparsities: tuple[float, ...]
    usual_start: float
    """The sparsity that `blended` starts from unless it is told."""

    @property
    def shipped(self) -> Path:
        return ROOT / "models" / f"{self.network}.toml"

    @property
    def starts(self) -> dict[str, float]:
        """No run starts sparser than it ends, so 1 stands for the final sparsity."""
        return {"dense": 0, f"{self.usual_start:.0%}": self.usual_start, "final": 1}


CONTESTS = {
    "mnist": Contest("mnist-mlp", (0.9, 0.95, 0.98, 0.99, 0.995), usual_start=0.95),
    "fashion-mnist": Contest("mnist-mlp", (0.9, 0.95, 0.98, 0.99, 0.995), usual_start=0.95),
    "cifar10": Contest("cifar10-conv", (0.95, 0.99), usual_start=0.8),
}


@dataclass(frozen=True)
class Entry:
    data: str
    method: str
    start: float = 0
    sparsity: float = 0

    @property
    def name(self) -> str:
        return f"{self.data}-{self.method}-from-{self.start:g}-to-{self.sparsity:g}"

    def flags(self, harness: Harness) -> list[object]:
        return ["--data", harness.data / self.data, "--method", self.method]

    def model(self, harness: Harness, settings: Json) -> Path:
        sparse = {} if self.method == "adam" else {"sparsity": [self.sparsity], "start_sparsity": self.start}
        return harness.with_recipe(self.name, CONTESTS[self.data].shipped, self.method, settings | sparse)

    def searched(self) -> "Entry":
        """Trials from a dense start are slow, so those at 95% and at 99% serve the sparsities near them."""
        if self.method == "adam" or self.start > 0:
            return self
        return replace(self, sparsity=0.95 if self.sparsity <= 0.95 else 0.99)

    def neighbours(self) -> list["Entry"]:
        """The cells with the next lower or higher sparsity, or with the next denser or sparser start."""
        contest = CONTESTS[self.data]
        grid = [[(min(start, end), end) for end in contest.sparsities] for start in contest.starts.values()]
        pairs = [pair for line in [*grid, *zip(*grid, strict=True)] for pair in pairwise(line)]
        own = (self.start, self.sparsity)
        others = [other for pair in pairs if own in pair for other in pair if other != own]
        return [replace(self, start=start, sparsity=sparsity) for start, sparsity in others]


def cells(data: str) -> list[tuple[float, float]]:
    """Each start with each final sparsity."""
    contest = CONTESTS[data]
    pairs = [(min(start, sparsity), sparsity) for sparsity in contest.sparsities for start in contest.starts.values()]
    return list(dict.fromkeys(pairs))


def validation_accuracy(harness: Harness, entry: Entry, settings: Json) -> float:
    flags = [*entry.flags(harness), "--model", entry.model(harness, settings), "--validation", VALIDATION_FRACTION]
    name = "-".join([entry.name, *(f"{key}={value}" for key, value in settings.items())])
    accuracy: float = harness.train_once(name, *flags)["validation_accuracy"]
    return accuracy


def kept(key: str, choose: Callable[[], Json]) -> Json:
    """The winner under `key`. If there is none yet, it is chosen and saved."""
    with WINNERS_LOCK:
        winners: dict[str, Json] = json.loads(WINNERS.read_text())
    if key in winners:
        return winners[key]
    best = choose()
    print(key, best, flush=True)
    with WINNERS_LOCK:
        winners = json.loads(WINNERS.read_text()) | {key: best}
        lines = [f"  {json.dumps(name)}: {json.dumps(winners[name])}" for name in sorted(winners)]
        WINNERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return best


def search(harness: Harness, entry: Entry) -> Json:
    """The baseline's best settings on validation rows."""

    def choose() -> Json:
        flags = [*entry.flags(harness), "--model", entry.model(harness, {}), "--validation", VALIDATION_FRACTION]
        best: Json = harness.tune(f"{entry.name}-tuned", *flags)[1]["best"]
        for axis in REWIRING if entry.method == "rigl" else []:
            best = best_of(harness, entry, [best, *(best | change for change in axis)])
        return best

    return kept(entry.name, choose)


def best_of(harness: Harness, entry: Entry, candidates: list[Json]) -> Json:
    """The earliest wins a tie."""
    distinct = [one for index, one in enumerate(candidates) if one not in candidates[:index]]
    return max(distinct, key=lambda one: validation_accuracy(harness, entry, one)) if distinct[1:] else distinct[0]


def settings(harness: Harness, entry: Entry) -> Json:
    """A search can end at a poor point, so its winner is compared with those of the neighbouring cells."""
    candidates = [search(harness, other.searched()) for other in [entry, *entry.neighbours()]]
    return kept(f"{entry.name}, among its neighbours", lambda: best_of(harness, entry, candidates))


def run_all(harness: Harness, data: str) -> dict[Entry, list[Json]]:
    entries = [Entry(data, "adam"), *(Entry(data, method, *cell) for cell in cells(data) for method in METHODS)]
    searches = dict.fromkeys(entry.searched() for entry in entries if entry.method != "blended")
    in_parallel(lambda entry: search(harness, entry), searches)
    tuned = in_parallel(lambda entry: settings(harness, entry), (one for one in entries if one.method != "blended"))
    defaults = tomllib.loads(CONTESTS[data].shipped.read_text())["recipes"]["blended"]
    # No search tries a warm-up, so all get that of `blended`.
    warm_up = {"warm_up": defaults["warm_up"]} if "warm_up" in defaults else {}
    models = {entry: entry.model(harness, tuned.get(entry, defaults) | warm_up) for entry in entries}

    def train(job: tuple[Entry, int]) -> Json:
        entry, seed = job
        flags = [*entry.flags(harness), "--model", models[entry], "--seed", seed]
        return harness.train_once(f"{entry.name}-{seed}", *flags)

    results = in_parallel(train, [(entry, seed) for entry in entries for seed in SEEDS])
    return {entry: [results[entry, seed] for seed in SEEDS] for entry in entries}


def accuracies(runs: list[Json]) -> list[float]:
    return [100 * run["test_accuracy"] for run in runs]


def summary(runs: list[Json]) -> str:
    """The mean, and half the range."""
    found = accuracies(runs)
    return f"{mean(found):.2f} ±{(max(found) - min(found)) / 2:.2f}"


def print_inversions(data: str, results: dict[Entry, list[Json]]) -> None:
    """A method that gains from more sparsity, with every seed, has had a poor search."""
    contest = CONTESTS[data]
    for method, start, pair in product(METHODS, contest.starts.values(), pairwise(contest.sparsities)):
        denser, sparser = (Entry(data, method, min(start, sparsity), sparsity) for sparsity in pair)
        if min(accuracies(results[sparser])) > max(accuracies(results[denser])):
            print(f"{sparser.name} beats {denser.name}; search the latter again.")


def print_results(data: str, results: dict[Entry, list[Json]]) -> None:
    rows, high_leads = [], {}
    for start, sparsity in cells(data):
        runs = [results[Entry(data, method, start, sparsity)] for method in METHODS]
        ours, *theirs = (mean(accuracies(own)) for own in runs)
        lead = ours - max(theirs)
        if sparsity >= 0.98:
            high_leads[start, sparsity] = lead
        whole = mean(run["network_sparsity"] for run in runs[0])
        title = f"{100 * sparsity:g}% ({whole:.1%})"
        rows.append([title, f"{100 * start:g}%" if start else "dense", *map(summary, runs), f"{lead:+.2f}"])
    print(f"{data}: dense Adam has {summary(results[Entry(data, 'adam')])}.")
    from_sparse = mean(lead for (start, _), lead in high_leads.items() if start > 0)
    print(f"From 98% on, the mean lead is {mean(high_leads.values()):+.2f}; from sparse starts, {from_sparse:+.2f}.\n")
    print_inversions(data, results)
    print_table(["Sparsity (whole network)", "Start", *METHODS, "Lead"], rows)


def plot(data: str, results: dict[Entry, list[Json]]) -> None:
    contest = CONTESTS[data]
    densities = [1 - sparsity for sparsity in contest.sparsities]
    dense = mean(accuracies(results[Entry(data, "adam")]))
    figure = Figure(figsize=(10.8, 3), layout="constrained")
    panels = figure.subplots(1, len(contest.starts), sharey=True)
    panels[0].set(ylabel="test accuracy, %")
    for (title, start), axes in zip(contest.starts.items(), panels, strict=True):
        axes.axhline(dense, color=COLOURS["adam"], linestyle="--", label="dense Adam")
        for method in METHODS:
            entries = [Entry(data, method, min(start, sparsity), sparsity) for sparsity in contest.sparsities]
            found = [accuracies(results[entry]) for entry in entries]
            means, spreads = np.mean(found, axis=1), np.ptp(found, axis=1) / 2
            axes.plot(densities, means, "o-", color=COLOURS[method], label=method, markersize=4)
            axes.fill_between(densities, means - spreads, means + spreads, color=COLOURS[method], alpha=0.15)
        axes.set(title=f"start: {title}", xlabel="sparsity, %", xscale="log")
        axes.set_xticks(densities, [f"{100 * sparsity:g}" for sparsity in contest.sparsities])
        axes.minorticks_off()
        axes.invert_xaxis()
    save(figure, f"contest-{data}")


def main() -> None:
    harness = Harness.from_arguments(__doc__, CONTESTS)
    for data in harness.parts:
        results = run_all(harness, data)
        print_results(data, results)
        plot(data, results)


if __name__ == "__main__":
    main()
