"""X, Y and MT are called by each sample's copies, and polyploids are flagged."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mixzoo
from tests.arrays import cohort, quickly, sexes_of

KARYOTYPES = ["XX", "XY"] * 20
(TABLE, TRUTH), SEX = cohort(KARYOTYPES), sexes_of(KARYOTYPES)


@pytest.fixture(scope="module")
def expected():
    with quickly():
        return mixzoo.call_genotypes(TABLE, sex=SEX)


@pytest.fixture
def quick():
    with quickly():
        yield


def assert_right(calls, truth):
    assert calls["copies"].tolist() == truth["copies"].tolist()
    assert (
        calls["call"][truth["copies"] == 0].isna().all()
        and not (calls["call"][truth["copies"] == 1] == 1).any()
    )
    assert calls["call"][truth["copies"] > 0].notna().mean() > 0.97
    assert (calls["call"] == truth["call"])[calls["call"].notna()].mean() > 0.997


def test_one_copy_is_a_homozygote_and_none_is_no_call():
    assert_right(mixzoo.call_genotypes(TABLE, sex=SEX), TRUTH)


def test_inferred_sexes_give_the_same_calls_and_are_reported(expected, quick):
    calls = mixzoo.call_genotypes(TABLE)
    assert_frame_equal(calls, expected)
    assert calls.attrs["sex"] == SEX.to_dict() and "20 female and 20 male" in str(calls.attrs["notes"])


@pytest.mark.parametrize(
    ("karyotypes", "snps", "background"),
    [
        (["XX"] * 30, {"1": 8, "X": 60, "Y": 6}, 0.2),
        (["XY"] * 30, {"1": 8, "X": 60, "Y": 6}, 0.02),
        (["XX"] * 29 + ["XY"], {"1": 8, "X": 30, "Y": 6}, 0.2),
        (KARYOTYPES, {"1": 12, "X": 12}, 0.02),
        (KARYOTYPES, {"X": 60}, 0.02),
        (KARYOTYPES, {"1": 8, "Y": 4}, 0.02),
        (KARYOTYPES, {"Y": 8}, 0.02),
    ],
)
def test_sex_is_inferred_from_whatever_there_is(karyotypes, snps, background, quick):
    table, truth = cohort(karyotypes, snps, background)
    assert_right(mixzoo.call_genotypes(table), truth)


def test_the_quality_of_a_snp_counts_its_copies(tmp_path, quick):
    calls = mixzoo.call_genotypes(TABLE, sex=SEX, out=tmp_path)
    snps = pd.read_csv(tmp_path / "snps.csv", index_col="snp")
    sums = calls.assign(b=calls["call"] * calls["copies"] / 2).dropna().groupby("snp")[["b", "copies"]].sum()
    np.testing.assert_allclose(snps["b_frequency"], (sums["b"] / sums["copies"])[snps.index].astype(float))
    assert snps["flags"].isna().all() and set(snps["samples"][snps["chromosome"] == "Y"]) == {20}
    assert snps["hardy_weinberg_p"].isna().equals(snps["chromosome"].isin(["Y", "MT"]))
    assert snps["hardy_weinberg_p"].min() > 0.001


def test_samples_that_contradict_their_stated_sex_are_reported(tmp_path, quick):
    karyotypes = [*KARYOTYPES, "XXY", "X"]
    table, stated = cohort(karyotypes, {"1": 12, "X": 40, "Y": 6}, 0.1)[0], sexes_of(karyotypes)
    stated[["s0", "s1"]] = "M", "F"
    with pytest.warns(mixzoo.MixzooWarning, match="4 sample.*contradict.*'s0', 's1', 's40', 's41'"):
        calls = mixzoo.call_genotypes(table, sex=stated, out=tmp_path)
    check = pd.read_csv(tmp_path / "sex_check.csv", index_col="sample", keep_default_na=False)
    assert check["inferred_sex"][check["flags"] != ""].to_dict() == {
        "s0": "F",
        "s1": "M",
        "s40": "",
        "s41": "",
    }
    on_y = calls.query("chromosome == 'Y' and sample == 's0'")
    assert (on_y["copies"] == 1).all() and on_y["call"].isna().all()


def test_an_unclear_sex_is_not_guessed(quick):
    table = cohort([*KARYOTYPES, "XXY"], {"1": 12, "X": 40, "Y": 6})[0]
    with pytest.warns(mixzoo.MixzooWarning, match="unclear: 's40'"):
        calls = mixzoo.call_genotypes(table).query("sample == 's40' and chromosome != '1'")
    assert calls["copies"].isna().all() and calls["call"][calls["chromosome"] == "Y"].isna().all()
    assert (calls["call"] == 1).any()


def test_a_woman_without_heterozygotes_is_no_man(quick):
    table = cohort(KARYOTYPES, {"1": 12, "X": 60})[0]
    hers = (table["sample"] == "s0") & (table["chromosome"] == "X")
    table.loc[hers, ["x", "y"]] = table[hers][["x", "y"]].max(axis=1).to_numpy()[:, None] * [1.25, 0.02]
    assert mixzoo.call_genotypes(table).attrs["sex"] == SEX.to_dict()


def test_failed_probes_and_deletions_change_no_sex(quick):
    table = cohort(["XY"] * 30, {"1": 8, "X": 50})[0]
    table.loc[table["snp"].isin([f"rs{j}" for j in range(8, 18)]), ["x", "y"]] = 1.0
    assert set(mixzoo.call_genotypes(table).attrs["sex"].values()) == {"M"}
    table = cohort(KARYOTYPES, {"1": 12, "X": 40})[0]
    table.loc[table["snp"].isin(["rs0", "rs1"]) & (table["sample"] == "s1"), ["x", "y"]] = 0.01
    assert mixzoo.call_genotypes(table).attrs["sex"] == SEX.to_dict()


def test_samples_that_the_table_of_sexes_lacks_are_inferred(expected, quick):
    with pytest.warns(mixzoo.MixzooWarning, match="lacks 2 sample.*'s0', 's1'"):
        assert_frame_equal(mixzoo.call_genotypes(TABLE, sex=SEX[2:]), expected)


@pytest.mark.parametrize(
    "names", [(1, 23, 24, 25, 26), ("chr1", "chrX", "chry", "PAR1", "chrM"), (None, " x", "y", "xy", "mt")]
)
def test_chromosomes_may_be_spelled_in_other_ways(expected, names, quick):
    spelled = TABLE["chromosome"].map(dict(zip(["1", "X", "Y", "XY", "MT"], names, strict=True)))
    calls = mixzoo.call_genotypes(TABLE.drop(columns="chromosome").assign(Chr=spelled), sex=SEX)
    assert_frame_equal(calls[["call", "copies"]], expected[["call", "copies"]])


def test_a_sheeps_last_autosomes_are_no_sex_chromosomes(quick):
    table, truth = cohort(KARYOTYPES, {"22": 6, "23": 6, "24": 6, "26": 6})
    with pytest.warns(mixzoo.MixzooWarning, match="called as autosomes"):
        assert_right(mixzoo.call_genotypes(table, sex=SEX), truth)


@pytest.mark.parametrize(
    ("table", "sex", "cause"),
    [
        (TABLE.drop(columns="chromosome"), SEX, "needs each SNP's chromosome"),
        (TABLE.drop(columns="sample"), SEX, "needs each row's sample"),
        (TABLE, SEX.rename(str.upper), "none of the samples.*'S0'.*'s0'"),
        (TABLE, SEX.replace({"M": "mle"}), "'mle' in data row 2"),
        (TABLE, SEX.map({"M": 1, "F": 0}), "coded with 0"),
        (TABLE, pd.concat([SEX, pd.Series({"s0": "M"})]), "'s0' is listed twice"),
        (TABLE, SEX.to_frame("kind"), "needs the columns 'sample' and 'sex'"),
        (TABLE, SEX.tolist(), "takes a table"),
        (TABLE.assign(chromosome=["X", "Y"] * 1000), None, "'rs0' is on chromosome X in one row and on Y"),
    ],
)
def test_bad_sexes_and_chromosomes_are_explained(table, sex, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mixzoo.call_genotypes(table, sex=sex)


def test_snps_with_more_than_three_clusters_are_flagged(tmp_path, quick):
    rng, ploidy = np.random.default_rng(0), np.repeat([4, 2], 10)[:, None]
    share = rng.binomial(ploidy, rng.uniform(0.3, 0.7, (20, 1)), (20, 200)) / ploidy
    x, y = (np.array([1 - share, share]) + 0.04) * rng.lognormal(0, 0.06, (2, 20, 200))
    with pytest.warns(mixzoo.MixzooWarning, match="10 of 20.*polyploid"):
        mixzoo.call_genotypes(
            {"snp": np.repeat(range(20), 200), "x": x.ravel(), "y": y.ravel()}, out=tmp_path
        )
    flagged = pd.read_csv(tmp_path / "snps.csv")["flags"].str.contains("more than three clusters")
    assert flagged.tolist() == [True] * 10 + [False] * 10
