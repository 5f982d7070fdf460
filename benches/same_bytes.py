"""Checks that two builds train the same weights from the same seed: run it after a change that should alter no result.

`--binary` is the new build, and `--reference` the old one. It needs no data.
"""

import argparse
import os
import random
import re
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

METHODS = ["blended", "sfw", "sfw-if", "sgd", "adam", "gmp", "rigl"]
CONV = """augment = { crop = 1, flip = true }
layers = [
    { type = "conv", outputs = 4, kernel = 3, padding = 1, bias = false },
    { type = "batch-norm", activation = "relu" },
    { type = "max-pool", kernel = 2 },
    { type = "conv", outputs = 6, kernel = 3, stride = 2, activation = "tanh", constrained = true, sparsity = 0.7 },
    { type = "avg-pool", kernel = 2, stride = 1 },
    { type = "linear", outputs = 24, activation = "sigmoid", dropout = 0.1, constrained = true, sparsity = 0.8 },
    { type = "linear" },
]
"""
VARIANTS = [
    ("blended", '"l1"', "blocks = { random = 0.5 }\noffers = 2\nrate_ratio = 1\nstart_sparsity = 0.2\npatience = 2"),
    ("sfw", '"l1"', 'step = "recursive"\nblocks = { cyclic = 0.5 }\nnorm = "l-infinity"\nlipschitz = 8'),
    ("sfw", '"l2"', "joint = true\nbatch_growth = 0.5"),
    ("sfw-if", '"l1"', 'joint = true\nin_face = "frank-wolfe"\nnorm = "l1"'),
    ("sfw-if", '"l1"', 'step = "short"\nrandom_iterate = true\nstart_edges = 3\nstart_norm = 0.5'),
    ("sfw-if", '"group-l1"', ""),
    ("sfw-if", '"nuclear"', ""),
    ("sfw-if", '"nuclear"', "joint = true"),
    ("sfw-if", "{ k-sparse = 2 }", 'schedule = "cosine"'),
    ("sgd", '"l1"', "weight_decay = 0.01"),
    ("adam", '"l1"', 'weight_decay = 0.1\nschedule = "constant"'),
    ("gmp", '"l1"', "weight_decay = 0.1\noracle_share = 0.5\noracle_interval = 3"),
    ("rigl", '"l1"', "turnover = 0.1\noracle_interval = 3"),
]


def write_data(folder: Path) -> None:
    draw = random.Random(0)
    rows = [(draw.gauss(0, 1), draw.gauss(5, 3), draw.choice("xyz")) for _ in range(1500)]
    lines = [f"{a:.4f},{b:.4f},{c},{a * b + (c == 'x'):.4f}\n" for a, b, c in rows]
    (folder / "table.csv").write_text("a,b,c,y\n" + "".join(lines))
    words = [sorted(draw.sample(range(1, 2000), 8)) for _ in range(600)]
    lines = [f"{int(row[0] < 150)} " + " ".join(f"{word}:1" for word in row) + "\n" for row in words]
    (folder / "words.libsvm").write_text("".join(lines))
    for number in range(60):
        pixels = bytes(draw.randrange(100 + 100 * (number % 2)) for _ in range(3 * 16 * 16))
        header = struct.pack("<2sI4xIIHHHH", b"BM", 26 + len(pixels), 26, 12, 16, 16, 1, 24)
        (folder / "pictures" / str(number % 2)).mkdir(parents=True, exist_ok=True)
        (folder / "pictures" / str(number % 2) / f"{number}.bmp").write_bytes(header + pixels)
    (folder / "conv.toml").write_text(CONV)


def trainings(folder: Path) -> Iterator[str]:
    """The flags of each run."""
    for method in METHODS:
        yield f"--method {method} --epochs 3 --seed 1 --threads 2"
        yield f"--method {method} --model {folder}/conv.toml --epochs 2 --threads 2"
        yield f"--method {method} --data {folder}/table.csv --hidden 40,20 --threads 1"
        yield f"--method {method} --data {folder}/words.libsvm --epochs 5 --threads 1"
    for flags in ["", "--max-inputs 2", "--sparsity 0.8", "--method sfw-if", "--network-sparsity 0.8"]:
        yield f"--data {folder}/table.csv {flags} --threads 1"
    yield f"--data {folder}/pictures --epochs 2 --threads 1"
    for number, (method, constraint, recipe) in enumerate(VARIANTS):
        hidden = f'type = "linear", outputs = 24, activation = "relu", constrained = true, set = {constraint}'
        model = folder / f"variant{number}.toml"
        model.write_text(f'layers = [{{ {hidden} }}, {{ type = "linear" }}]\n[recipes.{method}]\n{recipe}')
        yield f"--method {method} --model {model} --epochs 3 --threads 1"


def results_in(path: Path) -> bytes:
    """Of a model, its tensors. Headers change with the version of the format."""
    content = path.read_bytes()
    if path.suffix == ".toml":
        return re.sub(rb"version = \d+", b"", content)
    return content[8 + int.from_bytes(content[:8], "little") :] if path.suffix == ".safetensors" else content


def outputs(binary: Path, commands: list[str]) -> dict[str, bytes]:
    """The weights, metrics, generated C and tuned recipes that the commands leave."""
    with tempfile.TemporaryDirectory() as folder:
        for command in commands:
            subprocess.run([binary, *command.split()], cwd=folder, capture_output=True, check=True)
        patterns = ["*/model.safetensors", "*/metrics.jsonl", "*.safetensors", "*.toml", "*.c"]
        files = [path for pattern in patterns for path in Path(folder).glob(pattern)]
        return {str(path.relative_to(folder)): results_in(path) for path in files}


def cases(folder: Path) -> Iterator[list[str]]:
    uses = ["export run --format c --out net.c", "export run --format safetensors --keep 3 --out dense.safetensors"]
    for flags in trainings(folder):
        yield [f"train {flags} --out run", *uses]
    for method in METHODS:
        tuning = f"tune --method {method} --data {folder}/table.csv --hidden 16 --max-steps 40 --threads 1"
        start = "train --method adam --hidden 32 --epochs 1 --threads 1 --out start"
        yield [tuning, start, f"train --init start --method {method} --epochs 2 --threads 1 --out run"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--reference", type=Path, required=True)
    arguments = parser.parse_args()

    def differences(commands: list[str]) -> list[str]:
        new, old = (outputs(binary.absolute(), commands) for binary in (arguments.binary, arguments.reference))
        return sorted(name for name in new.keys() | old.keys() if new.get(name) != old.get(name))

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        write_data(Path(folder))
        all_cases = list(cases(Path(folder)))
        results = list(zip(all_cases, pool.map(differences, all_cases), strict=True))
    failures = [f"{commands[0]}: {', '.join(files)}" for commands, files in results if files]
    print(f"{len(results) - len(failures)} of {len(results)} cases wrote the same bytes")
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main()
