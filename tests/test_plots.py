"""What the plots show is true of the fit, whatever the family and the data."""

import io
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import mixzoo
from mixzoo.display.canvas import colour
from mixzoo.display.framing import principal_view, thin_rows
from mixzoo.models.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::mixzoo.MixzooWarning")

SHORT = {
    "draws": 100,
    "tune": 100,
    "chains": 2,
    "starts": 3,
    "cores": 1,
    "random_seed": 1,
    "progressbar": False,
}
KINDS = ("clusters", "density", "uncertainty", "check", "similarity")
AWKWARD_COLUMNS = ["<script>alert(1)</script>", "$x_{ and $y", "plain"]
AWKWARD_CLASSES = ["$a_{$", "<b>b</b>"]


def two_groups(d, n=200):
    """Skewed and correlated; even rows belong to one group and odd rows to the other."""
    rng = np.random.default_rng(0)
    x = 10 + rng.normal(size=(n, d)) + rng.exponential(size=(n, 1)) + 8 * (np.arange(n) % 2)[:, None]
    return pd.DataFrame(x, columns=[f"c{place}" for place in range(d)])


def short_fit(model, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixzoo.MixzooWarning)
        return mixzoo.fit(model, **SHORT | settings)


@cache
def fitted(family="t", d=3, k=2, **settings):
    return short_fit(mixzoo.mixture(two_groups(d), k, family), **settings)


@cache
def awkward_fit():
    """Names that look like markup, classes, noise, missing cells and a wild row."""
    data = two_groups(3).set_axis(AWKWARD_COLUMNS, axis=1)
    data.iloc[20:24, 0], data.iloc[30] = np.nan, 1e6
    labels = AWKWARD_CLASSES * 5 + [None] * (len(data) - 10)
    return short_fit(mixzoo.mixture(data, 2, "gaussian", labels=labels, noise=True))


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label)


def outlines(axes):
    return {each.get_gid(): each for each in axes.collections if each.get_gid()}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def simulate_component(fit, j):
    return fit._view.posterior.simulate(
        fit._view.posterior.point, np.random.default_rng(5), np.full(10_000, j)
    )


def share_inside(axes, j, points):
    return outlines(axes)[f"outline {j}"].get_paths()[0].contains_points(points).mean()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_contour_holds_its_share_of_the_component(family):
    fit = fitted(family)
    axes = fit.plot(columns=["c2", "c0"]).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("c2", "c0")
    for j in range(fit.k):
        assert share_inside(axes, j, simulate_component(fit, j)[:, [2, 0]]) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_region_holds_its_share_under_heavy_tails(family):
    rng = np.random.default_rng(1)
    rows = (rng.normal(size=(300, 3)) + rng.normal(size=(300, 1))) / np.sqrt(rng.chisquare(1.2, (300, 1)))
    rows = np.exp(0.1 * rows.clip(-80, 80)) if family == "tbc" else rows
    fit = short_fit(mixzoo.mixture(rows, 1, family))
    simulated = fit.sample(10_000, 0).to_numpy()
    axes = fit.plot(columns=[0, 2], level=[0.5, 0.9]).axes[0]
    assert share_inside(axes, 0, simulated[:, [0, 2]]) == pytest.approx(0.9, abs=0.02)
    assert share_inside(axes, "0 at 0.5", simulated[:, [0, 2]]) == pytest.approx(0.5, abs=0.03)
    projected = principal_view(rows, [0, 1, 2]).project(simulated)
    assert share_inside(fit.plot(view="pca").axes[0], 0, projected) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(
    ("kind", "columns"),
    [("clusters", [0, 1]), ("clusters", [0]), ("density", [0]), ("uncertainty", None), ("similarity", None)],
)
def test_a_plot_of_one_panel_goes_on_the_given_axes_and_leaves_the_figure_alone(kind, columns):
    figure = Figure(figsize=(9, 4))
    left, right = figure.subplots(1, 2)
    assert awkward_fit().plot(kind, ax=right, **({"columns": columns} if columns else {})) is figure
    assert right.has_data() and right.get_legend() and not left.has_data()
    assert figure.get_size_inches().tolist() == [9, 4] and not figure.get_suptitle() and not figure.legends
    figure.savefig(io.BytesIO())


def test_a_clusterings_plots_take_axes_too():
    found, figure = fitted(k=3).merge(2), Figure()
    for kind, axes in zip(("tree", "profile"), figure.subplots(2), strict=True):
        assert found.plot(kind, ax=axes) is figure and axes.has_data() and axes.get_title()


def test_truth_marks_the_rows_that_disagree_whatever_its_names_and_order():
    data = two_groups(3)
    truth = pd.Series(np.where(fitted().labels == 0, "z", "a"), dtype=object)
    truth[[4, 5]], truth[[6, 7]] = truth[[5, 4]].to_numpy(), None
    for given in (truth[::-1], truth.to_list()):
        figure = fitted().plot(columns=[0, 1], truth=given)
        (marks,) = [each for each in figure.axes[0].lines if each.get_gid() == "disagrees"]
        np.testing.assert_array_equal(marks.get_xydata(), data.iloc[[4, 5], :2])
    assert "Of 198 rows with a known label, 2 disagree" in figure.get_supxlabel()
    swapped = AWKWARD_CLASSES[::-1] * 5 + [None] * 190
    assert "label, 10 disagree" in awkward_fit().plot(columns=[1, 2], truth=swapped).get_supxlabel().replace(
        "\n", " "
    )


def test_many_columns_are_shown_on_principal_components_with_true_contours():
    fit = fitted(d=8)
    (axes,) = fit.plot(level=0.5).axes
    assert axes.get_xlabel().startswith("principal component 1")
    points = principal_view(two_groups(8).to_numpy(), list(range(8))).project(simulate_component(fit, 0))
    assert share_inside(axes, 0, points) == pytest.approx(0.5, abs=0.02)


def test_one_column_marks_exactly_the_outliers_outside_its_region():
    fit = fitted(d=1)
    axes = fit.plot().axes[0]
    hollow = np.concatenate([each.get_xdata() for each in axes.lines if each.get_markerfacecolor() == "none"])
    assert sorted(hollow) == sorted(two_groups(1)["c0"][fit.outliers()])
    edges = outlines(axes)["outline 0"].get_paths()[0].vertices[:, 0]
    draws = simulate_component(fit, 0)
    assert ((draws > edges.min()) & (draws < edges.max())).mean() == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_density_is_the_predictive_marginal_and_the_sum_of_its_parts(family):
    fit = fitted(family)
    axes = fit.plot("density", columns="c1").axes[0]
    grid, density = line(axes, "mixture").get_data()
    draws = fit.sample(10_000, random_seed=0)["c1"].to_numpy()
    expected = [((draws > grid[0]) & (draws <= edge)).mean() for edge in grid]
    np.testing.assert_allclose(np.cumsum(density) * (grid[1] - grid[0]), expected, atol=0.025)
    parts = [line(axes, f"cluster {j}").get_ydata() for j in range(fit.k)]
    np.testing.assert_allclose(sum(parts), density, atol=1e-6)


def test_uncertainty_is_drawn_in_rising_order():
    fit = fitted(d=1, k=3)
    np.testing.assert_array_equal(
        fit.plot("uncertainty").axes[0].lines[0].get_ydata(), np.sort(fit.uncertainty)
    )


def test_the_check_plot_draws_the_check():
    figure, check = fitted().plot("check", replicates=100), fitted().check(100)
    np.testing.assert_array_equal(line(figure.axes[0], "data").get_ydata(), check.ecdf)
    assert check.verdict[:30] in figure.get_supxlabel()


def test_separate_groups_are_blocks_of_the_similarity_matrix():
    fit = fitted()
    matrix = fit.plot("similarity").axes[0].images[0].get_array()
    labels = np.sort(fit.labels)
    assert np.abs(matrix - (labels[:, None] == labels)).mean() < 0.02


@pytest.mark.parametrize("kind", KINDS)
def test_figures_render_awkward_names_and_stay_out_of_pyplot(kind):
    before = pyplot.get_fignums()
    figure = awkward_fit().plot(kind)
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert pyplot.get_fignums() == before


def test_a_wild_row_and_missing_cells_are_reported_and_do_not_squash_the_plot():
    figure = awkward_fit().plot()
    assert {"0: $a_{$", "noise", "off the scale"} <= set(legend(figure))
    assert figure.axes[0].get_xlim()[1] < 40
    notes = figure.get_supxlabel().replace("\n", " ")
    assert "missing: 4 rows" in notes and "edge: 1 row." in notes
    assert "median" in awkward_fit().plot(view="pca").get_supxlabel()


def test_empty_components_are_named_but_not_outlined():
    fit = fitted("gaussian", d=2, k=20)
    figure, occupied = fit.plot(), np.union1d(fit.labels, np.flatnonzero(fit.probabilities.sum(axis=0) >= 1))
    assert set(outlines(figure.axes[0])) == {f"outline {j}" for j in occupied}
    assert sum("(empty)" in name for name in legend(figure)) == 20 - len(occupied) > 0
    assert len({colour(j) for j in range(-1, 20)}) == 21


@pytest.mark.parametrize("kind", ["clusters", "uncertainty", "similarity"])
def test_a_thinned_plot_says_so(kind):
    assert "50 of 200 rows" in fitted().plot(kind, max_rows=50).get_supxlabel()
    assert "Thinned" not in fitted().plot(kind).get_supxlabel()


def test_thinning_keeps_a_rare_cluster():
    labels = np.repeat([0, 1], [999_997, 3])
    assert np.bincount(labels[thin_rows(labels, 1000)[0]]).tolist() == [997, 3]


def test_a_point_estimate_has_no_band_and_no_plots_that_need_draws():
    fit = fitted(method="em")
    assert "90% band" in legend(fitted().plot("density"))
    assert "90% band" not in legend(fit.plot("density"))
    for kind in ("check", "similarity"):
        with pytest.raises(ValueError, match="needs posterior draws"):
            fit.plot(kind)


def test_a_loaded_fit_draws_the_same_picture(tmp_path):
    awkward_fit().save(tmp_path / "fit.nc")
    assert mixzoo.load(tmp_path / "fit.nc").plot()._repr_png_() == awkward_fit().plot()._repr_png_()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"kind": "pie"}, ValueError, "Choose from: clusters, density"),
        ({"colour": "red"}, TypeError, "no option 'colour'. It takes: columns"),
        ({"columns": ["c0", "height"]}, ValueError, "Unknown column 'height'.*c2"),
        ({"columns": [0, 3]}, ValueError, "Unknown column 3"),
        ({"columns": ["c0", 0]}, ValueError, "only once"),
        ({"columns": []}, ValueError, "at least one"),
        ({"view": "3d"}, ValueError, "Unknown view"),
        ({"view": "pca", "columns": "c0"}, ValueError, "two columns"),
        ({"level": 90}, ValueError, "between 0 and 1"),
        ({"level": [0.5, 2]}, ValueError, "between 0 and 1"),
        ({"level": []}, ValueError, "between 0 and 1"),
        ({"truth": [0, 1]}, ValueError, "one value for each of the 200 rows"),
        ({"ax": Figure().subplots()}, ValueError, "one panel, and this one has 3"),
        ({"ax": Figure().subplots(), "kind": "check"}, ValueError, "one panel"),
        ({"ax": Figure(), "columns": [0]}, TypeError, "one matplotlib Axes"),
        ({"max_rows": 0}, ValueError, "max_rows"),
    ],
)
def test_a_bad_request_says_what_is_allowed(options, error, message):
    with pytest.raises(error, match=message):
        fitted().plot(**options)


def test_a_selection_draws_each_family_and_rings_its_choice():
    selection = mixzoo.select(two_groups(2), k=[1, 2, 3], family=["gaussian", "t"], **SHORT)
    axes, table = selection.plot().axes[0], selection.table
    np.testing.assert_array_equal(
        line(axes, "t").get_ydata(), table.query("family == 't'").sort_values("k")["wicl"]
    )
    assert line(axes, "chosen").get_xydata().tolist() == [[selection.best.k, table["wicl"][0]]]


def test_a_sensitivity_plot_leads_with_the_largest_comparable_shift():
    data = two_groups(3).set_axis(AWKWARD_COLUMNS, axis=1)
    result = mixzoo.sensitivity(mixzoo.mixture(data, 2, "t"), {"nu": [1]}, **SHORT)
    table = result.table[result.table["comparable"]]
    figure, largest = result.plot(), table.loc[table["shift"].abs().idxmax()]
    assert figure.axes[0].get_title()[:8] == largest["parameter"][:8]
    assert [largest["lower"], largest["upper"]] in [list(each.get_xdata()) for each in figure.axes[0].lines]
    assert len(legend(figure)) == 2 and figure._repr_png_()
