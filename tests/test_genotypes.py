"""Genotypes are called wherever the clusters lie, from any file, in any order and after an interrupt."""

import gzip
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from math import comb

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.integrate import trapezoid

import mixzoo
from mixzoo.cli import main
from mixzoo.genotyping import calling, model, report, running, shelves, surveying
from mixzoo.tables import streaming


def simulate(frequencies, samples, leak=(0.0, 0.03), inbred=False, seed=0):
    """A long table and its B alleles. Each SNP has its own gain and cross-talk, and a skewed background."""
    rng, shape = np.random.default_rng(seed), (len(frequencies), samples)
    chances = np.array(frequencies)[:, None]
    b = 2 * rng.binomial(1, chances, shape) if inbred else rng.binomial(2, chances, shape)
    leaks, gain = rng.uniform(*leak, (2, shape[0], 1)), rng.lognormal(0, 0.2, (shape[0], 1))
    light = np.array([2 - b + leaks[0] * b, gain * (b + leaks[1] * (2 - b))]) * rng.lognormal(0, 0.2, shape)
    x, y = light * rng.lognormal(0, 0.08, light.shape) + 0.05 * (rng.exponential(size=light.shape) - 0.7)
    index = pd.MultiIndex.from_product(
        [[f"rs{j}" for j in range(shape[0])], range(samples)], names=["snp", "sample"]
    )
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel()}, index).round(4).reset_index(), b.ravel()


def assert_right(calls, truth, rate=0.98):
    assert calls["call"].notna().mean() >= rate and (calls["call"] == truth).mean() >= 0.998


SPECTRUM = [0, 0.003, 0.05, 0.2, 0.35, 0.5, 0.6, 0.75, 0.97, 1]
TABLE, TRUTH = simulate(SPECTRUM, 60)
BY_SAMPLE = TABLE.sort_values(["sample", "snp"], ignore_index=True)


@pytest.fixture(scope="module")
def expected():
    return mixzoo.call_genotypes(BY_SAMPLE)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(streaming, "WHOLE_FILE_BYTES", 0)
    monkeypatch.setattr(streaming, "PART_BYTES", 3000)
    monkeypatch.setattr(shelves, "ROWS_PER_SHELF", 150)


@pytest.mark.parametrize("samples", [30, 2000])
@pytest.mark.parametrize("leak", [(0, 0.03), (0.15, 0.35)])
def test_common_rare_and_absent_genotypes_are_called(samples, leak):
    table, truth = simulate(SPECTRUM * 2, samples, leak)
    assert_right(mixzoo.call_genotypes(table), truth)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_lone_snp_may_have_its_clusters_anywhere(mirrored):
    rng = np.random.default_rng(1)
    truth = rng.binomial(2, 0.35, 400)
    turn = rng.normal(np.array([0.5, 0.76, 0.95])[truth], 0.018) * np.pi / 2
    table = pd.DataFrame(np.c_[np.cos(turn), np.sin(turn)], columns=["y", "x"] if mirrored else ["x", "y"])
    assert_right(mixzoo.call_genotypes(table), 2 - truth if mirrored else truth)


def test_the_array_places_a_snp_that_cannot_place_itself():
    rng = np.random.default_rng(2)
    truth = rng.binomial(2, [[0.0]] + [[0.5]] * 30, (31, 40))
    turn = rng.normal(np.array([0.45, 0.7, 0.95])[truth], 0.015).ravel() * np.pi / 2
    table = pd.DataFrame({"snp": np.repeat(range(31), 40), "x": np.cos(turn), "y": np.sin(turn)})
    assert mixzoo.call_genotypes(table)["call"][:40].tolist() == [0] * 40
    assert not (mixzoo.call_genotypes(table[:40])["call"] == 0).any()


def test_inbred_lines_have_no_heterozygotes_made_up():
    table, truth = simulate([0.3, 0.5] * 10, 80, (0.15, 0.3), inbred=True)
    with pytest.warns(mixzoo.MixzooWarning, match="inbred"):
        assert_right(mixzoo.call_genotypes(table), truth)


def test_logarithms_in_place_of_intensities_are_warned_of():
    with pytest.warns(mixzoo.MixzooWarning, match="logarithms"):
        mixzoo.call_genotypes(TABLE.assign(**np.log(1000 * TABLE[["x", "y"]].abs() + 3000)))


def test_doubt_and_no_signal_give_no_call():
    rng = np.random.default_rng(3)
    angles = [*rng.normal(np.repeat([0.1, 0.5, 0.9], [100, 200, 100]), 0.02), 0.3, 0.7]
    x, y = np.cos(np.multiply(angles, np.pi / 2)), np.sin(np.multiply(angles, np.pi / 2))
    table = pd.DataFrame({"x": [*x, np.nan, 0, -1, 0.01], "y": [*y, 1, 0, -1, 0.0]})
    calls = mixzoo.call_genotypes(table)
    assert calls["call"][400:].isna().all() and calls["call"][:400].notna().all()
    assert (calls["probability"][400:402] < 0.5).all() and calls["probability"][402:].isna().all()
    assert mixzoo.call_genotypes(table, threshold=0)["call"].notna().sum() == 402


def test_the_rows_keep_their_order_index_and_columns(expected):
    table = BY_SAMPLE.assign(call="old").sample(frac=1, random_state=0)
    calls = mixzoo.call_genotypes(table)
    assert_frame_equal(calls.drop(columns="call_input"), expected.loc[table.index])
    assert calls["call"].dtype == "Int64" and (table["call"] == "old").all()


def test_the_density_integrates_to_one():
    offsets = np.linspace(-3, 3, 60_001)
    assert trapezoid(model.cluster_density(offsets, 0.01**2, 0.04**2)[0], offsets) == pytest.approx(1)


@pytest.mark.parametrize("counts", [(10, 2, 8), (3, 14, 3), (0, 1, 19), (20, 0, 0), (5, 9, 6)])
def test_the_equilibrium_test_is_exact(counts):
    n, a = sum(counts), 2 * counts[0] + counts[1]
    ways = {
        ab: comb(n, ab) * comb(n - ab, (a - ab) // 2) * 2**ab for ab in range(a % 2, min(a, 2 * n - a) + 1, 2)
    }
    p = sum(each for each in ways.values() if each <= ways[counts[1]]) / comb(2 * n, a)
    assert calling.hardy_weinberg_p(np.array(counts)) == pytest.approx(p)


def final_report(sep="\t", **options):
    names = {"snp": "SNP Name", "sample": "Sample ID", "x": "X", "y": "Y"}
    rows = BY_SAMPLE.rename(columns=names).assign(**{"Allele1 - Top": "-", "X Raw": 1, "Y Raw": 2})
    lines = [
        "[Header]",
        f"GSGT Version{sep}2.0.4",
        f"Content{sep}{sep}chip.bpm",
        f"Num SNPs{sep}10",
        "[Data]",
        "",
    ]
    return "\r\n".join(lines) + rows.to_csv(sep=sep, index=False, lineterminator="\r\n", **options)


FILES = {
    "csv": lambda: BY_SAMPLE.to_csv(index=False).encode(),
    "titled": lambda: (
        "Plate 7\n\n" + BY_SAMPLE.to_csv(index=False, sep=";", decimal=",") + ";;;\n"
    ).encode(),
    "padded": lambda: BY_SAMPLE.to_csv(index=False).replace("\nrs3,", "\n rs3 ,", 5).encode(),
    "gzip": lambda: gzip.compress(BY_SAMPLE.to_csv(index=False).encode("utf-8-sig")),
    "parquet": lambda: BY_SAMPLE.to_parquet(),
    "report": lambda: final_report().encode(),
    "report with commas": lambda: final_report(",").encode("utf-8-sig"),
    "report in German": lambda: final_report(decimal=",").encode("utf-16"),
}


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("form", FILES)
def test_every_file_gives_the_same_calls(expected, tmp_path, request, form, streamed):
    if streamed:
        request.getfixturevalue("small_parts")
    (tmp_path / "array").write_bytes(FILES[form]())
    calls = mixzoo.call_genotypes(tmp_path / "array", cores=1)
    assert_frame_equal(calls[list(expected)].astype({"sample": int}), expected)


def test_the_command_writes_calls_quality_and_a_report(expected, tmp_path, capsys):
    table = BY_SAMPLE.replace({"snp": {"rs5": "=<b>$x$"}}).rename(columns={"x": "FAM", "y": "VIC"})
    table.loc[table["snp"] == "rs9", "FAM"] = np.nan
    table.to_csv(tmp_path / "array.csv", index=False)
    command = ["genotype", str(tmp_path / "array.csv"), "--out", str(tmp_path / "out")]
    assert main(command) == 2 and "--x" in capsys.readouterr().err
    assert main([*command, "--x", "FAM", "--y", "VIC"]) == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == sorted(running.RESULTS)
    calls, snps = pd.read_csv(tmp_path / "out/calls.csv"), pd.read_csv(tmp_path / "out/snps.csv", index_col=0)
    by_snp = calls.groupby("snp", sort=False)["call"]
    np.testing.assert_allclose(snps["b_frequency"], by_snp.mean() / 2)
    np.testing.assert_allclose(snps["call_rate"], by_snp.count() / 60)
    assert snps.loc["'=<b>$x$", "separation"] > 3 and snps.loc["rs9", "flags"] == "low call rate"
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;$x$" in page and "<b>$x$" not in page
    assert main([*command, "--x", "FAM", "--y", "VIC"]) == 2 and "--force" in capsys.readouterr().err


@pytest.mark.parametrize("changed", [False, True])
def test_an_interrupted_run_resumes_unless_the_request_changed(
    expected, tmp_path, small_parts, monkeypatch, changed
):
    jobs, call = [], calling.Caller.__call__

    def third_is_interrupted(self, shelf, readings):
        jobs.append(shelf)
        if len(jobs) == 3:
            raise KeyboardInterrupt
        return call(self, shelf, readings)

    monkeypatch.setattr(calling.Caller, "__call__", third_is_interrupted)
    monkeypatch.setattr(report, "write_report", lambda *_: None)
    with pytest.raises(KeyboardInterrupt):
        mixzoo.call_genotypes(BY_SAMPLE[::-1] if changed else BY_SAMPLE, out=tmp_path, cores=1)
    assert_frame_equal(mixzoo.call_genotypes(BY_SAMPLE, out=tmp_path, cores=1), expected)
    assert jobs[3:] == ([0, 1, 2, 3] if changed else [2, 3])


def test_an_executor_gives_the_same_calls(expected, small_parts):
    with ThreadPoolExecutor(2) as threads:
        assert_frame_equal(mixzoo.call_genotypes(BY_SAMPLE, executor=threads), expected)


@pytest.mark.slow
def test_dask_gives_the_same_calls(expected, small_parts, tmp_path):
    from distributed import LocalCluster

    BY_SAMPLE.to_csv(tmp_path / "array.csv", index=False)
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        flags = ["--scheduler", cluster.scheduler_address, "--out", str(tmp_path)]
        assert main(["genotype", str(tmp_path / "array.csv"), *flags]) == 0
    assert_frame_equal(pd.read_csv(tmp_path / "calls.csv", dtype={"call": "Int64"}), expected)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "WHOLE_FILE_BYTES", 0)
    monkeypatch.setattr(streaming, "PART_BYTES", 50_000)
    monkeypatch.setattr(shelves, "ROWS_PER_SHELF", 8000)
    monkeypatch.setattr(report, "write_report", lambda *_: None)
    monkeypatch.setattr(model, "_BATCH_CELLS", 1000)
    monkeypatch.setattr(surveying, "_TEACHING_SNPS", 20)
    peaks = []
    for snps in (2, 8):
        simulate(SPECTRUM * snps, 5000)[0].sort_values("sample").to_csv(tmp_path / "array.csv", index=False)
        tracemalloc.start()
        assert (
            main(["genotype", str(tmp_path / "array.csv"), "--cores=1", "--force", f"--out={tmp_path}"]) == 0
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (TABLE.drop(columns="y"), {}, "needs the columns"),
        (TABLE.drop(columns="snp"), {}, "--snp"),
        (TABLE[:0], {}, "no rows"),
        (TABLE.assign(x=["1", "high"] * 300), {}, "'high' in data row 2"),
        (TABLE.assign(y=np.inf), {}, "inf in data row 1"),
        (TABLE.replace({"snp": {"rs1": None}}), {}, "data row 61"),
        (TABLE, {"threshold": 95}, "probability"),
        (TABLE, {"draws": 10}, "Unknown option 'draws'"),
        (TABLE, {"sep": ";"}, "does not apply"),
        (TABLE, {"columns": {"x": "y"}}, "two roles"),
        (TABLE, {"executor": 2}, "executor"),
        (TABLE.to_numpy(), {}, "DataFrame or a path"),
        ("absent.csv", {}, "no such file"),
    ],
)
def test_bad_input_is_explained(table, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mixzoo.call_genotypes(table, **options)


def test_a_report_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "report.txt").write_text(final_report()[:-14])
    with pytest.raises(ValueError, match="report.txt.*cut short"):
        mixzoo.call_genotypes(tmp_path / "report.txt")
