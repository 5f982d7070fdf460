"""Generated C on microcontrollers: the sizes that `export` prints beside the linker's, and outputs under emulators.

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi, qemu-system-arm, gcc-avr, avr-libc and simavr.
"""

import re
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benches.checks.generated_c import PRECISIONS, STRICT, call, exported, on_host, test_rows, trained
from benches.common.harness import Harness, print_table, run_parts
from benches.common.real_tables import TABLES, split

CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"]
CORTEX_M0 = ["-mcpu=cortex-m0", "-mthumb", "-Os"]
ONLY_WHAT_IS_CALLED = ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
FIRMWARE = Path(__file__).with_name("firmware")
SMALL_NETWORK = """scaling = "table"
layers = [
    { type = "linear", outputs = 32, activation = "relu", constrained = true, radius = 3, sparsity = 0.9 },
    { type = "linear", outputs = 16, activation = "relu", constrained = true, radius = 3, sparsity = 0.75 },
    { type = "linear" },
]"""


def linked_sizes(tool: str, elf: str, folder: Path) -> tuple[int, int]:
    """Flash and RAM."""
    code, data, zeroed = map(int, call(tool, elf, folder=folder).split()[6:9])
    return code + data, data + zeroed


def small_table_run(harness: Harness, name: str) -> Path:
    table = next(table for table in TABLES if table.name == name)
    network = harness.work / "small.toml"
    network.write_text(SMALL_NETWORK)
    task = "regression" if table.is_regression else "classification"
    flags = ["--data", split(harness, table, 0)[0], "--task", task, "--model", network, "--max-steps", 300]
    harness.train_once(f"small-{name}", *flags, "--max-inputs", 12)
    return harness.work / f"small-{name}"


def runs(harness: Harness) -> Iterator[Path]:
    yield from (small_table_run(harness, table.name) for table in TABLES)
    yield trained(harness, 0.99)
    others: list[tuple[str, str, list[object]]] = [
        ("mnist-conv", "mnist", ["--model", "mnist-conv"]),
        ("cifar10-vgg", "cifar10", ["--model", "cifar10-vgg"]),
        ("cifar10-resnet", "cifar10", ["--model", "cifar10-resnet"]),
        ("mnist-small", "mnist", ["--hidden", 16, "--sparsity", 0.95]),
        ("telco", "tables/telco.csv.gz", ["--radius", 1]),
    ]
    for name, data, flags in others:
        harness.train_once(f"short-{name}", "--data", harness.data / data, "--max-steps", 20, *flags)
        yield harness.work / f"short-{name}"


def linked_alone(folder: Path, *flags: str) -> tuple[int, int]:
    """The flash and RAM of `net_predict` on a Cortex-M4, with the compiler's own routines and without the C library."""
    alone = ["-nostdlib", "-Wl,-e,net_predict,--unresolved-symbols=ignore-all", "net.c", "-lgcc", "-o", "alone.elf"]
    call("arm-none-eabi-gcc", *flags, *CORTEX_M4, *ONLY_WHAT_IS_CALLED, *alone, folder=folder)
    return linked_sizes("arm-none-eabi-size", "alone.elf", folder)


def sizes(harness: Harness) -> None:
    rows = []
    for run in runs(harness):
        cells = []
        for precision in PRECISIONS:
            folder = exported(harness, run, precision)
            said = harness.run("export", run, "--format", "c", "--precision", precision, "--out", folder / "net.c")
            flash, ram = linked_alone(folder, *STRICT)
            cells.append(f"{flash:,} ({said['flash_bytes'] / flash - 1:+.1%}), {ram:,} ({said['ram_bytes'] - ram:+})")
        rows.append([run.name, *cells])
    print_table(["Flash and RAM, with what `export` says beyond them", *PRECISIONS], rows)


def on_arm(folder: Path, rows: np.ndarray, processor: list[str], machine: str, ram: int) -> np.ndarray:
    """The linker fails if the firmware needs more than 40 kB of flash, or `ram` bytes."""
    rows.tofile(folder / "rows.f32")
    linking = ["-nostartfiles", f"-Wl,--defsym=ram_bytes={ram}", "-T", FIRMWARE / "memory.ld", *ONLY_WHAT_IS_CALLED]
    sources = ["-I.", FIRMWARE / "main.c", "net.c", "-lm"]
    call("arm-none-eabi-gcc", *STRICT, *processor, *linking, *sources, "-o", "firmware.elf", folder=folder)
    board = ["-machine", machine, "-display", "none", "-nic", "none", "-semihosting"]
    call("qemu-system-arm", *board, "-kernel", "firmware.elf", folder=folder)
    return np.fromfile(folder / "logits.f32", np.float32)


def on_avr(folder: Path, rows: np.ndarray, processor: str) -> np.ndarray:
    (folder / "rows.h").write_text("".join(f"{{{', '.join(map(str, row))}}},\n" for row in rows))
    sources = ["-I.", FIRMWARE / "avr.c", "net.c", "-lm", "-o", "firmware.elf"]
    call("avr-gcc", *STRICT, f"-mmcu={processor}", "-Os", *ONLY_WHAT_IS_CALLED, *sources, folder=folder)
    simulator = ["simavr", "--mcu", processor, "--freq", "16000000", "firmware.elf"]
    sent = subprocess.run(simulator, cwd=folder, check=True, capture_output=True, text=True, timeout=600).stderr
    return np.frombuffer(bytes.fromhex("".join(re.findall("=([0-9a-f]+)", sent))), np.float32)


def firmware(harness: Harness) -> None:
    pictures = test_rows(harness)[0][:200]
    concrete = split(harness, next(table for table in TABLES if table.name == "concrete"), 0)[0]
    harness.train_once("concrete-4kB", "--data", concrete, "--max-size", "4kB")
    harness.train_once("mnist-16kB", "--data", harness.data / "mnist", "--max-size", "16kB")
    table, small, mnist = harness.work / "concrete-4kB", harness.work / "mnist-16kB", trained(harness, 0.99)
    numbers = np.loadtxt(harness.work / "concrete-0-test.csv", np.float32, delimiter=",", skiprows=1)[:40, :-1]
    rows = []
    for board, run, precision, inputs, predict in [
        ("Cortex-M4", mnist, "int8", pictures, partial(on_arm, processor=CORTEX_M4, machine="mps2-an386", ram=8000)),
        ("Cortex-M0", small, "integer", pictures, partial(on_arm, processor=CORTEX_M0, machine="microbit", ram=16_384)),
        ("ATmega328P", table, "int8", numbers, partial(on_avr, processor="atmega328p")),
        ("ATmega328P", table, "integer", numbers, partial(on_avr, processor="atmega328p")),
        ("ATmega2560", mnist, "f32", pictures[:5], partial(on_avr, processor="atmega2560")),
    ]:
        folder = exported(harness, run, precision)
        expected = on_host(folder, inputs, 1 if run == table else 10)[0].ravel()
        difference = np.abs(predict(folder, inputs) - expected).max()
        if not difference <= (0 if precision == "integer" else 1e-4):
            raise SystemExit(f"the outputs of a {board} differ from the host's by {difference}")
        flash, ram = linked_sizes("avr-size" if "mega" in board else "arm-none-eabi-size", "firmware.elf", folder)
        rows.append([board, run.name, precision, f"{flash:,}", f"{ram:,}", f"{difference:.1e}"])
    print_table(["Board", "Model", "Precision", "Flash", "RAM", "Largest difference from the host"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"sizes": sizes, "firmware": firmware})
