"""Fits for the eye: plots, the Jupyter dashboard and the HTML report."""

from mixzoo.display.cluster_pages import build_cluster_dashboard, write_cluster_report
from mixzoo.display.dashboard import build_dashboard
from mixzoo.display.markup import summary_html
from mixzoo.display.plots import plot_clustering, plot_fit
from mixzoo.display.report import write_report
from mixzoo.display.studies import plot_selection, plot_sensitivity

__all__ = [
    "build_cluster_dashboard",
    "build_dashboard",
    "plot_clustering",
    "plot_fit",
    "plot_selection",
    "plot_sensitivity",
    "summary_html",
    "write_cluster_report",
    "write_report",
]
