"""A folder of results holds one whole run, or says that it does not."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.cli import main
from mixzoo.fitting.entry import fit_spec
from mixzoo.tables.folder import MARKER
from tests.full_disk import file_size_limit

QUICK = [
    "data.csv",
    "--columns",
    "a,b",
    "--method",
    "em",
    "--family",
    "gaussian",
    "--cores",
    "1",
    "--out",
    "out",
]
FIT, CLUSTER = ["fit", *QUICK, "--k", "2"], ["cluster", *QUICK, "--k", "2"]
OF_A_FIT = {"assignments.csv", "fit.nc", "report.html"}
OUT = Path("out")


def write_blank_report(self, path, **_):
    with mixzoo.tables.atomic_path(path) as temporary:
        temporary.write_text("<!DOCTYPE html><style>.mixzoo {}</style>")


@pytest.fixture(autouse=True)
def data_without_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = np.random.default_rng(0).normal([[0, 0], [9, 9]] * 30)
    pd.DataFrame(x, columns=["a", "b"]).assign(plate=[*"ppqq"] * 15).to_csv("data.csv", index=False)
    for kind in (mixzoo.Fit, mixzoo.Clustering):
        monkeypatch.setattr(kind, "report", write_blank_report)


def files_in(folder=OUT):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def test_force_removes_every_earlier_result_and_nothing_else():
    assert main([*CLUSTER, "--samples", "plate"]) == 0
    mine = dict.fromkeys(("notes.txt", "groups.csv.bak", "selection.csv", "my_clustered.fcs"), b"a,b\n")
    for name, content in mine.items():
        (OUT / name).write_bytes(content)
    assert main([*FIT, "--force"]) == 0 and files_in().keys() == OF_A_FIT | mine.keys()
    assert main([*FIT, "--force", "--by", "plate"]) == 0
    assert not {"fit.nc", "report.html"} & files_in().keys() and len(files_in(OUT / "fits")) == 2
    mine["fits/mine.nc"] = shutil.copy(next(OUT.glob("fits/*")), OUT / "fits/mine.nc").read_bytes()
    assert main([*FIT, "--force"]) == 0 and files_in().keys() == OF_A_FIT | mine.keys()
    assert mine.items() <= files_in().items()


def test_a_selection_goes_with_its_fit_but_an_input_stays():
    assert main(["fit", *QUICK, "--k", "1-2"]) == 0 and files_in().keys() == OF_A_FIT | {"selection.csv"}
    assert main([*CLUSTER, "--force"]) == 0 and files_in().keys() == OF_A_FIT | {"clusters.csv"}
    assert (
        main(["fit", "out/clusters.csv", *QUICK[3:], "--columns", "centre of a", "--k", "1", "--force"]) == 0
    )
    assert (OUT / "clusters.csv").exists()


def test_after_ctrl_c_only_the_same_command_needs_no_force(monkeypatch, capsys):
    def interrupt(self, path, **_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(mixzoo.Clustering, "report", interrupt)
        assert main(CLUSTER) == 130
    assert "mixzoo cluster data.csv" in (OUT / MARKER).read_text() and mixzoo.load("out/fit.nc").k == 2
    assert main(FIT) == 2 and "--force" in capsys.readouterr().err
    assert main(CLUSTER) == 0 and files_in().keys() == OF_A_FIT | {"clusters.csv"}
    assert main(CLUSTER) == 2


def test_a_run_whose_sampling_was_cut_short_is_unfinished(monkeypatch):
    def interrupted(spec, settings):
        fit = fit_spec(spec, settings)
        view_of(fit).run = replace(view_of(fit).run, interrupted=True)
        return fit

    with monkeypatch.context() as patch:
        patch.setattr("mixzoo.cli.fit.fit_spec", interrupted)
        assert main(FIT) == 130 and files_in().keys() == OF_A_FIT | {MARKER}
    assert main(FIT) == 0 and files_in().keys() == OF_A_FIT


def test_a_kill_at_any_step_leaves_a_whole_run_or_the_marker(monkeypatch, tmp_path):
    """A copy of the folder before each change is what a kill there would leave."""
    assert main([*CLUSTER, "--samples", "plate"]) == 0
    old, moments = files_in(), []

    def copying_first(change):
        def copy_and_change(path, *arguments, **options):
            if path.exists():
                moments.append(shutil.copytree(OUT, tmp_path / f"moment{len(moments)}"))
            return change(path, *arguments, **options)

        return copy_and_change

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, copying_first(getattr(Path, name)))
        assert main([*FIT, "--force"]) == 0
    marked = [moment for moment in moments if (moment / MARKER).exists()]
    assert len(marked) == len(moments) - 1 == 6 and old.items() <= files_in(moments[0]).items()
    for moment in marked:
        shutil.rmtree(OUT)
        moment.rename(OUT)
        assert main(FIT) == 0 and files_in().keys() == OF_A_FIT


def test_a_failed_write_of_the_fit_is_one_message_and_changes_nothing(capsys):
    with file_size_limit(5000):
        assert main(FIT) == 2
    assert "Cannot write out/fit.nc: it is larger" in capsys.readouterr().err and not files_in()
    assert main(CLUSTER) == 0
    old = files_in()
    with file_size_limit(5000):
        assert main([*FIT, "--force"]) == 2
    assert files_in() == old


def test_a_record_removes_nothing_outside_its_folder():
    OUT.mkdir()
    Path("thesis.txt").write_text("mine")
    (OUT / MARKER).write_text(json.dumps({"files": ["../thesis.txt", str(Path("thesis.txt").resolve())]}))
    assert main([*FIT, "--force"]) == 0 and Path("thesis.txt").exists()
