"""Compares the training time of two builds: run it after a change that should cost none.

The builds take turns every 40 ms, so that both meet the same noise. It needs Linux or macOS, and an idle machine.
"""

import argparse
import json
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

TURN_SECONDS = 0.04


def start(binary: Path, flags: list[str], folder: Path) -> "subprocess.Popen[bytes]":
    folder.mkdir()
    command = [str(binary), "train", *flags, "--out", str(folder / "run"), "--json"]
    with (folder / "result").open("w") as result, (folder / "notes").open("w") as notes:
        process = subprocess.Popen(command, stdout=result, stderr=notes)
    process.send_signal(signal.SIGSTOP)
    return process


def race(binaries: list[Path], flags: list[str]) -> list[tuple[float, float]]:
    """Each build's milliseconds in a step, and its seconds in all."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(index)) for index in range(len(binaries))]
        processes = [start(binary, flags, folder) for binary, folder in zip(binaries, folders, strict=True)]
        seconds = [0.0] * len(processes)
        while any(process.returncode is None for process in processes):
            # One that has ended keeps its turn, so that the other's clock goes on at the same pace.
            for index, process in enumerate(processes):
                began = time.perf_counter()
                process.send_signal(signal.SIGCONT)
                time.sleep(TURN_SECONDS)
                process.send_signal(signal.SIGSTOP)
                if process.poll() is None:
                    seconds[index] += time.perf_counter() - began
        for process, folder in zip(processes, folders, strict=True):
            if process.returncode != 0:
                raise SystemExit((folder / "notes").read_text())
        results = [json.loads((folder / "result").read_text()) for folder in folders]
    steps = [1e3 * result["train_seconds"] / len(binaries) / result["steps"] for result in results]
    return list(zip(steps, seconds, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--reference", type=Path, required=True)
    parser.add_argument("--races", type=int, default=5)
    parser.add_argument("flags", nargs="+", help="those of `train`, after --")
    arguments = parser.parse_args()
    binaries = [arguments.binary.absolute(), arguments.reference.absolute()]
    races = [race(binaries, arguments.flags) for _ in range(arguments.races)]
    for figure, title in enumerate(["step, ms", "whole command, s"]):
        new, old = (median(times[side][figure] for times in races) for side in (0, 1))
        ratios = [times[0][figure] / times[1][figure] for times in races]
        print(f"{title}: {new:.2f} against {old:.2f}; ratio {median(ratios):.3f} ({min(ratios):.2f}-{max(ratios):.2f})")


if __name__ == "__main__":
    main()
