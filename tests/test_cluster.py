"""`mixzoo.cluster` and `Fit.merge`: the groups, whatever their number and shape."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from sklearn.datasets import make_circles, make_moons

import mixzoo
from benchmarks.simulations import one_group, separated
from mixzoo.answers.answer import view_of
from mixzoo.cli import main
from mixzoo.fitting.clustering import find_clusters
from mixzoo.metrics import adjusted_rand_index as ari
from mixzoo.models.blurring import deviations_within
from tests.families import every_family, quick_fit, two_groups

QUICK = {"draws": 60, "tune": 30, "chains": 2, "random_seed": 1, "progressbar": False, "cores": 1}


def blobs(centres, sizes, seed=0):
    z = np.repeat(np.arange(len(centres)), sizes)
    return np.random.default_rng(seed).normal(np.array(centres, float)[z]), z


@cache
def nested():
    """Two distant regions of two areas each, with awkward names."""
    x, z = blobs([[0, 0], [4.5, 0], [30, 0], [30, 4.5]], [400, 320, 240, 160])
    frame = pd.DataFrame(x, [f"r{row}" for row in range(len(x))], ["<b>$a$", "share"])
    return mixzoo.cluster(frame, random_seed=1, cores=1), frame, z


def test_it_finds_the_groups_and_numbers_them_by_size():
    found, frame, z = nested()
    assert (found.k, found.converged, found.warnings) == (4, True, []) and (found.labels == z).mean() > 0.96
    np.testing.assert_allclose(found.probabilities.sum(axis=1), 1)
    np.testing.assert_allclose(
        found.predict_proba(frame[["share", "<b>$a$"]]), found.probabilities, atol=1e-9
    )
    assert found.assignments.index.equals(frame.index) and 0.05 < found.outliers().mean() < 0.15
    assert np.array_equal(pickle.loads(pickle.dumps(found)).labels, found.labels)


def test_the_summary_has_intervals_and_neighbours():
    table = nested()[0].summary()
    for name, truth, widest in (
        ("share{}", np.array([400, 320, 240, 160]) / 1120, 0.06),
        ("centre{} of share", [0, 0, 0, 4.5], 0.4),
    ):
        lower, upper = table[name.format(" lower")], table[name.format(" upper")]
        assert (
            (upper - lower).between(widest / 4, widest)
            & (abs(table[name.format("")] - truth) < upper - lower)
        ).all()
    assert table["nearest"].tolist() == [1, 0, 3, 2] and table["distance"].between(4, 5.2).all()


def test_two_readings_are_both_offered():
    found, _, z = nested()
    assert found.alternatives.query("supported")["k"].tolist() == [2] and "at(2)" in repr(found)
    assert ari(found.at(2).labels, z // 2) == 1 and "at(4)" in repr(found.at(2))
    with pytest.raises(ValueError, match=r"cluster\(data, k=40\)"):
        found.at(40)


@pytest.mark.parametrize("shape", ["lognormal", "uniform", "curved"])
def test_one_group_stays_one_and_says_so(shape):
    z = np.random.default_rng(0).normal(size=(1500, 2))
    x = {
        "lognormal": np.exp(0.8 * z),
        "uniform": np.random.default_rng(0).random(z.shape),
        "curved": z + z[:, :1] ** 2 * [0, 1],
    }
    with pytest.warns(mixzoo.MixzooWarning, match="No separate groups"):
        found = mixzoo.cluster(x[shape], **QUICK)
    assert found.k == 1 and found.k_probabilities.idxmax() == 1


@pytest.mark.parametrize("k", [None, 2])
def test_clusters_may_curl_round_each_other(k):
    x, z = (
        make_moons(1200, noise=0.07, random_state=0)
        if k
        else make_circles(1200, noise=0.05, factor=0.4, random_state=0)
    )
    assert ari(mixzoo.cluster(x, k, **QUICK).labels, z) > 0.98


def test_a_given_k_is_met_where_no_valley_shows():
    x, z = blobs([[0, 0], [2.2, 0]], [600, 600])
    found = mixzoo.cluster(x, 2, **QUICK)
    assert found.k == 2 and ari(found.labels, z) > 0.4


@cache
def doubtful():
    """Beside a far group, two whose valley is just about deep enough."""
    return mixzoo.cluster(blobs([[0, 0], [3.05, 0], [15, 0]], [120, 120, 60], 3)[0], family="t", **QUICK)


def test_a_given_k_cuts_the_tree_of_a_mixture_that_has_more_components():
    x, z = blobs([[0, 0], [6, 0], [30, 0]], [200, 150, 100])
    found = mixzoo.cluster(x, 2, **QUICK)
    assert ari(found.labels, z == 2) == 1 and ari(found.at(3).labels, z) > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_two_overlapping_normals_in_many_rows_keep_no_crowd_of_components(seed):
    x, z = blobs([[0, 0], [3.25, 0]], [4500, 4000])
    found = mixzoo.cluster(x, **QUICK | {"random_seed": seed})
    assert found.k == found.fit.k == 2 and ari(found.labels, z) > 0.75


def test_a_clear_number_is_sure():
    found = nested()[0]
    assert found.k_probabilities[4] > 0.95 and (found.summary()["support"] > 0.95).all()
    assert "The number of clusters is 4 with probability" in repr(found) and "support" in repr(found)
    assert found.at(2).k_probabilities.equals(found.k_probabilities)


def test_a_doubtful_number_is_said_and_each_rival_can_be_had(tmp_path):
    found = doubtful()
    chances = found.k_probabilities
    assert chances.sum() == pytest.approx(1) and chances[[2, 3]].min() > 0.1 and found.k == chances.idxmax()
    assert "in doubt" in repr(found) and found.alternatives.set_index("k")["supported"][5 - found.k]
    assert found.at(2).summary()["rows"].tolist() == [240, 60] and found.at(3).summary()["rows"].min() == 60
    support = found.at(3).summary()["support"]
    assert support[2] > 0.95 and support[:2].between(0.1, 0.9).all()
    found.save(tmp_path / "found.nc")
    loaded = mixzoo.load(tmp_path / "found.nc")
    assert loaded.k_probabilities.equals(chances) and loaded.at(3).summary().equals(found.at(3).summary())


def test_overlapping_groups_in_few_rows_are_found():
    tables = (blobs([[0, 0], [3.4, 0]], [75, 75], seed)[0] for seed in range(5))
    assert sum(mixzoo.cluster(x, family="t", **QUICK).k == 2 for x in tables) >= 4


def test_a_few_far_rows_leave_no_cluster_empty():
    x = blobs([[10], [21], [33]], [7, 72, 3])[0]
    for seed in range(3):
        found = mixzoo.cluster(x, family="t", **QUICK | {"random_seed": seed})
        assert found.summary()["rows"].tolist() in ([72, 7, 3], [75, 7])


def awkward(kind):
    """Rows, their groups, and options."""
    rng = np.random.default_rng(0)
    x, z = blobs([[0, 0, 0], [7, 0, 0], [0, 7, 0]], [600, 400, 200])
    if kind == "wild rows":
        x[::200] *= 300
    elif kind == "blown-up cells":
        x[[5, 700, 1100], [0, 1, 2]] = 1e25, -1e30, 1e22
    elif kind == "logs of counts":
        x = np.log1p(rng.poisson(np.where(z[:, None] == [1, 2], 60, 1)))
    elif kind == "ladder":
        z = rng.integers(9, size=len(x))
        x = np.column_stack([8 * z + rng.normal(size=z.size), rng.normal(size=(z.size, 2))])
    elif kind == "crossing lines":
        z = np.arange(len(x)) % 2
        x = np.column_stack(
            [along := rng.normal(size=z.size), (2 * z - 1) * along + rng.normal(0, 0.01, z.size)]
        )
    elif kind == "tight in a field":
        x, z = rng.standard_t(8, (3000, 3)), np.arange(3000) < 120
        x[z] = rng.normal(0.4, 0.05, (120, 3))
    elif kind == "counted rows":
        return x[::12], z[::12], {"counts": rng.integers(1, 60, 100)}
    return x, z, {}


@pytest.mark.parametrize(
    "kind",
    [
        "wild rows",
        "blown-up cells",
        "logs of counts",
        "ladder",
        "counted rows",
        "crossing lines",
        "tight in a field",
    ],
)
def test_every_group_of_an_awkward_table_is_found(kind):
    x, z, options = awkward(kind)
    found = mixzoo.cluster(x, **QUICK, **options)
    assert ari(found.labels, z) > 0.95
    assert np.abs(found.summary().filter(regex="^centre of")).max(axis=None) < 100
    if kind == "blown-up cells":
        assert all(f"in row {row}." in " ".join(found.warnings) for row in (5, 700, 1100))


def test_a_large_mixture_is_thinned_but_its_shares_keep_every_draw(monkeypatch, tmp_path):
    x, z = blobs([[0, 0], [9, 0]], [700, 400])
    options = {"samples": np.arange(z.size) % 2, "chains": 2, "random_seed": 1}
    whole = mixzoo.cluster(x, **options)
    monkeypatch.setattr(mixzoo.clusters.view, "_MOST_BYTES", 20_000)
    mixzoo.cluster(x, **options).save(tmp_path / "found.nc")
    light = mixzoo.load(tmp_path / "found.nc")
    assert light.fit.idata.posterior.sizes["draw"] < 100 and np.array_equal(light.labels, whole.labels)
    assert light.abundance.equals(whole.abundance) and view_of(light).verdict == view_of(whole).verdict


def test_a_column_through_zero_is_not_won_by_the_pole_of_box_cox():
    x = np.random.default_rng(0).normal(size=(300, 2))
    assert mixzoo.cluster(np.sign(x) * x**2, **QUICK).fit.family != "tbc"


@pytest.mark.parametrize(("shape", "family"), [("lognormal", "tbc"), ("uniform", "mspe")])
def test_one_group_in_few_rows_gets_a_family_of_its_shape(shape, family):
    found = mixzoo.cluster(one_group(shape, 200, 2, 0), **QUICK)
    assert (found.k, found.fit.family) == (1, family)


def test_a_sharp_peak_is_one_group_and_so_is_a_row_of_modes_in_its_own_family():
    assert mixzoo.cluster(separated("sal", 500, k=1).draw(0)[0], **QUICK).k == 1
    assert mixzoo.cluster(separated("gsn", 1000).draw(0)[0], family="gsn", **QUICK).k == 3


def test_a_thin_curved_sheet_is_blurred_and_keeps_its_groups(tmp_path):
    x, z = blobs([[0, 0], [7, 0]], [800, 600])
    found = mixzoo.cluster(np.column_stack([x, np.sin(x[:, 0]) * x[:, 1] + x[:, 0] ** 2 / 9]), **QUICK)
    assert ari(found.labels, z) > 0.97 and "blurred" in repr(found)
    found.save(tmp_path / "fit.nc")
    assert mixzoo.load(tmp_path / "fit.nc").summary().equals(found.summary())


def test_many_close_groups_are_not_blurred_together():
    x, z = blobs(3.6 * np.argwhere(np.ones((3, 2, 2))), 300)
    found = mixzoo.cluster(x, **QUICK)
    assert found.k == 12 and ari(found.labels, z) > 0.7


@pytest.mark.parametrize(("d", "seed"), [(3, 0), (3, 4), (4, 2)])  # the last two have a seam above 0.3
def test_a_cube_that_many_components_line_is_not_blurred_into_pieces(d, seed):
    found = mixzoo.cluster(one_group("uniform", 2000, d, seed), **QUICK | {"random_seed": seed})
    assert found.k == 1 and "blurred" not in repr(found)


def test_the_blur_covers_a_pile_and_leaves_a_valley():
    """The components follow the pile of the first column, and each spans both groups of the second."""
    rng = np.random.default_rng(0)
    piled = np.where(rng.random(3000) < 0.3, rng.exponential(size=3000), rng.normal(0, 0.05, 3000))
    values = np.column_stack([piled, rng.normal(4.0 * (np.arange(3000) % 2))])
    within = deviations_within(values, np.array([0.7, 0.3]), np.array([[0.05**2, 5.0], [1.0, 5.0]]), rng)
    assert within == pytest.approx([1, 1], abs=0.15)


def test_a_group_that_the_sample_misses_is_found():
    x, z = blobs([[0, 0, 0], [8, 0, 0], [4, 0, 9]], [25_000, 15_000, 20])
    assert ari(mixzoo.cluster(x, **QUICK).labels == 2, z == 2) > 0.9
    assert ari(quick_fit(x, 3, fit={"draws": 20, "tune": 20, "starts": 2}).labels == 2, z == 2) > 0.9


def test_fit_finds_many_small_groups():
    centres = 7.0 * np.indices((4, 4)).reshape(2, -1).T
    x, z = blobs(centres, np.geomspace(900, 20, 16).astype(int))
    overlap = pd.crosstab(z, quick_fit(x, 16, fit={"draws": 30, "tune": 20, "starts": 2}).labels).to_numpy()
    assert (2 * overlap / (overlap.sum(axis=0) + overlap.sum(axis=1)[:, None])).max(axis=1).min() > 0.8


@every_family
def test_spare_components_merge_into_their_groups(family):
    x, z = two_groups(family)
    found = quick_fit(x, 4, family).merge(2)
    assert ari(found.labels, z) > 0.9 and found.membership.size == 4


def test_a_component_counts_for_the_cluster_that_it_is_in_at_the_time():
    x, z = blobs([[0, 0], [20, 0]], [200, 100])
    fit = quick_fit(x, 3)
    draws = fit.idata.posterior
    for chain, (mu, weights) in enumerate((([0, 20, 0], [2, 2, 2]), ([0, 20, 20], [4, 1, 1]))):
        draws["mu"].values[chain], draws["weights"].values[chain] = (
            np.outer(mu, [1, 0]),
            np.array(weights) / 6,
        )
    draws["Sigma"].values[:] = np.eye(2)
    found = mixzoo.Fit(fit._view.spec, fit.idata, fit._view.run).merge()
    assert found.k == 2 and found.uncertainty.max() < 0.01
    np.testing.assert_allclose(found.summary()[["share lower", "share upper"]], [[2 / 3] * 2, [1 / 3] * 2])


@pytest.mark.slow
def test_a_short_run_is_extended_unless_draws_are_given():
    x, _ = blobs([[0, 0], [2.3, 0]], [4500, 4000])
    assert mixzoo.cluster(x, 2, **QUICK | {"draws": 7}).fit.idata.posterior.sizes["draw"] == 7
    found = mixzoo.cluster(x, 2, random_seed=1, chains=2, cores=1)
    assert found.converged and found.fit._view.run.thin > 1


@pytest.mark.parametrize(("tune", "sweeps"), [(0, 0), (1, 3), (40, 130)])
def test_one_chain_goes_ahead_of_the_others_and_the_cores_change_nothing(tune, sweeps):
    x, _ = blobs([[0, 0], [9, 0]], [17_000, 16_000])  # two shards
    options, updates = QUICK | {"draws": 20, "tune": tune, "cores": 1}, []
    found = find_clusters(x, None, options, lambda **update: updates.append(update))
    totals = [update["total"] for update in updates if "total" in update]
    assert totals == [sum(update.get("advance", 0) for update in updates)] == [sweeps + 20]
    weights = found.fit.idata.posterior["weights"].values
    assert not np.isin(weights[0], weights[1]).any()
    threaded = mixzoo.cluster(x, **options | {"cores": 2})
    np.testing.assert_array_equal(threaded.fit.idata.posterior["weights"], weights)


def test_labels_noise_blanks_and_em_carry_over():
    x, z = blobs([[0, 0], [2, 0], [12, 0]], [500, 400, 300])
    x[0], x[1, 0], x[2] = np.nan, np.nan, [60, 60]
    labels = [("a", "b", None)[group] if row % 5 == 4 else None for row, group in enumerate(z)]
    found = mixzoo.cluster(x, labels=labels, noise=True, method="em", random_seed=1)
    assert found.summary()["class"].tolist() == ["a", "b", ""] and found.labels[[0, 2]].tolist() == [-1, -1]
    assert "noise" in repr(found) and "share lower" not in found.summary()
    assert found.k_probabilities is None and found.summary()["support"].isna().all()
    with pytest.raises(ValueError, match="2 classes"):
        found.at(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "at least 1"),
        ({"k": 500}, "more than the"),
        ({"family": "x"}, "family"),
        ({"colour": 1}, "Unknown option"),
        ({"priors": {"nu": [3, 4]}}, "one for all components"),
        ({"priors": {"nu": [3, 4, 5]}}, "one for all components"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mixzoo.cluster(two_groups()[0], **options)


def test_one_row_and_tiny_values_are_refused_with_their_cause():
    with pytest.raises(ValueError, match="only one row"):
        mixzoo.cluster([[1.0, 2.0]])
    with pytest.raises(ValueError, match="tiny"):
        mixzoo.cluster(two_groups()[0] * 1e-170)
    x, z = two_groups()
    assert ari(mixzoo.cluster(x * 1e-90, family="t", **QUICK).labels, z) > 0.9


@pytest.mark.parametrize(
    "x", [[[1.0, 2], [2, 1], [4, 4]], np.ones((30, 2)), np.arange(40.0)], ids=["three", "same", "line"]
)
def test_degenerate_tables_are_one_cluster(x):
    found = mixzoo.cluster(x, family="t", **QUICK)
    assert found.k == 1 and np.isfinite(found.probabilities).all() and "1 cluster" in repr(found)


@pytest.mark.slow
def test_a_custom_prior_is_honoured():
    x, z = two_groups()
    found = mixzoo.cluster(x, priors={"nu": pm.Weibull.dist(40, 3)}, **QUICK)
    assert ari(found.labels, z) > 0.9 and abs(float(found.fit.idata.posterior["nu"].mean()) - 3) < 0.3


def test_a_saved_clustering_opens_whole(tmp_path):
    found = nested()[0].at(3)
    found.save(tmp_path / "fit.nc")
    loaded = mixzoo.load(tmp_path / "fit.nc")
    assert isinstance(loaded, mixzoo.Clustering) and loaded.assignments.equals(found.assignments)
    assert repr(loaded) == repr(found) and np.array_equal(loaded.at(4).labels, nested()[0].labels)


def test_plots_and_pages_show_every_cluster_and_keep_text_as_text(tmp_path):
    found = nested()[0]
    assert [text.get_text() for text in found.plot("profile").axes[0].get_xticklabels()] == [
        "<b>$a$",
        "share",
    ]
    assert len(found.plot("tree").axes[0].get_xticks()) == found.fit.k
    assert {f"outline {j}" for j in range(2)} == {
        each.get_gid() for each in found.at(2).plot().axes[0].collections
    }
    page = found.report(tmp_path / "report.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page.split("<footer>")[0] and page.count("<img alt") == 6
    tabs = found.dashboard().children[1]
    for place, tab in enumerate(tabs.children):
        tabs.selected_index = place
        assert place == 0 or "<img" in tab.pane.value or "<table" in tab.pane.value
    with pytest.raises(ValueError, match="tree"):
        found.plot("check")


def test_the_estimator_chooses_k():
    x, z = two_groups()
    clusterer = mixzoo.MixtureClusterer("auto", "gaussian", draws=50, random_state=1).fit(x)
    assert ari(clusterer.labels_, z) > 0.9 and np.array_equal(clusterer.predict(x), clusterer.labels_)


def test_the_command_writes_its_files_shows_progress_and_stays_narrow(tmp_path, capsys):
    x, z = blobs([np.zeros(30), np.r_[np.zeros(27), 7, 7, -7]], [200, 100])
    file, out = tmp_path / "wide.csv", tmp_path / "out"
    pd.DataFrame(x).add_prefix("marker_").to_csv(file, index=False)
    assert main(["cluster", str(file), "--out", str(out), "--family", "t", "--draws", "30"]) == 0
    printed = capsys.readouterr()
    table = [line for line in printed.out.splitlines() if line.startswith(("0 ", "1 "))]
    assert (
        "Growing" in printed.err
        and len(table) == 2
        and max(map(len, table)) < 100
        and "marker_29" in table[1]
    )
    assert pd.read_csv(out / "clusters.csv")["rows"].tolist() == [200, 100] and (out / "report.html").exists()
    assert main(["predict", str(out / "fit.nc"), str(file), "--out", str(out / "again.csv")]) == 0
    assert all((pd.read_csv(out / name)["cluster"] == z).all() for name in ("assignments.csv", "again.csv"))
    assert main(["cluster", str(file), "--out", str(out)]) == 2 and "--force" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(4))
def test_the_zeros_among_logs_of_counts_make_no_cluster(seed):
    rng = np.random.default_rng(seed)
    z = rng.integers(2, size=3000)
    rates = np.where(z[:, None] == [0, 1], 150 * rng.lognormal(0, 0.5, (3000, 2)), 1.0)
    found = mixzoo.cluster(np.log1p(rng.poisson(rates)), **QUICK)
    assert ari(z, found.labels) == 1 and found.k_probabilities[2] > 0.9
