"""`net_encode` and `--raw-inputs` against `predict`, on a file's own cells."""

import ctypes
import subprocess

import numpy as np
import onnxruntime
import pandas as pd
import pytest

onnxruntime.disable_telemetry_events()


def table(rows=600):
    random = np.random.default_rng(0)
    words = ["win", "Élan", "call", "now", "£250", "n/a", "中奖", "привет", "İzmir", "free!"]
    when = pd.Timestamp("2022-01-01") + pd.to_timedelta(random.integers(0, 900 * 1440, rows), unit="min")
    frame = pd.DataFrame(
        {
            "stamp": 1_700_000_000 + random.integers(0, 900, rows),
            "output": random.normal(0, 2000, rows).round(1),
            "city": random.choice(["Oslo", "São Paulo", "ΑΘΗΝΑΣ", 'a"b\\', ""], rows),
            "code": random.choice(["7", "007", "0.5", "x"], rows),
            "paid": random.random(rows) < 0.5,
            "when": when,
            "born": (when - pd.Timedelta(days=9000)).strftime("%m/%d/%Y"),
            "clock": when.strftime("%H:%M"),
            "note": [" ".join(random.choice(words, random.integers(0, 7))) for _ in range(rows)],
        }
    )
    y = frame.rank(pct=True).sum(axis=1) + frame.note.str.contains("Élan") + when.day_of_week / 3
    return frame.assign(y=y.round(3))


RESPELLED = {
    "output": ["1,234.5", "-3e2", "(12)", "$5", "", "n/a", "-999", "inf", "<7", "More than 7 years", "-1:30:00"],
    "city": [" OSLO ", "são  paulo", "Sa\u0303o Paulo", "αθηνας", "Oslo.", "", "NA", "Lima"],
    "code": ["7.0", "+7", "007", "0.50", "00.500", "X", "8", ""],
    "paid": ["yes", "0", "TRUE", ""],
    "when": [
        "2024-02-29",
        "2023-03-05T14:30:15.5+01:00",
        "2023/3/5 9:05",
        "20230305",
        "2023-03",
        "2023-03-05 23:59:59.999999999",
        "",
        "NaT",
    ],
    "born": ["3/5/1999", "1999-03-05", "1999.03.05", ""],
    "clock": ["9:05", "23:59:59", "2024-01-01 06:30", ""],
    "note": ["ÉLAN,win", "e\u0301lan winner", "n/a", "", "£999 ПРИВЕТ中", "İZMIR İzmir", "callnow\tfree"],
}


def from_c(folder, cells):
    """The outputs, and what the encoder returned."""
    library = ctypes.CDLL(folder / "net.so")
    count = len(cells.columns.drop("y"))
    names = [name.decode() for name in (ctypes.c_char_p * count).in_dll(library, "net_column_names")]
    results = []
    for row in cells[names].values:
        raw, output = (ctypes.c_float * 20_000)(), ctypes.c_float()
        status = library.net_encode((ctypes.c_char_p * count)(*(cell.encode() for cell in row)), raw)
        library.net_predict(raw, ctypes.byref(output))
        results.append((output.value, names[status - 1] if status else None))
    return zip(*results, strict=True)


def from_onnx(folder, cells):
    session = onnxruntime.InferenceSession(folder / "net.onnx")
    spelled = {"1,234.5": "1234.5", "(12)": "-12", "$5": "5", "": "nan", "n/a": "nan", "<7": "6"}
    spelled |= {"More than 7 years": "8", "-1:30:00": "-5400"}
    feed = {
        given.name: cells[[given.name]].replace(spelled).to_numpy(float)
        if given.type == "tensor(double)"
        else cells[[given.name]].to_numpy(object)
        for given in session.get_inputs()
    }
    return session.run(None, feed)[0].ravel()


@pytest.mark.parametrize("network", ["", "--model own.toml"])
def test_both_give_the_answers_of_predict_and_report_what_they_cannot_read(command, predicted, tmp_path, network):
    (tmp_path / "own.toml").write_text(
        "layers = [{ type = 'linear', outputs = 64, activation = 'tanh' }, { type = 'linear' }]"
    )
    table().to_csv(tmp_path / "train.csv", index=False)
    flags = f"{network} --method adam" if network else "--radius 8,6"
    command(f"train --data train.csv {flags} --missing=NA,n/a,-999 --max-steps 200 --out run")
    command("export run --format c --out net.c")
    command("export run --format onnx --raw-inputs --out net.onnx")
    strict = ["-O1", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC", "net.c", "-o", "net.so", "-lm"]
    for compiler in [["c++", "-x", "c++"], ["cc", "-std=c99"]]:
        subprocess.run([*compiler, *strict], cwd=tmp_path, check=True)

    cells = pd.read_csv(tmp_path / "train.csv", dtype=str, keep_default_na=False)
    for name, spellings in RESPELLED.items():
        cells.loc[: 9 * len(spellings) - 1, name] = spellings * 9
    cells.to_csv(tmp_path / "new.csv", index=False)
    expected = predicted("run", "new.csv").ravel()
    outputs, unreadable = from_c(tmp_path, cells)
    assert not any(unreadable)
    np.testing.assert_allclose(outputs, expected, atol=2e-5)
    np.testing.assert_allclose(from_onnx(tmp_path, cells), expected, atol=2e-5)

    wrong = [
        "2023-02-29",
        "5 March 2023",
        "03/05/2023",
        "2023-13-01",
        "2023-03-05 25:00",
        "2023-03-05 2:30 PM",
        "14:30",
    ]
    cells = cells[: len(wrong)].assign(when=wrong)
    assert set(list(from_c(tmp_path, cells))[1]) == {"when"}
    assert np.isnan(from_onnx(tmp_path, cells)).all()


def test_a_program_that_never_encodes_links_none_of_it(command, tmp_path):
    table().to_csv(tmp_path / "train.csv", index=False)
    command("train --data train.csv --radius 8,6 --max-steps 20 --out run")
    command("export run --format c --out net.c")
    main = '#include "net.h"\nfloat x[NET_INPUTS], y;\nint main(void) { net_predict(x, &y); return y > 0; }'
    (tmp_path / "main.c").write_text(main)
    for flags, has_encoder in [("", True), ("-ffunction-sections -fdata-sections -Wl,--gc-sections", False)]:
        subprocess.run(f"cc main.c net.c -lm {flags}".split(), cwd=tmp_path, check=True)
        program = (tmp_path / "a.out").read_bytes()
        assert [symbol in program for symbol in [b"net_encode", b"letter_bounds", b"category_indices"]] == [
            has_encoder
        ] * 3
