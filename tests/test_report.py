"""The report is one file that a browser shows offline, for any fit."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib import pyplot

import mixzoo
from mixzoo.display.chains import parameter_entries, plot_chains
from mixzoo.models.low_rank import LowRank
from tests.test_plots import (
    AWKWARD_CLASSES,
    AWKWARD_COLUMNS,
    awkward_fit,
    fitted,
    line,
    share_inside,
    short_fit,
    simulate_component,
    two_groups,
)

TABS = ["Clusters", "Trace", "Rank", "ESS", "R-hat", "Estimates", "Checks", "Priors"]
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def browser_page():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("no chromium on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=QUIET)
        try:
            yield browser.new_page(viewport={"width": 1300, "height": 1600})
        finally:
            browser.close()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    before = pyplot.get_fignums()
    path = awkward_fit().report(tmp_path_factory.mktemp("report") / "report.html")
    assert pyplot.get_fignums() == before
    return path


def test_the_report_is_one_file_with_the_verdict_first_and_names_escaped(report):
    text = report.read_text(encoding="utf-8")
    assert list(report.parent.iterdir()) == [report]
    assert text.index(awkward_fit()._view.verdict[:20]) < text.index("<nav")
    assert not any(name in text for name in (AWKWARD_COLUMNS[0], AWKWARD_CLASSES[1]))


def test_every_tab_and_menu_works_in_a_browser_without_errors_or_requests(report):
    with browser_page() as page:
        problems, requests, pictures = [], [], []
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        assert all(name in page.inner_text("#panel-1") for name in AWKWARD_COLUMNS + AWKWARD_CLASSES)
        assert page.get_by_role("tab").all_inner_texts() == TABS
        for name in TABS:
            page.get_by_role("tab", name=name, exact=True).click()
            panel = page.get_by_role("tabpanel")
            assert panel.count() == 1 and panel.locator("h2").text_content() == name
            for choice in panel.locator(".menu option").all_inner_texts() or [None]:
                if choice:
                    panel.locator(".menu select").select_option(label=choice)
                assert panel.locator(".pane:visible").count() == 1
                assert panel.locator("img:visible, table:visible").count() > 0
                for picture in panel.locator("img:visible").all():
                    assert picture.evaluate("image => image.naturalWidth") > 300
                    pictures.append(picture.get_attribute("src"))
    assert len(set(pictures)) == len(pictures) > 12
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


@pytest.mark.parametrize(
    ("settings", "reasons"),
    [
        (
            {"method": "em"},
            ["no chains to diagnose", "check needs posterior draws", "matrix needs posterior draws"],
        ),
        ({"draws": 1, "chains": 1}, ["too few draws", "at least 20 draws", "nothing to diagnose"]),
        ({"chains": 1}, ["has only one"]),
    ],
)
def test_what_does_not_apply_is_left_out_with_the_reason(tmp_path, settings, reasons):
    text = (
        fitted("gaussian", d=1, k=1, **settings).report(tmp_path / "report.html").read_text(encoding="utf-8")
    )
    assert [reason for reason in reasons if reason not in text] == []
    assert "<img alt" in text


def test_a_wide_fit_is_drawn_truly_and_without_any_matrix_of_its_columns(tmp_path, monkeypatch):
    fit = short_fit(
        mixzoo.t_mixture(two_groups(70, 100), 2, covariance="factor", factors=1), draws=20, chains=1
    )
    monkeypatch.delattr(LowRank, "matrix")
    assert "mean lower" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    rows = fit.sample(10_000, 0, labels=True)
    np.testing.assert_allclose(fit.moments()["sd"], rows.groupby("component").std().stack(), rtol=0.06)
    axes = fit.plot(columns=["c9", "c3"]).axes[0]
    assert share_inside(axes, 0, simulate_component(fit, 0)[:, [9, 3]]) == pytest.approx(0.9, abs=0.02)
    grid, density = line(fit.plot("density", columns="c1").axes[0], "mixture").get_data()
    expected = [((rows["c1"] > grid[0]) & (rows["c1"] <= edge)).mean() for edge in grid]
    np.testing.assert_allclose(np.cumsum(density) * (grid[1] - grid[0]), expected, atol=0.025)


def test_the_diagnostics_find_a_chain_that_strayed():
    sound = fitted()
    idata = sound.idata.copy(deep=True)
    idata["posterior"]["mu"].values[0, :, 1, 2] += 5
    fit = mixzoo.Fit(sound._view.spec, idata, sound._view.run)
    entries = parameter_entries(fit._view, "mu", [0, 1, 2])
    assert entries["R-hat"].max() == pytest.approx(fit._view.diagnostics.rhat)
    (axes,) = plot_chains(entries, "trace", 1).axes
    assert axes.get_title() == "mu[1, c2]"
    np.testing.assert_array_equal(
        [each.get_ydata() for each in axes.lines], idata["posterior"]["mu"][:, :, 1, 2]
    )


def test_a_failure_leaves_the_old_report(tmp_path, monkeypatch):
    def fail(*_):
        raise MemoryError

    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr("mixzoo.display.report._tabs", fail)
    with pytest.raises(MemoryError):
        fitted().report(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"
    with pytest.raises(ValueError, match="does not exist"):
        fitted().report(tmp_path / "absent" / "report.html")
