"""What the benchmark and experiment scripts share: their options, and running the command."""

import argparse
import hashlib
import json
import os
import shutil
import subprocess
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
# Those that this process may use, where the system can tell.
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
Json = dict[str, Any]
Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Harness:
    binary: str
    data: Path
    work: Path
    parts: tuple[str, ...]

    @classmethod
    def from_arguments(cls, description: str | None, parts: Iterable[str] = ()) -> "Harness":
        """Reads the command line. `parts` are the pieces of a script that can be run by themselves."""
        names = list(parts)
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--binary", default="sparsewolf", help="the command to measure")
        parser.add_argument("--data", type=Path, default=Path("data"), help="one folder or file per data set")
        parser.add_argument("--work", type=Path, default=Path("runs/benches"), help="finished runs are reused")
        if names:
            parser.add_argument("--only", nargs="+", choices=names, default=names)
        arguments = parser.parse_args()
        arguments.work.mkdir(parents=True, exist_ok=True)
        return cls(
            arguments.binary,
            arguments.data.absolute(),
            arguments.work.absolute(),
            tuple(getattr(arguments, "only", [])),
        )

    def run(self, *arguments: object, launcher: Sequence[str] = ()) -> Json:
        command = [*launcher, self.binary, *map(str, arguments), "--json"]
        finished = subprocess.run(command, capture_output=True, text=True, check=False)
        if finished.returncode != 0:
            raise RuntimeError(f"{' '.join(command)}\n{finished.stderr}")
        result: Json = json.loads(finished.stdout)
        return result

    def train(self, name: str, *arguments: object, launcher: Sequence[str] = ()) -> Json:
        return self.run("train", *arguments, "--out", self.work / name, "--overwrite", launcher=launcher)

    def cached(self, name: str, settings: Sequence[object], measure: Callable[[], Json]) -> Json:
        """The result of `measure`, or that of an earlier call with the same binary, settings and model files."""
        models = [one.read_text() for one in settings if isinstance(one, Path) and one.suffix == ".toml"]
        key = [digest(self.binary), *map(str, settings), *models]
        record = self.work / f"{name}.json"
        if not record.exists() or json.loads(record.read_text()).get("key") != key:
            record.write_text(json.dumps({"key": key, "result": measure()}))
        result: Json = json.loads(record.read_text())["result"]
        return result

    def train_once(self, name: str, *arguments: object) -> Json:
        """Trains on one thread, unless that is cached."""
        return self.cached(name, arguments, lambda: self.train(name, *arguments, "--threads", 1))

    def with_recipe(self, name: str, model: Path, method: str, recipe: Mapping[str, object]) -> Path:
        """A model's file with these keys in place of its recipes."""
        network = model.read_text().split("[recipes.")[0]
        keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in recipe.items())
        path = self.work / f"{name}.toml"
        path.write_text(f"{network}\n[recipes.{method}]\n{keys}")
        return path

    def tune(self, name: str, *arguments: object) -> tuple[Path, Json]:
        """The tuned model's file, and the search's result."""
        out = self.work / f"{name}-{digest(self.binary)}.toml"
        return out, self.run("tune", *arguments, "--threads", 1, "--out", out)


@cache
def digest(binary: str) -> str:
    return hashlib.sha256(Path(shutil.which(binary) or binary).read_bytes()).hexdigest()[:12]


def run_parts(description: str | None, parts: Mapping[str, Callable[[Harness], None]]) -> None:
    """Runs the parts that the command line picks."""
    harness = Harness.from_arguments(description, parts)
    for part in harness.parts:
        parts[part](harness)


def in_parallel(work: Callable[[Job], Result], jobs: Iterable[Job]) -> dict[Job, Result]:
    """Runs one job on each core."""
    listed = list(jobs)
    with ThreadPoolExecutor(CORES) as pool:
        return dict(zip(listed, pool.map(work, listed), strict=True))


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
