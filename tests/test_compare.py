"""`compare`, and the commands that go from files to findings."""

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import mixzoo
from benchmarks.comparisons import calibration
from mixzoo.cli import file_by_file, main
from mixzoo.cli.comparing import saved_comparison
from tests.families import quick_fit
from tests.fcs_files import fcs_bytes

CENTRES, SIZES = np.array([[0, 0], [9, 0], [0, 9], [9, 9]]), np.array([1.0, 4, 3, 2])
DESIGN = pd.DataFrame(
    {
        "sample": [f"s{place}" for place in range(8)],
        "arm": ["control", "treated"] * 4,
        "donor": np.repeat([*"wxyz"], 2),
        "plate": np.repeat(["p", "q"], 4),
        "dose": [0, 5] * 4,
    }
)


@pytest.fixture(scope="module")
def cells():
    """Donors differ widely. Treatment triples the first population, and raises `state` in the second by 2."""
    rng, tables = np.random.default_rng(0), []
    for sample, amounts in zip(
        DESIGN.itertuples(), (SIZES * rng.lognormal(0, 0.5, (4, 4))).repeat(2, 0), strict=True
    ):
        amounts[0] *= 3 if sample.dose else 1
        z = rng.choice(4, 500, p=amounts / amounts.sum())
        table = pd.DataFrame(CENTRES[z] + rng.normal(size=(500, 2)), columns=["a", "b"])
        state = rng.normal(size=500) + 2 * (z == 1) * (sample.dose > 0)
        tables.append(table.assign(state=state, sample=sample.sample, z=z))
    return pd.concat(tables, ignore_index=True)


@pytest.fixture(scope="module")
def fit(cells):
    known = cells["z"].where(cells.index % 50 == 0)
    return quick_fit(cells[["a", "b"]], 4, "gaussian", samples=cells["sample"], labels=known)


def test_a_tripling_is_put_down_to_its_own_cluster(fit, tmp_path):
    table = fit.compare(DESIGN[::-1], "arm", reference="control", pair="donor")
    assert table["changed"].tolist() == [True, False, False, False] and {*table["contrast"]} == {
        "treated vs control"
    }
    assert table["lower"][0] < np.log2(3) < table["upper"][0] and table["effect"][1:].abs().max() < 0.2
    assert table["share_change"][1:].mean() < -0.15
    unpaired = fit.compare(DESIGN.set_index("sample"), "arm")
    assert np.ptp(unpaired.loc[0, ["lower", "upper"]]) > 1.5 * np.ptp(table.loc[0, ["lower", "upper"]])
    np.testing.assert_allclose(
        5 * fit.compare(DESIGN, "dose", control_for="donor")["effect"], table["effect"], atol=1e-6
    )
    assert [
        axes.get_title().endswith("changed") for axes in fit.plot("comparison", comparison=table).axes
    ] == [*table["changed"]]


def test_a_marker_is_compared_within_each_cluster(fit, cells):
    values = cells[["state"]].assign(flat=1.0, partial=cells["state"].where(cells["z"] != 3))[::-1]
    table = fit.compare(DESIGN, "arm", pair="donor", values=values).set_index(["column", "cluster"])
    assert table.index[table["changed"]].tolist() == [("state", 1), ("partial", 1)]
    assert table.loc[("state", 1), "effect"] == pytest.approx(2, abs=0.15)
    assert table.index[table["effect"].isna()].tolist() == [("partial", 3)]


@pytest.mark.parametrize(
    ("message", "design", "options"),
    [
        ("lacks the sample 's7'", DESIGN[:7], {}),
        ("more than one row for the sample 's0'", pd.concat([DESIGN, DESIGN[:1]]), {}),
        ("only one sample", DESIGN.assign(arm=["a"] + ["b"] * 7), {}),
        ("no 'arm' for the sample 's0'", DESIGN.assign(arm=DESIGN["arm"][1:]), {}),
        ("reference must be a level", DESIGN, {"reference": "placebo"}),
        ("confounded with control_for='dose'", DESIGN, {"control_for": ["dose"]}),
        ("pair must name one column", DESIGN, {"pair": "mouse"}),
        ("fdr must be a probability", DESIGN, {"fdr": 10}),
    ],
)
def test_a_bad_design_is_refused(fit, message, design, options):
    with pytest.raises(ValueError, match=message):
        fit.compare(design, "arm", **options)


def test_it_is_calibrated():
    nothing, doubling = calibration(1, 30), calibration(2, 30)
    assert nothing["any finding"] <= 3 and doubling["found"] >= 21 and doubling["others in each"] <= 0.3


@pytest.fixture
def study(cells, tmp_path, monkeypatch):
    """The command for FCS files, of which plate q's are shifted."""
    monkeypatch.chdir(tmp_path)
    for sample in DESIGN.itertuples():
        events = (
            cells.loc[cells["sample"] == sample.sample, ["a", "b", "state"]] + 20 + 4 * (sample.plate == "q")
        )
        names = {f"$P{place}S": name for place, name in enumerate(events, 1)}
        (tmp_path / f"{sample.sample}.fcs").write_bytes(fcs_bytes(events.to_numpy(), keywords=names))
    DESIGN.assign(sample=DESIGN["sample"] + ".fcs").to_csv("design.csv", index=False)
    flags = "--design design.csv --batches plate --compare arm --pair donor --columns a,b --transform none --out out"
    return [
        "cluster",
        *(DESIGN["sample"] + ".fcs"),
        *flags.split(),
        "--cores",
        "1",
        "--draws",
        "50",
        "--chains",
        "2",
    ]


def assert_findings():
    shares, states = (pd.read_csv(f"out/{name}.csv").query("changed") for name in ("comparison", "states"))
    assert shares["effect"].tolist() == [pytest.approx(np.log2(3), abs=0.4)]
    assert states["effect"].tolist() == [pytest.approx(2, abs=0.15)]
    assert len(pd.read_csv("out/assignments.csv")) == 4000 and len(pd.read_csv("out/abundance.csv")) == 32


def test_one_command_goes_from_files_to_findings(study, tmp_path, capsys):
    assert main([*study, "--compare", "plate"]) == 2
    assert "confounded with the batches" in capsys.readouterr().err
    assert main(study) == 0
    assert_findings()
    assert ">Comparison<" in (page := (tmp_path / "out/report.html").read_text()) and ">Batches<" in page

    pd.testing.assert_frame_equal(
        saved_comparison(mixzoo.load("out/fit.nc")), pd.read_csv("out/comparison.csv")
    )

    (tmp_path / "design.csv").write_text("Plates of March\n\n" + (tmp_path / "design.csv").read_text())
    flags = "--design design.csv --batches plate --out new.csv --abundance shares.csv --cores 1"
    assert main(["predict", "out/fit.nc", "s0.fcs", "s5.fcs", *flags.split()]) == 0
    labels, fitted = (
        pd.read_csv("new.csv"),
        pd.read_csv("out/assignments.csv").query("sample in ['s0', 's5']"),
    )
    assert (labels[["sample", "event", "cluster"]].to_numpy() == fitted[["sample", "event", "cluster"]]).all(
        axis=None
    )
    shares = pd.read_csv("shares.csv").merge(pd.read_csv("out/abundance.csv"), on=["sample", "cluster"])
    assert len(shares) == 8 and (shares["share_x"] - shares["share_y"]).abs().max() < 0.02


@pytest.mark.slow
def test_a_large_cohort_is_sampled_then_labelled_on_dask_and_resumes(study, tmp_path, capsys, monkeypatch):
    label, labelled = file_by_file._label, []

    def interrupted_once(task, place, *file):
        labelled.append(place)
        if len(labelled) == 4:
            raise KeyboardInterrupt
        label(task, place, *file)

    monkeypatch.setattr(file_by_file, "_label", interrupted_once)
    assert main([*study, "--fit-rows", "800"]) == 130
    assert "an even sample of 800" in capsys.readouterr().out
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        threads_per_worker=1,
    ) as dask:
        assert main([*study, "--fit-rows", "800", "--scheduler", dask.scheduler_address]) == 0
    assert "Resuming" in capsys.readouterr().out and sorted(labelled) == [0, 1, 2, 3, 3, 4, 5, 6, 7]
    assert_findings()
    assert (
        len(mixzoo.read_table("out/s7_clustered.fcs")) == 500
        and not (tmp_path / "out/.mixzoo_parts").exists()
    )


def test_a_table_whose_clusters_follow_a_column_set_aside_gets_a_warning(cells, tmp_path, capsys):
    table = cells[["a", "b"]][::8].assign(site=np.tile(["north", "south"], 250))
    table["a"] += 30 * (table["site"] == "south")
    table.to_csv(tmp_path / "sites.csv", index=False)
    command = [
        "fit",
        str(tmp_path / "sites.csv"),
        "--method",
        "em",
        "--cores",
        "1",
        "--force",
        "--out",
        str(tmp_path),
    ]
    assert main([*command, "--k", "8"]) == 0
    assert "follow the column 'site'" in capsys.readouterr().out
    assert main([*command, "--k", "4", "--adjust-for", "site"]) == 0
    assert "follow" not in capsys.readouterr().out
    assert main(["predict", str(tmp_path / "fit.nc"), command[1], "--adjust-for", "site"]) == 0
