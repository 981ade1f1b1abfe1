"""FCS files are read as the standard says, made ready to cluster, and copied without loss."""

import importlib.util

import flowio
import numpy as np
import pytest
from flowutils import transforms

import mixzoo
from mixzoo.cytometry.reading import open_fcs
from mixzoo.tables.fcs_writing import write_with_channel
from tests.fcs_files import SPILL, fcs_bytes, packed, stained_sample

EVENTS = np.random.default_rng(0).integers(1, 250, (9, 3)).astype(float)
WIDE, FLOATS, SHORTS = EVENTS * [1, 200, 1000], [("F", 32)] * 3, [("I", 16)] * 3
MIXED = [("F", 32), ("I", 32), ("D", 64)]
UNNAMED = {"$TOT": None, "$P1N": None, "$P2N": None, "$P3N": None, "$P2E": None}
BODY = packed(EVENTS, FLOATS)
FORMS = {
    "floats": (EVENTS / 8, {}),
    "big-endian doubles": (EVENTS / 7, {"layout": [("D", 64)] * 3, "order": "big"}),
    "a type per channel": (
        EVENTS / [8, 1, 7],
        {"layout": MIXED, "version": "3.2", "keywords": {"$MODE": None}},
    ),
    "a range too wide for 16 bits": (EVENTS * 200, {"layout": SHORTS}),
    "24 bits": (WIDE, {"layout": [("I", 24)] * 3}),
    "mixed widths": (WIDE, {"layout": [("I", 8), ("I", 16), ("I", 24)], "order": "big"}),
    "64 bits": (EVENTS * 2**33, {"layout": [("I", 64)] * 3, "keywords": {f"$P{n}R": 2**48 for n in "123"}}),
    "flags above the range": (
        EVENTS,
        {"layout": SHORTS, "data": packed(EVENTS + [2**15, 0, 0], SHORTS), "keywords": {"$P1R": 1000}},
    ),
    "two-byte order": (EVENTS, {"layout": SHORTS, "order": "big", "keywords": {"$BYTEORD": "2,1"}}),
    "swapped words": (
        EVENTS,
        {
            "data": np.frombuffer(BODY, "u2").reshape(-1, 2)[:, ::-1].tobytes(),
            "keywords": {"$BYTEORD": "3,4,1,2"},
        },
    ),
    "2.0 with no count or names": (EVENTS, {"layout": SHORTS, "version": "2.0", "keywords": UNNAMED}),
    "padded": (EVENTS, {"data": BODY + bytes(100)}),
    "one byte long": (EVENTS, {"data": BODY + b"7"}),
    "one byte short": (EVENTS, {"version": "2.0", "header": lambda first, last: (first, last - 1, 0, 0)}),
    "blank offsets": (EVENTS, {"header": lambda *_: [""] * 4, "keywords": {"$BEGINSTEXT": " "}}),
    "blank keywords": (EVENTS, {"keywords": {"$BEGINDATA": " ", "$ENDDATA": " ", "$NEXTDATA": " "}}),
    "offsets of a large file": (EVENTS, {"header": lambda *_: [0] * 4}),
    "a wrong header": (EVENTS, {"header": lambda first, last: (first - 40, last, 0, 0)}),
    "empty values and small letters": (
        EVENTS,
        {"keywords": {"$COM": "", "$PAR": None, "$par": 3, "$OP": "a/"}},
    ),
    "fixed text": (EVENTS, {"layout": [("A", 4)] * 3, "data": b"".join(b"%4d" % v for v in EVENTS.flat)}),
    "free text": (EVENTS, {"layout": [("A", "*")] * 3, "data": b", ".join(b"%d" % v for v in EVENTS.flat)}),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "sample.fcs").write_bytes(content)
        return tmp_path / "sample.fcs"

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_layout_gives_the_stored_values(saved, form):
    events, options = FORMS[form]
    np.testing.assert_array_equal(mixzoo.read_table(saved(fcs_bytes(events, **options))), events)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (fcs_bytes(EVENTS)[:-30], "declares 9 events, but holds 7"),
        (fcs_bytes(EVENTS)[:100], "keywords are not where"),
        (fcs_bytes(EVENTS, keywords={"$TOT": 5}), "48 bytes of data follow"),
        (fcs_bytes(EVENTS, keywords={"$TOT": 10**15}), "holds 9"),
        (fcs_bytes(EVENTS, keywords={"$TOT": 0}), "no events"),
        (fcs_bytes(EVENTS, keywords={"$PAR": 4}), r"lacks the keyword \$P4B"),
        (fcs_bytes(EVENTS, keywords={"$MODE": "U"}), "histograms"),
        (fcs_bytes(EVENTS, keywords={"$BYTEORD": None}), "byte order"),
        (fcs_bytes(EVENTS, SHORTS, {"$P2B": 10}), "10 bits"),
        (fcs_bytes(EVENTS, header=lambda first, last: (first - 4, last - 4, 0, 0)), "4092 and 4096"),
        (fcs_bytes(EVENTS, keywords={"SPILL": "2,FL1-A,FL9-A,1,.1,0,1"}), "FL9-A.*compensate=False"),
        (fcs_bytes(EVENTS, keywords={"SPILL": "2,FL1-A,FL2-A,1,1,1,1"}), "cannot be inverted"),
        (fcs_bytes(EVENTS, keywords={"SPILL": "2,FL1-A,FL2-A,1,1"}), "square matrix"),
        (fcs_bytes(EVENTS, keywords={"$P1E": "log"}), r"\$P1E"),
        (b"a,b\n1,2\n", "not an FCS file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(saved, content, cause):
    with pytest.raises(ValueError, match=f"sample.fcs.*{cause}"):
        mixzoo.read_fcs(saved(content))


def test_supplemental_keywords_are_read(saved):
    start, extra = len(fcs_bytes(EVENTS)), b"/$P1S/CD3/"
    content = fcs_bytes(EVENTS, keywords={"$BEGINSTEXT": start, "$ENDSTEXT": start + len(extra) - 1})
    assert list(mixzoo.read_fcs(saved(content + extra)))[0] == "CD3"


def test_markers_name_the_columns(saved):
    names = {"$P1N": "Time", "$P2N": "FSC-A", "$P2S": "size", "$P3S": "TCRγ/δ", "$P4S": "CD4", "$P5S": "CD4"}
    frame = mixzoo.read_fcs(saved(fcs_bytes(np.tile(WIDE, 2), keywords=names | {"$P6S": " "})))
    assert list(frame) == ["FSC-A", "TCRγ/δ", "CD4 (FL4-A)", "CD4 (FL5-A)", "FL6-A"]
    np.testing.assert_array_equal(frame["FSC-A"], WIDE[:, 1])


def test_amplifiers_are_undone_before_compensation(saved):
    keywords = {"$P1E": "4,0", "$P1R": 256, "$P2E": "2,0.1", "$P2R": 256, "$P3G": 8}
    keywords["$SPILLOVER"] = "3,FL3-A,FL1-A,FL2-A," + ",".join(map(str, SPILL.ravel()))
    path = saved(fcs_bytes(EVENTS, SHORTS, keywords))
    light = np.column_stack([10 ** (EVENTS[:, 0] / 64), 0.1 * 10 ** (EVENTS[:, 1] / 128), EVENTS[:, 2] / 8])
    np.testing.assert_allclose(mixzoo.read_fcs(path, compensate=False, transform=None), light)
    dyes = mixzoo.read_fcs(path, transform=None)
    np.testing.assert_allclose(dyes.to_numpy()[:, [2, 0, 1]] @ SPILL, light[:, [2, 0, 1]])
    assert all(word in " ".join(dyes.attrs["notes"]) for word in ("logarithmic", "gain", "Compensated 3"))


def test_the_transform_suits_the_instrument(saved):
    flow = saved(fcs_bytes(WIDE))
    np.testing.assert_allclose(mixzoo.read_fcs(flow), transforms.logicle(WIDE, None, w=1))
    np.testing.assert_allclose(mixzoo.read_fcs(flow, transform="arcsinh"), np.arcsinh(WIDE / 150))
    np.testing.assert_allclose(mixzoo.read_fcs(flow, transform=6000), np.arcsinh(WIDE / 6000))
    for wrong in ("log", 0, True):
        with pytest.raises(ValueError, match="transform"):
            mixzoo.read_fcs(flow, transform=wrong)
    mass = saved(fcs_bytes(WIDE, keywords={"$P1N": "Event_length", "$P2N": "Nd142Di", "$P3N": "Residual"}))
    np.testing.assert_allclose(mixzoo.read_fcs(mass), np.arcsinh(WIDE[:, [1]] / 5))
    np.testing.assert_array_equal(mixzoo.read_fcs(saved(fcs_bytes(EVENTS / 64))), EVENTS / 64)


@pytest.mark.parametrize("spill", [None, "2,FL1-A,FL2-A,1,0.01,0.2,1"])
def test_limits_mark_the_events_that_are_off_scale(saved, spill):
    events = WIDE.copy()
    events[:3, 0], events[5:7, 2] = 262143, 0
    frame = mixzoo.read_fcs(saved(fcs_bytes(events, keywords={"SPILL": spill})))
    limits = frame.attrs["limits"]
    assert list(limits) == ["FL1-A", "FL3-A"] and limits["FL1-A"][0] is limits["FL3-A"][1] is None
    assert list(np.flatnonzero(frame["FL1-A"] >= limits["FL1-A"][1])) == [0, 1, 2]
    assert list(np.flatnonzero(frame["FL3-A"] <= limits["FL3-A"][0])) == [5, 6]


def assert_copy_opens_elsewhere(source, copy):
    file = open_fcs(source, [])
    clusters = np.arange(len(file.events)) % 5
    write_with_channel(file, "cluster", clusters, copy)
    expected = np.column_stack([file.events, clusters])
    np.testing.assert_array_equal(mixzoo.read_table(copy), expected)
    other = flowio.FlowData(str(copy))
    np.testing.assert_array_equal(other.as_array(preprocess=False), expected)
    assert other.pnn_labels == [*file.channels, "cluster"]
    if importlib.util.find_spec(
        "fcsparser"
    ):  # it asks for numpy 1, so it is installed by hand, with --no-deps
        parsed = importlib.import_module("fcsparser").parse(
            str(copy), dtype="float64", channel_naming="$PnN"
        )[1]
        np.testing.assert_array_equal(parsed, expected)
    assert mixzoo.read_fcs(copy).equals(mixzoo.read_fcs(source))


@pytest.mark.parametrize("form", FORMS)
def test_a_copy_keeps_every_event(saved, tmp_path, form):
    events, options = FORMS[form]
    assert_copy_opens_elsewhere(saved(fcs_bytes(events, **options)), tmp_path / "copy.fcs")


def test_a_copy_keeps_markers_and_spillover(saved, tmp_path):
    content, _ = stained_sample([0.3, 0.3, 0.4], 50, 0, markers=("a/b", "c|d", "é\\"))
    assert_copy_opens_elsewhere(saved(content), tmp_path / "copy.fcs")


def test_instrument_files_agree_with_flowio_and_are_copied(shared, tmp_path):
    for path in (shared / "data" / "fcs").glob("*.fcs"):
        assert_copy_opens_elsewhere(path, tmp_path / "copy.fcs")
        ours = mixzoo.read_fcs(path, compensate=False, transform=None)
        other = flowio.FlowData(str(tmp_path / "copy.fcs"))
        places = [other.pnn_labels.index(name) for name in ours.attrs["detectors"].values()]
        np.testing.assert_allclose(ours, other.as_array()[:, places], rtol=1e-12)
        assert np.isfinite(mixzoo.read_fcs(path)).all(axis=None)
