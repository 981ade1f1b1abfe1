"""Final Reports, manifests and tables of sexes are read rightly, and PLINK's files hold the calls."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mixzoo
from mixzoo.cli import main
from mixzoo.genotyping import shelves
from mixzoo.tables import streaming
from tests.arrays import cohort, quickly, sexes_of

KARYOTYPES = ["XX", "XY"] * 10 + ["XX"]  # not a multiple of PLINK's four to a byte
TABLE = cohort(KARYOTYPES, {"X": 8, "10": 3, "MT": 2, "2": 3, "Y": 4, "XY": 1})[0]
TABLE, SEX = TABLE.sort_values("sample", kind="stable", ignore_index=True), sexes_of(KARYOTYPES)
MANIFEST = TABLE[:21][["snp", "chromosome"]].assign(
    position=range(21_000_021, 21, -1_000_000), allele_a=list("ATI") * 7, allele_b=list("GCD") * 7
)
PAIRS = "[" + MANIFEST["allele_a"] + "/" + MANIFEST["allele_b"] + "]"
ROWS = pd.DataFrame(
    {
        "SNP Name": TABLE["snp"],
        "Sample ID": TABLE["sample"],
        "Allele1 - Top": "-",
        "SNP": np.tile(PAIRS, 21),
        "Chr": TABLE["chromosome"],
        "Position": np.tile(MANIFEST["position"], 21),
        "GC Score": "0.8000",
        "X": TABLE["x"],
        "Y": TABLE["y"],
    }
)


@pytest.fixture(scope="module")
def expected():
    with quickly():
        return mixzoo.call_genotypes(TABLE, sex=SEX)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, where files are read in small parts."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(streaming, "PART_BYTES", 8000)
    monkeypatch.setattr(shelves, "ROWS_PER_SHELF", 500)
    with quickly():
        yield tmp_path


def final_report(rows, sep="\t"):
    return f"[Header]\nGSGT Version{sep}2.0.4\nFile {sep}1 of 1\n[Data]\n{rows.to_csv(sep=sep, index=False)}"


def assert_same(calls, expected):
    columns = ["snp", "sample", "call", "copies"]
    assert_frame_equal(calls[columns], expected[columns])


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


REPORTS = {
    "as exported": lambda: final_report(ROWS).encode(),
    "in lower case": lambda: (
        final_report(ROWS.rename(columns=str.lower)).replace("[Data]", "[data]").encode()
    ),
    "with a title": lambda: f"Plate 7\n\n{final_report(ROWS, ';')}".replace("[Data]", "[Data]\nRun 2").encode(
        "utf-16"
    ),
    "without its header": lambda: ROWS.to_csv(index=False).encode(),
}


@pytest.mark.parametrize("form", REPORTS)
def test_a_reports_alleles_are_not_taken_for_its_snps(expected, folder, form):
    (folder / "report.txt").write_bytes(REPORTS[form]())
    assert_same(mixzoo.call_genotypes("report.txt", sex=SEX, out="out"), expected)
    written = as_text("out/calls.csv").rename(columns=str.lower)
    assert set(written["allele1 - top"]) == {"-"} and set(written["gc score"]) == {"0.8000"}


def test_alleles_alone_name_no_snp():
    with pytest.raises(ValueError, match="--snp"):
        mixzoo.call_genotypes(ROWS.drop(columns="SNP Name"))


def test_theta_and_r_stand_in_for_x_and_y(expected, folder):
    polar = ROWS.drop(columns=["X", "Y"]).assign(
        Theta=np.arctan2(ROWS["Y"], ROWS["X"]) * 2 / np.pi, R=ROWS["X"] + ROWS["Y"]
    )
    (folder / "report.txt").write_text(final_report(polar))
    calls = mixzoo.call_genotypes("report.txt", sex=SEX)
    assert_same(calls, expected)
    np.testing.assert_allclose(calls["probability"], expected["probability"], atol=1e-6)
    with pytest.raises(ValueError, match="radians"):
        mixzoo.call_genotypes(polar.assign(Theta=polar["Theta"] * np.pi / 2))


@pytest.mark.parametrize("named_by_file", [False, True])
def test_each_sample_may_have_its_own_report(expected, folder, named_by_file):
    for place, (sample, rows) in enumerate(ROWS.groupby("Sample ID")):
        rows = rows.drop(columns=["Sample ID"] * named_by_file).iloc[:, :: -1 if place % 2 else 1]
        (folder / f"{sample}.txt.gz").write_bytes(gzip.compress(final_report(rows).encode()))
    SEX.rename_axis("sample").to_csv("sex.csv", header=["sex"])
    files = [f"{sample}.txt.gz" for sample in sorted(SEX.index)]
    assert main(["genotype", *files, "--sex", "sex.csv", "--out", "out"]) == 0
    assert_same(pd.read_csv("out/calls.csv", dtype={"call": "Int64", "copies": "Int64"}), expected)


@pytest.mark.parametrize(
    ("second", "rows", "cause"),
    [
        ("./a.txt", ROWS, "given twice"),
        ("b.txt", ROWS.drop(columns="Chr"), "b.txt.*differ in 'Chr'"),
        ("b.txt", ROWS.assign(X="high"), "b.txt.*'high' in data row 1"),
        ("b.txt", ROWS[:0], "b.txt.*rows"),
    ],
)
def test_a_bad_report_among_several_is_named(folder, second, rows, cause):
    (folder / "a.txt").write_text(final_report(ROWS))
    (folder / second).write_text(final_report(rows))
    with pytest.raises(ValueError, match=cause):
        mixzoo.call_genotypes(["a.txt", second])


@pytest.mark.parametrize("form", ["csv", "streamed", "xlsx", "parquet"])
def test_names_are_never_retyped_or_merged(expected, folder, monkeypatch, form):
    names = ["1.1", "1.10", "1E10", "10000000000", "9007199254740993", "9007199254740992", "7", "007", "NA"]
    names += map(str, range(100, 112))
    snps, samples = (dict(zip(each, names, strict=True)) for each in (MANIFEST["snp"], SEX.index))
    table = TABLE.replace({"snp": snps, "sample": samples})
    monkeypatch.setattr(streaming, "WHOLE_FILE_BYTES", 0 if form == "streamed" else 10**7)
    writer = {"xlsx": table.to_excel, "parquet": table.to_parquet}.get(form, table.to_csv)
    writer(f"array.{form}", index=False)
    SEX.rename(samples).rename_axis("sample").to_csv("sex.csv", header=["sex"])
    MANIFEST.replace({"snp": snps}).to_csv("manifest.csv", index=False)
    calls = mixzoo.call_genotypes(
        f"array.{form}", sex="sex.csv", manifest="manifest.csv", out="out", plink=True
    )
    assert_same(calls, expected.assign(**table[["snp", "sample"]]))
    assert_frame_equal(as_text("out/calls.csv")[["snp", "sample"]], table[["snp", "sample"]])
    assert as_text("out/snps.csv")["snp"].tolist() == names
    assert set(read_plink(folder / "out")[2].index) == set(names)


def read_plink(folder):
    """The .bim and .fam tables, and the count of each SNP's first allele by SNP and sample."""
    bim, fam = (
        pd.DataFrame(map(str.split, (folder / name).read_text().splitlines()), columns=columns.split())
        for name, columns in (
            ("calls.bim", "chromosome snp cm position first second"),
            ("calls.fam", "family sample father mother sex trait"),
        )
    )
    bed = np.frombuffer((folder / "calls.bed").read_bytes(), np.uint8)
    assert bed[:3].tolist() == [108, 27, 1]
    bits = np.unpackbits(bed[3:], bitorder="little").reshape(len(bim), -1, 2)
    assert bits.shape[1] == 4 * np.ceil(len(fam) / 4) and not bits[:, len(fam) :].any()
    counts = np.array([2, np.nan, 1, 0])[bits[:, : len(fam)] @ [1, 2]]
    return bim, fam, pd.DataFrame(counts, bim["snp"], fam["sample"])


def illumina_manifest(padding=""):
    rows = pd.DataFrame({"IlmnID": MANIFEST["snp"] + "-0_T_F", "Name": MANIFEST["snp"], "SNP": PAIRS})
    rows = rows.assign(Chr=MANIFEST["chromosome"], MapInfo=MANIFEST["position"]).to_csv(index=False)
    controls = f"[Controls]{padding}\n0027,Staining{padding[1:]}\n"
    return f"Illumina, Inc.\n[Heading]\nLoci Count ,21\n[Assay]\n{rows}{controls}"


MANIFESTS = {
    "plain": lambda: MANIFEST.to_csv(index=False),
    "titled": lambda: "Build 38\n\n" + MANIFEST[::-1].rename(columns=str.upper).to_csv(index=False, sep=";"),
    "Illumina's": illumina_manifest,
    "Illumina's, with thousands marked": lambda: re.sub(
        r",(\d+)(000)(021)", r",\1.\2.\3", illumina_manifest()
    ),
    "Illumina's, from a spreadsheet": lambda: illumina_manifest(",,,,"),
    "the report's own columns": None,
}


@pytest.mark.parametrize("form", MANIFESTS)
def test_plinks_files_hold_the_calls(expected, folder, form):
    SEX.rename_axis("sample").to_csv("sex.csv", header=["sex"])
    flags, rows = ["--sex", "sex.csv", "--plink", "--out", "out"], ROWS
    if MANIFESTS[form]:
        (folder / "manifest.csv").write_text(MANIFESTS[form]())
        flags, rows = [*flags, "--manifest", "manifest.csv"], ROWS.drop(columns=["SNP", "Chr", "Position"])
    (folder / "report.txt").write_text(final_report(rows.drop(index=9)))
    assert main(["genotype", "report.txt", *flags]) == 0
    bim, fam, counts = read_plink(folder / "out")
    calls = expected.drop(index=9).astype({"call": float}).pivot(index="snp", columns="sample", values="call")
    assert_frame_equal(counts, calls, check_like=True)
    in_order = pd.concat(
        MANIFEST[MANIFEST["chromosome"] == name][::-1] for name in ("2", "10", "X", "Y", "XY", "MT")
    )
    in_order = in_order.assign(cm=0)[["chromosome", "snp", "cm", "position", "allele_b", "allele_a"]]
    assert bim.to_numpy().tolist() == in_order.astype(str).to_numpy().tolist()
    assert fam["sex"].tolist() == SEX[fam["sample"]].map({"M": "1", "F": "2"}).tolist()


def test_plinks_files_need_no_manifest_and_do_not_outlive_their_run(folder):
    table = (
        TABLE.query("chromosome in ('2', '10')")
        .drop(columns="chromosome")
        .replace({"sample": {"s0": "s 0", "s1": "0"}})
    )
    notes = mixzoo.call_genotypes(table, out="out", plink=True).attrs["notes"]
    bim, fam, _ = read_plink(folder / "out")
    assert bim.iloc[0].tolist() == ["0", "rs8", "0", "0", "B", "A"] and "--manifest" in str(notes)
    assert fam.iloc[0].tolist() == ["s_0", "s_0", "0", "0", "0", "-9"] and fam["sample"][1] == "00"
    mixzoo.call_genotypes(table, out="out")
    assert not list(folder.glob("out/calls.[bf]??"))


SEX_TABLES = {
    "words": lambda: (
        "Cohort 3;\n\nSample ID;Gender\n"
        + SEX.map({"M": "Male", "F": "female"}).to_csv(sep=";", header=False)
    ),
    "PLINK's numbers": lambda: "IID SEX\n" + SEX.map({"M": 1, "F": 2}).to_csv(sep=" ", header=False),
    "a sample sheet": lambda: "[Header]\nProject,7\n[Data]\nSample_ID,Gender\n" + SEX.to_csv(header=False),
    "pandas' index": lambda: SEX.to_csv(header=["sex"]),
}


@pytest.mark.parametrize("form", SEX_TABLES)
def test_a_table_of_sexes_is_read_as_people_save_it(folder, form):
    (folder / "sex.txt").write_text(SEX_TABLES[form](), "utf-16")
    mixzoo.call_genotypes(TABLE[TABLE["chromosome"] == "Y"], sex="sex.txt", out="out")
    assert as_text("out/sex_check.csv").set_index("sample")["stated_sex"].to_dict() == SEX.to_dict()


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (TABLE, {"out": None}, "Give out="),
        (pd.concat([TABLE, TABLE[:1]]), {}, "'s0' has several rows at the SNP 'rs0'"),
        (TABLE.replace({"sample": {"s0": "a b", "s1": "a_b"}}), {}, "two samples would be 'a_b'"),
        (TABLE.replace({"sample": {"s0": None}}), {}, "every row's sample"),
        (TABLE, {"manifest": MANIFEST.assign(snp=MANIFEST["snp"].str.upper())}, "none of the SNPs"),
        (TABLE, {"manifest": MANIFEST.assign(position=1.5)}, "'rs0' has the position '1.5'"),
        (TABLE, {"manifest": MANIFEST.assign(snp="rs0")}, "'rs0' is listed twice"),
        (TABLE, {"manifest": MANIFEST.drop(columns="chromosome")}, "manifest.*needs the columns"),
        (TABLE, {"manifest": "absent.csv"}, "manifest.*no such file"),
    ],
)
def test_what_plink_cannot_hold_is_refused_before_anything_is_written(folder, table, options, cause):
    with pytest.raises(ValueError, match=cause):
        mixzoo.call_genotypes(table, **{"plink": True, "out": "out", **options})
    assert not list(folder.glob("out/*"))


def test_the_command_reports_a_wrong_sex_as_text(tmp_path, capsys):
    TABLE.replace({"sample": {"s0": "<i>0"}}).to_csv(tmp_path / "array.csv", index=False)
    stated = SEX.rename({"s0": "<i>0"}).mask(lambda sex: sex.index == "<i>0", "M")
    stated.rename_axis("sample").to_csv(tmp_path / "sex.csv", header=["sex"])
    assert (
        main(["genotype", str(tmp_path / "array.csv"), f"--sex={tmp_path}/sex.csv", f"--out={tmp_path}"]) == 0
    )
    assert "contradict their stated sex: '<i>0'" in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text()
    assert "Brightness on Y" in page and "&lt;i&gt;0" in page and "<i>0" not in page
