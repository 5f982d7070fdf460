"""Tags beside napkinXC, very many tags, quantiles beside LightGBM, and explanations against known effects."""

import gzip
import json
import os
import subprocess
import time
from pathlib import Path
from statistics import geometric_mean, mean

import numpy as np
import pandas as pd
from sklearn.metrics import mean_pinball_loss

from benches.common import real_tables
from benches.common.harness import CORES, Harness, Json, in_parallel, print_table, run_parts

SEEDS = 3
RANKS = [1, 3, 5]
LEVELS = [0.05, 0.5, 0.95]


def napkinxc(harness: Harness, train: Path, test: Path, trees: int) -> list[float]:
    """Its label trees with their defaults: the precisions, the file's kB, and the seconds to train and to predict."""
    from napkinxc.datasets import load_libsvm_file
    from napkinxc.metrics import precision_at_k
    from napkinxc.models import PLT

    plain = harness.work / "rows.txt"
    sets = []
    for path in (train, test):
        plain.write_bytes(gzip.decompress(path.read_bytes()))
        sets.append(load_libsvm_file(str(plain)))
    folder = harness.work / f"napkinxc-{train.name}-{trees}"
    model = PLT(str(folder), ensemble=trees, threads=CORES, seed=0)
    start = time.perf_counter()
    model.fit(*sets[0])
    trained = time.perf_counter()
    predicted = model.predict(sets[1][0], top_k=RANKS[-1])
    seconds = [trained - start, time.perf_counter() - trained]
    precisions = precision_at_k(sets[1][1], predicted, k=RANKS[-1])
    size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    return [*(100 * precisions[rank - 1] for rank in RANKS), size / 1000, *seconds]


def tags(harness: Harness) -> None:
    """Our times are of the whole commands."""
    rows = []
    for name in ["bibtex", "delicious"]:
        train, test = (harness.data / "multi-label" / f"{name}.{part}.txt.gz" for part in ("train", "test"))
        runs = []
        for seed in range(SEEDS):
            start = time.perf_counter()
            result = harness.train(name, "--data", train, "--test-data", test, "--seed", seed)
            trained = time.perf_counter()
            harness.run("predict", harness.work / name, "--data", test, "--top", 5, "--out", harness.work / "top.csv")
            precisions = [100 * result[f"test_precision_at_{rank}"] for rank in RANKS]
            runs.append([*precisions, result["model_bytes"] / 1000, trained - start, time.perf_counter() - trained])
        results = {"sparsewolf": [mean(column) for column in zip(*runs, strict=True)]}
        results |= {f"napkinXC, {trees}": napkinxc(harness, train, test, trees) for trees in (1, 3)}
        rows += [
            [name, who, *(f"{x:.1f}" for x in own[:3]), f"{own[3]:,.0f}", *(f"{x:.2f}" for x in own[4:])]
            for who, own in results.items()
        ]
    print_table(["Data", "Model", "P@1", "P@3", "P@5", "File, kB", "Training, s", "Predicting, s"], rows)


def wide(harness: Harness) -> None:
    """100,000 rows, each with 5 tags and 40 of 50,000 features. Every tag occurs, and has 6 features of its own."""
    rows, count, features, steps = [], 100_000, 50_000, 50
    for labels in [125_000, 250_000, 500_000]:
        random = np.random.default_rng(0)
        own_features = random.integers(features, size=(labels, 6))
        path = harness.work / "wide.txt"
        with path.open("w") as file:
            for row in random.permutation(np.arange(5 * count) % labels).reshape(count, 5):
                present = np.unique(np.r_[own_features[row].ravel(), random.integers(features, size=10)])
                file.write(f"{','.join(map(str, row))} {' '.join(f'{index}:1' for index in present)}\n")
        flags = ["--data", path, "--split", "none", "--max-steps", steps, "--out", harness.work / "wide", "--overwrite"]
        start = time.perf_counter()
        command = [harness.binary, "train", *map(str, flags), "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            assert process.stdout
            result = json.load(process.stdout)
            peak = os.wait4(process.pid, 0)[2].ru_maxrss
        cells = [f"{1000 * result['train_seconds'] / steps:.0f}", f"{time.perf_counter() - start:.0f}"]
        rows.append([f"{labels:,}", *cells, f"{peak / 1e6:.2f}", f"{result['model_bytes'] / 1e6:.0f}"])
    print_table(["Tags", "ms a step", f"Whole command with {steps} steps, s", "Peak, GB", "File, MB"], rows)


def on_split(harness: Harness, table: real_tables.Table, seed: int) -> Json:
    import lightgbm

    train, test = real_tables.split(harness, table, seed)
    flags = ["--data", train, "--test-data", test, "--quantiles", ",".join(map(str, LEVELS))]
    ours = harness.train_once(f"{table.name}-{seed}-quantiles", *flags)
    x, y, count = real_tables.for_trees(harness, table, seed)
    models = [lightgbm.LGBMRegressor(objective="quantile", alpha=level, verbose=-1, n_jobs=1) for level in LEVELS]
    predicted = np.sort([model.fit(x[:count], y[:count]).predict(x[count:]) for model in models], axis=0)
    losses = [mean_pinball_loss(y[count:], own, alpha=level) for own, level in zip(predicted, LEVELS, strict=True)]
    covered = np.mean((predicted[0] <= y[count:]) & (y[count:] <= predicted[-1]))
    ends = [quantile["pinball_loss"] for quantile in ours["test"]["quantiles"][::2]]
    return {
        "coverage": [ours["test_coverage"], covered],
        "all": [ours["test_pinball_loss"], mean(losses)],
        "ends": [mean(ends), mean(losses[::2])],
    }


def quantiles(harness: Harness) -> None:
    tables = [table for table in real_tables.TABLES if table.is_regression]
    results = in_parallel(
        lambda job: on_split(harness, *job), [(table, seed) for table in tables for seed in range(SEEDS)]
    )
    rows, ratios = [], []
    for table in tables:
        means = {
            key: np.mean([results[table, seed][key] for seed in range(SEEDS)], axis=0) for key in results[table, 0]
        }
        ratios.append([means[key][0] / means[key][1] for key in ("all", "ends")])
        rows.append([table.name, *(f"{own:.1%}" for own in means["coverage"]), *(f"{x:.3f}" for x in ratios[-1])])
    rows.append(["geometric mean", "", "", *(f"{geometric_mean(own):.3f}" for own in zip(*ratios, strict=True))])
    print_table(["Table", "Covered", "By LightGBM", "Pinball loss over LightGBM's", "At the two ends"], rows)


def explanations(harness: Harness) -> None:
    """A column clearly leads if its effect, about its mean, is twice any other's and over the noise's deviation."""
    random = np.random.default_rng(0)
    x = pd.DataFrame(random.normal(size=(8000, 10)), columns=[f"x{column}" for column in range(10)])
    x["kind"] = random.choice(list("abcd"), len(x))
    effects = pd.DataFrame({"x0": x.x0, "x1": 0.7 * x.x1**2, "x2": 1.5 * np.sin(2 * x.x2), "x3": 2.0 * (x.x3 > 0.5)})
    effects["kind"] = x.kind.map({"a": -1.5, "b": 0, "c": 0.3, "d": 1.5})
    effects -= effects.mean()
    total = effects.sum(axis=1) + 0.5 * random.normal(size=len(x))
    new = harness.work / "explained.csv"
    x[6000:].to_csv(new, index=False)
    sizes = np.sort(effects[6000:].abs(), axis=1)
    leads = (sizes[:, -1] > 2 * sizes[:, -2]) & (sizes[:, -1] > 0.5)
    rows = []
    for task, y in {"a number": total, "a class": total + random.logistic(size=len(x)) > 0}.items():
        x.assign(y=y)[:6000].to_csv(harness.work / "effects.csv", index=False)
        harness.train("effects", "--data", harness.work / "effects.csv")
        start = time.perf_counter()
        result = harness.run("predict", harness.work / "effects", "--data", new, "--explain", 1)
        seconds = time.perf_counter() - start
        is_right = effects[6000:].abs().idxmax(axis=1) == [own["reasons"][0][0] for own in result["explanations"]]
        rows.append([task, leads.sum(), f"{is_right[leads].mean():.1%}", f"{is_right.mean():.1%}", f"{seconds:.2f}"])
    print_table(["Target", "Rows where one leads", "Named first", "Of all 2,000 rows", "Seconds"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"tags": tags, "wide": wide, "quantiles": quantiles, "explanations": explanations})
