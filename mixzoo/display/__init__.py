"""Fits for the eye: plots, the Jupyter dashboard and the HTML report.

Each module is imported when it is used, since most load matplotlib, and some ArviZ or ipywidgets.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "build_cluster_dashboard": "cluster_pages",
    "plot_clustering": "plots",
    "plot_selection": "studies",
    "write_cluster_report": "cluster_pages",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
