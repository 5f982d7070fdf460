"""Checks the ONNX and safetensors exports in PyTorch and ONNX Runtime: the same predictions, and logits within 1e-4."""

import csv
import json
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeAlias

import numpy as np
import onnx
import onnxruntime
import torch
from numpy.typing import NDArray
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from benches.common import networks
from benches.common.harness import ROOT, Harness, Json, print_table

Floats: TypeAlias = NDArray[np.float32]


def term(x: torch.Tensor, function: Json | str) -> torch.Tensor:
    """One input of a table's network, from a raw value less its origin."""
    match function:
        case {"linear": [offset, scale]}:
            y = (x - offset) * scale
        case {"robust": [offset, scale]}:
            z = (x - offset) * scale
            y = z / (1 + z * z / 9).sqrt()
        case {"ramp": [foot, top]}:
            y = ((x - foot) / (top - foot)).clamp(0, 1)
        case {"is": index}:
            y = (x == index).float()
        case {"mean": {"cuts": cuts, "values": values, "otherwise": otherwise}}:
            place = x.nan_to_num().long() if cuts is None else torch.bucketize(x.contiguous(), torch.tensor(cuts))
            y = torch.tensor(values)[place].where(~x.isnan(), otherwise)
        case _:
            y = x.isnan().float()
    return y.nan_to_num()


def centred(about: Json, raw: Floats) -> torch.Tensor:
    x = torch.tensor(raw)
    for index, origin in about["input"].get("origins", []):
        x[:, index] = (x[:, index].double() - origin).float()
    return x


def inputs(about: Json, raw: Floats) -> torch.Tensor:
    x, layout = torch.tensor(raw), about["input"]["layout"]
    if basis := about["input"].get("basis"):
        x = centred(about, raw)
        return torch.stack([term(x[:, place], function) for place, _, function in basis["terms"]], 1)
    if "table" in layout:
        fields = layout["table"]["columns"]
        counts = [len(field.get("categories", [])) for field in fields for _ in field.get("words", [None])]
        x = torch.cat(
            [x[:, [at]] == torch.arange(count) if count else x[:, [at]] for at, count in enumerate(counts)], 1
        )
    offset, scale = (torch.tensor(about[key]).view(-1, 1, 1) for key in ("input_offset", "input_scale"))
    return ((x.view(-1, *about["input"]["shape"]) - offset) * scale).nan_to_num()


def in_pytorch(path: Path, raw: Floats) -> Floats:
    about = json.loads(safe_open(path, "pt").metadata()["sparsewolf"])
    shape, target = about["input"]["shape"], about["target"]
    network = networks.Network(about["network"], shape, len(target["classes"]["labels"]) if "classes" in target else 1)
    network.load_state_dict(load_file(path))
    outputs = network.eval()(inputs(about, raw).view(-1, *shape)).detach()
    if number := target.get("number"):
        for line in number.get("trend", []):
            outputs += line["rise"] * term(
                centred(about, raw)[:, [line["raw_index"]]], {"ramp": [line["foot"], line["top"]]}
            )
        outputs = (outputs.exp() if number.get("log") else outputs) * number["scale"] + number["offset"]
    result: Floats = outputs.numpy()
    return result


def in_onnx_runtime(path: Path, raw: Floats) -> Floats:
    onnx.checker.check_model(path, full_check=True)
    session = onnxruntime.InferenceSession(path)
    outputs: Floats = session.run(None, {"input": raw.reshape(-1, *session.get_inputs()[0].shape[1:])})[0]
    return outputs


def check(harness: Harness, name: str, data: Path, raw: Floats, *arguments: object) -> list[object]:
    harness.train(name, "--data", data, "--max-steps", 60, *arguments)
    run, errors = harness.work / name, []
    ours = np.array(harness.run("predict", run, "--data", data, "--logits")["logits"], np.float32)
    for keep in (100, 2):
        for kind in ("safetensors", "onnx"):
            harness.run("export", run, "--format", kind, "--keep", keep, "--out", run / f"export.{kind}")
        peers = [in_pytorch(run / "export.safetensors", raw), in_onnx_runtime(run / "export.onnx", raw)]
        harness.run("export", run, "--format", "onnx", "--sparse", "--keep", keep, "--out", run / "sparse.onnx")
        if not np.array_equal(in_onnx_runtime(run / "sparse.onnx", raw), peers[1]):
            raise SystemExit(f"{name} differs with --sparse")
        # `predict` has no threshold, so there the peers check each other.
        for peer, reference in [(peer, ours) for peer in peers] if keep == 100 else [(peers[0], peers[1])]:
            errors.append(float(np.abs(peer - reference).max()))
            if errors[-1] > 1e-4 or (peer.argmax(1) != reference.argmax(1)).any():
                raise SystemExit(f"{name} differs by {errors[-1]}")
    return [name, *(f"{error:.1e}" for error in errors)]


def check_init(harness: Harness, data: Path, raw: Floats, labels: NDArray[np.int64]) -> None:
    """A state dict with PyTorch's own names must score the same here."""
    network = torch.nn.Sequential(torch.nn.Linear(raw.shape[1], 20), torch.nn.ReLU(), torch.nn.Linear(20, 10))
    save_file(network.state_dict(), harness.work / "theirs.safetensors")
    start = [
        "--init",
        harness.work / "theirs.safetensors",
        "--method",
        "adam",
        "--learning-rate",
        1e-12,
        "--max-steps",
        1,
    ]
    ours = harness.train("init", "--data", data, "--test-data", data, *start)["test"]["loss"]
    if (
        abs(ours - torch.nn.functional.cross_entropy(network(torch.tensor(raw) / 255), torch.tensor(labels)).item())
        > 1e-5
    ):
        raise SystemExit("--init changed the function")


def check_dates_and_text(harness: Harness) -> list[object]:
    """Raw rows that are made as `inspect` says must give what the command gives on the table."""
    data = ROOT / "tests/fixtures/tables/orders.csv"
    flags = ["--columns", "placed,price,note"]
    harness.train("orders", "--data", data, "--max-steps", 1, *flags)

    def value(row: dict[str, str], about: Json) -> float:
        cell = row[about["column"]]
        if about["type"] == "text":
            return float(about["name"] in cell.split())
        if about["type"] == "number":
            return float(cell or "nan")
        moment = datetime.fromisoformat(cell).replace(tzinfo=UTC)
        if about["categories"] is None:
            return moment.timestamp() / 86400
        name = f"{moment.hour}h" if "hour" in about["name"] else moment.strftime("%a")
        return about["categories"].index(name) if name in about["categories"] else float("nan")

    columns = harness.run("inspect", harness.work / "orders")["columns"]
    with data.open() as file:
        raw = np.array([[value(row, about) for about in columns] for row in csv.DictReader(file)], np.float32)
    return check(harness, "orders", data, raw, *flags)


def main() -> None:
    harness, random = Harness.from_arguments(__doc__), np.random.default_rng(0)
    labels, rows = random.integers(10, size=400), []
    for name, network, shape in [
        ("residual", ROOT / "tests/fixtures/v2/network.toml", (3, 11, 14)),
        ("cifar10-vgg", "cifar10-vgg", (3, 32, 32)),
        ("mnist-conv", "mnist-conv", (1, 28, 28)),
        ("mnist-mlp", "mnist-mlp", (1, 28, 28)),
    ]:
        images, data = random.integers(256, size=(400, *shape), dtype=np.uint8), harness.work / f"{name}.npz"
        np.savez(data, x=images, y=labels)
        raw = images.reshape(400, -1).astype(np.float32)
        rows.append(check(harness, name, data, raw, "--model", network))
    check_init(harness, data, raw, labels)

    columns = [random.normal(5, 3, 400), random.integers(3, size=400), random.normal(size=400), np.arange(400) % 20]
    raw = np.stack(columns, 1).astype(np.float32)
    raw[::7, 2] = np.nan
    (plain := harness.work / "plain.toml").write_text(
        'layers = [{ type = "linear", constrained = true, sparsity = 0 }]'
    )
    for task, targets, flags in [
        ("classification", labels % 2, []),
        ("regression", raw[:, 0] * raw[:, 1] + 0.5, ["--model", plain]),
        ("two-columns", raw[:, 0] * raw[:, 1] + 0.5, ["--model", plain, "--max-inputs", 2]),
        ("heavy-tail", np.exp(2 * np.sin(raw[:, 0])) / 4, []),
    ]:
        cells = ([a, "xyz"[int(b)], c, f"d{int(d):02}", y] for (a, b, c, d), y in zip(raw, targets, strict=True))
        with (data := harness.work / f"{task}.csv").open("w") as file:
            csv.writer(file).writerows([["a", "b", "c", "d", "y"], *cells])
        rows.append(check(harness, task, data, raw, *flags))
    rows.append(check_dates_and_text(harness))
    print_table(["Largest difference in a logit", "PyTorch", "ONNX Runtime", "Between them, top 2%"], rows)


if __name__ == "__main__":
    main()
