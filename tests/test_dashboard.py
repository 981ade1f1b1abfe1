"""The dashboard's controls change its plots, and a notebook shows each thing once."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

import ipywidgets as widgets
import pytest

from tests.test_naming import four_groups
from tests.test_plots import AWKWARD_CLASSES, AWKWARD_COLUMNS, awkward_fit, fitted
from tests.test_report import TABS, browser_page


def open_tab(dashboard, name):
    tabs = dashboard.children[1]
    tabs.selected_index = tabs.titles.index(name)
    page = tabs.children[tabs.selected_index]
    return page.pane, page


def test_the_summary_is_compact_escaped_text():
    html = awkward_fit()._repr_html_()
    assert awkward_fit()._view.verdict[:20] in html and "&lt;script&gt;" in html and "noise" in html
    assert "<script" not in html and "<img" not in html and len(html) < 10_000


def test_the_verdict_comes_first_and_tabs_are_drawn_only_when_opened():
    summary, tabs = fitted().dashboard().children
    assert isinstance(tabs, widgets.Tab) and list(tabs.titles) == TABS
    assert fitted()._view.verdict[:20] in summary.value
    assert [bool(page.pane.value) for page in tabs.children] == [True] + [False] * 7


def test_controls_redraw_their_own_tab_with_a_sign_of_work_and_can_be_cleared():
    dashboard, shown = fitted().dashboard(), []
    pane, page = open_tab(dashboard, "Clusters")
    pane.observe(lambda change: shown.append(change["new"]), "value")
    page.columns.value = (1,)
    assert "Drawing" in shown[0] and 'alt="Clusters: c1; cluster' in shown[1]
    page.menu.value = "Density"
    assert 'alt="Marginal densities: c1' in pane.value
    pane, page = open_tab(dashboard, "Trace")
    before, page.menu.index = pane.value, 1
    assert "<img" in pane.value and pane.value != before
    pane, page = open_tab(dashboard, "Estimates")
    assert "mu[0, c0]" in pane.value
    page.columns.value = (1,)
    assert "mu[0, c1]" in pane.value and "mu[0, c0]" not in pane.value
    page.clear.click()
    assert "mu[0, c0]" in pane.value


def test_a_point_estimate_says_why_tabs_are_bare():
    dashboard = fitted(method="em").dashboard()
    for name in ("Trace", "Rank", "ESS", "R-hat", "Checks"):
        assert "point estimate" in open_tab(dashboard, name)[0].value
    assert "mu[0, c0]" in open_tab(dashboard, "Estimates")[0].value


@contextmanager
def jupyterlab(folder):
    """The address of a notebook, on a loopback server that ignores the user's own settings."""
    token = secrets.token_hex(16)
    homes = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(folder / name) for name in homes} | {"JUPYTER_TOKEN": token}
    environment.pop("MPLBACKEND", None)
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
    ]
    command += ["--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    log = folder / "server.log"
    with log.open("w") as output:
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + 60
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        port = json.loads((folder / "JUPYTER_RUNTIME_DIR" / f"jpserver-{server.pid}.json").read_text())[
            "port"
        ]
        yield f"http://127.0.0.1:{port}/lab/tree/look.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait(30)


@pytest.mark.slow
def test_the_dashboard_works_in_jupyterlab(tmp_path):
    pytest.importorskip("jupyterlab", reason="JupyterLab is not installed")
    notebooks = pytest.importorskip("nbformat")
    cells = [
        "import mixzoo\nfit = mixzoo.load('fit.nc')\nfit.plot('uncertainty')",
        "import matplotlib.pyplot as plt\nplt.close(plt.figure())\nfit.plot('uncertainty')",
        "fit",
        "fit.dashboard()",
        "board = mixzoo.load('found.nc').dashboard()\nboard",
        "print(board.result.k, *board.result.names)",
    ]
    notebook = notebooks.v4.new_notebook(cells=[notebooks.v4.new_code_cell(cell) for cell in cells])
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
    notebooks.write(notebook, tmp_path / "look.ipynb")
    awkward_fit().save(tmp_path / "fit.nc")
    four_groups().save(tmp_path / "found.nc")
    with browser_page() as page, jupyterlab(tmp_path) as address:
        page.set_viewport_size({"width": 1400, "height": 5000})
        page.set_default_timeout(120_000)
        page.goto(address)
        page.get_by_text("| Idle").wait_for()
        page.evaluate("() => { window.jupyterapp.commands.execute('notebook:run-all-cells') }")
        outputs = page.locator(".jp-CodeCell .jp-OutputArea")
        board = outputs.nth(3)

        def wait_for_picture(description):
            picture = board.locator(f"img[alt^='{description}']:visible")
            picture.wait_for()
            return picture.get_attribute("src")

        wait_for_picture("Clusters")
        assert [outputs.nth(cell).locator("img").count() for cell in range(3)] == [1, 1, 0]
        for shown in (outputs.nth(2), board):
            assert all(name in shown.inner_text() for name in AWKWARD_COLUMNS + AWKWARD_CLASSES)
        board.locator("select[multiple]:visible").select_option(label="plain")
        wait_for_picture("Clusters: plain; cluster")
        board.locator(".widget-dropdown select:visible").select_option(label="Density")
        wait_for_picture("Marginal densities: plain")
        board.get_by_role("tab", name="Trace").click()
        worst = wait_for_picture("Trace")
        board.locator(".widget-dropdown select:visible").select_option(index=1)
        board.locator(f"img[alt^='Trace']:not([src='{worst}']):visible").wait_for()
        board = outputs.nth(4)
        board.get_by_label("Up", exact=True).select_option(label="CD8")
        board.locator(".ytitle", has_text="CD8").wait_for()
        menu = board.get_by_label("Number of clusters")
        menu.select_option(
            label=next(text for text in menu.locator("option").all_inner_texts() if text[0] == "2")
        )
        board.get_by_label("Name of cluster 1").press_sequentially("dd B")  # the notebook's own shortcuts
        board.locator(".annotation-text", has_text="1 dd B").wait_for()
        page.screenshot(path=tmp_path / "dashboard.png")
        page.locator(".jp-CodeCell .cm-content").nth(5).click()
        page.keyboard.press("Control+Enter")
        outputs.nth(5).get_by_text("2 cluster 0 dd B").wait_for()
        saved = page.evaluate("() => window.jupyterapp.shell.currentWidget.model.toJSON().cells[4].outputs")
        assert "marked by" in "".join(saved[0]["data"]["text/html"]) and len(saved[0]["data"]) == 2
