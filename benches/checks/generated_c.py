"""Generated C on real data: how near its outputs are to ours, its speed, and its size on a Cortex-M4 under QEMU.

`firmware` needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
"""

import ctypes
import subprocess
import time
from pathlib import Path
from statistics import median

import numpy as np

from benches.common.harness import Harness, print_table, run_parts
from benches.common.pictures import raw_pictures
from benches.speed import engines

PRECISIONS = ["f32", "int8"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]
FIRMWARE = Path(__file__).with_name("firmware")
ROWS_UNDER_QEMU = 200


def call(*arguments: object, folder: Path) -> str:
    command = [str(argument) for argument in arguments]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True, timeout=600).stdout


def trained(harness: Harness, sparsity: float) -> Path:
    name = f"mnist-mlp-{sparsity}"
    harness.train_once(name, "--data", harness.data / "mnist", "--sparsity", sparsity)
    return harness.work / name


def exported(harness: Harness, run: Path, precision: str) -> Path:
    """A folder with net.c and net.h."""
    folder = run / precision
    folder.mkdir(exist_ok=True)
    harness.run("export", run, "--format", "c", "--precision", precision, "--out", folder / "net.c")
    return folder


def test_rows(harness: Harness) -> tuple[np.ndarray, np.ndarray]:
    pictures, labels = raw_pictures(harness.data / "mnist", "t10k")
    return pictures.reshape(len(labels), -1).astype(np.float32), labels


def on_host(folder: Path, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """The logits, and the median seconds for a row, with Python's call."""
    call("gcc", *STRICT, "-O2", "-shared", "-fPIC", "net.c", "-lm", "-o", "net.so", folder=folder)
    predict = ctypes.CDLL(str(folder / "net.so")).net_predict
    logits = np.empty((len(rows), 10), np.float32)
    times = []
    for row, output in zip(rows, logits, strict=True):
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (row, output)]
        began = time.perf_counter()
        predict(*pointers)
        times.append(time.perf_counter() - began)
    return logits, median(times)


def host(harness: Harness) -> None:
    rows, labels = test_rows(harness)
    table = []
    for sparsity in (0.95, 0.99):
        run = trained(harness, sparsity)
        ours = np.array(harness.run("predict", run, "--data", harness.data / "mnist", "--logits")["logits"], np.float32)
        harness.run("export", run, "--format", "onnx", "--out", run / "dense.onnx")
        np.save(run / "rows.npy", rows)
        ours.tofile(run / "outputs.f32")
        for precision in PRECISIONS:
            logits, seconds = on_host(exported(harness, run, precision), rows)
            peer_seconds = engines.latency(engines.onnx_runtime, run, 1)
            accuracies = [f"{100 * (found.argmax(1) == labels).mean():.2f}" for found in (logits, ours)]
            times = [f"{1e6 * found:.0f}" for found in (seconds, peer_seconds)]
            table.append([f"{sparsity:.0%}", precision, f"{np.abs(logits - ours).max():.1e}", *accuracies, *times])
    print_table(["mnist-mlp", "C", "Largest difference", "Accuracy", "Ours", "µs a row", "ONNX Runtime"], table)


def firmware(harness: Harness) -> None:
    """The linker fails if it needs more than 40 kB of flash or 8 kB of RAM."""
    folder = exported(harness, trained(harness, 0.99), "int8")
    rows = test_rows(harness)[0][:ROWS_UNDER_QEMU]
    rows.tofile(folder / "rows.f32")
    linking = [
        "-nostartfiles",
        "-T",
        FIRMWARE / "memory.ld",
        "-ffunction-sections",
        "-fdata-sections",
        "-Wl,--gc-sections",
    ]
    sources = ["-I.", FIRMWARE / "main.c", "net.c", "-lm"]
    call("arm-none-eabi-gcc", *STRICT, *CORTEX_M4, *linking, *sources, "-o", "firmware.elf", folder=folder)
    board = ["-machine", "mps2-an386", "-display", "none", "-nic", "none", "-semihosting"]
    call("qemu-system-arm", *board, "-kernel", "firmware.elf", folder=folder)

    logits = np.fromfile(folder / "logits.f32", np.float32).reshape(len(rows), -1)
    difference = np.abs(logits - on_host(folder, rows)[0]).max()
    if not difference < 1e-4:
        raise SystemExit(f"the board's logits differ from the host's by {difference}")
    code, data, zeroed = map(int, call("arm-none-eabi-size", "firmware.elf", folder=folder).split()[6:9])
    sizes = [f"{code + data:,}", f"{data + zeroed:,}", f"{difference:.1e}"]
    print_table(["Flash, bytes", "RAM with the row and the stack", "Largest difference from the host"], [sizes])


if __name__ == "__main__":
    run_parts(__doc__, {"host": host, "firmware": firmware})
