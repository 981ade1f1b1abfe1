"""A column that is not clustered goes back out as it came in."""

import csv
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mixzoo
from mixzoo.cli import main
from mixzoo.tables import choose_columns, read_table
from mixzoo.tables.write import write_csv, write_csv_parts

QUICK = ["--method", "em", "--family", "gaussian", "--k", "2", "--cores", "1", "--out", "out"]
X = np.random.default_rng(0).normal([[0, 0], [9, 9]] * 30).round(4).astype(str)
IDENTIFIERS = {
    "plate": ["1.10", "1.1", "1.2"],
    "well": ["1E10", "1E11", "2e3"],
    "card": ["9007199254740993", "", "1234567890123456"],
    "region": ["NA", "null", "?"],
    "passed": ["TRUE", "false", "True"],
    "change": ["+5", "-0.50", "1.0"],
    "cover": ["12%", "-3%", "100%"],
    "allele": ["-", "--", "+"],
    "visit": ["1", "", "12"],
}
WRITTEN = pd.DataFrame({name: cells * 20 for name, cells in IDENTIFIERS.items()})
TABLE = WRITTEN.assign(a=X[:, 0], b=X[:, 1])


@pytest.fixture(autouse=True)
def folder_without_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind in (mixzoo.Fit, mixzoo.Clustering):
        monkeypatch.setattr(kind, "report", lambda self, path, **_: path.write_text(""))


def text_of(file, columns):
    return pd.read_csv(file, dtype=str, keep_default_na=False)[list(columns)].to_dict("list")


def save_workbook(table, path):
    book = openpyxl.Workbook()
    for row in [list(table), *table.to_numpy().tolist()]:
        book.active.append(row)
    book.save(path)


@pytest.mark.parametrize("form", ["csv", "decimal commas", "xlsx"])
def test_fit_and_predict_hand_back_each_cell(form, capsys):
    if form == "xlsx":
        save_workbook(TABLE, "data.xlsx")
        Path("data.xlsx").rename("data")
    elif form == "csv":
        TABLE.to_csv("data", index=False)
    else:
        TABLE.assign(a=TABLE["a"].str.replace(".", ","), b=TABLE["b"].str.replace(".", ",")).to_csv(
            "data", sep=";", index=False
        )
    marks = ["--decimal", ","] * (form == "decimal commas")
    assert main(["fit", "data", "--columns", "a,b", "--samples", "plate", *marks, *QUICK]) == 0
    assert text_of("out/assignments.csv", WRITTEN) == WRITTEN.to_dict("list")
    assert text_of("out/abundance.csv", ["sample"])["sample"][::2] == IDENTIFIERS["plate"]
    capsys.readouterr()
    assert main(["predict", "out/fit.nc", "data", *marks]) == 0
    assert text_of(io.StringIO(capsys.readouterr().out), WRITTEN) == WRITTEN.to_dict("list")


def test_cluster_hands_back_the_cells_of_several_files():
    TABLE[:30].to_csv("one.csv", index=False)
    TABLE[30:].to_csv("two.csv", index=False)
    assert main(["cluster", "one.csv", "two.csv", "--columns", "a,b", "--samples", "well", *QUICK]) == 0
    assert text_of("out/assignments.csv", WRITTEN) == WRITTEN.to_dict("list")
    assert text_of("out/abundance.csv", ["sample"])["sample"][::2] == IDENTIFIERS["well"]


def test_groups_and_labels_that_are_one_number_stay_apart():
    known = ["2.10", "2.1"] * 3 + ["-1.00", "NA"] * 27
    TABLE.assign(known=known).to_csv("data.csv", index=False)
    assert main(["fit", "data.csv", "--columns", "a,b", "--by", "plate", "--labels", "known", *QUICK]) == 0
    assert text_of("out/groups.csv", ["group", "rows"]) == {"group": IDENTIFIERS["plate"], "rows": ["20"] * 3}
    assert text_of("out/assignments.csv", ["class", "known"]) == {"class": known[:2] * 30, "known": known}


def test_whole_numbers_with_gaps_keep_every_digit_in_parquet():
    cards, visits = [2**53 + 1, None, 5] * 20, [1, None, 12] * 20
    a, b = X.astype(float).T
    pq.write_table(pa.table({"card": cards, "visit": visits, "a": a, "b": b}), "data.parquet")
    assert read_table("data.parquet")["card"][0] == 2**53 + 1
    assert main(["fit", "data.parquet", "--columns", "a,b", "--labels", "visit", *QUICK]) == 0
    found = text_of("out/assignments.csv", ["card", "visit", "class"])
    assert found["card"] == ["9007199254740993", "", "5"] * 20 and found["visit"] == ["1", "", "12"] * 20
    assert set(found["class"]) == {"1", "12"}


def test_a_workbooks_long_number_keeps_its_digits():
    save_workbook(pd.DataFrame({"card": [1234567890123456, 7], "x": [0.5, 1.5]}, dtype=object), "data.xlsx")
    assert read_table("data.xlsx")["card"].astype(str).tolist() == ["1234567890123456", "7"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("id", ["1.10", "2.10", "3.10"]),
        ("Sample ID", ["1.1", "1.2", "1.3"]),
        ("sample", ["1.10", "1.1", "1.2"]),
        ("ID", ["1E10", "1E11", "2E10"]),
        ("barcode", ["1.5", "9007199254740993", "2"]),
        ("card", ["9007199254740993", "1234567890123456", "4111111111111111"]),
        ("card", ["9007199254740993", "", "1234567890123456"]),
    ],
)
def test_identifiers_are_neither_retyped_nor_clustered(name, cells):
    Path("data.csv").write_text(f"{name},x\n" + "".join(f"{cell},0.5\n" for cell in cells))
    table = read_table("data.csv")
    assert table[name].astype(str).fillna("").tolist() == cells
    assert list(choose_columns(table)[0]) == ["x"]


def test_an_identifier_is_no_evidence_of_the_decimal_mark():
    Path("data.csv").write_text("sample_id;x\n1.10;0,5\n1.1;1,25\n")
    assert read_table("data.csv").to_dict("list") == {"sample_id": ["1.10", "1.1"], "x": [0.5, 1.25]}


@pytest.mark.parametrize("name", ["ID", "pipe ID", "Id", "sample", "width"])
def test_a_measurement_with_trailing_zeros_is_still_clustered(name):
    Path("data.csv").write_text(f"{name},x\n2.50,1\n2.75,5\n3.00,2\n")
    assert choose_columns(read_table("data.csv"))[0][name].tolist() == [2.5, 2.75, 3]


@pytest.mark.parametrize("write", [write_csv, lambda table, path: write_csv_parts([table], path)])
def test_only_what_could_compute_gets_an_apostrophe(write):
    inert, risky = (
        ["-", "--", "-/-", "+5", "-1,50", "-1E10", "-3%"],
        ["-1+1", "-A1", "+cmd|x", "=1", "-1\n=1"],
    )
    write(pd.DataFrame({"cell": inert + risky}), "out.csv")
    with open("out.csv", newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["cell", *inert, *(f"'{cell}" for cell in risky)]
