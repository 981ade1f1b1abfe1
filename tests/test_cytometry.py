"""`mixzoo cluster` on several files, from the instrument's format and back."""

import flowio
import numpy as np
import pandas as pd
import pytest

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.cli import main
from mixzoo.cli.sources import sample_names
from mixzoo.cytometry.panel import read_panel
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.building import build_spec
from mixzoo.tables import write, write_csv
from tests.fcs_files import fcs_bytes, stained_sample

SHARES = {"=day 1": [0.6, 0.3, 0.1], "day 2": [0.2, 0.3, 0.5], "day 3": [0.7, 0.0, 0.3]}
SHORT = ["--draws=60", "--tune=30", "--chains=2", "--cores=1", "--family=t"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each has its channels in another order."""
    folder, truth = tmp_path_factory.mktemp("files"), {}
    for seed, (name, shares) in enumerate(SHARES.items()):
        content, truth[folder / f"{name}.fcs"] = stained_sample(shares, 200, seed, np.roll(range(3), seed))
        (folder / f"{name}.fcs").write_bytes(content)
    return truth


@pytest.fixture(scope="module")
def out(files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    assert main(["cluster", *map(str, files), *SHORT, "--transform=400", f"--out={folder}"]) == 0
    return folder


def test_files_share_one_numbering_and_have_their_own_shares(files, out):
    rows, shares = pd.read_csv(out / "assignments.csv"), pd.read_csv(out / "abundance.csv")
    assert adjusted_rand_index(np.concatenate([*files.values()]), rows["cluster"]) == 1
    assert rows["event"].tolist() == [*range(1, 201)] * 3 and rows["sample"][0] == "'=day 1"
    counted = pd.crosstab(rows["sample"], rows["cluster"], normalize="index").to_numpy().ravel()
    np.testing.assert_allclose(shares["share"], counted, atol=0.03)
    assert "Share of each cluster, by sample" in (out / "report.html").read_text()


def test_each_copy_has_its_events_and_their_clusters(files, out):
    clusters = pd.read_csv(out / "assignments.csv")["cluster"].to_numpy().reshape(3, -1)
    for path, own in zip(files, clusters, strict=True):
        copy = flowio.FlowData(str(out / f"{path.stem}_clustered.fcs")).as_array(preprocess=False)
        np.testing.assert_array_equal(copy, np.column_stack([mixzoo.read_table(path), own]))


def test_predict_reads_a_file_as_the_fit_did(files, out, tmp_path):
    assert main(["predict", str(out / "fit.nc"), str([*files][1]), f"--out={tmp_path / 'new.csv'}"]) == 0
    fitted = pd.read_csv(out / "assignments.csv").query("sample == 'day 2'")
    assert pd.read_csv(tmp_path / "new.csv")["cluster"].tolist() == fitted["cluster"].tolist()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "odd.fcs differs from that of"),
        (["--columns=CD3,CD19"], "odd.fcs has no channel 'CD19'"),
        (["--columns=CD3,B-A"], "listed twice"),
        (["--sep=;"], "--sep does not apply"),
        (["--samples=CD3"], "--samples does not apply"),
        (["--transform=log"], "--transform"),
    ],
)
def test_a_panel_that_differs_or_a_wrong_flag_is_named(files, tmp_path, capsys, flags, cause):
    (tmp_path / "odd.fcs").write_bytes(stained_sample([1, 0, 0], 20, 0, markers=("CD3", "CD4", "CD20"))[0])
    assert main(["cluster", str(tmp_path / "odd.fcs"), *map(str, files), *flags, f"--out={tmp_path}"]) == 2
    assert cause in capsys.readouterr().err


def test_the_default_channels_scales_and_limits_are_common_to_all_files(tmp_path):
    names = {"$P1N": "FSC-A", "$P2N": "PE-A", "$P3N": "PE-H", "$P4N": "APC-A", "$P2S": "CD3", "$P4S": "CD4"}
    paths = [tmp_path / "a.fcs", tmp_path / "b.fcs"]
    for path, top in zip(paths, (4096, 1024), strict=True):
        path.write_bytes(fcs_bytes([[50, 70, 60, 90], [80, top - 1, 70, 40]], keywords=names | {"$P2R": top}))
    panel, (first, second) = read_panel(paths, None, True, "auto")
    assert list(first) == ["CD3", "CD4"] and set(panel.left_out) == {"FSC-A", "PE-H"}
    assert first["CD3"][0] == second["CD3"][0] and panel.limits == {"CD3": (None, second["CD3"][1])}


def test_a_few_events_at_a_detectors_limit_are_censored(tmp_path):
    events = np.random.default_rng(0).normal(800, 70, (400, 2)).clip(0, 1000)
    events[:2, 0] = 1023  # too few to be found as a pile
    path = tmp_path / "a.fcs"
    path.write_bytes(fcs_bytes(events, keywords={"$P1N": "PE-A", "$P2N": "APC-A", "$P1R": 1024}))
    assert main(["cluster", str(path), *SHORT, f"--out={tmp_path}"]) == 0
    frame = mixzoo.read_fcs(path)
    for spec in (view_of(mixzoo.load(tmp_path / "fit.nc")).spec, build_spec(frame, 1, "t", {})):
        assert np.argwhere(spec.intervals.open).tolist() == [[0, 0], [1, 0]]
    assert build_spec(frame, 1, "t", {"limits": None}).intervals is None
    assert build_spec(frame * 1.1, 1, "t", {}).intervals is None  # its attrs are stale


def test_samples_are_named_by_as_much_of_their_paths_as_it_takes(tmp_path):
    assert sample_names([tmp_path / "p1/A1.fcs", tmp_path / "p2/A1.fcs"]) == ["p1_A1", "p2_A1"]
    with pytest.raises(ValueError, match="twice"):
        sample_names([tmp_path / "A1.fcs", tmp_path / "p/../A1.fcs"])


@pytest.mark.parametrize("command", ["several tables", "cluster", "fit"])
@pytest.mark.slow
def test_tables_have_samples_too(files, tmp_path, command):
    tables = {path.stem[-1]: mixzoo.read_fcs(path).assign(row=range(200)) for path in files}
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    pd.concat(table.assign(day=name) for name, table in tables.items()).drop(columns="row").to_csv(
        tmp_path / "all.csv", index=False
    )
    words = [command, str(tmp_path / "all.csv"), "--samples=day"]
    if command == "several tables":
        words = ["cluster", *(str(tmp_path / f"{name}.csv") for name in tables)]
    assert main([*words, "--k=3", *SHORT, f"--out={tmp_path / 'out'}"]) == 0
    shares = pd.read_csv(tmp_path / "out/abundance.csv").groupby("sample")["share"]
    np.testing.assert_allclose(shares.max(), [max(each) for each in SHARES.values()], atol=0.08)


def test_a_long_table_is_written_like_a_short_one(tmp_path, monkeypatch):
    frame = pd.DataFrame(
        {"=a": ["=1", "b,c", None], "n": pd.array([1, None, 3]), "x": [0.1, -1e-300, np.nan]}
    )
    write_csv(frame, tmp_path / "short.csv")
    monkeypatch.setattr(write, "_LONG", 2)
    write_csv(frame, tmp_path / "long.csv")
    assert pd.read_csv(tmp_path / "long.csv").equals(pd.read_csv(tmp_path / "short.csv"))
