"""What instruments and other programs write: their scales, their channels that are no markers, their slips."""

import numpy as np
import pytest
from flowutils import transforms

import mixzoo
from mixzoo.cytometry.panel import read_panel
from mixzoo.cytometry.reading import open_fcs
from mixzoo.tables import choose_columns
from mixzoo.tables.fcs_writing import write_with_channel
from tests.fcs_files import SPILL, fcs_bytes, named

RNG = np.random.default_rng(0)
BRIGHT = RNG.lognormal(5, 0.7, (200, 6)).astype(np.float32).astype(float)
DIM = (RNG.poisson(0.8, (200, 6)) * RNG.random((200, 6))).astype(np.float32).astype(float)
ARCSINH = np.arcsinh(BRIGHT / 5).astype(np.float32).astype(float)
MATRIX = "3,FL1-A,FL2-A,FL3-A," + ",".join(map(str, SPILL.ravel()))
METALS = named("In115Di=CD45", "Nd142Di=CD19", "Nd145Di=CD4", "Pd102Di=BC1", "Ir191Di=DNA1")


@pytest.fixture
def saved(tmp_path):
    def save(events, keywords=(), name="a", **options):
        (path := tmp_path / f"{name}.fcs").write_bytes(fcs_bytes(events, keywords=keywords, **options))
        return path

    return save


def notes_of(frame):
    return " ".join(frame.attrs["notes"])


@pytest.mark.parametrize(
    "channels",
    [
        ("Nd(144.912)-Dual", "Cd(110,111,112,114)"),
        ("CD4(Nd145)Dd", "CD3(Cd110)Dd"),
        ("Nd145", "Er170"),
        ("CD4=145Nd_CD4", "CD3=170Er_CD3"),
    ],
    ids=str,
)
def test_mass_cytometry_is_known_by_its_isotopes(saved, channels):
    frame = mixzoo.read_fcs(saved(BRIGHT[:, :2], named(*channels) | {"$P1R": 4096}))
    np.testing.assert_allclose(frame, np.arcsinh(BRIGHT[:, :2] / 5))


def test_dyes_and_antigens_are_not_taken_for_isotopes(saved):
    frame = mixzoo.read_fcs(saved(BRIGHT[:, :3], named("V450=CD141", "YG582=Cd163", "B530=Ter119")))
    np.testing.assert_allclose(frame, transforms.logicle(BRIGHT[:, :3], None, w=1))


def test_each_channel_is_transformed_once(saved):
    events = np.column_stack([ARCSINH[:, 0], DIM[:, 0] / 5, BRIGHT[:, :3]]).astype(np.float32)
    frame = mixzoo.read_fcs(saved(events, METALS))
    np.testing.assert_array_equal(frame[["CD45", "CD19"]], events[:, :2])
    np.testing.assert_allclose(frame[["CD4", "BC1", "DNA1"]], np.arcsinh(BRIGHT[:, :3] / 5))
    assert "'CD45', 'CD19' seem transformed already" in notes_of(frame)


def test_dim_channels_of_a_raw_file_are_scaled_like_the_others(saved):
    events = np.column_stack([BRIGHT[:, 0], DIM[:, :2], BRIGHT[:, 1:3]])
    np.testing.assert_allclose(mixzoo.read_fcs(saved(events, METALS)), np.arcsinh(events / 5))
    # A narrow gate packs one channel's events, as a logarithm would.
    events = np.column_stack([BRIGHT[:, :2], np.linspace(7, 12, 200), BRIGHT[:, 2:4]])
    np.testing.assert_allclose(mixzoo.read_fcs(saved(events, METALS)), np.arcsinh(events / 5))
    # A MACSQuant's range is 1000, and its negative events are about 1.
    events = np.column_stack([DIM[:, :2], BRIGHT[:, 0] / 5])
    frame = mixzoo.read_fcs(saved(events, {f"$P{n}R": 1000 for n in "123"} | {"SPILL": MATRIX}))
    assert "Compensated 3" in notes_of(frame) and "transformed" not in notes_of(frame)


@pytest.mark.parametrize("transform", [None, "auto", 2])
def test_transformed_values_are_not_compensated_again(saved, transform):
    events = np.column_stack([ARCSINH[:, :3], BRIGHT[:, 0]])
    path = saved(events, {"SPILL": MATRIX, "$P4N": "FSC-A", "$P1G": 2})
    frame = mixzoo.read_fcs(path, transform=transform)
    expected = np.arcsinh(events[:, :3] / 2) if transform == 2 else events[:, :3]
    np.testing.assert_array_equal(frame.iloc[:, :3], expected)
    assert "Not compensated again" in notes_of(frame)


def test_a_run_may_have_a_blank_but_not_raw_and_transformed_files(saved):
    raw, blank = saved(BRIGHT[:, :5], METALS, "raw"), saved(DIM[:, :5], METALS, "blank")
    done = saved(np.column_stack([ARCSINH[:, :3], BRIGHT[:, :2]]), METALS, "done")
    np.testing.assert_allclose(read_panel([raw, blank], None, True, "auto")[1][1], np.arcsinh(DIM[:, :3] / 5))
    for paths in ([raw, done], [done, raw]):
        with pytest.raises(ValueError, match=r"'CD45'.* transformed already in .*done.fcs, but not in .*raw"):
            read_panel(paths, None, True, "auto")


def test_a_wide_range_keeps_dim_peaks_apart(saved):
    peaks = np.array([[0.0], [100], [2500], [12_000], [200_000]])

    def decades(top):
        frame = mixzoo.read_fcs(saved(peaks, {"$P1R": top}))
        return np.diff(frame["FL1-A"]) * frame.attrs["scales"]["FL1-A"][2]

    for top in (10**7, 2**24, 2**31):
        np.testing.assert_allclose(decades(top), decades(2**18), rtol=0.02)
    assert decades(2**22)[1] < decades(2**18)[1] / 3  # a spectral cytometer's negative events need the room


def test_negative_events_that_the_scale_would_split_are_pointed_out(saved):
    frame = mixzoo.read_fcs(saved(np.random.default_rng(0).normal(0, [150, 3000], (200, 2))))
    assert "negative events of 'FL2-A' spread" in notes_of(frame)


CHOICES = {
    "a stained height": (["FL1-H=CD4", "FL2-H=CD8"], ["FL2-A", "FL2-W", "FSC-H"]),
    "a stained height beside a labelled area": (["FL1-H=CD4", "FL2-H=CD8"], ["FL2-A=FL2-Area"]),
    "a CyAn": (["FL 1 Log=FITC", "FL 2 Log=PE"], ["FL 1 Lin", "Pulse Width", "FS Lin=FS"]),
    "no labels": (["FSC-A", "FL1-A", "DAPI-A"], ["FSC-H", "Width"]),
    "mass": (
        ["Nd142Di=142Nd_CD19", "Eu151Di=CD14_EQ", "Yb171Di=DNAM-1", "Er168Di=Bcl-2", "Dy164Di=Ki67"],
        [
            "Pd102Di=BC1",
            "Pd104Di=104Pd",
            "Y89Di=CD45 barcode",
            "Ir191Di=191Ir_DNA1",
            "Ce140Di=EQBeads",
            "Pt195Di=Cisplatin",
            "Xe131Di=131Xe",
        ],
    ),
    "mass with no labels": (["Nd142Di", "Nd145Di"], ["Pd102Di", "Ir193Di"]),
    "viability": (
        ["PE-A=CD3", "APC-A=CD19 + dead"],
        ["V1-A=L/D", "V2-A=LiveDead", "V3-A=Zombie NIR", "V4-A=DAPI"],
    ),
    "names with no labels": (["CD3", "CD4"], ["Viability", "UMAP_1", "tSNE2"]),
    "a DNA stain alone": (["FSC-A", "FL1-A", "FL2-A=DNA"], []),
}


@pytest.mark.parametrize("panel", CHOICES)
def test_the_default_channels_are_the_markers(saved, panel):
    taken, skipped = CHOICES[panel]
    path = saved(np.tile(BRIGHT, 2)[:, : len(taken + skipped)], named(*taken, *skipped))
    every = list(mixzoo.read_fcs(path))
    found, (events,) = read_panel([path], None, True, "auto")
    assert list(events) == every[: len(taken)] and list(found.left_out) == every[len(taken) :]
    assert len(every) == len(taken + skipped)


def test_choose_columns_skips_auxiliary_channels_and_counters(saved):
    path = saved(BRIGHT, METALS | {"$P6N": "EventNum"})
    frame = mixzoo.read_fcs(path)
    data, left_out = choose_columns(frame)
    assert left_out == {"BC1": "a barcode", "DNA1": "a DNA stain"} and list(data) == ["CD45", "CD19", "CD4"]
    assert data.attrs["mixzoo"] == frame.attrs["mixzoo"]
    assert list(choose_columns(mixzoo.read_table(path))[1]) == ["EventNum"]


def test_an_unlabelled_logarithmic_height_is_preferred_to_a_linear_area(saved):
    path = saved(BRIGHT[:, :2] // 9, named("FL2-A", "FL2-H") | {"$P2E": "4,0", "$P2R": 1024})
    assert list(read_panel([path], None, True, "auto")[1][0]) == ["FL2-H"]


@pytest.mark.parametrize(
    "counter", ["Event", "EventNum", "absoluteEventNumber=EventNum", "P9=Event #", "DOUBLET", "Computed Time"]
)
def test_counters_are_left_out_unless_they_are_asked_for(saved, counter):
    path, name = saved(BRIGHT[:, :2], named("PE-A", counter)), counter.split("=")[-1]
    frame = mixzoo.read_fcs(path)
    assert list(frame) == ["PE-A"] and f"not measurements of a cell: '{name}'" in notes_of(frame)
    assert list(read_panel([path], [name], True, None)[1][0][name]) == list(BRIGHT[:, 1])


@pytest.mark.parametrize("written", ["2,FL1-A,FL2-A", "2,FL1-A,FL2-A,", "2,1,2", "2,FL1-A,FL2-A,0,0.0,0,0"])
def test_a_spillover_without_coefficients_is_no_matrix(saved, written):
    frame = mixzoo.read_fcs(saved(BRIGHT[:, :3], {"$SPILLOVER": written}), transform=None)
    np.testing.assert_array_equal(frame, BRIGHT[:, :3])
    assert "$SPILLOVER names channels, but gives no coefficients" in notes_of(frame)
    frame = mixzoo.read_fcs(saved(BRIGHT[:, :3], {"$SPILLOVER": written, "SPILL": MATRIX}), transform=None)
    np.testing.assert_allclose(frame @ SPILL, BRIGHT[:, :3])


@pytest.mark.parametrize(
    "wrong", ["header", "keywords", "keywords and a later segment", "a header within TEXT"]
)
def test_of_two_offsets_the_one_that_the_file_has_room_for_is_taken(saved, wrong):
    first, last = 4096, 4096 + BRIGHT.size * 4 - 1
    shift = -4000 if "TEXT" in wrong else 46
    moved = first + shift, last + shift
    if "header" in wrong:
        path = saved(BRIGHT, header=lambda *_: (*moved, 0, 0))
    else:
        path = saved(BRIGHT, {"$BEGINDATA": moved[0], "$ENDDATA": moved[1]})
    if "later" in wrong:  # as a CyAn writes: its own segment follows, and is misplaced alike
        content = path.read_bytes()
        text = content[58 : int(content[18:26]) + 1]
        header = f"FCS3.0    {78:8}{77 + len(text):8}".encode() + content[26:58]
        header += f"{moved[1] + 1:10}{moved[1] + 500:10}".encode()
        path.write_bytes((header + text).ljust(first) + content[first : last + 1] + b"\1" * 500)
    frame = mixzoo.read_table(path)
    np.testing.assert_array_equal(frame, BRIGHT)
    assert "Only 4096 agrees" in notes_of(frame)


def test_a_copy_spells_keywords_as_they_were(saved, tmp_path):
    own = {
        "transformation": "custom",
        "flowCore_$P1Rmax": "4.5",
        "Tube Name": "é",
        "$Cyt": "LSRII",
        "$INST": "",
    }
    path, copy = saved(ARCSINH[:, :1], own | {"$PAR": None, "$par": 1}), tmp_path / "copy.fcs"
    write_with_channel(open_fcs(path, []), "cluster", np.arange(200) % 6, copy)
    content = copy.read_bytes()
    words = content[59 : int(content[18:26])].decode().split(chr(content[58]))
    keywords = {key: value.strip() for key, value in zip(words[::2], words[1::2], strict=True)}
    assert own.items() <= keywords.items() and len({key.upper() for key in keywords}) == len(words) / 2
    assert (keywords["$PAR"], keywords["flowCore_$P2Rmin"], keywords["flowCore_$P2Rmax"]) == ("2", "0", "7")
