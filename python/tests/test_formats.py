"""The command on files that pandas, pyarrow and openpyxl wrote."""

import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

QUICKLY = "--radius 4,3 --max-steps 60 --validation 0 --threads 1"


def random_table(seed, rows=240):
    """Some columns of each type, with gaps, and a target that follows from all."""
    random = np.random.default_rng(seed)
    kinds = {
        "amount": lambda: random.normal(0, 10.0 ** random.integers(0, 5), rows).round(2),
        "count": lambda: pd.array(random.integers(0, 500, rows), dtype="Int64"),
        "stamp": lambda: 1_700_000_000 + random.integers(0, 900, rows),
        "town": lambda: random.choice(["Köln", "New York", "007", "são paulo"], rows),
        "flag": lambda: random.random(rows) < 0.5,
        "day": lambda: pd.Timestamp("2021-01-01") + pd.to_timedelta(random.integers(0, 900, rows), unit="D"),
        "time": lambda: pd.Timestamp("2024-05-01") + pd.to_timedelta(random.integers(0, 40_000, rows), unit="min"),
        "wait": lambda: pd.to_timedelta(random.integers(1, 200_000, rows), unit="s"),
    }
    frame = pd.DataFrame({kind: kinds[kind]() for kind in random.permutation(list(kinds))[:6]})
    y = frame.rank(pct=True).sum(axis=1).astype(float).round(3)
    for name in frame.columns.difference(["flag"]):
        frame[name] = frame[name].mask(random.random(rows) < 0.05)
    return frame.assign(y=y)


def save_workbook(path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if pd.isna(cell) else cell for cell in row])
    change(book.active)
    book.save(path)


def rows_of(frame):
    return [list(frame), *frame.astype(object).values.tolist()]


@pytest.mark.parametrize("seed", range(6))
def test_one_table_in_every_format_gives_one_model(command, predicted, tmp_path, seed):
    frame = random_table(seed)
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.to_csv(tmp_path / "b.csv.gz", index=False, sep=";", decimal=",", encoding="cp1252")
    frame.to_parquet(tmp_path / "c.parquet")
    save_workbook(tmp_path / "d.xlsx", rows_of(frame))
    (tmp_path / "e").mkdir()
    for part, rows in enumerate([frame[:100], frame[100:]]):
        rows.to_parquet(tmp_path / "e" / f"part-{part}.parquet", index=False, use_deprecated_int96_timestamps=True)
    (tmp_path / "e" / "_SUCCESS").touch()

    files = ["a.csv", "b.csv.gz", "c.parquet", "d.xlsx", "e"]
    for file in files:
        command(f"train --data {file} {QUICKLY} --out run-{file}")
    expected = predicted("run-a.csv", "a.csv")
    assert expected.std() > 0.1
    for file in files:
        np.testing.assert_allclose(predicted(f"run-{file}", "a.csv"), expected, atol=1e-5, err_msg=file)
        np.testing.assert_allclose(predicted("run-a.csv", file), expected, atol=1e-5, err_msg=file)


def test_typed_columns_keep_their_values_in_any_unit_width_and_zone(command, tmp_path):
    noon = pd.to_datetime(["2024-01-15 12:00", "2024-07-15 12:00"]).tz_localize("America/New_York")
    columns = {f"wait-{unit}": pa.array(pd.to_timedelta([90, 3600], unit="s").as_unit(unit)) for unit in ["s", "ns"]}
    columns |= {f"noon-{unit}": pa.array(noon.as_unit(unit)) for unit in ["s", "ms", "ns"]}
    columns["wide"] = pa.array([Decimal("320.25"), Decimal("-1")], pa.decimal256(76, 38))
    pq.write_table(pa.table({"x": [1, 2], **columns}), tmp_path / "new.parquet")
    pd.DataFrame({"x": np.arange(50) % 7, "y": np.arange(50) % 7 / 3}).to_csv(tmp_path / "line.csv", index=False)
    command("fit --data line.csv --out run")
    lines = command(f"predict run --data new.parquet --keep-columns {','.join(columns)}").splitlines()
    assert lines[1].startswith("90,90," + 3 * "2024-01-15 12:00:00-05:00," + "320.25,")
    assert lines[2].startswith("3600,3600," + 3 * "2024-07-15 12:00:00-04:00," + "-1,")


def test_a_clock_time_means_the_same_with_or_without_its_offset(command, predicted, tmp_path):
    when = pd.date_range("2024-01-01", periods=600, freq="7h", tz="America/New_York")
    frame = pd.DataFrame({"when": when, "y": when.hour / 2})
    frame.to_csv(tmp_path / "offsets.csv", index=False)
    frame.to_parquet(tmp_path / "zone.parquet")
    frame.assign(when=when.tz_localize(None)).to_csv(tmp_path / "local.csv", index=False)
    command(f"train --data offsets.csv {QUICKLY} --out run")
    for file in ["local.csv", "zone.parquet"]:
        np.testing.assert_array_equal(predicted("run", file), predicted("run", "offsets.csv"))


def test_an_index_of_dates_and_the_keys_of_folders_are_columns_and_a_typed_na_is_a_class(command, tmp_path):
    days = pd.date_range("2023-01-01", periods=300)
    frame = pd.DataFrame({"mode": np.resize(["train", "bus/tram"], 300), "y": np.resize(["EU", "NA", "AS"], 300)}, days)
    frame.to_parquet(tmp_path / "trips", partition_cols=["mode"])
    command(f"train --data trips {QUICKLY} --out run")
    described = command("inspect run --json")
    assert '"labels":["AS","EU","NA"]' in described and '["bus/tram","train"]' in described
    assert "unnamed 1 (weekday)" in described


def test_a_page_that_fails_its_checksum_is_refused(command, tmp_path):
    table = pa.table({"x": np.arange(200) / 7, "y": np.arange(200) % 2})
    pq.write_table(table, tmp_path / "a.parquet", compression="none", write_page_checksum=True)
    damaged = bytearray((tmp_path / "a.parquet").read_bytes())
    damaged[400] ^= 1
    (tmp_path / "a.parquet").write_bytes(damaged)
    assert "damaged" in command("train --data a.parquet", fails=True)


@pytest.fixture
def sales():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"region": np.sort(random.choice(list("abcdefghijkl"), 120)), "share": random.random(120)})
    frame = frame.round(2).assign(units=random.integers(10, 100, 120))
    return frame.assign(sales=(5 * frame.units * frame.share).round(2))


def with_subtotals(frame):
    def total(label, rows):
        return [label, None, rows.units.sum(), round(rows.sales.sum(), 2)]

    groups = [[*rows_of(rows)[1:], total(f"{name} Total", rows)] for name, rows in frame.groupby("region")]
    return [list(frame), *(row for group in groups for row in group), total("Grand Total", frame)]


DRESSED = {
    "groups": lambda frame: [["Place", "Trade", None, "Result"], *rows_of(frame)],
    "units": lambda frame: [list(frame), [None, "of 1", "boxes", "EUR"], *rows_of(frame)[1:]],
    "source": lambda frame: [*rows_of(frame), [], ["Source: our own survey"], [None, "* without returns"]],
    "beside": lambda frame: [row + [None, "checked"] * (line in (0, 4)) for line, row in enumerate(rows_of(frame))],
    "subtotals": with_subtotals,
}


@pytest.mark.parametrize("dress", DRESSED)
def test_what_people_put_around_a_table_changes_nothing(command, predicted, tmp_path, sales, dress):
    sales.to_csv(tmp_path / "clean.csv", index=False)
    command(f"train --data clean.csv {QUICKLY} --out clean")
    rows = DRESSED[dress](sales)
    save_workbook(tmp_path / "dressed.xlsx", rows)
    width = max(map(len, rows))
    padded = [[*row, *[None] * (width - len(row))] for row in rows]
    pd.DataFrame(padded, dtype=object).to_csv(tmp_path / "dressed.csv", index=False, header=False)
    for file in ["dressed.xlsx", "dressed.csv"]:
        command(f"train --data {file} {QUICKLY} --out run --overwrite")
        np.testing.assert_allclose(predicted("run", "clean.csv"), predicted("clean", "clean.csv"), atol=1e-3)
        command("train --resume run")
        if dress != "subtotals":
            np.testing.assert_array_equal(predicted("clean", file)[:120], predicted("clean", "clean.csv"))


def test_a_format_changes_no_number_an_error_is_a_gap_and_a_far_cell_is_a_remark(command, predicted, tmp_path, sales):
    def change(sheet):
        sheet["B2"].number_format, sheet["B3"].number_format = "0%", "0.0_%"
        sheet["C4"], sheet["XFD5"] = "#DIV/0!", "note"

    save_workbook(tmp_path / "a.xlsx", rows_of(sales), change)
    sales.loc[2, "units"] = None
    sales.to_csv(tmp_path / "plain.csv", index=False)
    sales.assign(share=sales.share.map("{:.0%}".format)).to_csv(tmp_path / "shown.csv", index=False)
    command(f"train --data a.xlsx {QUICKLY} --out run")
    for file in ["plain.csv", "shown.csv"]:
        np.testing.assert_array_equal(predicted("run", file), predicted("run", "a.xlsx"))

    save_workbook(tmp_path / "b.xlsx", [["region", "share", "units"], ["a", 0.5, "=12*5"]])
    assert "line 2: column `units` has a formula without its result" in command("predict run --data b.xlsx", fails=True)

    # As XlsxWriter saves it.
    with zipfile.ZipFile(tmp_path / "b.xlsx") as empty, zipfile.ZipFile(tmp_path / "c.xlsx", "w") as zero:
        for name in empty.namelist():
            zero.writestr(name, re.sub(rb"</f><v( ?/>|></v>)", b"</f><v>0</v>", empty.read(name)))
        assert b"<v>0</v>" in zero.read("xl/worksheets/sheet1.xml")
    assert "has a formula without its result" in command("predict run --data c.xlsx", fails=True)
