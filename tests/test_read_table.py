"""A table reads the same however it was saved, or the error says how to settle it."""

import bz2
import datetime
import gzip
import json
import lzma
import zipfile
from pathlib import Path

import flowio
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

from mixzoo.tables import choose_columns, read_table

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the example data in ../shared is absent")


def make_table(rows=24):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "code": [f"{number:03}" for number in range(rows)],
            "größe": random.normal(0, 3, rows).round(2),
            "mass": random.normal(3000, 1500, rows).round(1),
            "count": random.integers(500, 5000, rows),
            "site": random.choice(["Zürich", "Café"], rows),
        }
    )
    table.loc[4, "mass"] = np.nan
    return table


TABLE = make_table()
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
ROWS = [list(TABLE), *TABLE.astype(object).where(TABLE.notna(), None).to_numpy().tolist()]


def as_csv(table=TABLE, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def respelled(spell):
    """The table with each number passed through ``spell``."""
    numbers = TABLE.select_dtypes("number")
    return TABLE.assign(**{name: numbers[name].map(spell, na_action="ignore") for name in numbers})


def grouped(thousands, decimal):
    return respelled(lambda value: f"{value:,}".translate({ord(","): thousands, ord("."): decimal}))


def inserted(line, position=8):
    lines = CLEAN.splitlines()
    return "\n".join([*lines[:position], line, *lines[position:]]) + "\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return write_and_read


@pytest.fixture
def read_sheets(tmp_path):
    def write_and_read(sheets, merge=None, **options):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            for row in rows:
                sheet.append(row)
            if merge:
                sheet.merge_cells(merge)
        workbook.save(tmp_path / "table.xlsx")
        return read_table(tmp_path / "table.xlsx", **options)

    return write_and_read


SAVED_FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in [
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "mac_roman",
            "cp850",
        ]
    },
    "excel unicode text": as_csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no final newline": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "tabs": as_csv(sep="\t"),
    "pipes": as_csv(sep="|"),
    "semicolons": as_csv(sep=";"),
    "spaces": as_csv(sep=" ", na_rep="NA"),
    "spaces and decimal commas": as_csv(respelled(lambda v: str(v).replace(".", ",")), sep=" ", na_rep="NA"),
    "aligned": TABLE.to_string(index=False),
    "aligned with tabs": as_csv(sep="\t", na_rep="NA").replace("\tCafé", "\t\tCafé"),
    "decimal commas": as_csv(sep=";", decimal=","),
    "decimal commas and tabs": as_csv(sep="\t", decimal=","),
    "quoted decimal commas": as_csv(decimal=","),
    "thousands commas": as_csv(grouped(",", ".")),
    "thousands points": as_csv(grouped(".", ","), sep=";"),
    "thousands spaces": as_csv(grouped("\u202f", ","), sep=";"),
    "thousands apostrophes": as_csv(grouped("\u2019", "."), sep=";"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "bracketed negatives": as_csv(respelled(lambda v: f"({-v})" if v < 0 else str(v))),
    "trailing minus": as_csv(respelled(lambda v: f"{-v}-" if v < 0 else str(v))),
    "full-width digits": as_csv(respelled(lambda v: "".join(chr(ord(c) + 0xFEE0) for c in str(v)))),
    "plus signs": as_csv(respelled(lambda v: f"{v:+}")),
    "percent signs": as_csv(respelled(lambda v: f"{v}%")),
    "currency signs": as_csv(respelled(lambda v: f"${v:,}")),
    "all quoted": as_csv(quoting=1),
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": as_csv(quoting=1).replace('","', '", "'),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the body": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing separators in the header": HEADER + ",,\n" + BODY,
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "sep line": "sep=;\n" + as_csv(sep=";"),
    "title": "Survey\n" + CLEAN,
    "title with commas": "Survey, spring 2024, by Ada\n\n" + CLEAN,
    "padded title": "Survey 2024,,,,\n,,,,\n" + CLEAN,
    "title over semicolons": "Survey, spring 2024\n" + as_csv(sep=";", decimal=","),
    "title over spaces": "Survey of all the northern field sites\n" + as_csv(sep=" ", na_rep="NA"),
    "settings": "Instrument,Attune\nGain,5\nDate,2024-01-31\n\n" + CLEAN,
    "group names": ",size,,number,\n" + CLEAN,
    "units row": f"{HEADER}\n,mm,g,,\n{BODY}",
    "comments": "# exported, by hand\n" + inserted("# second day"),
    "markdown fence": f"```csv\n{CLEAN}```\n",
    "blank lines": "\n\n" + inserted("") + "\n\n",
    "line of spaces": inserted("  "),
    "spacer rows": inserted(",,,,") + ",,,,\n,,,,\n",
    "repeated header": inserted(HEADER),
    "footnote": CLEAN + "\nMeasured in spring, by hand\n",
    "padded footnote": CLEAN + ",,,,\nMeasured in spring,,,,\n",
    "total row": CLEAN + "Total,1.5,70000.5,60000,\n",
    "pandas index": as_csv(index=True),
    "write.csv": as_csv(TABLE.set_axis(map(str, range(1, 25))), index=True, quoting=2, na_rep="NA"),
    "write.table": as_csv(TABLE.set_axis(range(1, 25)), index=True, index_label=False, sep=" ", na_rep="NA"),
    **{
        f"missing as {marker}": as_csv(na_rep=marker)
        for marker in ["NA", "N/A", "n/a", "NaN", "NULL", "None", "?", ".", "-", "#N/A", "#DIV/0!"]
    },
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_text_reads_like_the_clean_file(read, form):
    assert_frame_equal(read(SAVED_FORMS[form]), TABLE, check_exact=True)


def as_text_cells(table):
    return [list(table), *table.fillna("").to_numpy().tolist()]


SHEET_FORMS = {
    "clean": ROWS,
    "title": [["Survey 2024"], [], *ROWS],
    "margins": [[], [], *([None, None, *row] for row in ROWS)],
    "empty rows": [*ROWS[:7], [], *ROWS[7:]],
    "error cells": [["#DIV/0!" if cell is None else cell for cell in row] for row in ROWS],
    "NA": [["NA" if cell is None else cell for cell in row] for row in ROWS],
    "numbers as text": as_text_cells(respelled(str)),
    "text with decimal commas": as_text_cells(grouped(".", ",")),
    "some text with decimal commas": [*ROWS[:12], *as_text_cells(grouped("", ","))[12:]],
    "total and footnote": [*ROWS, ["Total", 1.5, 70000.5, 60000], [], ["Measured in spring"]],
}


@pytest.mark.parametrize("form", SHEET_FORMS)
def test_saved_sheet_reads_like_the_clean_file(read_sheets, form):
    assert_frame_equal(read_sheets({"data": SHEET_FORMS[form]}), TABLE, check_exact=True)


@pytest.mark.parametrize(
    ("form", "mention"),
    [
        ("title", "Survey"),
        ("cp1252", "cp1252"),
        ("total row", "Total"),
        ("units row", "mm"),
        ("spacer rows", "1 empty row"),
        ("decimal commas", "decimal comma"),
        ("write.csv", "numbers the rows"),
    ],
)
def test_guesses_and_skips_are_noted(read, form, mention):
    assert mention in " ".join(read(SAVED_FORMS[form]).attrs["notes"])


def test_clean_file_needs_no_notes(read):
    assert read(CLEAN).attrs == {"notes": [], "format": "text"}


@pytest.mark.parametrize("title", ["", "Spring survey\n"])
def test_file_without_header_keeps_its_first_row(read, title):
    expected = TABLE.set_axis([f"column_{position}" for position in range(1, 6)], axis="columns")
    assert_frame_equal(read(title + BODY), expected)


def test_floats_round_trip_exactly(read, tmp_path):
    random = np.random.default_rng(1)
    table = pd.DataFrame(random.normal(size=(500, 2)) * 10.0 ** random.integers(-300, 300, (500, 2)))
    table.columns = ["a", "b"]
    assert_frame_equal(read(as_csv(table)), table, check_exact=True)
    assert_frame_equal(read(as_csv(table, sep=";", decimal=",")), table, check_exact=True)


NAN = np.nan
SMALL_FILES = {
    "one column": ("body mass\n1.5\n2.5\n", {"body mass": [1.5, 2.5]}),
    "one column of decimal commas": ("x\n1,5\n2,25\n", {"x": [1.5, 2.25]}),
    "spaced name over decimal commas": ("mass (g)\n1,5\n2,5\n", {"mass (g)": [1.5, 2.5]}),
    "tabs around gaps": (
        "a\tb\tc\n1\t2\n3\t\t4\n5\t6\n",
        {"a": [1, 3, 5], "b": [2, NAN, 6], "c": [NAN, 4, NAN]},
    ),
    "one column without header": ("1.5\n2.5\n", {"column_1": [1.5, 2.5]}),
    "one column with a gap": ('x\n1.5\n""\nNA\n\n2.5\n', {"x": [1.5, NAN, NAN, 2.5]}),
    "one row": ("a,b\n1,2\n", {"a": [1], "b": [2]}),
    "only text": ("a,b\nx,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
    "title over two columns": ("Results\na,b\n" + "1,5\n" * 20, {"a": [1] * 20, "b": [5] * 20}),
    "rows of markers": (
        "a,b\nNA,NA\n1,2\n,\n3,4\nNA,NA\n",
        {"a": [NAN, 1, NAN, 3, NAN], "b": [NAN, 2, NAN, 4, NAN]},
    ),
    "sparse first row": (
        "snp,n,A,B\nrs1,1,,\nrs1,2,0.5,0.25\n",
        {"snp": ["rs1", "rs1"], "n": [1, 2], "A": [NAN, 0.5], "B": [NAN, 0.25]},
    ),
    "sparse last row": (
        "who,x\nAl Li,1\nBo Wu,2\nCy Ng,\n",
        {"who": ["Al Li", "Bo Wu", "Cy Ng"], "x": [1, 2, NAN]},
    ),
    "short row": ("a,b\n1,2\n3\n5,6\n", {"a": [1, 3, 5], "b": [2, NAN, 6]}),
    "repeated names": ("x,x,x_2,\n1,2,3,4\n", {"x": [1], "x_3": [2], "x_2": [3], "column_4": [4]}),
    "sodium": ("Na,K\n1.5,2\n2.5,3\n", {"Na": [1.5, 2.5], "K": [2, 3]}),
    "None is a treatment": ("drug,x\nNone,1\nNA,2\nA,3\n", {"drug": ["None", NAN, "A"], "x": [1, 2, 3]}),
    "long codes": ("n,x\n12345678901234567891,1\n2,2\n", {"n": ["12345678901234567891", "2"], "x": [1, 2]}),
    "booleans": ("ok,x\nTRUE,1\nFALSE,2\n", {"ok": [True, False], "x": [1, 2]}),
    "infinity": ("a,b\nInf,1\n-inf,2\n", {"a": [np.inf, -np.inf], "b": [1, 2]}),
    "quoted line break": ('a,b\n"x\ny",1\nz,2\n', {"a": ["x\ny", "z"], "b": [1, 2]}),
    "semicolons in text": ("a,b\nx;y,1\nz;w,2\n", {"a": ["x;y", "z;w"], "b": [1, 2]}),
    "numbers in text": (
        "a,b\nplot 123 n,1\nplot 456 s,2\n",
        {"a": ["plot 123 n", "plot 456 s"], "b": [1, 2]},
    ),
    "named rows": (
        '"a" "b"\n"Fiat 128" 1 2\n"Volvo" 3 4\n',
        {"row_name": ["Fiat 128", "Volvo"], "a": [1, 3], "b": [2, 4]},
    ),
    "savetxt": ("# a b\n1.0e+00 2.5e+00\n3.0e+00 4.5e+00\n", {"a": [1.0, 3.0], "b": [2.5, 4.5]}),
    "savetxt with commas": ("# a,b\n1,2\n3,4\n", {"a": [1, 3], "b": [2, 4]}),
    "pandas' column numbers": ("0,1\n" + "0.5,1.5\n" * 6, {"0": [0.5] * 6, "1": [1.5] * 6}),
    "years beside an id": (
        "id,2019,2020\n" + "7,0.5,1.5\n" * 6,
        {"id": [7] * 6, "2019": [0.5] * 6, "2020": [1.5] * 6},
    ),
}


@pytest.mark.parametrize("form", SMALL_FILES)
def test_small_files_read_as_meant(read, form):
    content, expected = SMALL_FILES[form]
    assert_frame_equal(read(content), pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("content", "flag", "options", "first_row"),
    [
        ("a;b\n1,234;5\n2,345;6\n", "--decimal", {"decimal": ","}, [1.234, 5]),
        ("a;b\n1.234;5\n2.345;6\n", "--decimal", {"thousands": "."}, [1234, 5]),
        ('a,b\n"1,234",5\n987,6\n', "--decimal", {"thousands": ","}, [1234, 5]),
        ("a;b\n1,5;2.5\n2,5;3.5\n", "--decimal", {"decimal": "."}, ["1,5", 2.5]),
        ("400,410\n" + "0.5,0.25\n" * 6, "--header", {"header": "1"}, [0.5, 0.25]),
        ("400,410\n" + "0.5,0.25\n" * 6, "--header", {"header": "none"}, [400, 410]),
        ("name,2019,2020\nA,1,2\nB,3,4\n", "--header", {"header": 1}, ["A", 1, 2]),
        ("0,10,20\n" + "3,9,4\n1,22,30\n" * 3, "--header", {"header": 1}, [3, 9, 4]),
        ("oops,2,3\n1,2,3\n2,3,4\n", "--header", {"header": None}, ["oops", 2, 3]),
        ("Survey,spring\na,b\n1,2\n3,4\n", "--header 2", {"header": 2}, [1, 2]),
        ("a:b\n1,5:2,5\n1:3\n2:4\n", "--sep", {"sep": ":"}, [1.5, 2.5]),
    ],
)
def test_ambiguous_file_names_the_flag_that_settles_it(read, content, flag, options, first_row):
    with pytest.raises(ValueError, match=flag):
        choose_columns(read(content))
    assert read(content, **options).iloc[0].tolist() == first_row


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis"])
def test_other_scripts_are_decoded(read, encoding):
    word = {"cp1251": "Северный участок леса", "shift_jis": "北の森の調査地点です"}[encoding]
    content = ("site,x\n" + f"{word},1\n" * 9).encode(encoding)
    assert read(content, encoding=encoding).loc[0, "site"] == word
    assert "--encoding" in read(content).attrs["notes"][0]


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp1251", "длина,ширина"),
        ("cp1251", "Вес,Рост (см)"),
        ("cp1251", "x,вес"),
        ("cp866", "длина,ширина"),
        ("koi8_r", "длина,ширина"),
        ("cp1253", "μήκος,πλάτος"),
        ("cp1253", "Ύψος,Βάρος"),
        ("gbk", "花萼长度,花萼宽度"),
        ("gbk", "身高,体重"),
        ("gbk", "x,重量"),
        ("big5", "長度,寬度"),
        ("cp932", "身長,体重"),
        ("cp949", "길이,무게"),
        ("cp1255", "אורך,משקל"),
        ("cp1256", "الطول,الوزن"),
        ("cp874", "ความยาว,น้ำหนัก"),
        ("cp1250", "długość,szerokość"),
        ("cp1252", "Größe,Fläche (µm²)"),
        ("cp1252", "posição,duração"),
        ("cp1252", "pää,créé"),
    ],
)
def test_a_header_alone_settles_the_code_page(read, encoding, header):
    numbers = "".join(f"{row / 7:.3f},{row % 9}.5\n" for row in range(300))
    frame = read(f"{header}\n{numbers}".encode(encoding))
    assert list(frame) == header.split(",")
    assert "--encoding" in frame.attrs["notes"][0]


def test_stray_byte_does_not_garble_the_rest(read):
    frame = read(CLEAN.encode() + b"024,1.5,2.5,3,Caf\xe9\n")
    assert_frame_equal(frame[:-1], TABLE)
    assert "line 26" in frame.attrs["notes"][0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("a,b\n", "no data rows"),
        (np.random.default_rng(2).bytes(2000), "binary"),
        ('[{"a": 1}]', "JSON"),
        ("<html><table></table></html>", "HTML"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (b"PK\x03\x04 and no more", "workbook"),
        (b"PAR1\x15\x04 and no more", "Parquet"),
        (b"FCS3.1    and no more", "FCS"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "2 names, but the rows have 4"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n", "Line 3 has 2 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n4,w\n', "quote"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_unreadable_file_names_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=f"table.csv.*{cause}"):
        read(content)


def test_missing_file_and_folder_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv.*no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": "::"},
        {"decimal": ";"},
        {"decimal": ",", "thousands": ","},
        {"encoding": "klingon"},
        {"encoding": "ascii"},
        {"header": 0},
        {"header": 99},
        {"sheet": "data"},
    ],
)
def test_bad_option_is_named(read, options):
    with pytest.raises(ValueError, match=f"--{next(iter(options))}"):
        read(CLEAN, **options)


def test_sheet_is_the_first_with_data_unless_chosen(read_sheets):
    sheets = {"about": [["Read me"]], "spring": ROWS, "autumn": ROWS[:6]}
    frame = read_sheets(sheets)
    assert_frame_equal(frame, TABLE)
    assert "autumn" in frame.attrs["notes"][0]
    for sheet in ["autumn", 3, "3"]:
        assert len(read_sheets(sheets, sheet=sheet)) == 5
    with pytest.raises(ValueError, match=r"--sheet.*spring"):
        read_sheets(sheets, sheet="winter")
    with pytest.raises(ValueError, match=r"--sep.*does not apply"):
        read_sheets(sheets, sep=";")


def test_row_of_error_cells_is_a_data_row(read_sheets):
    frame = read_sheets({"data": [["a", "b"], [1, 2], ["#N/A", "#DIV/0!"], [], [3, 4]]})
    assert_frame_equal(frame, pd.DataFrame({"a": [1, NAN, 3], "b": [2, NAN, 4]}))


def test_merged_cell_fills_its_rows(read_sheets):
    frame = read_sheets({"data": [["site", "x"], ["north", 1], [None, 2], ["south", 3]]}, merge="A2:A3")
    assert frame["site"].tolist() == ["north", "north", "south"]


def test_stored_numbers_are_never_ambiguous_and_dates_are_not_numbers(read_sheets):
    frame = read_sheets({"data": [["day", "x"], *([datetime.date(2024, 1, day), 1.234] for day in (1, 2))]})
    assert frame.to_dict("list") == {"day": ["2024-01-01", "2024-01-02"], "x": [1.234, 1.234]}


def test_opendocument_sheet_is_read(tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS[:4])
    with zipfile.ZipFile(tmp_path / "table.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="data">{rows}</table:table>')
    assert_frame_equal(read_table(tmp_path / "table.ods"), TABLE[:3])


def test_parquet_keeps_types_and_a_named_index(read):
    assert_frame_equal(read(TABLE.to_parquet()), TABLE)
    assert_frame_equal(read(TABLE.set_index("code").to_parquet()), TABLE)
    with pytest.raises(ValueError, match=r"--decimal.*does not apply"):
        read(TABLE.to_parquet(), decimal=",")


def test_parquet_columns_of_bytes_or_lists_are_left_out(read):
    rows = range(len(TABLE))
    extras = TABLE.assign(blob=[bytes([255, row]) for row in rows], path=[[row, 1.5] for row in rows])
    frame = read(extras.to_parquet())
    data, left_out = choose_columns(frame)
    assert_frame_equal(data, choose_columns(TABLE)[0])
    assert (left_out["blob"], left_out["path"]) == ("binary data", "lists or records")
    with pytest.raises(ValueError, match="'blob' holds binary data"):
        choose_columns(frame, ["mass", "blob"])


def test_parquet_columns_of_one_name_are_numbered(tmp_path):
    pq.write_table(pa.table([[1.5, 2.5], [3.5, 4.5]], names=["x", "x"]), tmp_path / "twice.parquet")
    frame = read_table(tmp_path / "twice.parquet")
    assert frame.to_dict("list") == {"x": [1.5, 2.5], "x_2": [3.5, 4.5]} and "x_2" in frame.attrs["notes"][0]


def test_fcs_gives_stored_values_and_refuses_a_cut_file(read, tmp_path):
    events = np.random.default_rng(3).normal(size=(50, 3)).astype(np.float32)
    with (tmp_path / "made.fcs").open("wb") as file:
        flowio.create_fcs(file, events.ravel().tolist(), ["CD3", "CD4", "Time"])
    frame = read_table(tmp_path / "made.fcs")
    np.testing.assert_array_equal(frame, events)
    assert list(choose_columns(frame)[0]) == ["CD3", "CD4"]
    with pytest.raises(ValueError, match="cut short"):
        read((tmp_path / "made.fcs").read_bytes()[:-40])


@needs_shared
@pytest.mark.parametrize("name", ["attune_fcs31", "facscalibur_fcs20", "fortessa_fcs30", "macsquant_fcs31"])
def test_instrument_files_match_the_reference(name):
    reference = json.loads((SHARED / "reference" / "fcs.json").read_text())[f"{name}.fcs"]
    frame = read_table(SHARED / "data" / "fcs" / f"{name}.fcs")
    assert list(frame) == reference["channels"]
    assert len(frame) == reference["events"]
    assert frame.iloc[0].tolist() == reference["stored_first_row"]
    np.testing.assert_allclose(frame.mean(), reference["stored_column_means"], rtol=1e-12)


@needs_shared
def test_example_files_match_pandas():
    for path in (SHARED / "data").glob("*.csv"):
        assert_frame_equal(read_table(path), pd.read_csv(path), obj=path.name)
