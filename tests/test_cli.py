"""The command line."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mixzoo
from mixzoo.cli import main
from tests.families import two_groups

X, Z = two_groups("t", 100)
SHORT = ["--draws", "40", "--chains", "2", "--cores", "1"]


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(
        {"name": [f"=s{row}" for row in range(100)], "a": X[:, 0], "b": X[:, 1], "plate": ["p", "q"] * 50}
    )
    table.loc[3, "a"] = np.nan
    table.assign(known=np.where(np.arange(100) < 5, np.array(["big", "small"])[Z], "")).to_csv(
        "data.csv", index=False
    )
    return "data.csv"


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(mixzoo.Fit, "report", lambda self, path, **_: path.write_text(""))


def test_fit_then_predict(file, capsys, tmp_path):
    assert (
        main(["fit", file, "--k", "2", "--family", "gsn", "--labels", "known", "--out", "out", *SHORT]) == 0
    )
    printed, table = capsys.readouterr().out, pd.read_csv("out/assignments.csv")
    assert "Left out name" in printed and printed.strip().endswith("report.html")
    assert (table["cluster"] == Z).all() and set(table["class"]) == {"big", "small"}
    assert table["name"][0] == "'=s0" and "<html" in (tmp_path / "out/report.html").read_text()
    assert main(["predict", "out/fit.nc", file]) == 0
    assert (pd.read_csv(io.StringIO(capsys.readouterr().out))["cluster"] == Z).all()
    assert main(["predict", "out/fit.nc", file, "--out", file, "--force"]) == 2


def test_it_selects_without_k_and_never_overwrites_without_force(file, no_report, capsys):
    assert main(["fit", file, "--family", "t", *SHORT]) == 0
    assert mixzoo.load("data_mixzoo/fit.nc").k == 2 and len(pd.read_csv("data_mixzoo/selection.csv")) == 9
    assert main(["fit", file, "--k", "1", *SHORT]) == 2 and "--force" in capsys.readouterr().err
    assert mixzoo.load("data_mixzoo/fit.nc").k == 2
    assert (
        main(["fit", file, "--k", "1", "--force", *SHORT]) == 0 and mixzoo.load("data_mixzoo/fit.nc").k == 1
    )


def test_by_fits_each_group_keeps_the_files_order_and_reports_failures(file):
    with open(file, "a") as text:
        text.write("alone,1,2,r,\n")
    assert main(["fit", file, "--k", "2", "--by", "plate", "--out", "out", *SHORT]) == 1
    clusters, groups = (
        pd.read_csv("out/assignments.csv")["cluster"],
        pd.read_csv("out/groups.csv", index_col=0),
    )
    assert (clusters[:100] == Z).all() and np.isnan(clusters[100])
    assert "more than the 1 rows" in groups.loc["r", "error"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv"], "absent.csv"),
        (["fit", "data.csv", "--k", "500"], "more than the 100 rows"),
        (["fit", "data.csv", "--columns", "a,z"], "'z'"),
        (["fit", "data.csv", "--labels", "z"], "--labels"),
        (["fit", "data.csv", "--by", "plate"], "--k 3"),
        (["fit", "data.csv", "--out", "data.csv/inside"], "Cannot write"),
        (["predict", "data.csv", "data.csv"], "not a netCDF"),
    ],
)
def test_bad_input_is_one_message_and_status_2(file, capsys, arguments, message):
    assert main(arguments) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1


def test_version_loads_no_command():
    output = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mixzoo", "--version"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert output.stdout.split() == ["mixzoo", mixzoo.__version__]
    imported = {line.split()[-1] for line in output.stderr.splitlines()}
    assert "mixzoo.cli.arguments" in imported and not imported & {
        "pymc",
        "arviz",
        "matplotlib",
        "mixzoo.cli.output",
    }


@pytest.mark.parametrize("name", ["attune_fcs31", "facscalibur_fcs20", "fortessa_fcs30", "macsquant_fcs31"])
@pytest.mark.slow
def test_instrument_files_cluster(name, shared, tmp_path, no_report):
    assert (
        main(
            ["fit", str(shared / "data" / "fcs" / f"{name}.fcs"), "--k", "3", "--out", str(tmp_path), *SHORT]
        )
        == 0
    )
    table = pd.read_csv(tmp_path / "assignments.csv")
    assert table["cluster"].nunique() == 3 and table["uncertainty"].notna().all()
    assert "Time" not in mixzoo.load(tmp_path / "fit.nc").idata.posterior["feature"]
