"""In a browser: clusters are explored and named, any SNP is plotted, and pages fit paper and telephones."""

import io

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader

import mixzoo
from mixzoo.cli import main
from tests.test_naming import CELLS, DESIGN, four_groups
from tests.test_plots import fitted
from tests.test_report import browser_page

pytestmark = pytest.mark.slow
TRACES = (
    "document.querySelector('.mixzoo-chart').data.map(({ title, name, x, y }) => ({ title, name, x, y }))"
)
SMALLEST_LABEL = """() => Math.min(
    ...[...document.querySelectorAll("img")].filter((each) => each.width && each.checkVisibility())
        .map((each) => (8 * 100 / 72) * each.width / each.naturalWidth),  // 8 points at 100 dots to the inch
    ...[...document.querySelectorAll("text, td, th, p")].map((each) => parseFloat(getComputedStyle(each).fontSize)))"""


@pytest.fixture(scope="module")
def page():
    with browser_page() as page:
        page.set_default_timeout(60_000)
        yield page


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, found, rng = tmp_path_factory.mktemp("pages"), four_groups(), np.random.default_rng(0)
    found.save(folder / "fit.nc")
    values = pd.DataFrame({"pS6": np.arange(400.0)})
    found.report(folder / "clusters.html", comparison=found.compare(DESIGN, "condition"), values=values)
    fitted(method="em").report(folder / "fit.html")
    angles = rng.normal(rng.choice([0.1, 0.8, 1.45], (30, 60)), 0.03)
    failed = np.arange(60) < np.arange(30)[:, None] % 10 + 4
    x, y = (np.where(failed, 1e-3, 1) * np.abs(side(angles)) for side in (np.cos, np.sin))
    table = pd.DataFrame(
        {"snp": np.repeat([f"<b>{n}" for n in range(30)], 60), "x": x.ravel(), "y": y.ravel()}
    )
    mixzoo.call_genotypes(table.assign(sample=np.tile(range(60), 30)), out=folder / "array")
    return folder


def test_the_downloaded_names_give_the_clusters_that_the_page_showed(page, folder):
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto((folder / "clusters.html").as_uri())
    chart = page.locator(".mixzoo-chart").bounding_box()
    assert chart["y"] + chart["height"] < 768
    page.get_by_label("Across").select_option(label="<b>CD19")
    page.get_by_label("Up", exact=True).select_option(label="pS6")
    assert page.locator(".xtitle").text_content() == "<b>CD19"
    page.get_by_label("Number of clusters").select_option(label="3 (probability 0.00)")
    page.locator(".annotation-text-g").first.click()
    assert page.locator("[aria-pressed=true]").all_inner_texts() == ["0"]
    for cluster, name in enumerate(['=T, "é"', "<i>B", '=T, "é"']):
        page.get_by_label(f"Name of cluster {cluster}").fill(name)
    page.reload()
    with page.expect_download() as download:
        page.get_by_text("Download names.csv").click()
    download.value.save_as(folder / "names.csv")
    assert main(["rename", f"{folder}/fit.nc", f"{folder}/names.csv", "--out", f"{folder}/named"]) == 0
    names = mixzoo.load(folder / "named/fit.nc").assignments["name"]
    traces = [trace for trace in page.evaluate(TRACES) if trace["x"]]
    assert [trace["title"] for trace in traces] == ['0 =T, "é"', "1 <i>B"]
    for trace in traces:
        rows = np.flatnonzero(names == trace["title"][2:])
        np.testing.assert_allclose(trace["y"], rows, atol=1e-3)
        np.testing.assert_allclose(trace["x"], CELLS["<b>CD19"][rows], atol=1e-3)


def test_every_flagged_snp_is_plotted_from_its_row(page, folder):
    snps = pd.read_csv(folder / "array/snps.csv", index_col=0).dropna(subset="flags")
    page.goto((folder / "array/report.html").as_uri())
    assert len(snps) > 12
    for name, snp in snps[::4].iterrows():
        page.get_by_role("cell", name=name, exact=True).first.click()
        assert page.locator(".gtitle").text_content().startswith(f"{name}:")
        assert [len(trace["x"]) for trace in page.evaluate(TRACES)[:3]] == snp[["AA", "AB", "BB"]].tolist()


@pytest.mark.parametrize("name", ["clusters.html", "fit.html", "array/report.html"])
def test_every_cell_prints_on_a4_and_labels_stay_legible_on_a_telephone(page, folder, name):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((folder / name).as_uri())
    for tab in page.get_by_role("tab").all():
        tab.click()
        assert page.evaluate(SMALLEST_LABEL) >= 9
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.set_viewport_size({"width": 703, "height": 800})  # A4, within its margins
    page.emulate_media(media="print")
    assert page.evaluate(
        "[...document.querySelectorAll('td')].every((td) => td.getBoundingClientRect().right <= 703.5)"
    )
    paper = PdfReader(io.BytesIO(page.pdf(format="A4")))
    page.emulate_media(media="null")
    printed = (
        "".join("".join(sheet.extract_text() for sheet in paper.pages).split())
        .replace("ﬁ", "fi")
        .replace("ﬂ", "fl")
        .replace("ﬀ", "ff")
    )
    cells = page.locator("td, th").all_text_contents()
    assert len(cells) > 50 and [cell for cell in cells if "".join(cell.split()) not in printed] == []
